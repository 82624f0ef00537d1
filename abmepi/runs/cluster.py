"""Sending tasks to a Dask cluster, and saying what to do when a part of it fails.

A task travels as bytes that only a worker unpickles, so the scheduler needs neither abmepi nor the user's code.
"""

import logging
import pickle
from collections.abc import Callable, Iterator
from concurrent.futures import CancelledError
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass
from typing import Any

from abmepi.base.errors import InputError, quote, warn
from abmepi.base.user_models import NEIGHBOURS
from abmepi.runs.source_digests import TASKS_DIGEST

_INSTALL = 'Run pip install ".[cluster]" in a clone at the same commit as here, and restart the worker.'
_GO_ON = "With --folder or save_runs the finished chunks are kept, and the same command makes only the rest."


@contextmanager
def connected(scheduler: Any) -> Iterator["Cluster"]:
    """Yield the cluster. `scheduler` is a Dask client, which is left open, or the address of a scheduler."""
    try:
        import distributed
    except ImportError:
        raise InputError('a scheduler needs the "cluster" extra. In the clone, run pip install ".[cluster]".') from None
    with ExitStack() as stack:
        try:
            if isinstance(scheduler, distributed.Client):
                client = scheduler
            elif isinstance(scheduler, str) and scheduler.strip():
                client = distributed.Client(scheduler, timeout=10, set_as_default=False)
                stack.callback(_close_quietly, client)
            else:
                raise ValueError("it should be an address such as tcp://127.0.0.1:8786, or a dask.distributed.Client")
        except (OSError, ValueError) as error:
            raise InputError(
                f"scheduler: cannot reach {quote(scheduler)}: {error}. Is `dask scheduler` running?"
            ) from None
        yield Cluster(client)


def _close_quietly(client: Any) -> None:
    """Close a client. One that is trying to reconnect would log a traceback."""
    logger = logging.getLogger("distributed.client")
    was_disabled, logger.disabled = logger.disabled, True
    try:
        client.close()
    finally:
        logger.disabled = was_disabled


class Cluster:
    """The workers behind a Dask client, which have `threads` threads between them."""

    def __init__(self, client: Any) -> None:
        self._client = client
        with _explaining_failures(client):
            self.threads: int = sum(client.nthreads().values())
        if not self.threads:
            warn("The scheduler has no workers yet. The runs will start when one joins.")

    def submit(self, task: Callable[[], Any]) -> "_Future":
        """Start a task, and return its future."""

        # A nested function is pickled by value. It must use no global name of abmepi's, which a worker may lack.
        def abmepi_task(digest: str, pickled: bytes) -> tuple[str, Any]:
            try:
                from abmepi.runs.source_digests import TASKS_DIGEST as own_digest
            except ImportError as error:
                return "not installed", str(error)
            if own_digest != digest:
                return "other code", own_digest
            try:
                return "done", pickle.loads(pickled)()
            except ModuleNotFoundError as error:
                return "no module", error.name or str(error)

        pickled = _pickled(task)
        with _explaining_failures(self._client):
            return _Future(self._client, self._client.submit(abmepi_task, TASKS_DIGEST, pickled, pure=False))


@dataclass(frozen=True)
class _Future:
    """A Dask future, whose failures are explained."""

    client: Any
    future: Any

    def done(self) -> bool:
        """Return whether `result` would not have to wait for the task."""
        return bool(self.future.done() or self.client.status != "running")

    def add_done_callback(self, callback: Callable[[Any], None]) -> None:
        """Have the callback called, in another thread, when the task ends."""
        with _explaining_failures(self.client):
            self.future.add_done_callback(callback)

    def result(self) -> Any:
        """Return the task's result, or raise its error."""
        with _explaining_failures(self.client):
            outcome, value = self.future.result()
        if outcome == "not installed":
            raise InputError(f"scheduler: a worker cannot import this abmepi ({value}). {_INSTALL}")
        if outcome == "other code":
            raise InputError(
                f"scheduler: a worker's abmepi has other code ({value}, not {TASKS_DIGEST}), "
                f"so its runs may differ. {_INSTALL}"
            )
        if outcome == "no module":
            raise InputError(
                f"scheduler: a worker cannot import {quote(value)}. Install it on every worker, "
                "or put its folder on their PYTHONPATH."
            )
        return value

    def cancel(self) -> None:
        """Drop the task, if the scheduler can still be told."""
        if self.client.status == "running":
            with suppress(OSError):
                self.future.cancel()


@contextmanager
def _explaining_failures(client: Any) -> Iterator[None]:
    """Turn the loss of the scheduler or of workers into an InputError. A task's own errors pass through."""
    import distributed

    try:
        if client.status != "running":
            raise CancelledError
        yield
    except distributed.KilledWorker as error:
        raise InputError(
            f"scheduler: a task keeps killing its workers, perhaps for lack of memory. {error} {_GO_ON}"
        ) from None
    except Exception as error:
        if client.status == "running" and not isinstance(error, CancelledError | distributed.comm.CommClosedError):
            raise
        raise InputError(
            f"scheduler: the connection was lost, or the work was cancelled. Check that it is running. {_GO_ON}"
        ) from None


def _pickled(task: Callable[[], Any]) -> bytes:
    """Return the task as bytes, with the code that it uses from the neighbours of a --model file."""
    import cloudpickle  # type: ignore[import-untyped]

    # A neighbour may hold what cannot be pickled, such as a lock. Workers then have to import it.
    with suppress(pickle.PicklingError, TypeError, ValueError), ExitStack() as stack:
        for module in NEIGHBOURS:
            cloudpickle.register_pickle_by_value(module)
            stack.callback(cloudpickle.unregister_pickle_by_value, module)
        return bytes(cloudpickle.dumps(task))
    try:
        return bytes(cloudpickle.dumps(task))
    except (pickle.PicklingError, TypeError) as error:
        raise InputError(
            f"model: cannot be sent to the workers: {error}. Make that object in the model's __init__."
        ) from None
