"""Timing and reporting for the benchmarks."""

import os
import platform
import time
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any, TypeVar

import numpy as np

from abmepi.base.streams import escape_what_cannot_be_printed

T = TypeVar("T")


def timed(work: Callable[[], T], repeats: int = 1) -> tuple[float, T]:
    """The shortest of some timings, in seconds, and the last result."""
    seconds = []
    for _ in range(repeats):
        start = time.perf_counter()
        result = work()
        seconds.append(time.perf_counter() - start)
    return min(seconds), result


def describe_machine(title: str | None) -> None:
    escape_what_cannot_be_printed()
    info = Path("/proc/cpuinfo")
    lines = info.read_text().splitlines() if info.exists() else []
    processor = next((line.split(":")[1].strip() for line in lines if "model name" in line), platform.processor())
    print(f"\n{(title or '').splitlines()[0]}\n{processor}, {os.cpu_count()} cores, Python {platform.python_version()}")


def report(what: str, measured: str, target: str = "", is_met: bool = True) -> None:
    outcome = f"target {target}: {'met' if is_met else 'MISSED'}" if target else ""
    print(f"  {what:66} {measured:>14}   {outcome}", flush=True)


def peak_megabytes() -> float:
    """Of this process. On Linux, getrusage would also count the parent that it was forked from."""
    status = Path("/proc/self/status")
    if status.exists():
        return next(int(line.split()[1]) for line in status.read_text().splitlines() if "VmHWM" in line) * 1024 / 1e6
    import resource

    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6


def report_against_solve_ivp(
    solve: Callable[[], Any],
    by_scipy: Callable[[str, float], Any],
    error: Callable[[Any], float],
    *,
    digits: int,
    target: int,
    repeats: tuple[int, int],
) -> None:
    """Report the time of `solve`, and its ratio to each of SciPy's methods at a tolerance that is as accurate.

    The search starts at a tolerance of 10^-digits. `target` is for RK45, and `repeats` are ours and then SciPy's.
    """
    seconds, counts = timed(solve, repeats=repeats[0])
    report(f"abmepi.solve, error {error(counts):.1e}", f"{seconds * 1e3:.2f} ms")
    for method in ("RK45", "DOP853", "LSODA"):
        tolerances = 10 ** -np.arange(digits, 13.5, 0.25)
        rtol = next(rtol for rtol in tolerances if error(by_scipy(method, rtol)) <= error(counts))
        theirs, their_counts = timed(partial(by_scipy, method, rtol), repeats=repeats[1])
        what = f"solve_ivp {method}, error {error(their_counts):.1e}, {theirs * 1e3:.1f} ms: ratio"
        report(what, f"{theirs / seconds:.1f}", f"≥ {target}" if method == "RK45" else "", theirs / seconds >= target)
