"""The models that the engines are timed on."""

import abmepi

BETA, SIGMA, GAMMA, FATALITY, DAYS = 0.5, 0.2, 0.1, 0.05, 200
NEIGHBOURS = (1, -1, 10, -10)
TRAVEL = 0.0025


def seird(people: int) -> abmepi.Scenario:
    """One place with 100 first cases."""
    scenario = abmepi.load("congo-seird").with_parameters(beta=BETA, sigma=SIGMA, gamma=GAMMA, fatality=FATALITY)
    return scenario.replace(time={"end": DAYS}, travel={"stay": ["D"]}, initial={"S": people - 100, "I": 100})


def ring(towns: int, people: int, days: int = DAYS, seeded_every: int | None = None) -> abmepi.Scenario:
    """Towns of `people` each, with 100 first cases in the first, or in one of every few."""
    first = [100 * (town % (seeded_every or towns) == 0) for town in range(towns)]
    routes = [
        {"from": f"T{a}", "to": f"T{(a + step) % towns}", "rate": TRAVEL} for a in range(towns) for step in NEIGHBOURS
    ]
    return seird(people).replace(
        time={"end": days},
        places={f"T{town}": {"initial": {"S": people - cases, "I": cases}} for town, cases in enumerate(first)},
        travel={"stay": ["D"], "routes": routes},
    )
