"""`analyze` with durations and traits, against closed forms, chains written by hand, and runs."""

import math

import numpy as np
import pytest
from scipy import integrate, optimize, stats

import abmepi
from abmepi import analyze
from tests.individuals import fixed, gamma, outbreak, scenario
from tests.structured import GROUPS
from tests.support import FALSE_ALARM


def least_root(generating):
    return optimize.brentq(lambda q: generating(q) - q, 0, 1 - 1e-4, xtol=1e-14)


@pytest.mark.parametrize(("r0", "k"), [(3, 0.16), (1.2, 1), (15, 0.02), (2, 50)])
def test_a_fixed_period_with_gamma_infectiousness(r0, k):
    found = analyze(outbreak(r0, fixed(5) | {"stages": 2}, k))
    assert found.r0 == pytest.approx(r0)
    assert found.extinction_probability == pytest.approx(least_root(lambda q: (1 + r0 / k * (1 - q)) ** -k), abs=1e-7)
    assert r0 * -math.expm1(-5 * found.growth_rate) / (5 * found.growth_rate) == pytest.approx(1)


@pytest.mark.parametrize(
    ("period", "law"),
    [
        ({"distribution": "lognormal", "mean": 5, "shape": 1}, stats.lognorm(1, scale=5 / math.e**0.5)),
        ({"distribution": "weibull", "mean": 5, "shape": 3}, stats.weibull_min(3, scale=5 / math.gamma(4 / 3))),
        (gamma(5, 0.4), stats.gamma(0.4, scale=12.5)),
    ],
)
def test_any_period(period, law):
    def transform(s):
        return integrate.quad(lambda u: math.exp(-s * law.ppf(u)), 0, 1, epsabs=1e-11)[0]

    found = analyze(outbreak(2, period))
    q, r = found.extinction_probability, found.growth_rate
    assert 0 < q < 0.9
    assert transform(0.4 * (1 - q)) == pytest.approx(q, abs=1e-8)
    assert 0.4 * (1 - transform(r)) / r == pytest.approx(1, abs=1e-7)


def test_below_the_threshold():
    found = analyze(outbreak(0.5, gamma(5, 2), k=0.3))
    assert (found.r0, found.extinction_probability) == (pytest.approx(0.5), 1)
    assert 0.1 * (1 - (1 + 2.5 * found.growth_rate) ** -2) / found.growth_rate == pytest.approx(1)
    heavy = analyze(outbreak(0.5, {"distribution": "lognormal", "mean": 5, "sd": 3}))
    assert heavy.growth_rate is None
    assert heavy.r_t[0] == pytest.approx(0.5, rel=1e-5)


def test_death_during_a_fixed_latency_lowers_r0():
    flows = {"infection": ("S -> E", "S * I / N"), "onset": ("E -> I", fixed(10) | {"stages": 2})}
    flows |= {"recovery": ("I -> R", "0.25 * I"), "death": ("E ->", "0.05 * E")}
    assert analyze(scenario("SEIR", flows, initial={"S": 999, "I": 1})).r0 == pytest.approx(4 * math.exp(-0.5))


STRUCTURES = {
    "both ways": {"travel": {"routes": [("A", "B", 0.2), ("B", "A", 0.05)]}},
    "one way": {"travel": {"routes": [("A", "B", 0.2), ("B", "C", 0.2)]}},
    "groups and commuters": {"groups": GROUPS, "commuting": {"away": 0.3, "routes": [("A", "B", 500)]}},
}


@pytest.mark.filterwarnings("ignore:Split into groups")
@pytest.mark.parametrize("structure", STRUCTURES.values(), ids=STRUCTURES)
def test_a_gamma_stay_is_its_chain_written_by_hand(structure):
    betas = np.array([0.3, 0.3, 0.9]) / (8 if "groups" in structure else 1)
    places = {
        name: {"initial": {"S": 1000, "I": int(name == "A")}, "parameters": {"beta": beta}}
        for name, beta in zip("ABC", betas, strict=True)
    }
    keys = {"places": places, **structure}
    staged = {
        "infection": ("S -> I", "beta * S * mix(I)"),
        "recovery": ("I -> R", gamma(4, 2)),
        "death": ("I ->", "0.1 * I"),
    }
    by_hand = {
        "infection": ("S -> I", "beta * S * (mix(I) + mix(J))"),
        "on": ("I -> J", "I / 2"),
        "off": ("J -> R", "J / 2"),
    }
    by_hand |= {"death": ("I ->", "0.1 * I"), "later_death": ("J ->", "0.1 * J")}
    ours, theirs = analyze(scenario("SIR", staged, **keys)), analyze(scenario("SIJR", by_hand, **keys))
    for name in ("r0", "growth_rate", "extinction_probability", "r_t"):
        assert getattr(ours, name) == pytest.approx(getattr(theirs, name), rel=1e-6), name


def test_equilibria_and_their_stability_are_the_chains():
    flows = {
        "infection": ("S -> I", "0.5 * S * I / N"),
        "recovery": ("I -> S", gamma(4, 2)),
        "cure": ("I -> S", "0.1 * I"),
    }
    points = analyze(scenario("SI", flows, initial={"S": 990, "I": 10})).equilibria
    r0 = 0.5 * (1 - 1.2**-2) / 0.1
    assert {round(point.counts["all"]["S"], 4): point.stable for point in points} == {
        1000: False,
        round(1000 / r0, 4): True,
    }


def test_a_trait_that_both_catches_and_spreads_raises_r0():
    flows = {
        "infection": ("S -> I", "0.2 * weighted(S, x) * weighted(I, x) / N"),
        "recovery": ("I -> R", fixed(5) | {"stages": 1}),
    }
    found = analyze(scenario("SIR", flows, initial={"S": 999, "I": 1}, traits={"x": gamma(1, 0.5)}))
    later = least_root(lambda q: (1 + 2 * (1 - q)) ** -1.5)  # new cases have the size-biased gamma
    assert (found.r0, found.extinction_probability) == pytest.approx((3, (1 + 2 * (1 - later)) ** -0.5))


@pytest.mark.slow
def test_extinction_with_travel_branches_and_two_traits_is_that_of_the_runs(monkeypatch):
    monkeypatch.setattr("abmepi.analysis.theory.invasion.Invasion.growth_rate", lambda self: 0.0)  # it takes 20 s
    flows = {"infection": ("S -> E", "beta * S * (weighted(I, x) + 0.3 * weighted(E, x)) / N")}
    flows |= {"onset": ("E -> I", fixed(2) | {"stages": 2}), "mild": ("E -> R", gamma(4, 2), 0.2)}
    flows |= {"recovery": ("I -> R", {"distribution": "lognormal", "mean": 4, "sd": 3}), "cure": ("I -> R", "0.05 * I")}
    places = {
        "A": {"initial": {"S": 2997, "E": 3}, "parameters": {"beta": 0.1}},
        "B": {"initial": {"S": 3000}, "parameters": {"beta": 1.5}},
    }
    travel = {"routes": [("A", "B", 0.1), ("B", "A", 0.1)], "trait": "y"}
    model = scenario("SEIR", flows, 60, places=places, travel=travel, traits={"x": gamma(1, 0.7), "y": gamma(1, 0.4)})
    died_out = abmepi.simulate(model, runs=4000, seed=1).series("R")[:, -1] < 60
    assert stats.binomtest(int(died_out.sum()), 4000, analyze(model).extinction_probability).pvalue > FALSE_ALARM


def test_a_competing_rate_cuts_off_a_long_tail():
    flows = {"infection": ("S -> I", "0.3 * S * I / N"), "isolation": ("I ->", "0.5 * I")}
    flows["recovery"] = ("I -> R", {"distribution": "lognormal", "mean": 5, "shape": 0.4})
    rate = analyze(scenario("SIR", flows, initial={"S": 999, "I": 1})).growth_rate
    law = stats.lognorm(0.4, scale=5 * math.exp(-0.08))
    assert integrate.quad(lambda t: 0.3 * law.sf(t) * math.exp(-(0.5 + rate) * t), 0, 200)[0] == pytest.approx(1)


@pytest.mark.parametrize(
    ("gain", "k", "r0"), [(0.8, 30, 0.5 * 30 / 29), (0.8, 4, 2 / 3), (0.2, 3, 3), (0.2, 1.1, None)]
)
def test_a_trait_that_scales_recovery(gain, k, r0):
    flows = {"infection": ("S -> I", "0.4 * S * I / N"), "recovery": ("I -> R", f"{gain} * weighted(I, x)")}
    found = analyze(scenario("SIR", flows, initial={"S": 999, "I": 1}, traits={"x": gamma(1, k)}))
    assert found.r0 == (r0 and pytest.approx(r0))
    assert (found.growth_rate is None) == (gain == 0.8)


@pytest.mark.parametrize("places", [3, 5])
@pytest.mark.parametrize("beta", [0.6, 0.1])
def test_like_places_in_a_one_way_line_have_the_extinction_of_one(places, beta):
    alone = outbreak(5 * beta, gamma(5, 3), None, 999, 1)
    towns = {f"T{n}": {"initial": {"S": 999, "I": int(n == 0)}} for n in range(places)}
    routes = [(f"T{n}", f"T{n + 1}", 0.01) for n in range(places - 1)]
    line = alone.replace(initial=None, places=towns, travel={"routes": routes})
    assert abmepi.analyze(line).extinction_probability == pytest.approx(0.160713 if beta == 0.6 else 1, abs=1e-6)


@pytest.mark.parametrize("shape", [1, 4])
def test_a_trait_that_both_catches_and_spreads_raises_r0_by_its_second_moment(shape):
    flows = {"infection": ("S -> I", "0.3 * weighted(S, c) * weighted(I, c) / N"), "recovery": ("I -> R", "0.2 * I")}
    traits = {"c": {"distribution": "lognormal", "mean": 1, "shape": shape}}
    r0 = abmepi.analyze(scenario("SIR", flows, initial={"S": 999, "I": 1}, traits=traits)).r0
    assert r0 == pytest.approx(1.5 * np.exp(shape**2))


def test_a_decline_that_rests_on_the_far_tail_is_not_guessed():
    stay = {"distribution": "weibull", "mean": 5, "shape": 1.05}
    assert abmepi.analyze(outbreak(0.05, stay, None, 999, 1)).growth_rate is None
    assert abmepi.analyze(outbreak(0.5, stay, None, 999, 1)).growth_rate < 0
