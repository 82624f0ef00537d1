import numpy as np
import pytest

from deterministic import Convergence, IntegrationError, integrate, measure_convergence, step_doubling_error

END = 6 * np.pi


def spring(t, y):
    return [y[1], -y[0]]


def exact(times, x0=1.0, v0=0.0):
    return np.column_stack([x0 * np.cos(times) + v0 * np.sin(times), v0 * np.cos(times) - x0 * np.sin(times)])


@pytest.mark.parametrize(("method", "order"), [("euler", 1), ("heun", 2), ("leapfrog", 2), ("rk4", 4)])
def test_the_order_on_a_forced_equation(method, order):
    def forced(t, y):
        return np.cos(t) * y

    times = np.arange(5)
    measured = measure_convergence(
        forced, 1.0, times, method=method, settings=[0.02, 0.01, 0.005], exact=np.exp(np.sin(times))
    )
    assert measured.order == pytest.approx(order, abs=0.05)


def test_the_reference_is_solved_for_when_none_is_given():
    options = {"method": "rk4", "settings": [0.1, 0.05]}
    given, solved = (measure_convergence(spring, [1, 0], [0, 2], exact=e, **options) for e in (exact([0, 2]), None))
    assert solved.errors == pytest.approx(given.errors, rel=1e-4)
    assert solved.evaluations == (80, 160)


@pytest.mark.parametrize("method", ["euler", "heun", "leapfrog", "rk4"])
def test_step_doubling_finds_the_error_and_its_sign(method):
    times = np.arange(4.0)
    fine, coarse = (integrate(spring, [1, 0.5], times, method=method, dt=dt).y for dt in (0.01, 0.02))
    true = exact(times, 1, 0.5) - fine
    np.testing.assert_allclose(step_doubling_error(fine, coarse, method), true, atol=0.05 * np.abs(true).max())


def test_three_periods_of_the_oscillator():
    times = np.append(np.arange(0, END, 0.1), END)
    euler, rk4 = (integrate(spring, [1, 0], times, method=method, dt=0.1) for method in ("euler", "rk4"))
    assert np.hypot(*euler.y[188]) == pytest.approx(1.01**94)
    assert np.abs(rk4.y - exact(times)).max() == pytest.approx(END * 0.1**4 / 120, rel=0.01)
    assert np.abs(integrate(spring, [1, 0], times).y - exact(times)).max() < 1e-8


def test_leapfrog_is_not_accused_where_it_is_stable():
    times = np.arange(0, 300, 0.1)
    run = integrate(spring, [1, 0], times, method="leapfrog", dt=0.1)
    assert np.hypot(*run.y.T) == pytest.approx(1, abs=0.01)


def test_leapfrog_on_decay_is_refused_before_it_is_far_wrong():
    assert integrate(lambda t, y: -y, 1.0, [0, 1], method="leapfrog", dt=0.01).y[-1] == pytest.approx(1 / np.e, 1e-3)
    with pytest.raises(IntegrationError, match="parasitic mode"):
        integrate(lambda t, y: -y, 1.0, [0, 4], method="leapfrog", dt=0.01, nonnegative=True)
    with pytest.raises(IntegrationError, match="parasitic mode"):
        integrate(lambda t, y: -y, 1.0, [0, 20], method="leapfrog", dt=0.01)


def test_what_has_no_order_or_no_estimate():
    with pytest.raises(ValueError, match="two different steps"):
        _ = Convergence("euler", [1], [0.1], [5]).order
    with pytest.raises(ValueError, match="step doubling is for"):
        step_doubling_error([1], [1], "lsoda")
