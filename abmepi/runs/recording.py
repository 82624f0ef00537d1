"""One run with its line list."""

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
    """Make that run of `simulate`, and record what happens to whom. Recording does not change the run."""
    options = Job.checked(scenario, RunOptions.checked(1, seed, "agents", model)).options
    return record(scenario, options.seed, whole_number("run", run, limits.RUNS, least=0), model)[0]


def record(scenario: Scenario, seed: int, run: int, model: Model | None) -> tuple[LineList, Reports]:
    if model is not None:
        from abmepi.abm.factories import run_to_the_end

        found: tuple[LineList, Reports] = run_to_the_end(
            model, scenario, seed, run, lambda finished: (finished.line_list(), finished.history), line_list=True
        )
        return found
    system = lower(scenario)
    reports = np.empty((system.times.size, *system.state_shape), np.int64)
    made = IndividualRun(system, seed, run, reports, limits.AGENTS, records=True)
    for _ in made.advance(system.times.size - 1):
        pass
    assert made.event_log is not None
    return LineList(system, made.event_log, made.time, seed), reports
