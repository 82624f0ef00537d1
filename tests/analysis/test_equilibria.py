import json
import math

import numpy as np
import pytest
from hypothesis import given

import abmepi
from abmepi import InputError, analyze
from abmepi.scenario.derivatives import differentiate
from abmepi.scenario.expression import evaluate, name
from abmepi.scenario.parser import parse
from abmepi.system import lower
from abmepi.system.frozen import Frozen
from tests import by_hand
from tests.generated import scenarios
from tests.support import decay, model, sir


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
    drift = Frozen(lower(abmepi.load("congo-seird")), 0).drift(counts.ravel())
    assert drift.reshape(3, 5).T.ravel() == pytest.approx(by_hand.seird(0, counts.T.ravel()))


@given(scenarios(closed=False))
def test_the_jacobian_matches_differences(scenario):
    frozen = Frozen(lower(scenario), 2)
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
