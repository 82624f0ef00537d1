"""Running tasks on this machine's cores or on a Dask cluster, with the results in order.

Taking results in order makes sums, and the error that is reported, the same for any number of workers.
"""

import signal
import threading
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import AbstractContextManager, ExitStack, contextmanager
from dataclasses import dataclass
from typing import Any, TypeVar

import loky

from abmepi.base import limits
from abmepi.base.errors import InputError, quote, warn, whole_number
from abmepi.base.version import VERSION
from abmepi.runs.options import Execution

T = TypeVar("T")
_thread = threading.local()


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
                    yield waiting.popleft().result()
            while waiting:
                yield waiting.popleft().result()
        finally:
            for future in waiting:
                future.cancel()


@dataclass(frozen=True)
class _Deferred:
    """A future whose task runs in the thread that asks for its result."""

    result: Callable[[], Any]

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
    """Yield a cluster's workers. `scheduler` is a Dask client, which is left open, or the address of a scheduler."""
    try:
        import distributed
    except ImportError:
        raise InputError('a scheduler needs the "cluster" extra. In the clone, run pip install ".[cluster]".') from None
    with ExitStack() as stack:
        try:
            if isinstance(scheduler, distributed.Client):
                client = scheduler
            elif isinstance(scheduler, str) and scheduler.strip():
                client = stack.enter_context(distributed.Client(scheduler, timeout=10, set_as_default=False))
            else:
                raise ValueError("it should be an address such as tcp://127.0.0.1:8786, or a dask.distributed.Client")
        except (OSError, ValueError) as error:
            raise InputError(
                f"scheduler: cannot reach {quote(scheduler)}: {error}. Is `dask scheduler` running?"
            ) from None
        threads = sum(client.nthreads().values())
        if not threads:
            warn("The scheduler has no workers yet. The runs will start when one joins.")
        try:
            yield Workers(
                max(threads, 4), lambda task: client.submit(_run_on_worker, VERSION, _Opaque(task), pure=False)
            )
        except distributed.KilledWorker as error:
            raise InputError(
                f"scheduler: a task keeps killing its workers, perhaps for lack of memory. {error}"
            ) from None


@dataclass(frozen=True)
class _Opaque:
    """A wrapper that keeps Dask from searching a task's arguments for collections of its own."""

    task: Callable[[], Any]


def _run_on_worker(version: str, wrapped: _Opaque) -> Any:
    """Run a task on a cluster's worker, which must have the client's version of abmepi."""
    if version != VERSION:
        raise InputError(f"scheduler: a worker has abmepi {VERSION}, not {version}. Install the same.")
    return wrapped.task()
