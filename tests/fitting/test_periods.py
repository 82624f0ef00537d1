"""Counts are matched to the period that they cover, however the rows are dated."""

import numpy as np
import pandas as pd
import pytest

from abmepi import InputError
from tests.fitting.cases import GUESS, TRUTH, exact, fit, says, values

RIGHT = pytest.approx([0.4, 0.2], rel=1e-5)
NEW, TOTAL = {"new": "infection"}, {"total": "cumulative(infection)"}


def summed(period, scenario=TRUTH):
    """Dated by the last day. The scenario starts on a Sunday."""
    return exact(scenario).set_index("date")["infection"].resample(period).sum().rename("new").reset_index()


def from_monday(frame):
    return frame["date"] - pd.Timedelta(days=6)


@pytest.mark.parametrize(
    ("change", "options"),
    [
        (lambda f: f, {}),
        (lambda f: f.drop(index=[3, 6]), {}),
        (lambda f: f.assign(new=f["new"].mask(f.index % 2 == 1)), {"period": 7}),
        (lambda f: f[::2], {"period": 7}),
        (lambda f: f.assign(date=f["date"].dt.strftime("%G-W%V")), {}),
        (lambda f: f.assign(date=f["date"].dt.strftime("%G-W%V"))[::2], {}),
        (lambda f: f.assign(date=from_monday(f)), {"dated_by": "start"}),
        (lambda f: pd.DataFrame({"week_of": from_monday(f), "new": f["new"]}), {}),
        (lambda f: pd.DataFrame({"weeks_since_start": f.index + 1, "new": f["new"]}), {"time": "weeks_since_start"}),
        (lambda f: pd.concat([f[:6], summed("D")[42:]]), {"until": 42, "forecast": 1, "runs": 2}),
        (lambda f: pd.DataFrame({"Week beginning": from_monday(f), "new": f["new"]}), {}),
        (lambda f: pd.DataFrame({"Week": f.index + 1, "new": f["new"]}), {}),
        (lambda f: pd.DataFrame([["new", *f["new"]]], columns=["what", *(f"Week {n + 1}" for n in f.index)]), {}),
        (lambda f: f.assign(date=f["date"] + pd.to_timedelta(17 + f.index % 2, "h")), {}),
    ],
)
def test_weekly_counts_are_the_weeks_flow(change, options):
    assert values(fit(GUESS, change(summed("W")), NEW, **options)) == RIGHT


@pytest.mark.parametrize("dated", ["ME", "MS"])
def test_monthly_counts_follow_the_calendar(dated):
    scenario = TRUTH.replace(time={"end": 182, "start": "2023-12-31"})
    result = fit(scenario.with_parameters(beta=0.5), summed(dated, scenario), NEW, forecast=92, runs=2)
    assert values(result) == RIGHT
    assert says(result, "cover 2024-01-01 to 2024-01-31")
    assert result.forecasts["new"].times.tolist() == [213, 244, 274]


def test_years_are_the_calendars():
    scenario = TRUTH.replace(time={"end": 84, "start": "1950-01-01", "unit": "year"})
    data = exact(scenario).assign(year=lambda f: 1950 + f["time"])[["year", "I"]]
    assert values(fit(scenario.with_parameters(beta=1), data, {"I": "I"}, time="year")) == pytest.approx(
        [0.4, 0.2], rel=1e-3
    )


def test_a_count_of_people_is_at_its_date_whatever_the_header():
    assert values(fit(GUESS, exact()[["date", "I"]][::7].rename(columns={"date": "week_start"}), {"I": "I"})) == RIGHT


def test_a_weekly_column_in_a_daily_table_needs_its_period():
    data = exact()[["date"]].merge(summed("W"), how="left")
    with pytest.raises(InputError, match="--period 1 or --period 7"):
        fit(GUESS, data, NEW)
    assert values(fit(GUESS, data, NEW, period=7)) == RIGHT


def test_a_difference_of_totals_is_no_total():
    assert fit(GUESS, exact(), {"I": "N - S - R"}).warnings == ()


def test_uneven_rows_and_rows_before_the_start_are_reported():
    early = pd.DataFrame({"date": pd.to_datetime(["2023-12-24", "2023-12-31"]), "new": [0, 5]})
    result = fit(GUESS, pd.concat([early, summed("W").drop(index=4)]), NEW)
    assert values(result) == RIGHT
    assert says(result, "unevenly spaced")
    assert says(result, "2 value(s)")


def test_two_reports_on_one_day_are_refused():
    data = exact()[["date", "I"]]
    with pytest.raises(InputError, match="both for 2024-01-01"):
        fit(GUESS, pd.concat([data, data[:1].assign(date=pd.Timestamp("2024-01-01 18:00"))]), {"I": "I"})


@pytest.mark.parametrize("observe", [TOTAL, {"R": "R"}, {"S": "S"}])
def test_a_running_total_is_warned_of_and_can_be_differenced(observe):
    data = exact().assign(total=lambda f: f["total"].mask(f.index % 5 == 0))
    totals, changes = (fit(GUESS, data, observe, differences=wanted) for wanted in (False, True))
    assert (values(totals), values(changes)) == (RIGHT, RIGHT)
    assert says(totals, "--differences")
    assert not says(changes, "--differences")
    assert (changes.observed[0].values > 0).all()


def test_a_total_that_falls_is_reported_and_left_as_it_is():
    data = exact().round({"total": 0}).reset_index(drop=True)
    data.loc[9, "total"] = data.loc[8, "total"] - 4
    result = fit(GUESS, data, TOTAL)
    assert says(result, "falls by 4 at 2024-01-10 (row 10)")
    assert np.array_equal(result.observed[0].values, data["total"])
    with pytest.raises(InputError, match=r"row 10.*2024-01-10.*is -4"):
        fit(GUESS, data, TOTAL, differences=True, noise="poisson")


def dated_by_start(scenario, period):
    """Each count is of the events from the midnight that begins its period."""
    frame = exact(scenario).assign(date=lambda f: f["date"] - pd.Timedelta(days=1))
    sums = frame.set_index("date")["infection"].resample(period, closed="left", label="left").sum()
    return sums.rename("new").reset_index()


@pytest.mark.parametrize(
    ("period", "options"), [("D", {"dated_by": "start"}), ("W-MON", {"dated_by": "start"}), ("MS", {}), ("QS", {})]
)
def test_periods_line_up_with_dated_events_when_the_scenario_starts_with_one(period, options):
    scenario = TRUTH.with_parameters(beta=0.23).replace(
        time={"end": 182 if period == "W-MON" else 366, "start": "2024-01-01"},
        events=[{"at": "2024-03-01", "multiply": {"beta": 0.9}}],
    )
    result = fit(scenario.with_parameters(beta=0.25), dated_by_start(scenario, period), NEW, ["beta"], **options)
    assert values(result) == pytest.approx([0.23], rel=1e-5)
    assert not says(result, "before the scenario's start")


@pytest.mark.parametrize(("unit", "per_unit", "months"), [("month", 1, 3), ("year", 12, 1)])
def test_firsts_of_the_month_begin_their_periods_in_any_calendar_unit(unit, per_unit, months):
    scenario = TRUTH.with_parameters(beta=0.4 * per_unit, gamma=0.2 * per_unit)
    scenario = scenario.replace(
        time={"end": 48 / per_unit, "step": months / per_unit, "start": "2021-01-01", "unit": unit}
    )
    counts = exact(scenario)["infection"].to_numpy()
    data = pd.DataFrame({"date": pd.date_range("2021-01-01", periods=counts.size, freq=f"{months}MS"), "new": counts})
    assert values(fit(scenario, data, NEW, ["beta"])) == pytest.approx([0.4 * per_unit], rel=1e-3)


def test_month_ends_are_fitted_up_to_their_date_and_forecast_on_the_calendar():
    scenario = TRUTH.replace(time={"end": 12, "start": "2020-01-01", "unit": "month"})
    data = exact(scenario).assign(date=pd.date_range("2020-01-31", periods=12, freq="ME"))[["date", "infection"]]
    result = fit(scenario, data, {"infection": "infection"}, ["beta"], until="2020-10-31", forecast=4, runs=2)
    assert result.observed[0].times[-1] == 10
    assert result.forecasts["infection"].times.tolist() == [11, 12, 13, 14]
