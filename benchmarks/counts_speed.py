"""The counts engine against rebop and batss, on one core each, warm.

All are exact, so their mean final counts must agree within five standard errors.
"""

from functools import partial

import numpy as np
from _measure import describe_machine, report, timed_in_turn, use_avx2_at_most
from _models import ring, seird
from _peers import batss_seird, rebop_hiv, rebop_seird

import abmepi

RUNS = 64

use_avx2_at_most()
describe_machine(__doc__)
million, many, hiv, towns = seird(10**6), seird(10**8), abmepi.load("congo-hiv"), ring(100, 1000)
for what, scenario, compartment, peer, peer_runs, target in [
    ("SEIRD, 10^6 people: rebop", million, "R", partial(rebop_seird, million), 4, 25),
    ("SEIRD, 10^8 people: rebop", many, "R", partial(rebop_seird, many), 1, 200),
    ("SEIRD, 10^8 people: batss", many, "R", partial(batss_seird, 10**8), 1, 50),
    ("congo-hiv: rebop", hiv, "I", partial(rebop_hiv, hiv), 4, 15),
    ("100 towns on a ring: rebop", towns, "R", partial(rebop_seird, towns), 1, 150),
]:
    simulate = partial(abmepi.simulate, scenario, runs=RUNS, seed=1, engine="counts", workers=1)
    (theirs, their_counts), (ours, ensemble) = timed_in_turn(partial(peer, peer_runs), simulate, rounds=4)
    our_counts = ensemble.series(compartment)[:, -1]
    assert abs(our_counts.mean() - their_counts.mean()) < 5 * our_counts.std() * np.sqrt(1 / RUNS + 1 / peer_runs)
    theirs, ours = theirs / peer_runs, ours / RUNS
    label = f"{what} {theirs * 1e3:.0f} ms a run, counts {ours * 1e3:.1f} ms"
    report(label, f"{theirs / ours:.1f} times", f"≥ {target}", theirs / ours >= target)
