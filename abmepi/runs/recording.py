"""Making one run with its line list."""

import numpy as np

from abmepi.base import limits
from abmepi.base.arrays import Reports
from abmepi.base.errors import whole_number
from abmepi.base.user_models import Model
from abmepi.engines.individuals.run import IndividualRun
from abmepi.line_lists import LineList
from abmepi.runs.options import RunOptions
from abmepi.runs.runner import Job
from abmepi.scenario import Scenario
from abmepi.system import lower


def line_list(scenario: Scenario, *, seed: int | None = None, run: int = 0, model: Model | None = None) -> LineList:
    """Return the line list of run number `run` of `simulate` with this seed. Recording does not change the run."""
    options = Job.checked(scenario, RunOptions.checked(1, seed, "agents", model)).options
    return record(scenario, options.seed, whole_number("run", run, limits.RUNS, least=0), model)[0]


def record(scenario: Scenario, seed: int, run: int, model: Model | None) -> tuple[LineList, Reports]:
    """Make one run, through Mesa if there is a `model`. Return its line list and its reports[time, stratum, column]."""
    if model is not None:
        from abmepi.abm.factories import run_to_the_end

        return run_to_the_end(
            model, scenario, seed, run, lambda finished: (finished.line_list(), finished.history), line_list=True
        )
    system = lower(scenario)
    reports = np.empty((system.times.size, *system.state_shape), np.int64)
    recorded = IndividualRun(system, seed, run, reports, limits.AGENTS, records=True)
    for _ in recorded.advance(system.times.size - 1):
        pass
    return LineList(system, recorded.event_log, recorded.time, seed), reports
