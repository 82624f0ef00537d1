"""Fits to line lists, calendar years, weeks and months, and places with no data."""

import numpy as np
import pandas as pd
import pytest

import abmepi
from abmepi import InputError
from abmepi.tables.options import Format, TableOptions
from abmepi.tables.series import read_series_with
from tests.fitting.cases import TRUTH, exact, fit, says, values

NEW = {"new": "infection"}


def observed(scenario, data, observe=NEW, **options):
    return fit(scenario, data, observe, ["beta"], starts=1, **options)


def test_a_line_list_is_counted_by_day_with_zeros_between():
    cases = pd.DataFrame(
        {"onset": ["2024-01-04 18:00", "2024-01-01", None, "2024-01-04", "2024-01-05"], "id": range(5)}
    )
    with pytest.warns(abmepi.AbmepiWarning, match="1 of 5 rows"):
        read_series_with(cases, ["onset"], TableOptions(Format(), {}, line_list=True))
    (series,) = observed(TRUTH, cases, {"onset": "infection"}, line_list=True).observed
    assert (series.times.tolist(), series.values.tolist()) == ([1, 2, 3, 4, 5], [1, 0, 0, 2, 1])
    with pytest.raises(InputError, match="as a transition"):
        observed(TRUTH, cases, {"onset": "I"}, line_list=True)


def test_a_line_list_may_have_a_spreadsheets_day_numbers():
    (series,) = observed(TRUTH, pd.DataFrame({"new": [45292, 45294, 45294]}), line_list=True).observed
    assert (series.times.tolist(), series.values.tolist()) == ([1, 2, 3], [1, 0, 2])


def test_a_line_list_with_a_column_of_counts_is_warned_of():
    cases = pd.DataFrame({"onset": ["2024-01-01", "2024-01-02"], "AnzahlFall": [1, 23]})
    with pytest.warns(abmepi.AbmepiWarning, match='whatever "AnzahlFall" says'):
        read_series_with(cases, ["onset"], TableOptions(Format(), {}, line_list=True))


def test_a_mistyped_year_in_a_line_list_is_named():
    cases = pd.DataFrame({"onset": ["2024-01-01", "2024-01-02", "2025-01-03", "2024-01-04"]})
    with pytest.warns(abmepi.AbmepiWarning, match="row 3.*lies far from most others"):
        read_series_with(cases, ["onset"], TableOptions(Format(), {}, line_list=True))


@pytest.mark.parametrize(("weeks", "start"), [("mmwr", "2024-11-17"), ("iso", "2024-11-18")])
def test_a_season_across_new_year(weeks, start):
    scenario = TRUTH.replace(time={"end": 84, "step": 7, "start": start})
    data = pd.DataFrame({"YEAR": [2024] * 6 + [2025] * 6, "WEEK": [*range(47, 53), *range(1, 7)]})
    result = observed(scenario, data.assign(new=exact(scenario)["infection"].to_numpy()), weeks=weeks)
    assert values(result) == pytest.approx([0.4], rel=1e-5)


def test_a_month_keeps_its_length_before_one_that_is_missing():
    data = pd.DataFrame({"month": ["2024-02", "2024-04", "2024-06"], "new": [5, 9, 2]})
    (series,) = observed(TRUTH.replace(time={"end": 200, "start": "2024-01-01"}), data).observed
    assert (series.starts.tolist(), series.times.tolist()) == ([31, 91, 152], [60, 121, 182])


@pytest.mark.parametrize("columns", [{"time": 1950}, {"year": 1950}, {"time": 50, "year": None}])
def test_decimal_years_are_the_calendars(columns):
    scenario = TRUTH.replace(time={"end": 84, "step": 14, "start": "1950-01-01"})
    data = pd.DataFrame(
        {name: (first + np.arange(1, 7) / 26).round(4) if first else 50 for name, first in columns.items()}
    )
    result = observed(scenario, data.assign(new=exact(scenario)["infection"].to_numpy()))
    assert result.observed[0].times.tolist() == [14, 28, 42, 56, 70, 84]
    assert says(result, "calendar years 1950") == ("time" in columns)


def test_data_far_from_the_scenarios_span_are_warned_of():
    data = pd.DataFrame({"time": [1950.1, 1950.2, 1950.3], "I": [1, 2, 3]})
    assert says(observed(TRUTH, data, {"I": "I"}), "the data run from 2029")


def test_a_place_with_no_data_is_skipped():
    scenario = TRUTH.replace(places={name: {"initial": {"S": 19_980, "I": 20}} for name in "AB"})
    data = exact(scenario).assign(new=lambda frame: frame["infection"].where(frame["place"] == "A"))
    result = observed(scenario, data[["date", "place", "new"]], by="place")
    assert [series.place for series in result.observed] == ["A"]
    assert says(result, 'no values for "B"')


def test_a_parameter_may_be_given_by_calendar_year(tmp_path):
    (tmp_path / "beta.csv").write_text("year,beta\n1999,1\n2001,2\n")
    time = {"end": 5, "start": "2000-01-01", "unit": "year"}
    scenario = TRUTH.replace(time=time, parameters={"beta": {"file": str(tmp_path / "beta.csv")}, "gamma": 1})
    assert scenario.to_dict()["parameters"]["beta"] == {"steps": [[0, 1], [1, 2]]}


def test_a_week_at_new_year_with_the_calendars_year_is_warned_of():
    data = pd.DataFrame({"year": [2024, 2024, 2024, 2025], "week": [51, 52, 1, 2], "new": [1, 2, 3, 4]})
    assert says(observed(TRUTH.replace(time={"end": 400, "start": "2024-01-01"}), data, weeks="iso"), "rows 3 and 1")
