"""The bounds of a rate in a box, against its value at every state in the box."""

import itertools

import numpy as np
import pytest

from abmepi.engines.batching.programs import HIGH, INPUT_COLUMNS, LOW, SUM_COLUMNS, VALUE, RatePrograms
from abmepi.expressions.graph import evaluate
from abmepi.jit.intrinsics import run_program
from abmepi.system import lower
from tests.support import model

RATES = [
    "0.7 * S * I / N",
    "S * I / (S + I)",
    "S * (N - S - R) / (N - R)",
    "S * (1 - N / 30)",
    "S * I^0.9 / (1 + 0.1 * I^2)",
    "S * (I - 4)^2",
    "S * (I - 4)^3",
    "S * (I - 4)^0.5",
    "S * 2^(I - R)",
    "S * (I - 3)^(R - 2)",
    "S * (1 - exp(-I / N))",
    "S * sqrt(9 - I)",
    "S * log(I)",
    "S / (I - 5)",
    "S / abs(I - 5.5)",
    "if(I / N > 0.3, 1, 5) * S",
    "if(I > 0, log(I), 0) * S",
    "if(I == 3 or R != 2, 1, 0) * S",
    "min(S, 6) * max(I - R, 0)",
    "S * (2 + sin(I) * cos(R))",
    "S * (mod(I, 3) + floor(R / N * 10) + ceil(I / 4))",
    "S * tanh(I - R + 9)",
]


@pytest.mark.parametrize("scale", [1, 4])
@pytest.mark.parametrize("rate", RATES)
def test_the_bounds_hold_every_rate_in_the_box_or_say_that_one_is_wrong(rate, scale):
    system = lower(model({"S": 5, "I": 7, "R": 2}, {"change": ("2 S -> I", rate)}).scaled(scale))
    equations, programs, rng = system.equations, RatePrograms(system, []), np.random.default_rng(1)
    coefficients = system.coefficients.value[0]
    inputs, valid = np.repeat(coefficients, INPUT_COLUMNS), 0
    for _ in range(300):
        first = rng.integers(12 * scale, size=3) * rng.integers(2, size=3) + rng.integers(3, size=3)
        states = np.array([*itertools.product(*map(range, first, first + rng.integers(1, 4, size=3)))], float)
        known = zip((*equations.counts, *equations.coefficient_symbols), (*states.T, *coefficients), strict=True)
        (rates,) = evaluate(equations.guarded_propensities(), {leaf.value: value for leaf, value in known})
        sums, totals, out = np.zeros((len(programs.sums), SUM_COLUMNS)), states @ programs.sums.T, np.zeros(2)
        sums[:, VALUE], sums[:, LOW], sums[:, HIGH] = totals[0], totals.min(axis=0), totals.max(axis=0)
        run_program(programs.rates.address, 0.0, sums, inputs, out)
        np.testing.assert_allclose(out[0], rates[0], rtol=1e-12, atol=1e-12)
        run_program(programs.bounds.address, 0.0, sums, inputs, out)
        if out[0] >= 0 and out[1] < np.inf:
            valid += 1
            assert (out[0] * (1 - 1e-12) <= rates).all()
            assert (rates <= out[1] * (1 + 1e-12)).all()
    assert valid > 60


def test_a_sum_is_bounded_as_a_whole():
    system = lower(model({"S": 5, "I": 7, "R": 2}, {"infection": ("S -> I", "S * (N - S) / N")}).scaled(10))
    assert RatePrograms(system, []).sums.tolist() == [*np.eye(3).tolist(), [0, 1, 1], [1, 1, 1]]
