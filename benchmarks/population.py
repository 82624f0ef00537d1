"""The time of one SEIRD run against the number of people, beside the peers, on one core each, warm.

It writes results/population/time.png. A simulator is not given more people once a run has taken it some seconds.
"""

import os
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

from _measure import describe_machine, processor_name, report, timed, use_avx2_at_most
from _models import seird
from _peers import batss_seird, laser_seir, rebop_seird
from matplotlib.figure import Figure

import abmepi
from abmepi.viz.style import PALETTE

LONG = 8  # seconds


def ours(engine: str) -> Callable[[int, int], Callable[[], Any]]:
    return lambda people, runs: partial(abmepi.simulate, seird(people), runs=runs, seed=1, engine=engine, workers=1)


# Each makes the work for that many people and runs, and has a limit on people.
SIMULATORS: dict[str, tuple[Callable[[int, int], Callable[[], Any]], int]] = {
    "abmepi counts": (ours("counts"), 10**10),
    "abmepi agents": (ours("agents"), 10**8),
    "rebop": (lambda people, runs: partial(rebop_seird, seird(people), runs), 10**10),
    "batss": (lambda people, runs: partial(batss_seird, people, runs), 10**10),
    "laser-generic (daily steps)": (lambda people, runs: lambda: [laser_seir(people) for _ in range(runs)], 10**8),
}

os.environ["NUMBA_NUM_THREADS"] = "1"
use_avx2_at_most()
describe_machine(__doc__)
figure = Figure(figsize=(8, 4.8), dpi=150, layout="constrained")
axes = figure.subplots()
for (name, (work, most)), colour, marker in zip(SIMULATORS.items(), PALETTE, "osD^v", strict=False):
    seconds: dict[int, float] = {}
    for people in (10**power for power in range(3, 11) if 10**power <= most):
        latest = max(seconds.values(), default=0)
        if latest > LONG:
            break
        runs = 64 if latest < 0.005 else 1
        seconds[people] = timed(work(people, runs), repeats=3 if latest < LONG / 10 else 1)[0] / runs
        report(f"{name}, {people:,} people", f"{seconds[people] * 1e3:,.2f} ms")
    axes.loglog(
        [*seconds], [*seconds.values()], "-" if "abmepi" in name else "--", color=colour, marker=marker, label=name
    )
axes.set(xlabel="People", ylabel="Seconds a run", title=f"SEIRD for 200 days ({processor_name()})")
axes.grid(alpha=0.3)
axes.legend(frameon=False)
folder = Path(__file__).parents[1] / "results" / "population"
folder.mkdir(parents=True, exist_ok=True)
figure.savefig(folder / "time.png")
