import json
import math

import numpy as np
import pytest
from hypothesis import given

import abmepi
from abmepi import InputError, analyze
from abmepi.expressions.derivatives import differentiate
from abmepi.expressions.graph import evaluate, name
from abmepi.expressions.parser import parse
from abmepi.ode.autonomous import AutonomousSystem
from abmepi.system import lower
from tests import by_hand
from tests.generated import scenarios
from tests.support import decay, model, sir, with_demography


@pytest.mark.parametrize(
    "text",
    [
        "x * x / (1 + x) - x",
        "x^x + 2^x + x^2.5",
        "exp(-x) * log(x) + sqrt(x)",
        "sin(x) * cos(3 * x)",
        "min(x, 1) + max(x^2, 1) + abs(1 - x) + x * (x > 1)",
    ],
)
@pytest.mark.parametrize("x", [0.4, 1.7])
def test_derivatives_match_differences(text, x):
    ((before, after),) = evaluate([parse(text)], {"x": [x - 1e-6, x + 1e-6]})
    (slope,) = evaluate(differentiate([parse(text)], name("x")), {"x": x})
    assert slope == pytest.approx((after - before) / 2e-6, rel=1e-7)


def test_the_drift_matches_the_equations_written_by_hand():
    counts = np.arange(1.0, 16).reshape(3, 5) * 1000
    drift = AutonomousSystem(lower(abmepi.load("congo-seird")), 0).drift(counts.ravel())
    assert drift.reshape(3, 5).T.ravel() == pytest.approx(by_hand.seird(0, counts.T.ravel()))


@given(scenarios(closed=False))
def test_the_jacobian_matches_differences(scenario):
    frozen = AutonomousSystem(lower(scenario), 2)
    counts = np.linspace(5, 50, frozen.system.initial.size)
    columns = [
        (frozen.drift(counts + step) - frozen.drift(counts - step)) / 2e-4 for step in 1e-4 * np.eye(counts.size)
    ]
    np.testing.assert_allclose(frozen.jacobian(counts), np.transpose(columns), atol=1e-7)


def test_the_end_of_an_sir_outbreak_is_one_of_a_continuum():
    end = analyze(sir()).equilibria[0]
    assert end.counts["all"] == pytest.approx({"S": 199.7960323, "I": 0, "R": 800.2039677})
    assert end.eigenvalues == pytest.approx([0, 0.1997960323 - 0.5])
    assert (end.reached, end.isolated, end.stable) == (True, False, True)


def test_travel_spreads_the_equilibrium_over_the_cities():
    infected = analyze(abmepi.load("congo-hiv")).equilibria[0]
    assert [counts["I"] for counts in infected.counts.values()] == pytest.approx(np.array([1, 4, 4]) * 362_000 / 9)


def test_rates_are_held_at_the_time_asked_for():
    scenario = model({"X": 0}, {"arrival": ("-> X", "10 * exp(t)"), "death": ("X ->", "2 * X")})
    analysis = analyze(scenario, at=1)
    assert analysis.rates_vary
    assert analysis.equilibria[0].counts["all"]["X"] == pytest.approx(5 * math.e)
    assert json.loads(json.dumps(analysis.to_dict()))["equilibria"][0]["eigenvalues"] == [{"real": -2, "imag": 0}]


def test_a_model_in_which_nothing_happens_rests_where_it_starts():
    (point,) = analyze(model({"X": 7})).equilibria
    assert (point.counts["all"], point.kind) == ({"X": pytest.approx(7)}, "neutral")


def test_refusals():
    with pytest.raises(InputError, match="negative"):
        analyze(decay(-1))
    with pytest.raises(InputError, match="at: "):
        analyze(decay(1), at=11)


@pytest.mark.parametrize("beta", [0.3, 0.6, 3])
def test_measles_does_not_come_to_rest_without_the_disease(beta):
    endemic, disease_free = analyze(with_demography(sir(999_990, 10, beta, gamma=0.2))).equilibria
    assert endemic.counts["all"]["S"] == pytest.approx(1e6 * (0.2 + 4e-5) / beta)
    assert (endemic.kind, disease_free.kind, disease_free.reached) == ("stable spiral", "saddle", False)


@pytest.mark.parametrize("size", [8, 30])
@pytest.mark.slow
def test_the_endemic_state_of_a_ring_of_towns(size):
    scenario = with_demography(sir(beta=0.5, gamma=0.2)).replace(
        places={str(n): {"initial": {"S": 100_000 - 10 * (n == 0), "I": 10 * (n == 0)}} for n in range(size)},
        travel={"routes": [{"from": str(n), "to": str((n + 1) % size), "rate": 1e-3} for n in range(size)]},
    )
    assert analyze(scenario).equilibria[0].counts["5"]["S"] == pytest.approx(1e5 * (0.2 + 4e-5) / 0.5)


@pytest.mark.parametrize(
    "transitions",
    [
        {"infection": ("S -> E", "0.5 * S * I / N"), "onset": ("E -> I", "1000 * E")},
        {
            "infection": ("S -> I", "0.5 * S * B / (1e11 + B)"),
            "shedding": ("-> B", "1e5 * I"),
            "decay": ("B ->", "0.33 * B"),
        },
    ],
)
def test_slow_damping_is_seen_beside_fast_rates_and_large_units(transitions):
    extra = "E" if "onset" in transitions else "B"
    scenario = model({"S": 999_990, "I": 10, "R": 0, extra: 0}, transitions | {"recovery": ("I -> R", "0.2 * I")})
    assert [point.kind for point in analyze(with_demography(scenario)).equilibria] == ["stable spiral", "saddle"]


def test_robertsons_slow_drift_is_not_taken_for_rest():
    transitions = {"a": ("A -> B", "0.04 * A"), "b": ("B -> C", "3e7 * B * B"), "c": ("B + C -> A + C", "1e4 * B * C")}
    (point,) = analyze(model({"A": 1, "B": 0, "C": 0}, transitions)).equilibria
    assert point.counts["all"] == pytest.approx({"A": 0, "B": 0, "C": 1})
