"""The approximate engine.

The rule of the Discrete Stochastic Model Test Suite for such methods: means and standard deviations within
2% of the exact ones, plus four standard errors. That is a false-alarm level below 1e-4 for each figure.
"""

import math

import numpy as np
import pytest
from scipy import stats
from scipy.linalg import expm

import abmepi
from abmepi import simulate
from tests.engines.test_exact_distribution import PEOPLE, sir_distribution
from tests.support import FALSE_ALARM, decay, distribution_p_value, model, sir, towns

pytestmark = pytest.mark.slow

TIMES = np.arange(10, 51, 10)


def meets_the_rule(samples, mean, sd):
    runs, variance = len(samples), samples.var(axis=0, ddof=1)
    sd_error = ((samples - samples.mean(axis=0)) ** 2).std(axis=0) / np.sqrt(runs) / (2 * sd)
    is_mean_near = np.abs(samples.mean(axis=0) - mean) <= 0.02 * mean + 4 * sd / np.sqrt(runs)
    return bool((is_mean_near & (np.abs(np.sqrt(variance) - sd) <= 0.02 * sd + 4 * sd_error)).all())


def leap(scenario, runs=4000):
    return simulate(scenario, runs=runs, seed=1, engine="leap")


@pytest.mark.parametrize("first", [10, 100, 10_000, 10**8])
def test_birth_and_death(first):
    scenario = model({"X": first}, {"birth": ("X -> 2 X", "0.1 * X"), "death": ("X ->", "0.11 * X")}, 50, 10)
    left = np.exp(-0.01 * TIMES)
    assert meets_the_rule(leap(scenario).series("X")[:, 1:], first * left, np.sqrt(21 * first * left * (1 - left)))


@pytest.mark.parametrize(("arrivals", "batch", "death"), [(10, 1, 0.1), (1000, 1, 0.1), (1, 10, 0.4), (1e4, 5, 0.5)])
def test_immigration_in_batches(arrivals, batch, death):
    scenario = model({"X": 0}, {"arrival": (f"-> {batch} X", arrivals), "death": ("X ->", f"{death} * X")}, 50, 10)
    mean = arrivals * batch / death * (1 - np.exp(-death * TIMES))
    sd = np.sqrt(mean + arrivals * batch * (batch - 1) / (2 * death) * (1 - np.exp(-2 * death * TIMES)))
    present = leap(scenario).series("X")[:, 1:]
    assert meets_the_rule(present, mean, sd)
    assert not meets_the_rule(present, mean, 1.1 * sd)


def test_dimerisation_against_its_master_equation():
    pairs = np.arange(501)
    singles = 1000 - 2 * pairs
    generator = np.diag((0.0001 * singles * (singles - 1))[:-1], 1) + np.diag(0.004 * pairs[1:], -1)
    distributions = np.array([expm((generator - np.diag(generator.sum(axis=1))) * t)[0] for t in TIMES])
    flows = {"binding": ("2 P -> P2", "0.0001 * P * (P - 1)"), "release": ("P2 -> 2 P", "0.004 * P2")}
    samples = leap(model({"P": 1000, "P2": 0}, flows, 50, 10)).series("P2")[:, 1:]
    assert meets_the_rule(
        samples, distributions @ pairs, np.sqrt(distributions @ pairs**2 - (distributions @ pairs) ** 2)
    )


@pytest.mark.parametrize("rate", ["0.02 * t", "500 / sqrt(pi) * exp(-((t - 6.137) / 2e-3)^2)", "100 * (5 < t < 5.01)"])
@pytest.mark.parametrize("people", [50, 10**6])
def test_rates_that_vary(rate, people):
    probability = math.exp(-1)
    survivors = leap(decay(rate, people), 2000).series("I")[:, 1:]
    assert meets_the_rule(survivors, people * probability, math.sqrt(people * probability * (1 - probability)))


@pytest.mark.parametrize("people", [20, 10**6])
def test_travel_with_second_hops(people):
    scenario = towns({"A": people, "B": 0, "C": 0, "D": 0}, {"AB": 1, "AD": "t", "BC": 1}, end=1)
    probabilities = abmepi.solve(scenario).counts[-1, :, 0] / people
    assert meets_the_rule(
        leap(scenario, 2000).counts[:, -1, :, 0],
        people * probabilities,
        np.sqrt(people * probabilities * (1 - probabilities)),
    )


def test_small_counts_follow_the_exact_distribution():
    runs = leap(sir(PEOPLE - 1, 1, 2, 1, end=2, step=2), 20_000)
    assert (
        distribution_p_value((runs.series("S") * (PEOPLE + 1) + runs.series("I"))[:, -1], sir_distribution(2, 1, t=2))
        > FALSE_ALARM
    )


def test_a_first_case_among_a_billion_dies_out_as_often_as_it_should():
    died_out = leap(sir(10**9, 1, beta=1, gamma=0.5, end=30, step=30)).series("I")[:, -1] == 0
    assert stats.binomtest(died_out.sum(), died_out.size, 0.5).pvalue > FALSE_ALARM


def test_arrival_in_a_new_city_is_timed_as_by_an_exact_engine():
    scenario = sir(end=30, step=0.25).replace(
        places={"A": {"initial": {"S": 30_000, "I": 300}}, "B": {"initial": {"S": 2000}}},
        travel={"routes": [{"from": "A", "to": "B", "rate": 3e-4}]},
    )

    def day_of_the_first_infection(engine):
        return (simulate(scenario, runs=3000, seed=1, engine=engine).series("infection", "B").cumsum(axis=1) == 0).sum(
            axis=1
        )

    assert stats.ks_2samp(*map(day_of_the_first_infection, ("leap", "counts")), method="asymp").pvalue > FALSE_ALARM


def test_a_whole_country_agrees_with_the_ode_and_says_that_it_is_approximate():
    ensemble = leap(abmepi.load("congo-seird").scaled(1000), 30)
    comparison = abmepi.compare(ensemble, tolerance=0.01)
    assert comparison.verdict == "agree"
    assert not ensemble.is_exact
    assert not comparison.to_dict()["is_exact"]
    assert "approximate" in comparison.explanation


def test_a_rate_that_ignores_how_few_are_left_makes_no_negative_count():
    scenario = model({"S": 10**6, "V": 0}, {"doses": ("S -> V", "1e6 * (S > 0)")}, end=2, step=0.1)
    counts = leap(scenario, 50).counts
    assert counts.min() == 0
    assert (counts[:, -1, 0] == [0, 10**6]).all()


@pytest.mark.parametrize(
    ("when", "rate"),
    [
        ("V >= 10000", "nu * S"),
        ("S <= 990000", "nu * S"),
        ("V / N > 0.01", "nu * S * t / 10"),
        ("9999 < V < 10100", "nu * S * (t > 3)"),
    ],
)
def test_a_threshold_is_not_leapt_over(when, rate):
    events = [{"when": when, "set": {"nu": 0}}]
    scenario = model({"S": 10**6, "V": 0}, {"dose": ("S -> V", rate)}, 28, 7, parameters={"nu": 0.001}, events=events)
    doses = simulate(scenario, runs=50, seed=1, engine="leap").series("V")[:, -1]
    assert 10_000 <= doses.min() <= doses.max() < 10_100


def test_nor_is_one_that_travellers_reach():
    events = [{"when": "S >= 500", "places": ["B"], "mobility": 0}]
    runs = simulate(towns({"A": 10**7, "B": 0}, {"AB": 1e-4}, end=50, events=events), runs=50, seed=1, engine="leap")
    assert 500 <= runs.series("S", "B")[:, -1].min() <= runs.series("S", "B")[:, -1].max() < 510
