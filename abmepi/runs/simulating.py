"""Ensembles, spread over the machine's cores."""

import math
import numbers
import signal
import threading
import warnings
from collections import deque
from collections.abc import Callable, Iterator
from concurrent.futures import Executor, Future, ThreadPoolExecutor
from contextlib import contextmanager
from functools import partial
from typing import Any

import loky
import numpy as np
from numpy.typing import NDArray

from abmepi import limits
from abmepi.engines.agents import AgentRun
from abmepi.engines.population import check_size, forecast, warn_of_vanished_counts
from abmepi.engines.streams import choose_seed
from abmepi.errors import AbmepiWarning, InputError, quote, suggest
from abmepi.runs.progress import progress_bar
from abmepi.runs.result import Ensemble
from abmepi.scenario import Scenario
from abmepi.system import System, lower

Reports = NDArray[np.int64]

_MOST_PEOPLE = {"agents": limits.AGENTS, "mesa": limits.MESA_AGENTS}
_CHUNKS_PER_WORKER = 100  # enough for a smooth progress bar and an even finish


def simulate(
    scenario: Scenario,
    *,
    runs: int = 1,
    seed: int | None = None,
    engine: str = "agents",
    workers: int | None = None,
    progress: bool | Callable[[int], None] = True,
) -> Ensemble:
    """Simulate the scenario `runs` times. Run i depends only on the scenario, the engine, the seed and i.

    Args:
        seed: if None, one is chosen, and the result holds it.
        engine: "agents", or "mesa", which gives the same counts through an `EpidemicModel` for each run.
        workers: how many runs at once. By default one for each core, as far as memory allows.
        progress: whether to show a bar on a terminal, or a function to call with the runs done so far.

    Raises:
        InputError: if a rate goes wrong, or the work is beyond the limits.
    """
    system, seed = lower(scenario), choose_seed(seed)
    if engine not in _MOST_PEOPLE:
        raise InputError(f"engine: {quote(engine)} is not known. {suggest(engine, _MOST_PEOPLE)}")
    runs = _whole_number("runs", runs, math.inf)
    system.check_output_size(runs, system.times.size)
    check_size(system, _MOST_PEOPLE[engine])
    warn_of_vanished_counts(system)
    if workers is None:
        fitting_in_memory = int(2 * _MOST_PEOPLE[engine] / max(system.derived(forecast).people, 1))
        workers = min(loky.cpu_count(), fitting_in_memory)
    workers = min(_whole_number("workers", workers, limits.WORKERS), runs)

    values = np.empty((runs, system.times.size, *system.state_shape), dtype=np.int64)
    size = math.ceil(runs / (workers * _CHUNKS_PER_WORKER))
    chunks = (range(start, min(start + size, runs)) for start in range(0, runs, size))
    with progress_bar(progress, runs) as advance, _workers(system, engine, seed, workers) as submit:
        for chunk, reports in _in_order(submit, chunks, 4 * workers):
            values[chunk.start : chunk.stop] = reports
            advance(chunk.stop)
    return Ensemble(scenario, system.times, values, engine, seed)


def _whole_number(option: str, value: Any, most: float) -> int:
    if isinstance(value, bool) or not isinstance(value, numbers.Integral) or not 1 <= int(value) <= most:
        bounds = "1 or more" if most == math.inf else f"from 1 to {most:,}"
        raise InputError(f"{option}: should be a whole number, {bounds}, not {value!r}.")
    return int(value)


def _in_order(
    submit: Callable[[range], Future[Reports]], chunks: Iterator[range], ahead: int
) -> Iterator[tuple[range, Reports]]:
    """Taking results in order makes the error that is reported, too, the same for any number of workers."""
    waiting: deque[tuple[range, Future[Reports]]] = deque()
    for chunk in chunks:
        waiting.append((chunk, submit(chunk)))
        if len(waiting) > ahead:
            done, future = waiting.popleft()
            yield done, future.result()
    for done, future in waiting:
        yield done, future.result()


@contextmanager
def _workers(system: System, engine: str, seed: int, workers: int) -> Iterator[Callable[[range], Future[Reports]]]:
    """Yield a function that starts a chunk of runs. Leaving the block stops whatever still runs."""
    pool: Executor
    if engine == "mesa" and workers > 1:
        # Python agents hold the interpreter's lock, so they need processes.
        pool = processes = loky.ProcessPoolExecutor(workers, initializer=_leave_ctrl_c_to_the_parent)
        try:
            yield lambda chunk: pool.submit(_mesa_runs, system.scenario, seed, chunk)
        finally:
            processes.shutdown(kill_workers=True)
    elif engine == "mesa":
        yield partial(_done_now, partial(_mesa_runs, system.scenario, seed))
    else:
        stop, pool = threading.Event(), ThreadPoolExecutor(workers)
        try:
            yield lambda chunk: pool.submit(_agent_runs, system, seed, stop, chunk)
        finally:
            stop.set()
            pool.shutdown(wait=False, cancel_futures=True)


def _done_now(work: Callable[[range], Reports], chunk: range) -> Future[Reports]:
    future: Future[Reports] = Future()
    future.set_result(work(chunk))
    return future


def _leave_ctrl_c_to_the_parent() -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)


def _agent_runs(system: System, seed: int, stop: threading.Event, chunk: range) -> Reports:
    reports = np.empty((len(chunk), system.times.size, *system.state_shape), dtype=np.int64)
    for run, rows in zip(chunk, reports, strict=True):
        for _ in AgentRun(system, seed, run, rows, _MOST_PEOPLE["agents"]).advance(system.times.size - 1):
            if stop.is_set():
                return reports
    return reports


def _mesa_runs(scenario: Scenario, seed: int, chunk: range) -> Reports:
    from abmepi.abm.model import reports_of_run

    with warnings.catch_warnings():
        warnings.simplefilter("ignore", AbmepiWarning)  # simulate has given them once
        return np.array([reports_of_run(scenario, seed, run) for run in chunk])
