"""One run with its line list."""

import numpy as np

from abmepi import limits
from abmepi.engines.individuals.run import IndividualRun
from abmepi.engines.population import warn_of_vanished_counts
from abmepi.engines.state import Reports
from abmepi.engines.streams import choose_seed
from abmepi.errors import whole_number
from abmepi.line_lists import LineList
from abmepi.own_models import Model
from abmepi.roles import check_roles
from abmepi.runs.job import Job
from abmepi.scenario import Scenario
from abmepi.system import lower


def line_list(scenario: Scenario, *, seed: int | None = None, run: int = 0, model: Model | None = None) -> LineList:
    """Make that run of `simulate`, and record what happens to whom. Recording does not change the run."""
    job = Job(scenario, "agents" if model is None else "mesa", choose_seed(seed), 1, model)
    job.check()
    warn_of_vanished_counts(lower(scenario))
    check_roles(lower(scenario))
    return record(scenario, job.seed, whole_number("run", run, limits.RUNS, least=0), model)[0]


def record(scenario: Scenario, seed: int, run: int, model: Model | None) -> tuple[LineList, Reports]:
    if model is not None:
        from abmepi.abm.making import run_to_the_end

        found: tuple[LineList, Reports] = run_to_the_end(
            model, scenario, seed, run, lambda finished: (finished.line_list(), finished.history), line_list=True
        )
        return found
    system = lower(scenario)
    reports = np.empty((system.times.size, *system.state_shape), np.int64)
    made = IndividualRun(system, seed, run, reports, limits.AGENTS, records=True)
    for _ in made.advance(system.times.size - 1):
        pass
    assert made.ledger is not None
    return LineList(system, made.ledger, made.time, seed), reports
