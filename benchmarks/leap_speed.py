"""The leap engine against our own exact counts: SEIRD in 400 places, 80 million people, for a year, on one core."""

from _measure import describe_machine, report, timed
from _models import ring

import abmepi

describe_machine(__doc__)
# Every tenth town has first cases, which keeps one exact run's own scatter well below 1%.
country = ring(400, 200_000, days=365, seeded_every=10)
abmepi.simulate(ring(40, 10_000), seed=1, engine="counts")
fast, approximate = timed(lambda: abmepi.simulate(country, seed=1, engine="leap"), repeats=3)
slow, exact = timed(lambda: abmepi.simulate(country, seed=1, engine="counts"))
report(f"counts {slow:.1f} s, leap {fast:.2f} s", f"{slow / fast:.0f} times")
for what, (ours, truth) in {
    "final size": [result.series("infection").sum() for result in (approximate, exact)],
    "peak of I": [result.series("I").max() for result in (approximate, exact)],
}.items():
    report(f"{what}, against the exact run", f"{ours / truth - 1:+.3%}", "within 1%", abs(ours / truth - 1) <= 0.01)
