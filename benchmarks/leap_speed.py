"""The leap engine against our own exact counts: SEIRD in 400 places, 80 million people, for a year, on one core."""

from _measure import describe_machine, report, timed
from _models import ring

import abmepi

describe_machine(__doc__)
country = ring(400, 200_000, days=365, seeded_every=10)
abmepi.simulate(ring(40, 10_000), seed=1, engine="counts")
fast, _ = timed(lambda: abmepi.simulate(country, seed=1, engine="leap"), repeats=3)
slow, exact = timed(lambda: abmepi.simulate(country, seed=1, engine="counts"))
report(f"counts {slow:.1f} s, leap {fast:.2f} s", f"{slow / fast:.0f} times")
approximate = abmepi.simulate(country, runs=40, seed=1, engine="leap")
for what, (ours, truth) in {
    "final size": [result.series("infection").sum(axis=1) for result in (approximate, exact)],
    "peak of I": [result.series("I").max(axis=1) for result in (approximate, exact)],
}.items():
    gap, spread = ours.mean() / truth[0] - 1, ours.std() / truth[0]
    label = f"{what}: 40 runs (sd {spread:.3%}) against the exact one"
    report(label, f"{gap:+.3%}", "within 4 sd", abs(gap) <= 4 * spread)
