"""Time series, dates as times, the calendar, and functions of time that jump."""

import datetime

import numpy as np
import pandas as pd
import pytest

import abmepi
from abmepi import InputError, analyze, simulate, solve
from abmepi.scenario.clock import dates, times_of
from abmepi.scenario.loading import from_toml
from abmepi.scenario.schema import Time
from tests.fitting.cases import fit, values
from tests.support import FALSE_ALARM, mean_p_value, model, sir

pytestmark = pytest.mark.usefixtures("no_equilibria")


def arrivals(rate, end=21, **parameters):
    time = {"start": "2020-02-01", "end": end}
    return model({"X": 0}, {"arrival": ("-> X", "a")}, parameters={"a": 0}).replace(
        time=time, parameters={"a": rate, **parameters}
    )


CASES = [
    ({"steps": [[0, 10], [5, 2]], "period": 7}, lambda t: np.where(t % 7 < 5, 10, 2)),
    ({"steps": [[3, 10], [5, 2], [10, 10]], "period": 7}, lambda t: np.where((t - 3) % 7 < 2, 10, 2)),
    ({"points": [[0, 0], [10, 20], [15, 0]]}, lambda t: np.interp(t, [0, 10, 15], [0, 20, 0])),
    ({"points": [[-5, 8], [30, "2 * b"]]}, lambda t: np.interp(t, [-5, 30], [8, 6])),
    ({"points": [[1, 0], [4, 9]], "period": 7.5}, lambda t: np.interp(t, [1, 4], [0, 9], period=7.5)),
    ({"points": [[0, 0], [7, 14]], "period": 7}, lambda t: 2 * (t % 7)),
    ({"points": [[0, 4]]}, lambda t: 4 + 0 * t),
    ({"points": [["2020-01-30", 0], [datetime.date(2020, 2, 11), 12]]}, lambda t: np.minimum(t + 2, 12)),
    ({"steps": [["2020-01-06", 1], ["2020-01-11", 0]], "period": 7}, lambda t: (t - 2) % 7 < 5),
    ("5 * (t > 2020-02-11)", lambda t: 5 * (t > 10)),
    ("if(mod(t, 7) < 5, b, 2) + floor(t / 7)", lambda t: np.where(t % 7 < 5, 3, 2) + t // 7),
    ("t % 0.7 + ceil(t / 4)", lambda t: t % 0.7 + np.ceil(t / 4)),
    (
        "if(t > 9, sqrt(t - 9), 0) + (not t < 3 and t < 5 or t > 20)",
        lambda t: np.sqrt(np.maximum(t - 9, 0)) + ((t > 3) & (t < 5) | (t > 20)),
    ),
    ("tanh(50 * (t - 4.2)) - tanh(50 * (t - 4.4))", lambda t: np.tanh(50 * (t - 4.2)) - np.tanh(50 * (t - 4.4))),
]


@pytest.mark.parametrize(("rate", "by_hand"), CASES)
def test_the_ode_and_the_runs_follow_a_rate(rate, by_hand):
    scenario, middles = arrivals(rate, b=3), (np.arange(210_000) + 0.5) / 10_000
    expected = by_hand(middles).reshape(21, -1).mean(axis=1)
    assert solve(scenario).series("arrival")[1:] == pytest.approx(expected, abs=1e-6)
    assert from_toml(scenario.to_toml(), "") == scenario
    totals = simulate(scenario.scaled(50), runs=30, seed=1, engine="counts", workers=1).series("X")[:, -1]
    assert mean_p_value(totals, 50 * expected.sum()) > FALSE_ALARM


def test_points_from_a_file(tmp_path):
    (tmp_path / "a.csv").write_text("date,a\n2020-01-20,9\n2020-01-30,0\n2020-02-05,\n2020-02-11,12\n")
    file = {"file": str(tmp_path / "a.csv"), "interpolate": True}
    assert arrivals(file).parameters["a"].points == ((-2, 0), (10, 12))
    repeated = arrivals(file | {"period": 30}).parameters["a"]
    assert (repeated.points, repeated.period) == (((-12, 9), (-2, 0), (10, 12)), 30)


def test_dates_move_with_the_start_and_can_be_parameters():
    scenario = arrivals({"steps": [["2020-01-01", 0], ["2020-02-11", 1]]}, end="2020-03-01")
    assert (scenario.time.end, solve(scenario).series("X")[-1]) == (29, pytest.approx(19))
    assert solve(scenario.replace(time={"start": "2020-02-06", "end": 29})).series("X")[-1] == pytest.approx(24)
    opening = arrivals("t > opening", opening=datetime.date(2020, 2, 11))
    assert solve(opening.with_parameters(opening="2020-02-21")).series("X")[-1] == pytest.approx(1)


def test_the_values_of_points_can_be_fitted():
    truth = arrivals({"points": [[0, "b"], [10, "c"]], "period": 14}, b=3, c=8)
    data = solve(truth).to_frame()[["time", "X"]]
    found = fit(truth.with_parameters(b=5, c=5), data, {"X": "X"}, ["b", "c"], starts=1)
    assert values(found) == pytest.approx([3, 8], rel=1e-5)


@pytest.mark.parametrize(
    "beta", [{"steps": [[0, 2], [3, 0.25]], "period": 7}, {"points": [[0, 0], [2, 2]], "period": 7}, "2 * (t % 7) / 7"]
)
def test_the_periodic_threshold_of_sir_is_that_of_the_mean_rate(beta):
    found = analyze(sir(beta=beta))
    assert (found.period, found.r0_periodic) == pytest.approx((7, 2), rel=1e-5)


@pytest.mark.parametrize(
    ("unit", "start", "expected"),
    [
        ("month", "2020-01-01", ["2020-01-01", "2020-02-01", "2020-03-01", "2020-04-01"]),
        ("months", "2020-12-31", ["2020-12-31", "2021-01-31", "2021-02-28", "2021-03-31"]),
        ("year", "2020-01-01", ["2020-01-01", "2021-01-01", "2022-01-01", "2023-01-01"]),
        ("year", "2020-02-29", ["2020-02-29", "2021-02-28", "2022-02-28", "2023-02-28"]),
    ],
)
def test_whole_months_and_years_are_the_calendars(unit, start, expected):
    time = Time(3, 1, unit, datetime.date.fromisoformat(start))
    assert dates(time, np.arange(4.0)).astype(str).tolist() == expected
    times = np.linspace(-30, 30, 1001)
    assert times_of(time, dates(time, times).astype("datetime64[s]"), "") == pytest.approx(times, abs=1e-6)


@pytest.mark.filterwarnings("ignore:.*the first row is taken to cover")
@pytest.mark.parametrize(("unit", "frequency"), [("month", "MS"), ("month", "ME"), ("year", "YS"), ("year", "YE")])
def test_counts_by_the_month_or_the_year_are_fitted_to_their_own_periods(unit, frequency):
    truth = sir(9990, beta=1.8, gamma=1).replace(time={"end": 18, "unit": unit, "start": "2020-01-01"})
    days = pd.date_range("2020-01-01", periods=18, freq=frequency)
    data = pd.DataFrame({"date": days, "cases": solve(truth).series("infection")[1:]})
    found = fit(truth.with_parameters(beta=1.5), data, {"cases": "infection"}, ["beta"], starts=1)
    assert values(found) == pytest.approx([1.8], rel=1e-6)


def test_firsts_of_the_month_may_also_end_their_periods():
    truth = sir(9990, beta=1.8, gamma=1).replace(time={"end": 18, "unit": "month", "start": "2020-01-01"})
    table, guess = solve(truth).to_frame(), truth.with_parameters(beta=1.5)
    assert values(fit(guess, table, {"infection": "infection"}, ["beta"], starts=1)) == pytest.approx([1.8], rel=1e-6)
    with pytest.raises(InputError, match="--dated-by end or start"):
        fit(guess, table[["date", "infection"]], {"infection": "infection"}, ["beta"])


@pytest.mark.parametrize(
    ("rate", "message"),
    [
        ({"points": [[2, 1]]}, "no value before t = 2. Begin with a point"),
        ({"points": [["2020-03-01", 1]]}, "parameters.a: has no value before 2020-03-01"),
        ({"points": [[0, 1], ["2020-01-01", 1]]}, "should increase, but 2020-01-01 follows 0"),
        ({"points": [[0, 1], [8, 2]], "period": 7}, "do not fit in one period"),
        ({"steps": [[0, 1], [7, 2]], "period": 7}, "do not fit in one period"),
        ({"steps": [[0, 1]], "period": 0}, "its period should be greater than 0"),
        ({"steps": [[0, 1]], "points": [[0, 1]]}, "both steps and points"),
        ({"points": [[0, "t"]]}, "cannot change with time"),
        ({"point": [[0, 1]]}, 'Did you mean "points"'),
        ({"steps": [[0, 1], [1e-9, 2]], "period": 2e-9}, "changes too often"),
        ("t > 2020-02-30", "is not a date"),
    ],
)
def test_bad_series(rate, message):
    with pytest.raises(InputError, match=message):
        solve(arrivals(rate))


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"time": {"end": "2020-03-01"}}, "time.end: is a date, and so needs time.start"),
        ({"time": {"end": "2020-03-01", "start": "2020-03-01"}}, "should be after time.start"),
        (
            {"parameters": {"beta": "t > 2020-03-01", "gamma": 1}},
            "parameters.beta: has dates, and the scenario has none",
        ),
    ],
)
def test_bad_dates(keys, message):
    with pytest.raises(InputError, match=message):
        abmepi.Scenario(**sir().to_dict() | keys)


@pytest.mark.parametrize(
    ("unit", "keys", "words"),
    [
        *(
            ("day", {"events": [{"at": text, "set": {"beta": 0}}]}, "is read as arithmetic")
            for text in ("2024-1-11", "2024-01", "11/01/2024")
        ),
        ("day", {"parameters": {"beta": "t > 2024-1-11", "gamma": 1}}, "is read as arithmetic"),
        ("year", {"events": [{"at": 2025, "set": {"beta": 0}}]}, "write 2025-01-01"),
        ("year", {"parameters": {"beta": "t > 2025", "gamma": 1}}, "write 2025-01-01"),
        ("year", {"parameters": {"beta": {"steps": [[0, 1], [2025, 2]]}, "gamma": 1}}, "write 2025-01-01"),
    ],
)
def test_a_number_that_was_meant_as_a_date_is_warned_of(unit, keys, words):
    with pytest.warns(abmepi.AbmepiWarning, match=words):
        sir().replace(time={"end": 10, "start": "2024-01-01", "unit": unit}, **keys)


def test_dates_can_be_swept():
    scenario = sir().replace(
        time={"end": 40, "start": "2024-01-01"},
        parameters={"beta": 1, "gamma": 0.5, "day": 1},
        events=[{"at": "day", "set": {"beta": 0}}],
    )
    by_date, by_time = (
        abmepi.sweep(scenario, {"day": days}) for days in ([datetime.date(2024, 1, 5), "2024-01-15"], [4, 14])
    )
    assert by_date.to_frame().equals(by_time.to_frame())


def test_a_fraction_in_quotes_is_given_its_value():
    with pytest.raises(InputError, match=r"Write its value, 0\.25\."):
        sir().replace(time={"end": 1, "step": "1/4"})


def test_a_date_in_a_scenario_of_years_gives_no_warning():
    time = {"end": 12, "start": "1985-01-01", "unit": "year"}
    scenario = model({"S": 0}).replace(time=time, transitions={"birth": {"flow": "-> S", "rate": "t >= 1995-01-01"}})
    assert solve(scenario).series("S")[-1] == pytest.approx(2)
