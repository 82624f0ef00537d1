import math

import numba
import numpy as np
import pytest
from numba.experimental import jitclass

from deterministic import (
    FIXED_STEP_METHODS,
    METHODS,
    CompiledField,
    IntegrationError,
    integrate,
    integrate_flows,
    mean_field,
)

SIR = [[-1, 0], [1, -1], [0, 1]]


def sir_rates(t, x):
    return [x[0] * x[1] / 800, 0.2 * x[1]]


def step_for(method, dt):
    return dt if method in FIXED_STEP_METHODS else None


@pytest.mark.parametrize(
    ("method", "factor"),
    [("euler", 0.5), ("heun", 0.625), ("rk4", 1 - 1 / 2 + 1 / 8 - 1 / 48 + 1 / 384)],
)
def test_each_step_of_decay_multiplies_by_the_methods_taylor_polynomial(method, factor):
    run = integrate(lambda t, y: -y, 1.0, [0, 0.5, 2], method=method, dt=0.5)
    assert run.y == pytest.approx([1, factor, factor**4], rel=1e-14)
    assert run.steps == 4


@pytest.mark.parametrize("method", METHODS)
def test_a_state_of_any_shape(method):
    rates = np.array([[0.1, 0.2, 0.3], [-0.1, 0.0, 0.5]])
    run = integrate(lambda t, y: rates * y, np.ones((2, 3)), [1, 2], method=method, dt=step_for(method, 1e-3))
    assert run.y[-1] == pytest.approx(np.exp(rates), rel=2e-4)


def test_a_large_state():
    rates = np.linspace(0, 1, 100_000)
    run = integrate(lambda t, y: -rates * y, np.ones(rates.size), [0, 1])
    np.testing.assert_allclose(run.y[-1], np.exp(-rates), rtol=1e-9)


@pytest.mark.parametrize("rtol", [1e-4, 1e-7, 1e-10])
def test_the_error_follows_the_tolerance(rtol):
    times = np.array([0, 5, 20])
    run = integrate(lambda t, y: y * (1 - y), 1e-3, times, rtol=rtol, atol=1e-20)
    assert run.y == pytest.approx(1 / (1 + 999 * np.exp(-times)), rel=3 * rtol)


def test_richardson_extrapolation_gains_an_order():
    def error(h):  # a loose tolerance makes every step one report long, after the first few
        times = np.arange(0, 100.01, h)
        return abs(integrate(lambda t, y: -0.1 * y, 1.0, times, rtol=0.1).y[-1] / math.exp(-10) - 1)

    assert math.log2(error(0.5) / error(0.25)) == pytest.approx(5, abs=0.15)


@pytest.mark.parametrize("method", METHODS)
def test_a_pulse_between_breaks_counts_in_full(method):
    def pulse(t, y):
        return 10.0 if 50.03 <= t < 50.13 else 0.0

    run = integrate(pulse, 0.0, [0, 100], method=method, dt=step_for(method, 10), breaks=[50.03, 50.13])
    assert run.y[-1] == pytest.approx(1, rel=1e-8)


def test_the_grid_is_kept_after_a_split_step():
    seen = []
    integrate(lambda t, y: seen.append(t) or 0.0, 0.0, [0, 4], method="euler", dt=1, breaks=[1.5])
    assert seen == [0, 1, 1.5, 2, 3, 4]


def test_steps_of_a_tenth_do_not_drift():
    run = integrate(lambda t, y: 1.0, 0.0, np.arange(101.0), method="euler", dt=0.1)
    assert run.steps == 1000


@pytest.mark.parametrize("method", METHODS)
def test_flows_match_the_change_in_counts(method):
    run = integrate_flows(SIR, sir_rates, [799, 1, 0], np.arange(18), method=method, dt=step_for(method, 0.1))
    assert not run.flows[0].any()
    np.testing.assert_allclose(np.diff(run.y, axis=0), run.flows[1:] @ np.transpose(SIR), atol=1e-8)


def test_mean_field():
    assert mean_field(SIR, sir_rates)(0, np.array([400, 100, 300])) == pytest.approx([-50, 30, 20])


def test_a_step_that_makes_a_negative_count_is_named():
    with pytest.raises(IntegrationError, match=r"y\[0\] negative .* at t = 4\. Try a smaller step") as caught:
        integrate(lambda t, y: -t * y / 2, 1.0, [0, 10], method="euler", dt=2, nonnegative=True)
    assert caught.value.time == 4


def test_a_blow_up_is_an_error():
    with pytest.raises(IntegrationError) as caught:
        integrate(lambda t, y: y**2, 1.0, [0, 2])
    assert caught.value.time == pytest.approx(1, abs=1e-6)


def test_stiffness_is_named_and_the_stiff_solvers_cope():
    def stiff(t, y):
        return -1e6 * (y - math.cos(t))

    with pytest.raises(IntegrationError, match="stiff"):
        integrate(stiff, 1.0, [0, 10], max_steps=500)
    for method in ("lsoda", "radau", "bdf"):
        assert integrate(stiff, 1.0, [0, 10], method=method).y[-1] == pytest.approx(math.cos(10), rel=1e-5)


def test_f_may_change_its_argument():
    def f(t, y):
        y *= -1
        return y

    assert integrate(f, [1.0], [0, 1]).y[-1] == pytest.approx([math.exp(-1)])


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ({"method": "rk5"}, "unknown method"),
        ({"method": "rk4"}, "needs a positive step"),
        ({"method": "euler", "dt": 1e-12}, "limit"),
        ({"dt": 0.1}, "chooses its own steps"),
        ({"times": [1, 0]}, "increasing"),
        ({"y0": [np.nan]}, "finite"),
        ({"y0": [1, 2]}, "shape"),
        ({"rtol": 0}, "rtol"),
    ],
)
def test_bad_arguments(arguments, words):
    with pytest.raises(ValueError, match=words):
        integrate(**{"f": lambda t, y: [1.0], "y0": [0.0], "times": [0, 1], **arguments})


def test_a_field_of_ones_own_can_be_compiled_by_numba():
    @jitclass([])
    class Decay:
        def __init__(self):
            pass

        def derivative(self, t, y, out):
            out[0] = -y[0]

        def admits(self, t, y, slope):
            return True

    solved = integrate(CompiledField(Decay(), numba.njit), [1.0], [0, 1], method="rk4", dt=0.01)
    assert solved.y[-1] == pytest.approx(np.exp(-1))
