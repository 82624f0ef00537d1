"""What a `Person` and the agent registry need of their model, so that neither has to import it."""

from typing import Any, Protocol

from mesa.discrete_space import CellAgent

from abmepi.abm.space import PlaceCell
from abmepi.engines.agents.run import AgentRun


class RegistryProtocol(Protocol):
    """How a `Person` reads and changes itself. A `number` is the kernel's, or NOWHERE for someone who has left."""

    run: AgentRun

    def claim_number(self, person: CellAgent) -> int:
        """Return the number of the person whom the model is now making, and link that number to this agent."""

    def state_of(self, number: int) -> str | None:
        """Return the name of a person's compartment."""

    def cell_of(self, number: int) -> PlaceCell | None:
        """Return the cell of a person's place."""

    def group_of(self, number: int) -> str | None:
        """Return the name of a person's group, or None if the scenario has no groups."""

    def check_infectors(self) -> None:
        """Raise an InputError that says why, if the run does not find infectors."""

    def move(
        self, person: CellAgent, cell: PlaceCell | None, compartment: str | None, group: str | None = None
    ) -> None:
        """Put a person in this place and compartment now, and in this group if one is given."""

    def remove(self, person: CellAgent) -> None:
        """Take a person out of the model and its counts, unless they have already left."""


class ModelProtocol(Protocol):
    """An `EpidemicModel`, as its people and its registry see it."""

    grid: Any
    person_class: Any
    _agent_registry: RegistryProtocol
    _is_stepping_people: bool

    def __getattr__(self, name: str) -> Any:
        """Anything else is Mesa's, such as `register_agent`, or is for a user's subclass of `Person` to read."""
