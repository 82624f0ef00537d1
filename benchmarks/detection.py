"""How often mistakes planted in an outside simulator are flagged, and how often the correct one is accused."""

import sys
from collections import Counter
from importlib import import_module
from pathlib import Path

from _measure import describe_machine, report

import abmepi

sys.path.append(str(Path(__file__).parent.parent))
outside = import_module("tests.outside_simulator")
REPEATS_IF_CORRECT, REPEATS_IF_WRONG = 100, 20

describe_machine(__doc__)
for cases, runs in [(100, 50), (1, 200), (1, 1000)]:
    for mistake in (None, *outside.MISTAKES):
        found, repeats = Counter[str](), REPEATS_IF_WRONG if mistake else REPEATS_IF_CORRECT
        for seed in range(repeats):
            ensemble = abmepi.read_runs(outside.simulate(cases, runs, 1000 + seed, mistake), outside.scenario(cases))
            for cause in abmepi.compare(ensemble).causes:
                found[cause.name] += 1
                found.update(m["kind"] for m in cause.figures.get("likely_mistakes", [])[:1])
        named = f", named in {found[outside.MISTAKES[mistake]]}" if mistake else ""
        report(
            f"{cases} first case(s), {runs} runs, {mistake or 'correct'}",
            f"flagged in {found['unexplained']} of {repeats}{named}",
        )
