"""The three-city equations, written out with nothing from abmepi."""

import numpy as np
from scipy.integrate import solve_ivp

W = np.array([[0, 2e-4, 2e-4], [5e-5, 0, 5e-5], [5e-5, 5e-5, 0]])


def travel(x):
    return W.T @ x - W.sum(axis=1) * x


def seird(t, y):
    S, E, I, R, D = y.reshape(5, 3)
    infection, onset, removal = 0.15 * S * I / (S + E + I + R + D), E / 5.1, I / 20
    return np.concatenate(
        [
            -infection + travel(S),
            infection - onset + travel(E),
            onset - removal + travel(I),
            0.95 * removal + travel(R),
            0.05 * removal,
        ]
    )


def hiv(t, y, contacts):
    S, I, R = y.reshape(3, 3)
    infection = (150_000 / 365 / 12e6 + 0.05 * 0.001 * contacts) * S * I / (S + I + R)
    return np.concatenate([-infection + travel(S), infection + travel(I), travel(R)])


def integrate(f, y0, times, *args):
    y = solve_ivp(f, (times[0], times[-1]), np.ravel(y0), "DOP853", times, args=args, rtol=1e-13, atol=1e-14).y
    return y.T.reshape(len(times), -1, 3)


def counts(name):
    """Of shape (times, cities, compartments)."""
    if name == "congo-seird":
        start = [[72_000, 85_000, 200_000], [0] * 3, [5_000, 0, 0], [0] * 3, [0] * 3]
        return integrate(seird, start, np.arange(366)).transpose(0, 2, 1)
    before = integrate(hiv, [[27_000, 85_000, 200_000], [50_000, 0, 0], [0] * 3], np.arange(0, 3651, 10), 1 / 7)
    after = integrate(hiv, before[-1], np.arange(3650, 7301, 10), 1000 / 365)
    return np.concatenate([before, after[1:]]).transpose(0, 2, 1)
