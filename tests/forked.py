"""Running a script, or the command `abmepi`, in a copy of a process that has already imported the libraries.

That saves each example some seconds. The tests in cli/ start the command in the usual way.
"""

import multiprocessing
import os
import runpy
import sys
import tempfile
from pathlib import Path

if "forkserver" in multiprocessing.get_all_start_methods():
    _CONTEXT = multiprocessing.get_context("forkserver")
    _PACKAGES = [f"abmepi.{name}" for name in ("cli", "abm", "analysis", "fitting", "viz")]
    _CONTEXT.set_forkserver_preload([*_PACKAGES, "pandas", "scipy.stats", __name__])
else:  # Windows
    _CONTEXT = multiprocessing.get_context("spawn")


def _run(arguments, folder, output, encoding):
    os.chdir(folder)
    for stream in (1, 2):
        os.dup2(os.open(output / str(stream), os.O_WRONLY | os.O_CREAT), stream)
    sys.stdout.reconfigure(encoding=encoding, errors="strict")
    multiprocessing.set_start_method(None, force=True)
    sys.argv = arguments
    if arguments[0] == "abmepi":
        runpy.run_module("abmepi", run_name="__main__")
    else:
        sys.path.insert(0, str(Path(arguments[0]).resolve().parent))
        runpy.run_path(arguments[0], run_name="__main__")


def run_forked(*arguments, folder, encoding="utf-8"):
    """Return the exit status, standard output and standard error. `encoding` is that of standard output."""
    with tempfile.TemporaryDirectory() as name:
        process = _CONTEXT.Process(target=_run, args=([*map(str, arguments)], folder, Path(name), encoding))
        process.start()
        process.join()
        return process.exitcode, *(Path(name, stream).read_text("utf-8", "replace") for stream in "12")
