"""A warm solve of measles in 16 age groups for 50 years, against SciPy's solve_ivp with NumPy, at equal accuracy.

Each of SciPy's methods gets the loosest tolerance at which its weekly counts are as accurate as ours.
Ours also integrates the flows, and builds its result.
"""

from typing import Any

import numpy as np
from _measure import describe_machine, report_against_solve_ivp
from numpy.typing import NDArray
from scipy.integrate import solve_ivp

import abmepi

Array = NDArray[np.float64]

GROUPS, PEOPLE, END = 16, 1e7, 50 * 364
AGES, AGEING = np.arange(GROUPS), 1 / (5 * 365)
CONTACTS = 0.3 + 4 * np.exp(-np.abs(AGES[:, None] - AGES))
SUSCEPTIBLE = PEOPLE / GROUPS * np.maximum(0.7 * 0.4**AGES, 0.002)
INFECTED = 0.001 * SUSCEPTIBLE
START = np.array([SUSCEPTIBLE, INFECTED, INFECTED, PEOPLE / GROUPS - SUSCEPTIBLE - 2 * INFECTED])
SCENARIO = abmepi.Scenario(
    compartments=list("SEIR"),
    initial=dict(zip("SEIR", START.tolist(), strict=True)),
    time={"end": END, "step": 7},
    parameters={"beta": "0.25 * (1 + 0.1 * cos(2 * pi * t / 365))"},
    transitions={
        "birth": {"flow": "-> S", "rate": f"total(N) * {AGEING / GROUPS}", "groups": ["0"]},
        "infection": {"flow": "S -> E", "rate": "beta * S * mix(I)"},
        "onset": {"flow": "E -> I", "rate": "E / 8"},
        "recovery": {"flow": "I -> R", "rate": "I / 5"},
    },
    groups={
        "names": [*map(str, AGES)],
        "shares": [1 / GROUPS] * GROUPS,
        "contacts": CONTACTS.tolist(),
        "ageing": [AGEING] * GROUPS,
    },
)


def measles(t: float, y: Array) -> Array:
    counts = y.reshape(4, GROUPS)
    (S, E, I, _), people = counts, counts.sum(axis=0)
    infection = 0.25 * (1 + 0.1 * np.cos(2 * np.pi * t / 365)) * S * (CONTACTS @ (I / people))
    onset, recovery, ageing = E / 8, I / 5, AGEING * counts
    change = np.array([-infection, infection - onset, onset - recovery, recovery]) - ageing
    change[:, 1:] += ageing[:, :-1]
    change[0, 0] += people.sum() * AGEING / GROUPS
    return change.ravel()


def by_scipy(method: Any, rtol: float) -> Array:
    y = solve_ivp(measles, (0, END), START.ravel(), method, np.arange(0, END + 1, 7), rtol=rtol, atol=rtol).y
    return y.reshape(4, GROUPS, -1).T


def error(counts: Array) -> float:
    """The largest, relative to each count or to one person."""
    return float((np.abs(counts - EXACT) / np.maximum(EXACT, 1)).max())


EXACT = by_scipy("DOP853", 3e-14)
describe_machine(__doc__)
report_against_solve_ivp(lambda: abmepi.solve(SCENARIO).counts, by_scipy, error, digits=7, target=10, repeats=(10, 3))
