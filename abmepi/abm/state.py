"""The state of a Mesa model between two steps, as plain data."""

from typing import Any, NamedTuple


class ModelState(NamedTuple):
    """All that an `EpidemicModel` needs to continue exactly. It holds no code and no agents.

    A saved model stores the fields' names, so they cannot be renamed. All but `arrays` are as JSON can hold them.
    """

    version: str  # of the abmepi that made it
    classes: list[str]  # the names of the model's class and of its people's
    scenario: str  # as TOML
    seed: int
    first_seed: int  # the constructor's, which differs from `seed` once a branch has been reseeded
    run: int  # its number in the seed's ensemble
    has_line_list: bool
    finds_infectors: bool
    engine: dict[str, Any]  # the `values` of the run's `Snapshot`
    steps: int
    running: bool
    next_id: int  # the next agent's `unique_id`
    random: list[Any]  # the states of Mesa's two generators, `random` and `rng`
    user_data: dict[str, Any]  # see checkpoint/user_data.py
    arrays: dict[str, Any]  # those of the run, of the agent registry and of the user's data
