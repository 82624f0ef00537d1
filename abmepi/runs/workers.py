"""Running tasks on this machine's cores or on a Dask cluster, with the results in order.

Taking results in order makes sums, and the error that is reported, the same for any number of workers.
"""

import signal
import threading
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import AbstractContextManager, contextmanager
from dataclasses import dataclass
from typing import Any, TypeVar

import loky

from abmepi.base import limits
from abmepi.base.errors import InputError, whole_number
from abmepi.runs.cluster import connected
from abmepi.runs.options import Execution

T = TypeVar("T")
_thread = threading.local()
_LONGEST_WAIT = 0.1  # seconds


class Stopped(Exception):
    """Raised inside a task whose result is no longer wanted."""


def stop_if_asked() -> None:
    """Raise Stopped if this thread's pool has shut down. Tasks call it often, since a thread cannot be killed."""
    if hasattr(_thread, "stop") and _thread.stop.is_set():
        raise Stopped


@dataclass(frozen=True)
class Workers:
    """A pool of `size` threads, processes or Dask workers. `submit` starts a task, and returns its future."""

    size: int
    submit: Callable[[Callable[[], Any]], Any]

    def in_order(self, tasks: Iterable[Callable[[], T]]) -> Iterator[T]:
        """Yield the tasks' results in order. Only a few are started ahead, to bound the memory of waiting results."""
        waiting: deque[Any] = deque()
        try:
            for task in tasks:
                waiting.append(self.submit(task))
                if len(waiting) > 3 * self.size:
                    yield _result_of(waiting.popleft())
            while waiting:
                yield _result_of(waiting.popleft())
        finally:
            for future in waiting:
                future.cancel()


def _result_of(future: Any) -> Any:
    """Return a future's result. It waits in short spells, since on Windows Ctrl-C cannot end a wait for a lock."""
    if not future.done():
        ended = threading.Event()
        future.add_done_callback(lambda _: ended.set())
        while not (ended.wait(_LONGEST_WAIT) or future.done()):
            pass
    return future.result()


@dataclass(frozen=True)
class _Deferred:
    """A future whose task runs in the thread that asks for its result."""

    result: Callable[[], Any]

    def done(self) -> bool:
        """Return True, since there is no other thread to wait for."""
        return True

    def cancel(self) -> None:
        """Do nothing, since the task has not started."""


def choose_workers(
    execution: Execution, tasks: int, most_workers: int = limits.WORKERS, *, as_processes: bool = False
) -> AbstractContextManager[Workers]:
    """Return the cluster's workers, or with no scheduler local ones: by default one a core, up to `most_workers`."""
    wanted, scheduler = execution.workers, execution.scheduler
    if scheduler is not None and wanted is not None:
        raise InputError("workers: is for this machine's cores. With a scheduler, all its workers are used.")
    if scheduler is not None:
        return _cluster_workers(scheduler)
    size = min(loky.cpu_count(), most_workers) if wanted is None else whole_number("workers", wanted, limits.WORKERS)
    return _local_workers(min(size, tasks), as_processes=as_processes)


@contextmanager
def _local_workers(size: int, *, as_processes: bool) -> Iterator[Workers]:
    """Yield threads or processes on this machine. Leaving the block stops whatever still runs."""
    if size == 1:
        yield Workers(1, _Deferred)
    elif as_processes:
        # Ctrl-C is the parent's to handle.
        processes = loky.ProcessPoolExecutor(size, initializer=signal.signal, initargs=(signal.SIGINT, signal.SIG_IGN))
        try:
            yield Workers(size, processes.submit)
        finally:
            processes.shutdown(kill_workers=True)
    else:
        stop = threading.Event()
        threads = ThreadPoolExecutor(size, initializer=setattr, initargs=(_thread, "stop", stop))
        try:
            yield Workers(size, threads.submit)
        finally:
            stop.set()
            threads.shutdown(wait=False, cancel_futures=True)


@contextmanager
def _cluster_workers(scheduler: Any) -> Iterator[Workers]:
    """Yield the workers of a Dask client, or of the scheduler at an address."""
    with connected(scheduler) as cluster:
        yield Workers(max(cluster.threads, 4), cluster.submit)
