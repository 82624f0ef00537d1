from datetime import datetime

import numpy as np
import pytest
from numpy.testing import assert_array_equal

from abmepi.base.errors import AbmepiWarning, InputError
from abmepi.tables import read_series

LONG = "day,place,cases,deaths\n2,South,30,3\n1,North,1,0\n2,North,,1\n1,South,20,2\n"
WIDE = (
    "Province/State,Country/Region,Lat,1/31/20,2/2/20,2/1/20\n"
    "Hubei,China,30.9,10,30,20\nAnhui,China,31.8,1,,2\n,Italy,43.0,4,6,5\n"
)


def test_a_spreadsheet_export_with_a_title(saved):
    text = "Influenza, spring term;\n;\nDate;In_Bed\n22.01.1978;3,0\n01.02.1978;68,0\n23.01.1978;8,0\n;\n"
    [series] = read_series(saved(text, "utf-8-sig"), ["in_bed"])
    assert (series.column, series.key) == ("in_bed", None)
    assert series.times.tolist() == [datetime(1978, 1, 22), datetime(1978, 1, 23), datetime(1978, 2, 1)]
    assert series.values.tolist() == [3, 8, 68]
    assert series.rows.tolist() == [4, 6, 5]


def test_a_series_for_each_column_and_key(saved):
    found = read_series(saved(LONG), ["deaths", "cases"], by="place")
    assert [(s.column, s.key) for s in found] == [(c, k) for c in ("deaths", "cases") for k in ("North", "South")]
    assert_array_equal([s.values for s in found], [[0, 1], [2, 3], [1, np.nan], [20, 30]])


def test_spellings_of_a_key_are_one_series(saved):
    with pytest.warns(AbmepiWarning, match="taken to be the same"):
        [series] = read_series(saved("day,place,n\n1,NORTH.,1\n2,North,2\n3,North,3\n"), ["n"], by="place")
    assert (series.key, series.values.tolist()) == ("North", [1, 2, 3])


def test_several_rows_for_a_time_are_picked_or_added(saved):
    with pytest.raises(
        InputError, match=r'rows 3, 5 are all for the time 1, and differ in "place".*--where.*--add-rows'
    ):
        read_series(saved(LONG), ["cases"])
    assert read_series(saved(LONG), ["cases"], where={"place": "south"})[0].values.tolist() == [20, 30]
    for text in (LONG, LONG.replace("North", "1").replace("South", "2")):
        assert_array_equal(read_series(saved(text), ["cases"], add_rows=True)[0].values, [21, np.nan])


@pytest.mark.parametrize(
    "text", [LONG + "1,north,5,7\n", "day,cases,deaths\n1,1,0\n2,2,0\n2,3,1\n3,4,1\n", "day,cases\n1,1\n1,1\n"]
)
def test_a_repeated_time_is_never_added(saved, text):
    with pytest.raises(InputError, match="remove or correct the repeats"):
        read_series(saved(text), ["cases"], add_rows=True)


def test_a_sum_over_fewer_rows_is_reported(saved):
    with pytest.warns(AbmepiWarning, match="summed 2 rows for 1 but 1 for 3"):
        read_series(saved(LONG + "3,North,1,1\n"), ["deaths"], add_rows=True)


def test_totals_are_not_counted(saved):
    with pytest.warns(AbmepiWarning, match="total: row 4"):
        assert read_series(saved("day,n\n1,1\n2,2\nTotal,3\n"), ["n"])[0].values.tolist() == [1, 2]
    with pytest.raises(InputError, match=r"row 5.*count those twice"):
        read_series(saved(WIDE + "Total,China,,11,30,22\n"), ["China"], add_rows=True)


def test_the_time_column(saved):
    path = saved("day,reported,n\n7,2020-01-22,1\n")
    assert read_series(path, ["n"])[0].times.tolist() == [datetime(2020, 1, 22)]
    assert read_series(path, ["n"], time="day")[0].times.tolist() == [7]


@pytest.mark.parametrize("text", ["onset,seen,n\n2020-01-22,2020-01-23,1\n", "a,n\n1,2\n", "month,week,n\n1,1,2\n"])
def test_an_unclear_time_column_names_the_option(saved, text):
    with pytest.raises(InputError, match="--time"):
        read_series(saved(text), ["n"])


def test_a_value_without_a_time(saved):
    with pytest.raises(InputError, match='row 3, column "day": the time is missing'):
        read_series(saved("day,n\n1,1\n,2\n"), ["n"])


def test_wide_rows_by_label(saved):
    hubei, italy = read_series(saved(WIDE), ["hubei", "Italy"])
    assert hubei.times.tolist() == [datetime(2020, 1, 31), datetime(2020, 2, 1), datetime(2020, 2, 2)]
    assert (hubei.values.tolist(), italy.values.tolist(), italy.rows.tolist()) == ([10, 20, 30], [4, 5, 6], [4, 4, 4])


def test_wide_rows_under_any_name(saved):
    assert read_series(saved(WIDE), ["cases"], where={"province/state": ""})[0].values.tolist() == [4, 5, 6]
    china, italy = read_series(saved(WIDE), ["cases"], by="country region", add_rows=True)
    assert (china.key, italy.key) == ("China", "Italy")
    assert_array_equal(china.values, [11, 22, np.nan])


def test_wide_with_numbered_days(saved):
    [series] = read_series(saved("measure,Day 2,Day 1\ncases,5,3\ndeaths,1,0\n"), ["cases"])
    assert (series.times.tolist(), series.values.tolist()) == ([1, 2], [3, 5])


@pytest.mark.parametrize(
    ("text", "columns", "options", "message"),
    [
        (WIDE, ["China"], {}, 'rows 2, 3 are all for "China".*--add-rows'),
        (WIDE, ["Hubie"], {}, 'Did you mean "Hubei"'),
        (WIDE, ["cases", "deaths"], {"where": {"Country/Region": "Italy"}}, 'no row is labelled "cases"'),
        (WIDE, ["Hubei"], {"where": {"Country/Region": "Italy"}}, "none of the rows that --where picks"),
        (WIDE + "Italy,US,1,1,1,1\n", ["Italy"], {"add_rows": True}, "Say which"),
        (WIDE + "Hubei,China,30.9,1,1,1\n", ["China"], {"add_rows": True}, "rows 2, 5.*correct the repeats"),
        (WIDE.replace("2/2/20", "2/1/20"), ["Hubei"], {}, "columns 5 and 6 are both for the time 2020-02-01"),
        (WIDE.replace("2/1/20", "2/30/20"), ["Hubei"], {}, 'column 6: "2/30/20" is not a date'),
        (WIDE.replace("1/31/20", "2/3/20"), ["Hubei"], {}, "--dates"),
        (WIDE.replace(",20\n", ",x\n"), ["Hubei"], {}, 'row 2, column "2/1/20": "x" is not a number'),
        ("0 3\n1 8\n2 26\n", ["cases"], {}, 'no column "cases"'),
    ],
)
def test_wide_faults(saved, text, columns, options, message):
    with pytest.raises(InputError, match=message):
        read_series(saved(text), columns, **options)
