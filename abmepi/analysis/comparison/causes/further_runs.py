"""The runs that an explanation makes for itself, within a budget of some seconds."""

import math
import warnings

from abmepi.base import limits
from abmepi.base.errors import AbmepiWarning
from abmepi.base.user_models import Model
from abmepi.engines.size import estimate_size
from abmepi.runs import Ensemble, Summary, simulate
from abmepi.runs.runner import Job
from abmepi.scenario import Scenario
from abmepi.scenario.scenario import individuals_of
from abmepi.system import lower
from abmepi.system.linear_chain import chain_of

_SEED = 20_240_229  # fixed, so that the same runs always get the same explanation
_EVENTS = 400_000_000
_VALUES = 30_000_000
_FEWEST_RUNS = 64
_FEWEST_DEAR_RUNS = 16
_COST_OF_INDIVIDUALS = 8.0  # for an event, against counts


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
    chain, expected = chain_of(system), system.derived(estimate_size)
    costs = {}
    if as_the_ode or not chain.what_counts_lack:
        # Every stage takes an event, and every event works out every stage's rate.
        costs["counts"] = (len(chain.system.transitions) / max(len(system.transitions), 1)) ** 2
    can_be_people = individuals_of(scenario) and not (as_the_ode and chain.what_counts_lack)
    if can_be_people and (expected.people < limits.AGENTS / 10 or not costs):
        costs["agents"] = _COST_OF_INDIVIDUALS
    engine = min(costs, key=costs.__getitem__)
    runs = int(_EVENTS / max(expected.events, 1) / max(costs[engine], 1))
    if runs < _FEWEST_RUNS:
        can_leap = "counts" in costs and (engine == "counts" or runs < _FEWEST_DEAR_RUNS / 10)
        engine, runs = ("leap", 4 * _FEWEST_RUNS) if can_leap else (engine, max(runs, _FEWEST_DEAR_RUNS))
    runs = _fitting(scenario, min(wanted, runs))
    if engine == "leap" and if_leaping is not None:
        scenario = if_leaping
    if engine == "agents" or not chain.what_counts_lack:
        return _quietly(scenario, runs, _SEED, engine)
    job = Job(scenario, engine, _SEED, runs)  # `simulate` would refuse it
    return Ensemble.from_chunks(job, map(job.run, job.chunks(job.chunk_size())))


def first_runs(summary: Summary) -> Ensemble:
    """A summary has kept none of its runs, so the first of them are made again."""
    return _quietly(
        summary.scenario,
        _fitting(summary.scenario, min(summary.runs, 1000)),
        summary.seed,
        summary.engine,
        summary.model,
    )


def _quietly(scenario: Scenario, runs: int, seed: int, engine: str, model: Model | None = None) -> Ensemble:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", AbmepiWarning)  # the user has had them with the first runs
        return simulate(scenario, runs=runs, seed=seed, engine=engine, model=model, progress=False)
