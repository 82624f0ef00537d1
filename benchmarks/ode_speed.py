"""A warm solve of congo-seird, against SciPy's solve_ivp with a NumPy right-hand side, at equal accuracy.

Each of SciPy's methods gets the loosest tolerance at which its daily counts are as accurate as ours.
Ours also integrates the flows, and builds its result.
"""

from typing import Any

import numpy as np
from _measure import describe_machine, report_against_solve_ivp
from numpy.typing import NDArray
from scipy.integrate import solve_ivp

import abmepi

Array = NDArray[np.float64]

W = np.array([[0, 2e-4, 2e-4], [5e-5, 0, 5e-5], [5e-5, 5e-5, 0]])
MIXING = W - np.diag(W.sum(axis=1))
START = np.array([[72_000, 85_000, 200_000], [0, 0, 0], [5_000, 0, 0], [0, 0, 0], [0, 0, 0]], dtype=float)


def seird(t: float, y: Array) -> Array:
    counts = y.reshape(5, 3)
    S, E, I = counts[:3]
    infection, onset, removal = 0.15 * S * I / counts.sum(axis=0), E / 5.1, I / 20
    change = np.array([-infection, infection - onset, onset - removal, 0.95 * removal, 0.05 * removal])
    change[:4] += counts[:4] @ MIXING
    return change.ravel()


def by_scipy(method: Any, rtol: float) -> Array:
    y = solve_ivp(seird, (0, 365), START.ravel(), method, np.arange(366), rtol=rtol, atol=rtol).y
    return y.reshape(5, 3, -1).T


def error(counts: Array) -> float:
    """The largest, relative to each count or to one person."""
    return float((np.abs(counts - EXACT) / np.maximum(EXACT, 1)).max())


EXACT = by_scipy("DOP853", 3e-14)
describe_machine(__doc__)
scenario = abmepi.load("congo-seird")
report_against_solve_ivp(lambda: abmepi.solve(scenario).counts, by_scipy, error, digits=6, target=20, repeats=(200, 20))
