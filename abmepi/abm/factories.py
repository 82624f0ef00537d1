"""Running a user's model as one of an ensemble."""

import gc
import inspect
from collections.abc import Callable
from functools import partial
from typing import Any

from abmepi.abm.model import MANY, EpidemicModel
from abmepi.abm.person import Person
from abmepi.base.errors import InputError
from abmepi.base.user_models import Model, name_of
from abmepi.scenario import Scenario

_SIGNATURE = "Write def __init__(self, scenario, **options), and pass both on to super().__init__."


def check_maker(maker: Any, **options: Any) -> Model:
    """What to call with a scenario, `rng`, `run` and these options."""
    if isinstance(maker, type) and issubclass(maker, Person):
        return partial(EpidemicModel, person_class=maker)
    if not callable(maker) or (isinstance(maker, type) and not issubclass(maker, EpidemicModel)):
        given = maker.__name__ if isinstance(maker, type) else f"an instance of {type(maker).__name__}"
        raise InputError(f"model: should be a subclass of abmepi.EpidemicModel or of abmepi.Person, not {given}.")
    try:
        inspect.signature(inspect.getattr_static(maker, "__init__") if isinstance(maker, type) else maker).bind(
            *["self"] * isinstance(maker, type), "scenario", rng=0, run=0, **options
        )
    except TypeError as error:
        raise InputError(
            f"model: {name_of(maker)} cannot be called as EpidemicModel is ({error}). {_SIGNATURE}"
        ) from None
    return maker  # type: ignore[no-any-return]


def make_model(maker: Model | None, scenario: Scenario, seed: int, run: int, **options: Any) -> EpidemicModel:
    model = check_maker(maker or EpidemicModel, **options)(scenario, rng=seed, run=run, **options)
    if not isinstance(model, EpidemicModel):
        raise InputError(f"model: {name_of(maker or EpidemicModel)} should make an EpidemicModel, not {model!r}.")
    if not hasattr(model, "_run") or (model.scenario, model.seed, model._run_number) != (scenario, seed, run):
        raise InputError(
            f"model: {type(model).__name__} does not keep the scenario, rng and run that it is given. {_SIGNATURE}"
        )
    return model


def step_once(model: EpidemicModel) -> None:
    reported = model._reported
    model.step()
    if model._reported == reported:
        raise InputError(
            f"model: {type(model).__name__}.step does not advance the time. It should call super().step()."
        )


def run_to_the_end(
    maker: Model | None, scenario: Scenario, seed: int, run: int, keep: Callable[[EpidemicModel], Any], **options: Any
) -> Any:
    """`keep(model)`. It goes on though the model sets `running` false, since every run must have every report."""
    model = make_model(maker, scenario, seed, run, **options)
    while not model._is_over:
        step_once(model)
    kept, is_large = keep(model), len(model.agents) > MANY
    del model
    if is_large:
        gc.collect()  # agents and their model refer to each other, and would pile up from run to run
    return kept
