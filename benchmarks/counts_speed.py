"""The counts engine against rebop, on one core each, warm.

Both sides are exact, so their mean final counts must agree within five standard errors.
"""

from functools import partial
from typing import Any

import numpy as np
import rebop
from _measure import describe_machine, report, timed
from _models import BETA, DAYS, FATALITY, GAMMA, NEIGHBOURS, SIGMA, TRAVEL, ring, seird
from numpy.typing import NDArray

import abmepi


def rebop_seird(scenario: abmepi.Scenario, runs: int) -> NDArray[Any]:
    """Each run's recovered at the end. A town's size is taken as constant, which lets rebop use plain mass action."""
    system, towns = rebop.Gillespie(), len(scenario.places)
    first: dict[str, int] = {}
    for n, place in enumerate(scenario.strata.values()):
        first |= {f"{name}{n}": int(count) for name, count in place.initial.items()}
        system.add_reaction(BETA / sum(place.initial.values()), [f"S{n}", f"I{n}"], [f"E{n}", f"I{n}"])
        system.add_reaction(SIGMA, [f"E{n}"], [f"I{n}"])
        system.add_reaction((1 - FATALITY) * GAMMA, [f"I{n}"], [f"R{n}"])
        system.add_reaction(FATALITY * GAMMA, [f"I{n}"], [f"D{n}"])
        for step in NEIGHBOURS if towns > 1 else ():
            for name in "SEIR":
                system.add_reaction(TRAVEL, [f"{name}{n}"], [f"{name}{(n + step) % towns}"])
    results = (system.run(first, DAYS, DAYS, rng=run, sparse=towns > 1) for run in range(runs))
    return np.array([sum(int(result[f"R{n}"][-1]) for n in range(towns)) for result in results])


def rebop_hiv(scenario: abmepi.Scenario, runs: int) -> NDArray[Any]:
    """Each run's infected at the end. Each decade is a system of its own, since rebop's rates cannot jump."""
    decades = [rebop.Gillespie(), rebop.Gillespie()]
    for system, contacts in zip(decades, [1 / 7, 1000 / 365], strict=True):
        beta = 150_000 / 365 / 12e6 + 0.05 * 0.001 * contacts
        for city in scenario.places:
            S, I = f"S{city}", f"I{city}"
            system.add_reaction(f"{beta:.20f} * {S} * {I} / ({S} + {I})", [S], [I])
        for route in scenario.travel.routes:
            for name in "SI":
                system.add_reaction(route.rate, [f"{name}{route.origin}"], [f"{name}{route.destination}"])
    infected = []
    for run in range(runs):
        state = {f"{name}{city}": int(p.initial.get(name, 0)) for city, p in scenario.strata.items() for name in "SI"}
        for decade, system in enumerate(decades):
            result = system.run(state, 3650, 365, rng=2 * run + decade)
            state = {name: int(result[name][-1]) for name in state}
        infected.append(sum(state[f"I{city}"] for city in scenario.places))
    return np.array(infected)


describe_machine(__doc__)
for what, scenario, peer, compartment, peer_runs, target in [
    ("SEIRD, 10^6 people", seird(10**6), rebop_seird, "R", 64, 10),
    ("congo-hiv", abmepi.load("congo-hiv"), rebop_hiv, "I", 64, 5),
    ("100 towns on a ring", ring(100, 1000), rebop_seird, "R", 3, 100),
]:
    theirs, their_counts = timed(partial(peer, scenario, peer_runs))
    ours, ensemble = timed(partial(abmepi.simulate, scenario, runs=64, seed=1, engine="counts", workers=1), repeats=2)
    our_counts = ensemble.series(compartment)[:, -1]
    assert abs(our_counts.mean() - their_counts.mean()) < 5 * our_counts.std() * np.sqrt(1 / 64 + 1 / peer_runs)
    theirs, ours = theirs / peer_runs, ours / 64
    label = f"{what}: rebop {theirs * 1e3:.0f} ms a run, counts {ours * 1e3:.1f} ms"
    report(label, f"{theirs / ours:.1f} times", f"≥ {target}", theirs / ours >= target)
