"""Whole commands and small ensembles against release 0.1.0, which is taken from this clone's history.

The two take turns. "Cold" is with an empty cache of kernels. Python's own bytecode is cached for both. A scenario
file can be given in place of many_features.toml.
"""

import io
import os
import subprocess
import sys
import tarfile
import tempfile
from functools import partial
from pathlib import Path

from _measure import describe_machine, report, timed_in_turn, use_avx2_at_most

RELEASE, ROOT = "3968a1b2656bf905375372b429df359e1dae7239", Path(__file__).resolve().parents[1]
MANY_FEATURES = Path(sys.argv[1]).resolve() if sys.argv[1:] else ROOT / "benchmarks" / "many_features.toml"
SMALL_ENSEMBLE = """
import sys, timeit, abmepi
from _models import seird
scenario, engine, runs = seird(int(sys.argv[1])), sys.argv[2], int(sys.argv[3])
work = lambda: abmepi.simulate(scenario, runs=runs, seed=1, engine=engine, workers=1)
print(min(timeit.repeat(work, number=1, repeat=15)))
"""


def python(source: Path, folder: str, arguments: list[str], *, is_cold: bool = False) -> str:
    """Run Python with the abmepi in `source`, and return what it prints."""
    environment = os.environ | {
        "PYTHONPATH": os.pathsep.join([str(source), str(ROOT / "benchmarks")]),
        "PYTHONDONTWRITEBYTECODE": "",
        "PYTHONPYCACHEPREFIX": f"{folder}/bytecode",
        "ABMEPI_CACHE_DIR": tempfile.mkdtemp(dir=folder) if is_cold else f"{folder}/kernels",
    }
    return subprocess.run(
        [sys.executable, *arguments], cwd=folder, env=environment, capture_output=True, text=True, check=True
    ).stdout


use_avx2_at_most()
describe_machine(__doc__)
with tempfile.TemporaryDirectory() as folder:
    archive = subprocess.run(["git", "archive", RELEASE], cwd=ROOT, capture_output=True, check=True).stdout
    with tarfile.open(fileobj=io.BytesIO(archive)) as files:
        files.extractall(released := Path(folder, "released"), filter="data")
    sources = released, ROOT
    for what, command, is_cold, rounds, target in [
        ("solve sir, warm", ["solve", "sir"], False, 8, 1 / 2),
        ("the demo, warm, on all cores", ["compare", "congo-seird", "--seed", "1"], False, 4, 1 / 2),
        ("solve sir, cold", ["solve", "sir"], True, 2, 1 / 2),
        ("compare sir, cold", ["compare", "sir", "--seed", "1"], True, 2, 1 / 2),
        ("a run with many features, cold", ["simulate", str(MANY_FEATURES), "--seed", "1"], True, 1, 1 / 3),
    ]:
        works = (partial(python, source, folder, ["-m", "abmepi", *command], is_cold=is_cold) for source in sources)
        (then, _), (now, _) = timed_in_turn(*works, rounds=rounds)
        report(
            f"{what}: {then:.1f} s then, {now:.1f} s now", f"{now / then:.2f}", f"≤ {target:.2f}", now / then <= target
        )
    # The release's SIMD lanes ignore this setting, so both get the whole processor.
    for setting in ("NUMBA_CPU_NAME", "NUMBA_CPU_FEATURES"):
        os.environ.pop(setting, None)
    for engine, people, runs in [
        ("agents", 1000, 200),
        ("agents", 10**4, 40),
        ("counts", 1000, 640),
        ("counts", 10**4, 256),
    ]:
        arguments = ["-c", SMALL_ENSEMBLE, str(people), engine, str(runs)]
        turns = [[float(python(source, folder, arguments)) for source in sources] for _ in range(3)]
        then, now = map(min, zip(*turns, strict=True))
        what = f"{engine}, {people:,} people: {then / runs * 1e3:.3f} ms a run then, {now / runs * 1e3:.3f} ms now"
        report(what, f"{now / then:.2f}", "≤ 1", now <= then)
