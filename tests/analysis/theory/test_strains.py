"""Figures for each strain, at the disease-free equilibrium, and under periodic rates."""

import json

import numpy as np
import pytest
from scipy.integrate import solve_ivp

from abmepi import analyze, solve
from abmepi.analysis.theory.wording import describe_threshold
from tests.roles.examples import EXAMPLES, FEW, SIR, TWO_STRAINS, example, with_births

pytestmark = pytest.mark.usefixtures("no_equilibria")
ONE_PRESENT = {"S": 99990, "A": 10, "B": 0, "R": 0}


def test_a_strain_that_nobody_has_sets_no_headline():
    scenario = EXAMPLES["absent strain"]
    printed = json.loads(json.dumps(analyze(scenario).to_dict(), allow_nan=False))
    assert [(s["name"], s["status"], s["r0"]) for s in printed["strains"]] == [
        ("A", "present", pytest.approx(1.5)),
        ("B", "absent", pytest.approx(4)),
    ]
    susceptible = solve(scenario).series("S") / 100_000
    assert printed["r_t"]["values"] == pytest.approx(1.5 * susceptible)
    assert printed["strains"][1]["r_t"]["values"] == pytest.approx(4 * susceptible)


@pytest.mark.parametrize(
    ("more", "events", "r0"),
    [
        ({"mutation": ("A -> B", "1e-9 * A")}, [], 4),
        ({"spillover": ("S -> B", "1e-9 * S")}, [], 4),
        ({}, [{"at": 50, "flow": "-> B", "count": 3}], 4),
        ({}, [{"at": 50, "flow": "-> B", "count": 0}], 1.5),
        ({"reversion": ("B -> A", "0.01 * B")}, [], 1.5),
    ],
)
def test_a_strain_counts_if_it_can_arrive(more, events, r0):
    analysis = analyze(example(ONE_PRESENT, TWO_STRAINS | more, 100, events=events))
    assert analysis.r0 == pytest.approx(r0)
    assert analysis.r_t[0] == pytest.approx(1.5, rel=1e-3)


def test_r0_at_the_disease_free_equilibrium():
    endemic = {"infection": ("S -> I", "2 * S * I / N"), "recovery": ("I -> R", "0.1999 * I")}
    analysis = analyze(example({"S": 10000, "I": 45, "R": 89955}, with_births(endemic, "SIR", 1e-4)))
    assert (analysis.r0, analysis.r0_disease_free) == pytest.approx((1.0045, 10))
    assert describe_threshold(analysis, "day", None)["R0 at the disease-free equilibrium"].startswith("10,")
    assert "R0 at the disease-free equilibrium" not in describe_threshold(analyze(example(FEW, SIR)), "day", None)


@pytest.mark.parametrize(
    ("more", "words"),
    [
        ({"birth": ("-> S", "0.02 * S"), "death_S": ("S ->", "0.01 * S")}, "grows without end"),
        ({"death_S": ("S ->", "0.01 * S")}, "dies out"),
    ],
)
def test_a_population_that_never_rests_has_none(more, words):
    analysis = analyze(example(FEW, SIR | more, end=10))
    assert analysis.r0_disease_free is None
    assert words in analysis.reasons["r0_disease_free"]


@pytest.mark.parametrize(
    ("forcing", "mean"), [("1 + 0.9 * cos(2 * pi * t / 50)", 1), ("2 * (sin(2 * pi * t / 50) > 0.5)", 2 / 3)]
)
def test_with_one_infected_stage_the_periodic_r0_is_that_of_the_mean_rate(forcing, mean):
    analysis = analyze(example(FEW, SIR | {"infection": ("S -> I", f"0.4 * ({forcing}) * S * I / N")}))
    found = analysis.period, analysis.r0_periodic, analysis.growth_rate_periodic
    assert found == pytest.approx((50, 2 * mean, 0.4 * mean - 0.2), rel=1e-5)


def test_the_periodic_threshold_follows_a_seasonal_vector():
    transitions = {
        "bite": ("S -> I", "0.1 * S * V / (S + I)"),
        "recovery": ("I -> S", "0.1 * I"),
        "meal": ("M -> V", "0.1 * M * I / (S + I)"),
        "hatching": ("-> M", "200 * (1 + 0.8 * sin(2 * pi * t / 100))"),
        "death_M": ("M ->", "0.1 * M"),
        "death_V": ("V ->", "0.1 * V"),
    }
    analysis = analyze(example({"S": 999, "I": 1, "M": 50, "V": 0}, transitions))
    w = 2 * np.pi / 100

    def multiplier(divisor):
        def slope(t, y):
            mosquitoes = 2000 + 160 * (0.1 * np.sin(w * t) - w * np.cos(w * t)) / (0.01 + w**2)
            return (np.array([[-0.1, 0.1 / divisor], [1e-4 * mosquitoes / divisor, -0.1]]) @ y.reshape(2, 2)).ravel()

        end = solve_ivp(slope, (0, 100), np.eye(2).ravel(), rtol=1e-10, atol=1e-14).y[:, -1]
        return np.abs(np.linalg.eigvals(end.reshape(2, 2))).max()

    assert np.log(multiplier(1)) / 100 == pytest.approx(analysis.growth_rate_periodic, rel=1e-4)
    assert multiplier(analysis.r0_periodic) == pytest.approx(1, rel=1e-4)


@pytest.mark.parametrize("forcing", ["exp(-t / 50)", "1 + t * sin(t) / 400", "2 + sin(t) + 0.5 * sin(sqrt(2) * t)"])
def test_other_rates_that_vary_have_figures_for_one_moment(forcing):
    analysis = analyze(example(FEW, SIR | {"infection": ("S -> I", f"0.4 * ({forcing}) * S * I / N")}))
    assert (analysis.period, analysis.r0_periodic, analysis.rates_vary) == (None, None, True)
