"""An ensemble that has been asked for: checked, cut into chunks, and handed to workers."""

import math
from collections.abc import Callable, Iterable, Iterator
from contextlib import AbstractContextManager
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from abmepi.base import limits
from abmepi.base.arrays import Reports
from abmepi.base.errors import InputError, quote, suggest, whole_number
from abmepi.base.user_models import Model
from abmepi.engines.simd.lanes import LANES
from abmepi.engines.simd.program import WIDTH
from abmepi.engines.size import check_size, estimate_size
from abmepi.runs.progress import progress_bar
from abmepi.runs.registry import ENGINES, _through_mesa
from abmepi.runs.workers import Workers, choose_workers, stop_if_asked
from abmepi.scenario import Scenario, fault
from abmepi.scenario.exact_counts import refuse_exact_counts
from abmepi.system import lower
from abmepi.system.linear_chain import chain_of

Progress = bool | Callable[[int], None]

_CHUNK_VALUES = 4_000_000
_CHUNK_EVENTS = 20_000_000  # about a second's work


@dataclass(frozen=True)
class Job:
    """Everything that the runs depend on. It can be sent to another process."""

    scenario: Scenario
    engine: str
    seed: int
    runs: int
    model: Model | None = None

    def check(self) -> None:
        """Refuse what cannot be run, before any memory is taken."""
        system = lower(self.scenario)
        if self.engine not in ENGINES:
            raise InputError(f"engine: {quote(self.engine)} is not known. {suggest(self.engine, ENGINES)}")
        whole_number("runs", self.runs, limits.RUNS)
        engine = ENGINES[self.engine]
        if self.model is not None:
            from abmepi.abm.factories import check_maker

            check_maker(self.model)
            if self.engine != "mesa":
                raise InputError(
                    f"engine: {self.engine} has no individuals, and cannot run a model's own code. Use mesa."
                )
        if not engine.is_exact:
            refuse_exact_counts(self.scenario, f"the {self.engine} engine")
        if not engine.has_individuals:
            if lacking := chain_of(system).what_counts_lack:
                raise fault(
                    self.scenario,
                    f"the {self.engine} engine has no individuals, and cannot run {lacking}. Use --engine agents.",
                )
            system = chain_of(system).system
        system.check_output_size(1, system.times.size)
        check_size(system, engine.most_people, counts_events=engine.is_exact)

    def most_runs_in_a_chunk(self) -> int:
        system = lower(self.scenario)
        return max(1, _CHUNK_VALUES // (system.times.size * math.prod(system.state_shape)))

    def chunk_size(self, workers: int = 1, tasks: int = 32) -> int:
        """For at least about `tasks` chunks: enough runs to be worth a task, and few enough for steady progress."""
        system, engine = lower(self.scenario), ENGINES[self.engine]
        work = max(system.derived(estimate_size).events * engine.is_exact + system.initial.size * system.times.size, 1)
        size = min(math.ceil(_CHUNK_EVENTS / work), math.ceil(self.runs / max(tasks, workers)), 1024)
        if engine.side_by_side(system):
            # Lanes that have no run still cost their time.
            size = min(LANES * math.ceil(size / LANES), WIDTH * math.ceil(self.runs / workers / WIDTH))
        return min(size, self.most_runs_in_a_chunk())

    def chunks(self, size: int) -> Iterator[range]:
        return (range(start, min(start + size, self.runs)) for start in range(0, self.runs, size))

    def run(self, chunk: range) -> Reports:
        system = lower(self.scenario)
        reports = np.empty((len(chunk), system.times.size, *system.state_shape), dtype=np.int64)
        fill = ENGINES[self.engine].fill if self.model is None else partial(_through_mesa, model=self.model)
        for _ in fill(system, self.seed, chunk, reports):
            stop_if_asked()
        return reports

    def workers(self, wanted: int | None, scheduler: Any, tasks: int) -> AbstractContextManager[Workers]:
        engine, people = ENGINES[self.engine], max(lower(self.scenario).derived(estimate_size).people, 1)
        fitting = int(2 * engine.most_people / people)  # in memory
        return choose_workers(wanted, scheduler, tasks, fitting, as_processes=engine.holds_the_interpreter)

    def results(
        self, workers: Workers, chunks: Iterable[range], progress: Progress, done: int = 0
    ) -> Iterator[tuple[range, Reports]]:
        """Each chunk with its reports, in order. `done` is how many runs need not be made."""
        with progress_bar(progress, self.runs) as advance:
            for chunk, reports in workers.in_order(partial(_with_chunk, self, chunk) for chunk in chunks):
                yield chunk, reports
                done += len(chunk)
                advance(done)


def _with_chunk(job: Job, chunk: range) -> tuple[range, Reports]:
    return chunk, job.run(chunk)
