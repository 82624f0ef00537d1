"""The built-in scenarios of docs/recipes.md, against their equations written out by hand and solved by SciPy."""

import itertools

import numpy as np
import pytest
from scipy.integrate import solve_ivp

from abmepi import analyze, load, solve

pytestmark = pytest.mark.usefixtures("no_equilibria")


def integrate(equations, y, start, end, *args, **options):
    return solve_ivp(equations, (start, end), np.ravel(y), "DOP853", args=args, rtol=1e-11, atol=1e-11, **options)


def in_pieces(equations, y, edges):
    """`equations` also takes the middle of the piece that is being solved."""
    for start, end in itertools.pairwise(edges):
        y = integrate(equations, y, start, end, (start + end) / 2).y[:, -1]
    return y


def test_measles():
    home = np.array([[1, 0.6, 0.7, 3], [0.9, 1, 0.8, 3], [0.4, 0.3, 1.5, 3], [0.33, 0.22, 0.55, 4]])
    ageing, changes = 1 / (365.25 * np.array([6, 4, 10, 55])), [6, 100, 115, 200, 251, 300, 307, 356]

    def equations(t, y, middle):
        x, is_term = y.reshape(4, 4), np.searchsorted(changes, middle % 365.25) % 2
        infection = x[0] * (0.45 * (home + is_term * np.diag([0, 3.5, 3.5, 0])) @ (x[2] / x.sum(axis=0)) + 1e-6)
        change = np.array([-infection, infection - x[1] / 8, x[1] / 8 - x[2] / 5, x[2] / 5]) - ageing * x
        change[:, 1:] += (ageing * x)[:, :-1]
        change[0, 0] += x.sum() / (75 * 365.25)
        return change.ravel()

    solution = solve(load("measles"))
    edges = [0, *(365.25 * year + day for year in range(10) for day in changes), 3652]
    assert solution.counts[-1].T.ravel() == pytest.approx(in_pieces(equations, solution.counts[0].T, edges), rel=1e-6)


def test_dengue():
    def equations(t, y, _):
        Sh, Eh, Ih, _, Sv, Ev, Iv = y
        bitten, biting = 0.2 * Iv * Sh / 50_000, 0.2 * Ih * Sv / 50_000
        hatching = 15_000 * np.interp(t, [0, 120, 240], [0.5, 1.5, 1], period=365)
        people = [-bitten, bitten - Eh / 5, (Eh - Ih) / 5, Ih / 5]
        return [*people, hatching - biting - Sv / 10, biting - Ev / 5, (Ev - Iv) / 10]

    solution = solve(load("dengue"))
    expected = in_pieces(equations, solution.counts[0], [0, 120, 240, 365, 366])
    assert solution.counts[-1, 0] == pytest.approx(expected, rel=1e-6, abs=1e-9)
    # Ross and Macdonald's formula, for one generation of the two that a cycle takes.
    assert analyze(load("dengue")).r0 == pytest.approx(np.sqrt(90_000 / 50_000 * 0.2**2 * 5 * 0.5 * 10))


def test_two_strains():
    def equations(t, y):
        S, I1, I2, R1, R2, J1, J2, _ = y
        one, two = 0.3 * (I1 + J1) / 1e5, 0.45 * (I2 + J2) / 1e5
        first = [-(one + two) * S, one * S - I1 / 5, two * S - I2 / 5, I1 / 5 - two * R1 / 2, I2 / 5 - one * R2 / 2]
        return [*first, one * R2 / 2 - J1 / 5, two * R1 / 2 - J2 / 5, (J1 + J2) / 5]

    solution = solve(load("two-strains"))
    seeded = integrate(equations, solution.counts[0], 0, 91).y[:, -1] + [-100, 0, 100, 0, 0, 0, 0, 0]
    assert solution.counts[-1, 0] == pytest.approx(integrate(equations, seeded, 91, 273).y[:, -1], rel=1e-6, abs=1e-9)


def test_hospital_capacity():
    community, severe = np.array([[2, 4.5, 0.5], [1.5, 7, 1], [0.5, 3, 2.5]]), np.array([0.002, 0.02, 0.12])

    def equations(t, y, lockdown):
        S, I, H, _, _ = x = y.reshape(5, 3)
        is_locked, fatality = lockdown <= t < lockdown + 28, 0.3 if H.sum() > 300 else 0.15
        contacts = community + np.diag([6, 0, 0]) * (not is_locked and not 109 <= t < 125)
        infection = 0.033 * (0.5 if is_locked else 1) * S * (contacts @ (I / x.sum(axis=0)))
        recovery = (1 - severe) * I / 5 + (1 - fatality) * H / 10
        return np.ravel([-infection, infection - I / 5, severe * I / 5 - H / 10, recovery, fatality * H / 10])

    def half_full(t, y, lockdown):
        return y[6:9].sum() - 150

    half_full.terminal, half_full.direction = True, 1
    solution, lockdowns = solve(load("hospital-capacity")), []
    t, y = 0, solution.counts[0].T
    while (free := integrate(equations, y, t, 303, np.inf, events=half_full, max_step=1)).status:
        lockdowns.append(free.t[-1] + 5)
        t = lockdowns[-1] + 28
        y = integrate(equations, free.y[:, -1], free.t[-1], t, lockdowns[-1], max_step=1).y[:, -1]
    assert len(lockdowns) > 1
    assert solution.series("beds").max() > 300
    assert [firing.time for firing in solution.firings if firing.event == 0] == pytest.approx(lockdowns, rel=1e-5)
    assert solution.counts[-1].T.ravel() == pytest.approx(free.y[:, -1], rel=1e-4)
