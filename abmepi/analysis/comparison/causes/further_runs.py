"""The further runs that are made to explain a gap, within a budget of some seconds."""

import math
import warnings
from dataclasses import replace

import numpy as np

from abmepi.analysis.comparison.causes.trajectories import Trajectories
from abmepi.base import limits
from abmepi.base.errors import AbmepiWarning
from abmepi.engines.size import estimate_size
from abmepi.lowering.features import INDIVIDUAL, Feature
from abmepi.runs import Ensemble, Summary
from abmepi.runs.options import Execution, RunOptions
from abmepi.runs.registry import engines_for
from abmepi.runs.runner import Job
from abmepi.runs.simulating import ensemble_of
from abmepi.scenario import Scenario
from abmepi.scenario.scenario import individuals_of
from abmepi.system import lower

_SEED = 20_240_229  # fixed, so that the same runs always get the same explanation
_MAX_STEPS = 400_000_000  # the work of all the runs, as events that are taken one at a time
_ENOUGH_RUNS = 400  # more than these are made only within a quarter of that
_MAX_VALUES = 30_000_000
_REFERENCE_RUNS = 2_000
_MIN_RUNS = 64
_MIN_COSTLY_RUNS = 16
# While any trigger is watched, leaps are about a fifth as long. This one never fires.
_SHORTER_LEAPS = {"when": "N < 0", "set": {}}


def with_ode_approximation(scenario: Scenario, max_stages: int = limits.STAGES) -> Scenario:
    """Return the scenario that the ODE describes: traits are fixed at their means, and sojourn times are Erlang."""
    sojourns, traits, _ = individuals_of(scenario)
    if not (sojourns or traits):
        return scenario
    keys = scenario.to_dict()
    for exit_ in (exit_ for exits in sojourns.values() for exit_ in exits):
        transition, stages = keys["transitions"][exit_.transition], min(exit_.stages, max_stages)
        transition["duration"] = {"distribution": "gamma", "mean": transition["duration"]["mean"], "shape": stages}
    fixed = {name: {"distribution": "fixed", "mean": trait.mean} for name, trait in scenario.traits.items()}
    return scenario.replace(transitions=keys.get("transitions", {}), traits=fixed)


def reference_runs(
    scenario: Scenario, like: Trajectories, *, ode_approximation: bool = False, shortens_leaps: bool = False
) -> tuple[Trajectories, str]:
    """Return further runs at the same times as `like`, and a description such as "2,000 exact runs".

    The options are those of `further_runs`.
    """
    runs = further_runs(scenario, _REFERENCE_RUNS, ode_approximation=ode_approximation, shortens_leaps=shortens_leaps)
    counts = runs.counts[:, np.searchsorted(runs.times, like.ode.times * (1 - 1e-12))]
    approximate = "approximate runs with shorter leaps" if shortens_leaps else "approximate runs"
    return Trajectories(like.ode, counts), f"{runs.runs:,} {'exact runs' if runs.is_exact else approximate}"


def further_runs(
    scenario: Scenario, wanted: int, *, ode_approximation: bool = False, shortens_leaps: bool = False
) -> Ensemble:
    """Return up to `wanted` runs: exact ones if enough are affordable, and otherwise by tau-leaping if it can be used.

    With `ode_approximation`, they follow the ODE's linear chain even where it only approximates the scenario. With
    `shortens_leaps`, any leaps are shorter than usual.
    """
    system = lower(scenario)
    expected, exact = (
        system.derived(estimate_size),
        engines_for(system, is_exact=True, ode_approximation=ode_approximation),
    )
    engine = next((each for each in exact if expected.people < each.max_people / 10), exact[0])
    runs = int(_MAX_STEPS / max(expected.events, 1) / engine.cost(system))
    runs = min(runs, max(runs // 4, _ENOUGH_RUNS))
    if runs < _MIN_RUNS:
        approximate = engines_for(system, is_exact=False, ode_approximation=ode_approximation)
        # Leaps gain little on a long chain of stages, so a few runs of individuals are preferred.
        if approximate and (engine.expansion(system) is not None or runs < _MIN_COSTLY_RUNS / 10):
            engine, runs = approximate[0], 4 * _MIN_RUNS
        runs = max(runs, _MIN_COSTLY_RUNS)
    if shortens_leaps and not engine.is_exact:
        scenario = scenario.replace(events=[*scenario.events, _SHORTER_LEAPS])
    return _run(
        scenario, RunOptions(min(wanted, runs), _SEED, engine.name), INDIVIDUAL if ode_approximation else frozenset()
    )


def first_runs(summary: Summary) -> Ensemble:
    """Return a summary's first runs. It kept none, so they are made again from its seed."""
    return _run(summary.scenario, RunOptions(min(summary.runs, 1000), summary.seed, summary.engine, summary.model))


def _run(scenario: Scenario, options: RunOptions, waived: frozenset[Feature] = frozenset()) -> Ensemble:
    """Return the runs, or as many as fit the budget of memory, without repeating the scenario's warnings."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", AbmepiWarning)
        system = lower(scenario)
        runs = min(options.runs, max(_MIN_RUNS, _MAX_VALUES // (system.times.size * math.prod(system.state_shape))))
        return ensemble_of(Job.checked(scenario, replace(options, runs=runs), waived), Execution())
