"""A small ODE does without numba, a kernel is compiled once, and compiling is shown."""

import io
import os
import subprocess
import sys
import time
import warnings

import numpy as np
import pytest

import abmepi
from abmepi.jit import progress
from abmepi.jit.decorators import Kernel
from abmepi.runs.progress import progress_bar
from tests.changing_groups import MANY, scenario


def python(script, **settings):
    done = subprocess.run([sys.executable, "-c", script], env=os.environ | settings, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    return done.stdout


def test_a_small_ode_is_solved_and_written_without_numba_or_pandas():
    script = """
import io, sys, abmepi
from abmepi.jit import decorators
decorators._SECONDS_TO_LOAD = 60  # so that a busy machine makes no difference
abmepi.solve(abmepi.load("sir")).to_csv(io.BytesIO())
print({"numba", "pandas", "scipy"} & sys.modules.keys())
"""
    assert python(script).strip() == "set()"


@pytest.mark.parametrize("method", ["adaptive-rk4", "rk4", "lsoda"])
@pytest.mark.parametrize("name", ["sir", "seird-fading", "hospital-capacity", "groups"])
def test_python_and_the_kernels_solve_to_the_same_bits(name, method, monkeypatch):
    def solve():
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", abmepi.AbmepiWarning)
            tested = scenario(MANY) if name == "groups" else abmepi.load(name)
            return abmepi.solve(tested, method=method, dt=0.5 if method == "rk4" else None).values

    monkeypatch.setattr(Kernel, "__call__", lambda kernel, *arguments: kernel.dispatcher(*arguments))
    compiled = solve()
    monkeypatch.setattr(Kernel, "__call__", lambda kernel, *arguments: kernel.function(*arguments))
    assert np.array_equal(solve(), compiled)


def test_another_process_finds_every_kernel_in_the_cache():
    script = """
import abmepi
from abmepi.jit import progress
from abmepi.jit.decorators import Kernel
Kernel.python_seconds = 9
abmepi.simulate(abmepi.load("congo-seird").scaled(0.1), seed=1).line_list()
print(progress._Clock.earlier)
"""
    python(script, PYTHONHASHSEED="1")
    assert float(python(script, PYTHONHASHSEED="2")) == 0


class Terminal(io.StringIO):
    def isatty(self):
        return True


Notebook = type("OutStream", (io.StringIO,), {"__module__": "ipykernel.iostream"})


@pytest.fixture
def no_wait(monkeypatch):
    monkeypatch.setattr(progress, "_QUIET_SECONDS", 0)
    monkeypatch.setattr(progress, "_REFRESH_SECONDS", 0.01)


def wait_for(stream, text, seconds):
    deadline = time.monotonic() + seconds
    while text not in stream.getvalue() and time.monotonic() < deadline:
        time.sleep(0.01)


@pytest.mark.parametrize("kind", [Terminal, Notebook])
def test_compiling_is_shown_on_one_line_that_is_blanked_afterwards(kind, monkeypatch, no_wait):
    monkeypatch.setattr(sys, "stderr", stream := kind())
    with progress.compiling():
        wait_for(stream, "Compiling", 30)
    _, first, *_, blank, end = stream.getvalue().split("\r")
    assert first.startswith("Compiling, once on this machine: ")
    assert (blank.strip(), end, progress.compile_status()) == ("", "", "")


def test_but_not_on_a_pipe(monkeypatch, no_wait):
    monkeypatch.setattr(sys, "stderr", stream := io.StringIO())
    with progress.compiling():
        wait_for(stream, "Compiling", 0.1)
    assert stream.getvalue() == ""


def test_a_progress_bar_shows_it_in_its_own_line(monkeypatch, no_wait):
    monkeypatch.setattr(sys, "stderr", stream := Terminal())
    monkeypatch.setenv("TERM", "xterm")
    monkeypatch.setenv("COLUMNS", "120")
    with progress_bar(True, 10), progress.compiling():
        wait_for(stream, "Compiling", 30)
    lines = [line for line in stream.getvalue().split("\r") if "Compiling" in line]
    assert {"Runs" in line for line in lines} == {True}
