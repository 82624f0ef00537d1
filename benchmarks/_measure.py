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


def timed_in_turn(*works: Callable[[], Any], rounds: int) -> list[tuple[float, Any]]:
    """The shortest time and the last result of each work. They take turns, so that all meet the same machine."""
    timings = [[timed(work) for work in works] for _ in range(rounds)]
    return [(min(seconds for seconds, _ in own), own[-1][1]) for own in zip(*timings, strict=True)]


def use_avx2_at_most() -> None:
    """Generate code as for the many processors that lack AVX-512. Call it before anything is compiled."""
    from llvmlite import binding

    if binding.get_host_cpu_features().get("avx512f"):
        os.environ.update(NUMBA_CPU_NAME="x86-64-v3", NUMBA_CPU_FEATURES="")


def processor_name() -> str:
    info = Path("/proc/cpuinfo")
    lines = info.read_text().splitlines() if info.exists() else []
    name = next((line.split(":")[1].strip() for line in lines if "model name" in line), platform.processor())
    return f"{name}, code for {target}" if (target := os.environ.get("NUMBA_CPU_NAME")) else name


def describe_machine(title: str | None) -> None:
    escape_what_cannot_be_printed()
    print(f"\n{(title or '').splitlines()[0]}")
    print(f"{processor_name()}, {os.cpu_count()} cores, Python {platform.python_version()}")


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
