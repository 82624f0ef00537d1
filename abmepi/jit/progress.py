"""Showing that kernels are being compiled, since a long silence looks like a hang."""

import sys
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager

_QUIET_SECONDS = 1.0  # of compiling in this process, before anything is shown
_REFRESH_SECONDS = 0.25


class _Clock:
    """The time that this process has spent compiling. numba compiles one kernel at a time."""

    earlier = 0.0
    started: float | None = None
    other_displays = 0


def compile_status() -> str:
    """Return a line that says for how long kernels have been compiling, or "" if none is or it has only just begun."""
    started = _Clock.started
    if started is None or (seconds := _Clock.earlier + time.monotonic() - started) < _QUIET_SECONDS:
        return ""
    return f"Compiling, once on this machine: {seconds:.0f} s"


@contextmanager
def status_shown_by_caller() -> Iterator[None]:
    """Write no status to standard error in this block, because the caller has a display that shows it."""
    _Clock.other_displays += 1
    try:
        yield
    finally:
        _Clock.other_displays -= 1


@contextmanager
def compiling() -> Iterator[None]:
    """Count this block as compiling, and keep its status up to date on a terminal or in a notebook."""
    _Clock.started, is_done = time.monotonic(), threading.Event()
    display = threading.Thread(target=_show_status, args=(is_done,), daemon=True)
    display.start()
    try:
        yield
    finally:
        _Clock.earlier, _Clock.started = _Clock.earlier + time.monotonic() - _Clock.started, None
        is_done.set()
        display.join()


def _show_status(is_done: threading.Event) -> None:
    """Rewrite one line of standard error until compiling is done, and then blank it."""
    stream, shown = sys.stderr, ""
    if stream is None or not (stream.isatty() or type(stream).__module__.startswith("ipykernel.")):
        return
    while True:
        line = "" if is_done.is_set() or _Clock.other_displays else compile_status()
        if line != shown:
            print(f"\r{line}" if line else f"\r{' ' * len(shown)}\r", end="", file=stream, flush=True)
            shown = line
        if is_done.is_set() and not shown:
            return
        is_done.wait(_REFRESH_SECONDS)
