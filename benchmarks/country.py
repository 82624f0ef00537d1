"""SEIRD for a year in a country of commuters. Give a scenario file, or one of Germany's size is made up."""

import sys
from functools import partial

import numpy as np
from _measure import describe_machine, peak_megabytes, report, timed, use_avx2_at_most
from _models import seird

import abmepi


def made_up() -> abmepi.Scenario:
    rng, scenario = np.random.default_rng(1), seird(1000)
    people = np.round(83e6 * rng.dirichlet(np.full(401, 3.0)))
    places = {
        f"C{n}": {"initial": {"S": people[n], "I": 100 * (n == 0)}, "position": rng.uniform([6, 47], [15, 55])}
        for n in range(401)
    }
    transitions = {**scenario.transitions, "infection": {"flow": "S -> E", "rate": "beta * S * mix(I)"}}
    commuting = {"away": 0.33, "model": "gravity", "share": 0.15}
    return scenario.replace(places=places, transitions=transitions, commuting=commuting, time={"end": 365})


use_avx2_at_most()
describe_machine(__doc__)
seconds, country = timed(lambda: abmepi.load(sys.argv[1]) if sys.argv[1:] else made_up())
report(f"loading {len(country.places)} places", f"{seconds:.1f} s")
for engine in ("leap", "counts", "agents"):  # compiles
    abmepi.simulate(country.scaled(0.1).replace(time={"end": 60}), engine=engine, seed=1)

seconds, solution = timed(lambda: abmepi.solve(country))
report(f"solve, {solution.counts[0].sum():,.0f} people", f"{seconds:.2f} s", "≤ 2 s", seconds <= 2)
for engine, most in (("leap", 3), ("counts", 30), ("agents", 180)):
    seconds, run = timed(partial(abmepi.simulate, country, engine=engine, seed=1))
    off = run.series("R")[0, -1] / solution.series("R")[-1] - 1
    report(
        f"one run by {engine} (final size {off:+.3%} from the ODE's)",
        f"{seconds:.1f} s",
        f"≤ {most} s",
        seconds <= most,
    )
report("peak memory", f"{peak_megabytes() / 1000:.2f} GB", "≤ 3 GB", peak_megabytes() <= 3000)
