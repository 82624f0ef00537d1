"""The runs that an explanation makes for itself, within a budget of some seconds."""

import math
import warnings

from abmepi.base import limits
from abmepi.base.errors import AbmepiWarning
from abmepi.engines.size import estimate_size
from abmepi.runs import Ensemble, Summary
from abmepi.runs.options import Execution, RunOptions
from abmepi.runs.registry import engines_for
from abmepi.runs.runner import Job
from abmepi.runs.simulating import ensemble_of
from abmepi.scenario import Scenario
from abmepi.scenario.scenario import individuals_of
from abmepi.system import lower
from abmepi.system.features import INDIVIDUAL, Feature

_SEED = 20_240_229  # fixed, so that the same runs always get the same explanation
_EVENTS = 400_000_000
_VALUES = 30_000_000
_FEWEST_RUNS = 64
_FEWEST_DEAR_RUNS = 16


def _fitting(scenario: Scenario, wanted: int) -> int:
    system = lower(scenario)
    return min(wanted, max(_FEWEST_RUNS, _VALUES // (system.times.size * math.prod(system.state_shape))))


def alike(scenario: Scenario, most_stages: int = limits.STAGES) -> Scenario:
    """The people that its ODE describes: each has the traits' means, and stays that are the ODE's chains."""
    sojourns, traits, _ = individuals_of(scenario)
    if not (sojourns or traits):
        return scenario
    keys = scenario.to_dict()
    for way in (way for exits in sojourns.values() for way in exits):
        transition, stages = keys["transitions"][way.transition], min(way.stages, most_stages)
        transition["duration"] = {"distribution": "gamma", "mean": transition["duration"]["mean"], "shape": stages}
    fixed = {name: {"distribution": "fixed", "mean": trait.mean} for name, trait in scenario.traits.items()}
    return scenario.replace(transitions=keys.get("transitions", {}), traits=fixed)


def further_runs(
    scenario: Scenario, wanted: int, *, as_the_ode: bool = False, if_leaping: Scenario | None = None
) -> Ensemble:
    """Exact ones if enough of those are affordable, and otherwise by leaping, where that can be done.

    With `as_the_ode`, they are of the ODE's chain even where that is not what people do. `if_leaping` is the
    scenario to run in its place where the runs cannot be exact.
    """
    system = lower(scenario)
    expected, exact = system.derived(estimate_size), engines_for(system, is_exact=True, as_the_ode=as_the_ode)
    engine = next((each for each in exact if expected.people < each.max_people / 10), exact[0])
    runs = int(_EVENTS / max(expected.events, 1) / max(engine.cost(system), 1))
    if runs < _FEWEST_RUNS:
        approximate = engines_for(system, is_exact=False, as_the_ode=as_the_ode)
        # Leaps gain little on a long chain of stages, so a few runs of individuals are preferred.
        if approximate and (engine.expansion(system) is not None or runs < _FEWEST_DEAR_RUNS / 10):
            engine, runs = approximate[0], 4 * _FEWEST_RUNS
        runs = max(runs, _FEWEST_DEAR_RUNS)
    options = RunOptions(_fitting(scenario, min(wanted, runs)), _SEED, engine.name)
    chosen = scenario if engine.is_exact or if_leaping is None else if_leaping
    return _quietly(chosen, options, INDIVIDUAL if as_the_ode else frozenset())


def first_runs(summary: Summary) -> Ensemble:
    """A summary has kept none of its runs, so the first of them are made again."""
    runs = _fitting(summary.scenario, min(summary.runs, 1000))
    return _quietly(summary.scenario, RunOptions(runs, summary.seed, summary.engine, summary.model))


def _quietly(scenario: Scenario, options: RunOptions, waived: frozenset[Feature] = frozenset()) -> Ensemble:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", AbmepiWarning)  # the user has had them with the first runs
        return ensemble_of(Job.checked(scenario, options, waived), Execution())
