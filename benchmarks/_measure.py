"""Timing and reporting for the benchmarks."""

import os
import platform
import time
from collections.abc import Callable
from pathlib import Path
from typing import TypeVar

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
