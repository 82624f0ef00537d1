import math

import numpy as np
import pytest
from scipy.integrate import solve_ivp

import abmepi
import deterministic
from abmepi import AbmepiWarning, InputError, solve
from tests import by_hand
from tests.support import decay, model, sir, towns, with_demography


@pytest.mark.parametrize("name", ["congo-seird", "congo-hiv"])
def test_three_cities_match_the_equations_written_by_hand(name):
    np.testing.assert_allclose(solve(abmepi.load(name)).counts, by_hand.counts(name), rtol=1e-6, atol=1e-12)


@pytest.mark.parametrize(
    ("settings", "infected"),
    [
        ({}, [12_608.796, 38_506.597, 39_580.562]),
        ({"gamma": 1e-4}, [10_237.736, 30_930.713, 31_427.513]),
        ({"alpha": 1e-4}, [6_167.134, 18_812.368, 19_295.533]),
        ({"alpha": 1e-4, "gamma": 1e-4}, [4_971.785, 15_011.155, 15_235.098]),
    ],
)
def test_hiv_on_day_7300(settings, infected):
    solution = solve(abmepi.load("congo-hiv").with_parameters(settings))
    assert solution.counts[-1, :, 1] == pytest.approx(infected, abs=6e-4)


@pytest.mark.parametrize("method", deterministic.METHODS)
def test_the_compiled_methods_equal_the_python_ones(method):
    dt = 0.25 if method in deterministic.FIXED_STEP_METHODS else None
    plain = deterministic.integrate_flows(
        [[-1, 0], [1, -1], [0, 1]],
        lambda t, x: [x[0] * x[1] / 1000, 0.5 * x[1]],
        [990, 10, 0],
        np.arange(6),
        method=method,
        dt=dt,
    )
    compiled = solve(sir(end=5), method=method, dt=dt)
    np.testing.assert_allclose(compiled.values[:, 0], np.hstack([plain.y, plain.flows]), rtol=1e-12 if dt else 1e-6)


def test_incidence_matches_the_counts():
    solution = solve(abmepi.load("congo-seird"))
    np.testing.assert_allclose(np.diff(solution.series("D")), solution.series("death")[1:], rtol=1e-8)
    assert solution.series("infection", "Brazzaville")[100] == pytest.approx(1027.354378104, rel=1e-8)


@pytest.mark.parametrize(
    ("rate", "integral"),
    [
        ("0.0002 * t", 1),
        ({"steps": [[0, 0], [50, 10], [50.1, 0]]}, 1),
        ("1e4 * (t > 33.3) * (t < 33.3001)", 1),
        ("1e3 * (abs(t - 71.7) < 5e-4)", 1),
        ("0.01 * (sin(pi * t) > 0)", 0.5),
        ("max(0, 100 - 1e4 * abs(t - 12.345))", 1),
        ("1e3 * exp(-((t - 61.37) / 1e-3)^2)", math.sqrt(math.pi)),
        ("0.01 * (1 + 0.05 * exp(-((t - 61.37) / 0.02)^2))", 1 + 1e-5 * math.sqrt(math.pi)),
        ("100 / (1 + (1e3 * (t - 43.21))^2)", 0.1 * (math.atan(56_790) + math.atan(43_210))),
        ("0.01 * (1 + cos(2 * pi * t))", 1),
        ("0.1 * sin(pi * t / 100)^200", 10 * math.comb(200, 100) / 2**200),
        ("0.01 * (t > 91) * sqrt(t - 91)", 0.18),
        ("0.01 * (t * t - 2 * t + 1 >= -1e-9)", 1),
    ],
    ids=str,
)
def test_no_change_of_a_rate_is_stepped_over(rate, integral):
    assert solve(decay(rate, end=100)).series("I")[-1] == pytest.approx(1000 * math.exp(-integral), rel=1e-6)


def test_a_fixed_step_is_split_at_a_jump():
    solution = solve(decay("0.1 * (t > 2.5)", end=4), method="euler", dt=1)
    assert solution.series("I")[-1] == pytest.approx(1000 * 0.95 * 0.9, rel=1e-12)


def test_a_fixed_step_is_split_around_a_smooth_pulse():
    with pytest.warns(AbmepiWarning, match="near t = 6"):
        solution = solve(decay("10 * exp(-((t - 6.3) / 0.01)^2)"), method="rk4", dt=1)
    assert solution.series("I")[-1] == pytest.approx(1000 * math.exp(-0.1 * math.sqrt(math.pi)), rel=1e-6)


def test_a_gentle_change_leaves_the_fixed_steps_as_the_textbook_has_them():
    solution = solve(decay("0.3 * exp(-t / 4)"), method="euler", dt=1)
    assert solution.series("I")[-1] == pytest.approx(1000 * np.prod(1 - 0.3 * np.exp(-np.arange(10) / 4)), rel=1e-12)


def test_a_deep_trough_keeps_its_relative_accuracy():
    scenario = model(
        {"X": 1000}, {"birth": ("X -> 2 X", "(t > 60) * X"), "death": ("X ->", "(t < 60) * X")}, end=120, step=60
    )
    assert solve(scenario).series("X") == pytest.approx([1000, 1000 * math.exp(-60), 1000], rel=1e-6, abs=0)


@pytest.mark.parametrize(("rate", "left"), [("30 * (I > 0)", [100, 40, 0, 0]), ("4 * sqrt(I)", [100, 36, 4, 0])])
def test_a_compartment_can_run_dry(rate, left):
    solution = solve(model({"I": 100, "R": 0}, {"cure": ("I -> R", rate)}, end=6, step=2))
    assert solution.series("I") == pytest.approx(left, rel=1e-6, abs=1e-9)


def test_a_rate_that_comes_to_rest_at_zero_is_not_taken_for_negative():
    solution = solve(model({"X": 1}, {"birth": ("X -> 2 X", "0.7 * X - 0.7 * X * X / 300")}, end=2000, step=100))
    assert solution.series("X")[-1] == pytest.approx(300)


def test_an_empty_place_stays_empty():
    scenario = sir(end=200, step=100).replace(places={"A": {"initial": {"S": 990, "I": 10}}, "B": {}})
    transitions = {**scenario.transitions, "arrival": {"flow": "-> S", "rate": "1e-12 / N * I"}}
    solution = solve(scenario.replace(transitions=transitions))
    assert solution.series("R", "A")[-1] == pytest.approx(800.2039676768, rel=1e-6)
    assert not solution.values[:, 1].any()


def test_travel_runs_from_origin_to_destination():
    solution = solve(towns({"C": 0, "A": 1000, "B": 0}, {"BC": 1, "AB": 1}, end=1))
    assert solution.counts[-1, :, 0] == pytest.approx(np.array([math.e - 2, 1, 1]) * 1000 / math.e)


def test_a_places_parameters_reach_derived_ones_and_its_routes():
    scenario = decay("2 * half", end=1, half=0.5).replace(
        places={"A": {"initial": {"I": 100}, "parameters": {"half": "t"}}, "B": {"initial": {"I": 100}}, "C": {}},
        travel={"routes": [{"from": "A", "to": "C", "rate": "4 * half"}]},
    )
    assert solve(scenario).counts[-1, :2, 0] == pytest.approx([100 * math.exp(-3), 100 * math.exp(-1)])


def test_scaling_keeps_the_shape_of_any_rate():
    scenario = model({"X": 0.3}, {"birth": ("-> X", 2), "crowding": ("2 X -> X", "X^2 * (X > 0.1)")}, step=1)
    expected = solve_ivp(lambda t, x: 2 - x**2, (0, 10), [0.3], t_eval=np.arange(11), rtol=1e-11).y[0]
    assert solve(scenario.scaled(500)).series("X") == pytest.approx(500 * expected, rel=1e-5)


@pytest.mark.parametrize(
    ("end", "step", "times"), [(0.5, 0.1, [0, 0.1, 0.2, 0.3, 0.4, 0.5]), (10, 4, [0, 4, 8, 10]), (1, 5, [0, 1])]
)
def test_both_zero_and_the_end_are_reported(end, step, times):
    assert solve(sir(end=end, step=step)).times.tolist() == times


@pytest.mark.parametrize(("dt", "times"), [(2.5, [0, 2.5, 5, 6]), (0.3, [0, 3, 6])])
def test_reports_are_thinned_to_a_step_that_does_not_divide_them(dt, times):
    with pytest.warns(AbmepiWarning, match="thinned"):
        assert solve(decay(0.1, end=6, step=1), method="rk4", dt=dt).times.tolist() == times


@pytest.mark.parametrize(
    ("scenario", "options", "words"),
    [
        (decay(3, step=1), {"method": "euler"}, r"made I negative .* at t = 1\. Try a smaller step"),
        (decay(-0.5), {}, r"transitions\.recovery\.rate: .* is negative \(-500\) at t = 0"),
        (decay("1 - t / 5"), {}, r"recovery.* is negative .* at t = 5"),
        (decay("0.1 - t / 99"), {"method": "rk4", "dt": 1}, r"recovery.* is negative"),
        (decay("1 / (t - 5)^2"), {}, r"recovery.* not a finite number at t = 5"),
        (decay("sqrt(5 - t)"), {}, r"recovery.* not a finite number at t = 5"),
        (decay("1 + sin(1e9 * t)"), {}, "changes too often"),
        (towns({"A": 1, "B": 1}, {"AB": "1 - t"}), {}, r'routes\[0\].rate \(from "A" to "B"\): is negative'),
        (model({"X": 1}, {"birth": ("X -> 2 X", "X^2")}), {}, "blows up"),
        (sir(), {"method": "rk5"}, 'Did you mean "rk4"'),
        (sir(), {"dt": 0.1}, "Name a method"),
        (sir(), {"method": "rk4", "dt": 0}, "positive"),
        (sir(), {"method": "rk4", "dt": 1e-12}, "limit"),
        (sir(), {"method": "rk4", "dt": 0.33333}, "does not divide"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_refusal(scenario, options, words):
    with pytest.raises(InputError, match=words):
        solve(scenario, **options)


def test_the_error_estimate_compares_with_twice_the_step():
    solution = solve(decay(0.1, end=4, step=2), method="euler", dt=1, estimate_error=True)
    assert solution.to_frame()["error(I)"].tolist() == pytest.approx([0, 810 - 800, 656.1 - 640])


def test_the_default_method_estimates_its_error_too():
    solution = solve(decay(1, end=20, step=10), estimate_error=True)
    true = 1000 * np.exp(-solution.times) - solution.series("I")
    assert solution.error[:, 0, 0] == pytest.approx(true, rel=0.05, abs=0)


@pytest.mark.parametrize("method", ["lsoda", "radau", "bdf"])
def test_a_stiff_model_with_a_pulse(method):
    transitions = {"onset": ("E -> I", "1e9 * E"), "relapse": ("I -> E", "1e9 * I"), "cure": ("I ->", "v * I")}
    scenario = model({"E": 1000, "I": 0}, transitions, parameters={"v": "20 * (5 < t < 5.1)"})
    assert solve(scenario, method=method).series("I")[-1] == pytest.approx(500 / math.e, rel=1e-5)


def test_measles_comes_back_from_a_trough_of_1e_minus_70():
    def in_logs(t, y):
        S, I = y[0], math.exp(y[1])
        return [4e-5 * (1_000_010 - S) - 3 * S * I / 1_000_010, 3 * S / 1_000_010 - 0.2 - 4e-5]

    solution = solve(with_demography(sir(10**6, 10, beta=3, gamma=0.2, end=7300, step=365)))
    expected = solve_ivp(
        in_logs, (0, 7300), [1e6, math.log(10)], "DOP853", solution.times, rtol=1e-13, atol=1e-13, max_step=5
    )
    assert solution.series("I").min() < 1e-60
    assert solution.series("S") == pytest.approx(expected.y[0], rel=1e-6)


def test_a_trough_too_deep_for_arithmetic_is_pointed_out():
    with pytest.warns(AbmepiWarning, match="I falls below 1e-290 .* could grow again"):
        solve(with_demography(sir(10**6, 10, beta=0.5, gamma=1 / 3, end=73_000, step=365)))
    assert solve(sir(end=5000, step=100)).series("I")[-1] < 1e-290  # and cannot grow again, so no warning


@pytest.mark.parametrize("method", ["euler", "heun", "rk4"])
def test_the_error_estimate_holds_when_a_rate_jumps_at_every_step(method):
    scenario = sir(9990, 10, {"steps": [[d / 4, 0.4 + 0.01 * (d % 7)] for d in range(400)]}, 0.1, end=100)
    solution = solve(scenario, method=method, dt=0.25, estimate_error=True)
    true = solve(scenario).series("S") - solution.series("S")
    assert np.abs(solution.error[:, 0, 0] - true).max() < 0.1 * np.abs(true).max()


def test_leapfrog_does_not_return_spoilt_incidence():
    with pytest.raises(InputError, match=r"parasitic mode.* of (infection|recovery)"):
        solve(abmepi.load("sis").replace(time={"end": 260}), method="leapfrog")


def test_a_pulse_on_a_trend_is_not_missed_by_a_fixed_step():
    scenario = model({"X": 0}, {"arrival": ("-> X", "100 * t + 400 * exp(-((t - 70.5) / 0.1)^2)")}, end=100)
    with pytest.warns(AbmepiWarning, match="near t = 70"):
        assert solve(scenario, method="rk4", dt=1).series("X")[-1] == pytest.approx(
            5e5 + 40 * math.sqrt(math.pi), abs=0.1
        )


@pytest.mark.parametrize("method", ["adaptive-rk4", *deterministic.STIFF_METHODS])
@pytest.mark.parametrize(
    ("rate", "total"),
    [("1e4 * (5.2 < t < 5.21)", 100), ("(t > 9) * sqrt(t - 9)", 2 / 3), ("10 / (1 + exp(-100 * (t - 5.5)))", 45)],
)
def test_a_count_can_leave_zero_at_any_time(method, rate, total):
    assert solve(model({"X": 0}, {"arrival": ("-> X", rate)}), method=method).series("X")[-1] == pytest.approx(
        total, rel=1e-5
    )


def test_a_switched_off_factor_wins_wherever_it_stands():
    scenario = model({"I": 1, "R": 0}, {"cure": ("I -> R", "I * (t > 9) * sqrt(t - 9)")})
    assert solve(scenario).series("I")[-1] == pytest.approx(math.exp(-2 / 3))


@pytest.mark.parametrize("rate", ["100 * (S > 0)", "100 * (S > 50)"])
def test_a_switch_that_flips_without_end_is_named(rate):
    transitions = {"doses": ("S -> R", rate), "waning": ("R -> S", "R / 365")}
    with pytest.raises(InputError, match=r"transitions\.doses\.rate, which switches on a count"):
        solve(model({"S": 1000, "R": 0}, transitions, end=200))
    ramp = solve(model({"S": 1000, "R": 0}, transitions | {"doses": ("S -> R", "min(100, 10 * S)")}, end=200))
    assert ramp.series("S")[-1] == pytest.approx(1000 / 3651)
