"""The engines against exact distributions. Each assertion has the false-alarm level FALSE_ALARM."""

import math

import numpy as np
import pytest
from scipy import stats
from scipy.linalg import expm

from abmepi import simulate
from tests.forced_batches import METHODS, force_batches
from tests.support import FALSE_ALARM, decay, distribution_p_value, mean_p_value, model, sir, towns


# The mesa engine is held to the agents' very counts in tests/abm. So is counts, where it uses no lanes.
@pytest.fixture(params=["agents", "counts", *(pytest.param(each, marks=pytest.mark.slow) for each in METHODS)])
def engine(request, monkeypatch):
    if request.param not in METHODS:
        return request.param
    force_batches(monkeypatch, request.param)
    return "counts"


PEOPLE = 8


def sir_distribution(beta, gamma, t):
    """P(S = s, I = i) at time t from one case, by the master equation, indexed by s (PEOPLE + 1) + i."""
    side = PEOPLE + 1
    generator = np.zeros((side * side, side * side))
    for s in range(side):
        for i in range(1, side - s):
            generator[s * side + i, s * side + i - 1] = gamma * i
            if s:
                generator[s * side + i, (s - 1) * side + i + 1] = beta * s * i / PEOPLE
    return expm((generator - np.diag(generator.sum(axis=1))) * t)[(PEOPLE - 1) * side + 1]


def sir_states(engine, beta, gamma):
    runs = simulate(sir(PEOPLE - 1, 1, beta, gamma, end=2, step=0.5), runs=60_000, seed=1, engine=engine, workers=1)
    return (runs.series("S") * (PEOPLE + 1) + runs.series("I"))[:, -1]


def test_a_small_sir_follows_its_master_equation(engine):
    assert distribution_p_value(sir_states(engine, 2, 1), sir_distribution(2, 1, t=2)) > FALSE_ALARM


@pytest.mark.parametrize(("beta", "gamma"), [(2.1, 1), (2, 1.05)])
@pytest.mark.parametrize("engine", ["agents", "counts"])
@pytest.mark.slow
def test_a_rate_that_is_5_percent_off_is_caught(engine, beta, gamma):
    assert distribution_p_value(sir_states(engine, beta, gamma), sir_distribution(2, 1, t=2)) < FALSE_ALARM


@pytest.mark.parametrize(
    ("rate", "integral"),
    [
        (0.1, 1),
        ("0.02 * t", 1),
        ("0.3 * exp(-t / 3)", 0.9 * (1 - math.exp(-10 / 3))),
        ("0.1 * (1 + sin(2 * pi * t))", 1),
        ({"steps": [[0, 0], [5, 100], [5.01, 0]]}, 1),
        ("500 * exp(-((t - 6.137) / 1e-3)^2)", 0.5 * math.sqrt(math.pi)),
    ],
    ids=str,
)
def test_survivors_are_binomial_however_the_rate_varies(engine, rate, integral):
    survivors = simulate(decay(rate, people=400), runs=2000, seed=2, engine=engine).series("I")[:, -1]
    assert distribution_p_value(survivors, stats.binom.pmf(np.arange(401), 400, math.exp(-integral))) > FALSE_ALARM


def test_a_rate_that_falls_with_its_coefficient_is_exact(engine):
    scenario = model({"I": 400, "R": 0}, {"recovery": ("I -> R", "I / (t + N / 80)")})
    survivors = simulate(scenario, runs=2000, seed=3, engine=engine).series("I")[:, -1]
    assert distribution_p_value(survivors, stats.binom.pmf(np.arange(401), 400, 1 / 3)) > FALSE_ALARM


def test_immigration_and_death_are_poisson(engine):
    scenario = model({"X": 0}, {"arrival": ("-> X", 10), "death": ("X ->", "0.5 * X")}, end=4)
    present = simulate(scenario, runs=4000, seed=4, engine=engine).series("X")[:, -1]
    assert distribution_p_value(present, stats.poisson.pmf(np.arange(80), 20 * (1 - math.exp(-2)))) > FALSE_ALARM


def test_pure_birth_is_geometric(engine):
    scenario = model({"X": 1}, {"birth": ("X -> 2 X", "X")}, end=2)
    present = simulate(scenario, runs=4000, seed=5, engine=engine).series("X")[:, -1]
    assert distribution_p_value(present - 1, stats.geom.pmf(np.arange(1, 300), math.exp(-2))) > FALSE_ALARM


def test_fast_exits_compete(engine):
    scenario = model({"I": 100, "R": 0, "D": 0}, {"cure": ("I -> R", "2 * I"), "death": ("I -> D", "I")}, end=1)
    deaths = simulate(scenario, runs=2000, seed=6, engine=engine).series("death")[:, -1]
    assert distribution_p_value(deaths, stats.binom.pmf(np.arange(101), 100, (1 - math.exp(-3)) / 3)) > FALSE_ALARM


@pytest.mark.parametrize("clock", ["1", "2 * t", "4 * (t > 0.75)"])
def test_travellers_follow_the_routes(engine, clock):
    """Each clock has the integral 1, and so gives the same distribution at t = 1."""
    names, rates = "ABCDE", {"AB": 1.0, "AC": 0.3, "AE": 0.6, "BC": 2.0, "CA": 0.5, "ED": 1.5}
    generator = np.zeros((5, 5))
    for (origin, destination), rate in rates.items():
        generator[names.index(origin), names.index(destination)] = rate
    probabilities = expm(generator - np.diag(generator.sum(axis=1)))[0]
    scenario = towns(dict.fromkeys(names, 0) | {"A": 500}, {k: f"{v} * {clock}" for k, v in rates.items()}, end=1)
    totals = simulate(scenario, runs=1000, seed=7, engine=engine).counts[:, -1, :, 0].sum(axis=0)
    assert stats.chisquare(totals, probabilities * totals.sum()).pvalue > FALSE_ALARM


def test_the_final_size_has_no_time_step_bias(engine):
    runs = simulate(sir(99_000, 1000, end=200, step=50), runs=100, seed=8, engine=engine)
    assert mean_p_value(runs.series("R")[:, -1], 80_020.397) > FALSE_ALARM


def test_a_transition_that_lacks_its_inputs_does_not_fire(engine):
    scenario = model({"Z": 7, "X": 0}, {"pairing": ("2 Z -> 2 X", "Z^2")}, end=100)
    assert (simulate(scenario, runs=20, seed=9, engine=engine).counts[:, -1, 0] == [1, 6]).all()
