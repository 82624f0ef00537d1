"""Running a user's model as one run of an ensemble.

A *factory* is a subclass of `EpidemicModel` or of `Person`, or any callable that makes a model.
"""

import gc
import inspect
from collections.abc import Callable
from functools import partial
from typing import Any, TypeVar

from abmepi.abm.model import MANY_AGENTS, EpidemicModel
from abmepi.abm.person import Person
from abmepi.base.errors import InputError
from abmepi.base.user_models import Model, name_of
from abmepi.scenario import Scenario

T = TypeVar("T")
_SIGNATURE = "Write def __init__(self, scenario, **options), and pass both on to super().__init__."


def check_factory(factory: Any, **options: Any) -> Model:
    """Return what to call with a scenario, `rng`, `run` and these options, or raise an InputError that says why not."""
    if isinstance(factory, type) and issubclass(factory, Person):
        return partial(EpidemicModel, person_class=factory)
    if not callable(factory) or (isinstance(factory, type) and not issubclass(factory, EpidemicModel)):
        given = factory.__name__ if isinstance(factory, type) else f"an instance of {type(factory).__name__}"
        raise InputError(f"model: should be a subclass of abmepi.EpidemicModel or of abmepi.Person, not {given}.")
    try:
        inspect.signature(inspect.getattr_static(factory, "__init__") if isinstance(factory, type) else factory).bind(
            *(["self", "scenario"] if isinstance(factory, type) else ["scenario"]), rng=0, run=0, **options
        )
    except TypeError as error:
        raise InputError(
            f"model: {name_of(factory)} cannot be called as EpidemicModel is ({error}). {_SIGNATURE}"
        ) from None
    return factory  # type: ignore[no-any-return]


def make_model(factory: Model | None, scenario: Scenario, seed: int, run: int, **options: Any) -> EpidemicModel:
    """Return a factory's model, or a plain one for None, after checking that it is that run of that seed."""
    model = check_factory(factory or EpidemicModel, **options)(scenario, rng=seed, run=run, **options)
    if not isinstance(model, EpidemicModel):
        raise InputError(f"model: {name_of(factory or EpidemicModel)} should make an EpidemicModel, not {model!r}.")
    if not hasattr(model, "_run") or (model.scenario, model.seed, model._run_number) != (scenario, seed, run):
        raise InputError(
            f"model: {type(model).__name__} does not keep the scenario, rng and run that it is given. {_SIGNATURE}"
        )
    return model


def step_once(model: EpidemicModel) -> None:
    """Call the model's `step`, and raise an InputError if that did not advance the time."""
    report = model._last_report
    model.step()
    if model._last_report == report:
        raise InputError(
            f"model: {type(model).__name__}.step does not advance the time. It should call super().step()."
        )


def run_to_the_end(
    factory: Model | None, scenario: Scenario, seed: int, run: int, keep: Callable[[EpidemicModel], T], **options: Any
) -> T:
    """Make a model, step it to the scenario's end, and return `keep(model)`.

    It continues even if the model sets `running` to False, since every run must have every report.
    """
    model = make_model(factory, scenario, seed, run, **options)
    while not model._is_over:
        step_once(model)
    kept, is_large = keep(model), len(model.agents) > MANY_AGENTS
    del model
    if is_large:
        gc.collect()  # agents and their model refer to each other, and would pile up from run to run
    return kept
