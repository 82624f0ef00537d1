"""What ten times the people, places or runs costs, and what a second core gives."""

from _measure import describe_machine, report, timed
from _models import ring, seird

import abmepi


def seconds(scenario: abmepi.Scenario, engine: str, runs: int, workers: int = 1) -> float:
    return timed(lambda: abmepi.simulate(scenario, runs=runs, seed=1, engine=engine, workers=workers), repeats=5)[0]


describe_machine(__doc__)
few, many = ring(40, 1000, seeded_every=10), ring(400, 1000, seeded_every=10)
for engine, runs in [("agents", 2), ("counts", 32), ("leap", 32)]:
    base = seconds(seird(10**5), engine, runs)
    for what, ratio in {
        "people": seconds(seird(10**6), engine, runs) / base,
        "places": seconds(many, engine, 1) / seconds(few, engine, 1),
        "runs": seconds(seird(10**5), engine, 10 * runs) / base,
    }.items():
        report(f"{engine}: ten times the {what}", f"{ratio:.1f} times", "≤ 13", ratio <= 13)
for engine, scenario, runs in [("agents", seird(10**6), 8), ("counts", seird(10**6), 256), ("leap", few, 64)]:
    gain = seconds(scenario, engine, runs) / seconds(scenario, engine, runs, workers=2)
    report(f"{engine}: two cores against one", f"{gain:.2f} times", "≥ 1.8", gain >= 1.8)
