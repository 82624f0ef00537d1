"""The runs that an explanation makes for itself, within a budget of some seconds."""

import math
import warnings

from abmepi.engines.population import forecast
from abmepi.errors import AbmepiWarning
from abmepi.runs import Ensemble, Summary, simulate
from abmepi.scenario import Scenario
from abmepi.system import lower

_SEED = 20_240_229  # fixed, so that the same runs always get the same explanation
_EVENTS = 400_000_000
_VALUES = 30_000_000
_FEWEST_RUNS = 64


def _fitting(scenario: Scenario, wanted: int) -> int:
    system = lower(scenario)
    return min(wanted, max(_FEWEST_RUNS, _VALUES // (system.times.size * math.prod(system.state_shape))))


def further_runs(scenario: Scenario, wanted: int) -> Ensemble:
    """Exact ones if enough of those are affordable, and otherwise by leaping."""
    affordable = int(_EVENTS / max(lower(scenario).derived(forecast).events, 1))
    engine, runs = ("counts", affordable) if affordable >= _FEWEST_RUNS else ("leap", 4 * _FEWEST_RUNS)
    return _quietly(scenario, _fitting(scenario, min(wanted, runs)), _SEED, engine)


def first_runs(summary: Summary) -> Ensemble:
    """A summary has kept none of its runs, so the first of them are made again."""
    return _quietly(summary.scenario, _fitting(summary.scenario, min(summary.runs, 1000)), summary.seed, summary.engine)


def _quietly(scenario: Scenario, runs: int, seed: int, engine: str) -> Ensemble:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", AbmepiWarning)  # the user has had them with the first runs
        return simulate(scenario, runs=runs, seed=seed, engine=engine, progress=False)
