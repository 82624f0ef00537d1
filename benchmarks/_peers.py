"""The benchmarks' models in other simulators."""

import contextlib
import io
from typing import Any

import numpy as np
import rebop
from _models import BETA, DAYS, FATALITY, GAMMA, NEIGHBOURS, SIGMA, TRAVEL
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


def batss_seird(people: int, runs: int) -> NDArray[Any]:
    """Each run's recovered at the end."""
    import batss

    S, E, I, R, D = batss.species("S E I R D")
    reactions = [
        (S + I >> E + I).k(BETA),
        (E >> I).k(SIGMA),
        (I >> R).k((1 - FATALITY) * GAMMA),
        (I >> D).k(FATALITY * GAMMA),
    ]
    recovered = []
    for run in range(runs):
        simulation = batss.Simulation({S: people - 100, I: 100}, reactions, seed=run, volume=people)
        simulation.run(DAYS, 1, timer=False)
        recovered.append(simulation.config_dict[R])
    return np.array(recovered)


def laser_seir(people: int) -> int:
    """The final size."""
    from laser.core import PropertySet, distributions
    from laser.core.utils import grid
    from laser.generic import SEIR, Model

    nodes = grid(M=1, N=1, population_fn=lambda row, column: people)
    nodes["S"], nodes["E"], nodes["I"], nodes["R"] = people - 100, 0, 100, 0
    latent, infectious = distributions.exponential(1 / SIGMA), distributions.exponential(1 / GAMMA)
    with contextlib.redirect_stderr(io.StringIO()):
        model = Model(nodes, PropertySet({"nticks": DAYS, "beta": BETA}), skip_capacity=True)
        model.components = [
            SEIR.Susceptible(model),
            SEIR.Recovered(model),
            SEIR.Infectious(model, infectious),
            SEIR.Exposed(model, latent, infectious),
            SEIR.Transmission(model, latent),
        ]
        model.run()
    return people - int(model.nodes.S[-1].sum())
