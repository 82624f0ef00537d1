"""The one driver of ensembles: it checks jobs, cuts them into chunks of runs, and hands those to workers."""

import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from abmepi.base.arrays import Reports, Vector
from abmepi.base.errors import quote, warn
from abmepi.engines.size import check_size, estimate_size
from abmepi.jit.decorators import expect_kernels
from abmepi.lowering import System
from abmepi.lowering.features import Feature, require
from abmepi.lowering.initial_state import warn_of_vanished_counts
from abmepi.lowering.variable_values import scheduled_firings, unreported_variables, variables_of_runs
from abmepi.roles import check_roles
from abmepi.runs.options import Execution, RunOptions
from abmepi.runs.progress import progress_bar
from abmepi.runs.workers import choose_workers, stop_if_asked
from abmepi.scenario import Scenario
from abmepi.system import lower

_CHUNK_VALUES = 4_000_000
_CHUNK_EVENTS = 20_000_000  # about a second's work


class Runs(NamedTuple):
    """The results of some runs."""

    reports: Reports  # [run, time, stratum, column]
    variables: Vector  # [run, time, stratum, variable]


@dataclass(frozen=True)
class Job:
    """One ensemble that has been asked for. It can be sent to another process.

    Attributes:
        parameters: other values for some of the scenario's. The worker applies and checks them.
    """

    scenario: Scenario
    options: RunOptions
    parameters: Mapping[str, float] = field(default_factory=dict)

    @classmethod
    def checked(cls, scenario: Scenario, options: RunOptions, waived: frozenset[Feature] = frozenset()) -> "Job":
        """Return the job, after refusing what cannot be run and giving the scenario's warnings.

        The engine need not support the features in `waived`, and then runs its expansion's approximation of them.
        """
        expect_kernels()
        system = lower(scenario)
        _check(system, options, waived)
        warn_of_vanished_counts(system)
        check_roles(system)
        for label in unreported_variables(scenario):
            warn(f"The variable {quote(label)} is blank in the tables of runs, which do not keep the sums of traits.")
        return cls(scenario, options)

    def most_runs_in_a_chunk(self) -> int:
        """Return the most runs whose reports fit in a chunk's memory."""
        system = lower(self.scenario)
        return max(1, _CHUNK_VALUES // (system.times.size * math.prod(system.state_shape)))

    def chunk_size(self, workers: int = 1, tasks: int = 32) -> int:
        """Return a size that gives about `tasks` chunks or more, each long enough to repay a task's overhead."""
        system, engine, runs = lower(self.scenario), self.options.make_engine(), self.options.runs
        work = max(engine.steps(system) + system.initial.size * system.times.size, 1)
        size = min(math.ceil(_CHUNK_EVENTS / work), math.ceil(runs / max(tasks, workers)), 1024)
        return min(engine.round_chunk_size(system, size, runs / workers), self.most_runs_in_a_chunk())

    def chunks(self, size: int) -> Iterator[range]:
        """Yield the numbers of the runs in each chunk."""
        return (range(start, min(start + size, self.options.runs)) for start in range(0, self.options.runs, size))

    def run(self, runs: range) -> Runs:
        """Make those runs."""
        system = lower(self.scenario)
        if self.parameters:
            system = system.with_values(self.parameters)
            _check(system, self.options)
        reports = np.empty((len(runs), system.times.size, *system.state_shape), dtype=np.int64)
        batch = self.options.make_engine().start(system, self.options.seed, runs)
        for _ in batch.advance(system.times, reports):
            stop_if_asked()
        firings = (
            batch.firings() if Feature.TRIGGERS in system.features else [system.derived(scheduled_firings)] * len(runs)
        )
        return Runs(reports, variables_of_runs(system, system.times, reports[..., : len(system.compartments)], firings))


class Chunk(NamedTuple):
    """Some finished runs of one job."""

    job: int  # its position among the jobs
    runs: range
    result: Any  # their `Runs`, or what was measured of those


def run_chunks(
    jobs: Sequence[Job],
    execution: Execution,
    *,
    measure: Callable[[Runs], Any] | None = None,
    only: Sequence[range] | None = None,
) -> Iterator[Chunk]:
    """Yield every chunk of every job, in order. The jobs have the same options, and are of about the same size.

    Args:
        measure: what a worker makes of a chunk's runs, so that only that is sent back.
        only: the chunks to make, if the other runs are already done.
    """
    first, engine = jobs[0], jobs[0].options.make_engine()
    total = len(jobs) * first.options.runs
    done = 0 if only is None else total - len(jobs) * sum(map(len, only))
    fitting_in_memory = int(2 * engine.max_people / max(lower(first.scenario).derived(estimate_size).people, 1))
    tasks = total if only is None else len(jobs) * len(only)
    with (
        choose_workers(execution, tasks, fitting_in_memory, as_processes=engine.needs_processes) as workers,
        progress_bar(execution.progress, total) as advance,
    ):
        # With many jobs, each is cut no more than it takes to keep the workers busy: each chunk lowers it anew.
        size = first.chunk_size(math.ceil(workers.size / len(jobs)), math.ceil(32 * workers.size / len(jobs) ** 2))
        for chunk in workers.in_order(
            partial(_make_chunk, index, job, runs, measure)
            for index, job in enumerate(jobs)
            for runs in (job.chunks(size) if only is None else only)
        ):
            yield chunk
            done += len(chunk.runs)
            advance(done)


def _make_chunk(index: int, job: Job, runs: range, measure: Callable[[Runs], Any] | None) -> Chunk:
    made = job.run(runs)
    return Chunk(index, runs, made if measure is None else measure(made))


def _check(system: System, options: RunOptions, waived: frozenset[Feature] = frozenset()) -> None:
    """Refuse what cannot be run, before any memory is taken."""
    engine = options.make_engine()
    require(engine, system, waived)
    if (expansion := engine.expansion(system)) is not None:
        system = expansion.system
    system.check_output_size(1, system.times.size)
    check_size(system, engine.max_people, engine.steps)
