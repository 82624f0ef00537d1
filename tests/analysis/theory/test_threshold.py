import json
import math

import numpy as np
import pytest
from scipy import stats

import abmepi
from abmepi import InputError, analyze, simulate, solve
from tests.support import FALSE_ALARM, model, sir

pytestmark = pytest.mark.usefixtures("no_equilibria")
HOT_SPOT = sir(beta=0.6, gamma=0.2).replace(
    places={"A": {"initial": {"S": 10**6}}, "B": {"initial": {"S": 1_999_999, "I": 1}, "parameters": {"beta": 0.1}}},
    travel={"routes": [{"from": "A", "to": "B", "rate": 0.1}, {"from": "B", "to": "A", "rate": 0.05}]},
)


def figures(scenario, **options):
    analysis = analyze(scenario, **options)
    return analysis.r0, analysis.growth_rate, analysis.extinction_probability


@pytest.mark.parametrize(
    ("scenario", "expected"),
    [
        (abmepi.load("congo-patient-zero"), (3, 0.06336489, 1 / 3)),
        (abmepi.load("congo-seird"), (3, 0.06336489, 0)),
        (sir(999_997, 3), (2, 0.5, 0.125)),
        (sir(999_999, 1, beta=0.4), (0.8, -0.1, 1)),
        (sir(999, 1, beta=0.5), (1, 0, 1)),
        (sir(999, 1, beta=0), (0, -0.5, 1)),
        (sir(0.997, 0.003).scaled(1000), (2, 0.5, 0.125)),
        (HOT_SPOT, (2.1778569, 0.3108495, 0.8348374)),
        (abmepi.load("sezr"), (3, 0.02032682, 1 / 3)),
    ],
)
def test_known_values(scenario, expected):
    assert figures(scenario) == pytest.approx(expected, rel=1e-6)


def test_those_who_are_immune_at_the_start_stay_so():
    assert analyze(sir().replace(initial={"S": 740, "I": 10, "R": 250})).r0 == pytest.approx(1.5)


SEIRS = {
    "infection": ("S -> E", "0.9 * S * (I + 0.5 * A) / (S + E + I + A + R)"),
    "onset": ("E -> I", "0.3 * E"),
    "silent": ("E -> A", "0.1 * E"),
    "loss": ("E ->", "0.1 * E"),
    "cure": ("I -> R", "0.3 * I"),
    "clearing": ("A -> R", "0.15 * A"),
    "waning": ("R -> S", "0.01 * R"),
}
VECTOR = {
    "bite": ("H -> I", "0.3 * H * V / (H + I)"),
    "meal": ("M -> V", "0.2 * M * I / (H + I)"),
    "cure": ("I -> H", "0.1 * I"),
    "turnover": ("V -> M", "0.25 * V"),
}
WATER = {
    "drinking": ("S -> I", "1e-4 * S * W"),
    "shedding": ("-> W", "5 * I"),
    "decay": ("W ->", "0.5 * W"),
    "cure": ("I -> R", "0.25 * I"),
}
RELAPSE = {
    "infection": ("S + I -> 2 I", "3e-4 * S * I"),
    "rest": ("I -> R", "I"),
    "flare": ("R -> I", "0.3 * R"),
    "loss": ("R ->", "0.1 * R"),
}


@pytest.mark.parametrize(
    ("initial", "transitions", "infected", "r0"),
    [
        ({"S": 999, "E": 1, "I": 0, "A": 0, "R": 0}, SEIRS, ("E", "I", "A"), 0.6 * 3 + 0.2 * 3),
        ({"H": 999, "I": 1, "M": 4990, "V": 10}, VECTOR, ("I", "V"), math.sqrt(0.3 / 0.25 * 0.2 * 5 / 0.1)),
        ({"S": 999, "I": 1, "R": 0, "W": 30}, WATER, ("I", "W"), 0.1 * 10 * 4),
        ({"S": 999, "I": 1, "R": 0}, RELAPSE, ("I", "R"), 0.3 * 4),
    ],
)
def test_the_flows_show_who_is_infected(initial, transitions, infected, r0):
    analysis = analyze(model(initial, transitions))
    assert (analysis.infected, analysis.r0) == (infected, pytest.approx(r0))


def test_the_latent_are_infected_though_they_can_be_infected_again():
    transitions = {
        "infection": ("S -> L", "2 * S * I / N"),
        "reinfection": ("L -> I", "L * I / N"),
        "activation": ("L -> I", "0.1 * L"),
        "loss": ("L ->", "0.1 * L"),
        "cure": ("I -> S", "0.25 * I"),
    }
    scenario = model({"S": 999, "L": 0, "I": 1}, transitions)
    assert analyze(scenario).r0 == pytest.approx(4)
    assert analyze(scenario.replace(infected=["L", "I"])).r0 == pytest.approx(4)
    with pytest.raises(InputError, match='infected: "X" is not a compartment'):
        scenario.replace(infected=["X"])


@pytest.mark.parametrize("name", ["lotka-volterra", "catalytic-oscillator"])
def test_a_model_with_no_infection_gets_no_number(name):
    printed = json.loads(json.dumps(analyze(abmepi.load(name)).to_dict()))
    for key in ("r0", "r_t", "growth_rate", "extinction_probability"):
        assert printed[key] is None
        assert printed["reasons"][key].startswith("Does not apply")


def with_infection(rate):
    return sir().replace(transitions={**sir().transitions, "infection": {"flow": "S -> I", "rate": rate}})


@pytest.mark.parametrize(
    ("scenario", "key", "words"),
    [
        (abmepi.load("congo-hiv"), "r0", "never stop"),
        (abmepi.load("sz"), "r_t", "never stop"),
        (abmepi.load("endemic"), "extinction_probability", "--scale"),
        (sir(1000, 0), "extinction_probability", "no first cases"),
        (with_infection("beta * S * I / N + 1e-4 * S"), "extinction_probability", "even when there are none"),
        (with_infection("beta * S * I^0.9 / N"), "r0", "no finite slope"),
        (with_infection("beta * S * I / N * (I > 0)"), "r0", "switches on at the first case"),
    ],
)
def test_what_does_not_exist_has_a_reason(scenario, key, words):
    analysis = analyze(scenario)
    assert getattr(analysis, key) is None
    assert words in analysis.reasons[key]


@pytest.mark.parametrize("rate", ["S * (1 - exp(-beta * I / N))", "beta * S * I / N * (1 - 0.5 * (I > 100))"])
def test_other_forms_of_the_rate_have_the_same_threshold(rate):
    assert figures(with_infection(rate)) == pytest.approx((2, 0.5, 0.5**10))


def test_an_empty_place_changes_nothing():
    scenario = abmepi.load("sezr").replace(places={"A": {"initial": {"S": 99, "Z": 1}}, "B": {}})
    assert figures(scenario)[::2] == pytest.approx((3, 1 / 3))


def test_rates_are_held_at_the_time_asked_for():
    assert figures(sir(999, 1, beta={"steps": [[0, 1], [5, 2]]}), at=6) == pytest.approx((4, 1.5, 0.25))


@pytest.mark.parametrize("extra", ["", " + 1e-4 * S"])
def test_r_of_t_is_beta_s_over_gamma_n(extra):
    scenario = with_infection(f"beta * S * I / N{extra}").with_parameters(beta="1.5 * exp(-t / 30)")
    analysis = analyze(scenario)
    assert analysis.r_t == pytest.approx(3 * np.exp(-analysis.times / 30) * solve(scenario).series("S") / 1000)
    assert analysis.plot().axes[0].lines[0].get_ydata() == pytest.approx(analysis.r_t)


def test_r_of_t_weighs_two_infectious_compartments_rightly():
    scenario = model({"S": 900, "E": 100, "I": 0, "A": 0, "R": 0}, SEIRS, end=40, step=5)
    counts = solve(scenario).counts[:, 0]
    assert analyze(scenario).r_t == pytest.approx(2.4 * counts[:, 0] / counts.sum(axis=1))


def test_runs_die_out_as_often_as_predicted():
    places = {"A": {"initial": {"S": 2000}}, "B": {"initial": {"S": 3999, "I": 1}, "parameters": {"beta": 0.1}}}
    runs = simulate(HOT_SPOT.replace(places=places, time={"end": 80, "step": 80}), runs=4000, seed=1, engine="counts")
    assert stats.binomtest(int((runs.series("R")[:, -1] < 200).sum()), 4000, 0.8348374).pvalue > FALSE_ALARM


@pytest.mark.parametrize(("admissions", "r0"), [("10", 0.8), ("0.1 * (S + C)", None)])
def test_colonised_admissions_are_never_counted_as_transmission(admissions, r0):
    transitions = {
        "admission": ("-> S", f"0.75 * {admissions}"),
        "import": ("-> C", f"0.25 * {admissions}"),
        "infection": ("S -> C", "0.08 * S * C / N"),
        **{f"discharge_{c}": (f"{c} ->", f"0.1 * {c}") for c in "SC"},
    }
    found = analyze(model({"S": 99, "C": 1}, transitions))
    assert found.r0 == (r0 and pytest.approx(r0))
    assert r0 or ("count imports as transmission" in found.reasons["r0"] and found.r_t is None)
