"""Stopping at once on Ctrl-C or SIGTERM."""

import os
import signal
import sys
from types import FrameType

from abmepi.base.files import discard_drafts


def stop_on_signals() -> None:
    """Make SIGINT and SIGTERM end the process from the signal handler itself.

    A KeyboardInterrupt would wait for threads that are compiling, and can be swallowed inside
    an import or a callback from LLVM.
    """
    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, _stop)


def _stop(number: int, frame: FrameType | None) -> None:
    """Delete any half-written files, stop the workers, and exit with the shell's status for that signal."""
    discard_drafts()
    if "multiprocessing" in sys.modules:
        for worker in sys.modules["multiprocessing"].active_children():
            worker.terminate()
    show_cursor = "\x1b[?25h\n" if sys.stderr.isatty() else ""  # the progress bar hides it
    os.write(2, f"{show_cursor}Stopped.\n".encode())
    os._exit(128 + number)
