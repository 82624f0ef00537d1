"""The registry of engines."""

import warnings
from collections.abc import Iterator

from abmepi.base import limits
from abmepi.base.arrays import Reports
from abmepi.base.errors import AbmepiWarning
from abmepi.base.user_models import Model
from abmepi.engines.interface import AGENTS, COUNTS, LEAP, Engine
from abmepi.system import System


def _through_mesa(
    system: System, seed: int, runs: range, reports: Reports, model: Model | None = None
) -> Iterator[None]:
    from abmepi.abm.factories import run_to_the_end

    for run, rows in zip(runs, reports, strict=True):
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", AbmepiWarning)  # they were given once, before the runs
            rows[:] = run_to_the_end(model, system.scenario, seed, run, lambda finished: finished.history)
        yield


ENGINES = {
    "agents": AGENTS,
    "mesa": Engine(_through_mesa, limits.MESA_AGENTS, has_individuals=True, holds_the_interpreter=True),
    "counts": COUNTS,
    "leap": LEAP,
}
