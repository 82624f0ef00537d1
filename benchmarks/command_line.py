"""The commands as a user meets them: the demo, its first run, --help and Ctrl-C."""

import os
import signal
import subprocess
import sys
import tempfile
import time

from _measure import describe_machine, report, timed

ABMEPI = [sys.executable, "-m", "abmepi"]
DEMO = [*ABMEPI, "compare", "congo-seird", "--seed", "1", "--workers", "2", "--check"]


def run(command: list[str], folder: str) -> None:
    subprocess.run(command, cwd=folder, env=os.environ | {"ABMEPI_CACHE_DIR": folder}, capture_output=True, check=True)


def seconds_to_stop(command: list[str], folder: str, after: float) -> float:
    environment = os.environ | {"ABMEPI_CACHE_DIR": folder}
    with subprocess.Popen(command, cwd=folder, env=environment, stderr=subprocess.DEVNULL) as process:
        time.sleep(after)
        process.send_signal(signal.SIGINT)
        seconds, status = timed(process.wait)
    assert status == 130, "it had already finished"
    return seconds


describe_machine(__doc__)
with tempfile.TemporaryDirectory() as folder:
    bare, _ = timed(lambda: run([sys.executable, "-c", "pass"], folder), repeats=5)
    helping, _ = timed(lambda: run([*ABMEPI, "--help"], folder), repeats=5)
    report(f"abmepi --help ({helping / bare:.0f} times a bare Python)", f"{helping:.2f} s", "< 0.5 s", helping < 0.5)

    while_compiling = seconds_to_stop(DEMO, folder, after=2)
    cold, _ = timed(lambda: run(DEMO, folder))
    warm, _ = timed(lambda: run(DEMO, folder), repeats=2)
    report("the demo, 200 runs on two cores", f"{warm:.1f} s", "≤ 20 s", warm <= 20)
    report("more for the first run, which compiles", f"{cold - warm:.1f} s", "≤ 30 s", cold - warm <= 30)

    for what, seconds in [
        ("while compiling", while_compiling),
        ("while simulating", seconds_to_stop([*DEMO, "--runs", "1000"], folder, after=3)),
        ("with --engine mesa", seconds_to_stop([*DEMO, "--engine", "mesa"], folder, after=6)),
    ]:
        report(f"Ctrl-C {what}", f"{seconds:.2f} s", "< 1 s", seconds < 1)
