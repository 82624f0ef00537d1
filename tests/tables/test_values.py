from datetime import datetime

import numpy as np
import pytest
from numpy.testing import assert_array_equal

from abmepi.base.errors import AbmepiWarning, InputError
from abmepi.tables import Format, read_table


@pytest.fixture
def column(saved):
    def read(cells, separator="\t", name="x", **options):
        lines = [f"k{separator}{name}", *(f'{n}{separator}"{cell}"' for n, cell in enumerate(cells))]
        return read_table(saved("\n".join(lines)), Format(**options))

    return read


@pytest.mark.parametrize(
    ("cells", "values"),
    [
        (["1,234.5", "1,234"], [1234.5, 1234]),
        (["1.234,5", "1.234"], [1234.5, 1234]),
        (["1,234,567", "12,34,567", "1,234"], [1234567, 1234567, 1234]),
        (["0,125", "1,234"], [0.125, 1.234]),
        (["1 234", "1\u202f234,5", "1’234"], [1234, 1234.5, 1234]),
        (["−2", "+3", "'-4", "１２", "1E3", ".5", "5."], [-2, 3, -4, 12, 1000, 0.5, 5]),
        (["", "NA", "n/a", "#N/A", "-", "0"], [np.nan] * 5 + [0]),
    ],
)
def test_spellings_of_numbers(column, cells, values):
    assert_array_equal(column(cells).numbers("x"), values)


def test_floats_come_back_to_the_last_bit(column):
    rng = np.random.default_rng(1)
    values = rng.normal(size=2_000) * 10.0 ** rng.integers(-300, 300, 2_000)
    assert_array_equal(column(map(repr, values.tolist())).numbers("x"), values)


@pytest.mark.parametrize(
    "cell", ["<5", "12¹", "5%", "1 2", "1_000", "0x10", "inf", "1e999", "#DIV/0!", "1,5", "1,23.4"]
)
def test_what_is_no_number_is_refused(column, cell):
    with pytest.raises(InputError, match='row 3, column "x"'):
        column(["0.5", cell, "2.5"]).numbers("x")


@pytest.mark.parametrize(("cell", "separator"), [("1.234", "\t"), ("1,234", "\t"), ("1,234", ";"), ("1.234", ",")])
def test_a_mark_that_could_be_either_needs_the_option(column, cell, separator):
    with pytest.raises(InputError, match=r"row 3.*could be 1234 or a fraction.*--decimal"):
        column(["987", cell], separator).numbers("x")
    assert column(["987", cell], separator, decimal=cell[1]).numbers("x").tolist() == [987, 1.234]


@pytest.mark.parametrize(("cell", "separator"), [("1,234", ","), ("1.234", ";")])
def test_thousands_that_go_with_the_separator_are_read_with_a_warning(column, cell, separator):
    with pytest.warns(AbmepiWarning, match="was read as 1234"):
        assert column(["987", cell], separator).numbers("x").tolist() == [987, 1234]


def test_other_columns_show_the_decimal_mark_but_turn_no_count_into_a_fraction(saved):
    assert read_table(saved("n\trate\n1.234\t0,5\n")).numbers("n").tolist() == [1234]
    with pytest.raises(InputError, match="--decimal"):
        read_table(saved("n;latitude\n987;30.9756\n1.234;30.9756\n")).numbers("n")


def test_rows_that_are_not_picked_show_the_format_and_raise_nothing(saved):
    text = "k\tdate\tn\na\t01/02/2020\t1,234\nb\t13/02/2020\t0,5\nb\tsoon\tmany\n"
    picked = read_table(saved(text)).where({"k": "a"})
    assert picked.times("date").tolist() == [datetime(2020, 2, 1)]
    assert picked.numbers("n").tolist() == [1.234]


@pytest.mark.parametrize(
    "cell",
    [
        *("2020-01-22", "2020/1/22", "20200122", "22.01.2020", "1/22/20", "X1.22.20", "2020-W04-3", "2020年1月22日"),
        *("22-Jan-2020", "22JAN2020", "Wednesday, January 22nd, 2020", "22. Januar 2020", "22 de enero de 2020"),
        *("2020-01-22T00:00:00.000Z", "2020-01-22 00:00+01:00", "1/22/2020 12:00 AM"),
    ],
)
def test_spellings_of_a_date(column, cell):
    assert column([cell, ""]).times("x").tolist() == [datetime(2020, 1, 22), None]


def test_weeks_and_times_of_day(column):
    expected = [datetime(2020, 12, 28), datetime(2020, 2, 24, 18, 0, 5)]
    assert column(["2020-W53", "2020-02-24T18:00:05"]).times("x").tolist() == expected


def test_day_and_month_that_could_be_swapped_need_the_option(column):
    cells = ["01/02/2020", "02/02/2020", "03/02/2020"]
    with pytest.raises(InputError, match=r"01 February 2020 or 02 January 2020.*--dates dmy or --dates mdy"):
        column(cells).times("x")
    assert column(cells, dates="mdy").times("x")[2] == np.datetime64("2020-03-02")


def test_short_years(column):
    assert column(["22/01/20", "23/01/20"]).times("x")[1] == np.datetime64("2020-01-23")
    assert column(["22.01.78"]).times("x")[0] == np.datetime64("1978-01-22")
    with pytest.raises(InputError, match="--dates ymd"):
        column(["20-01-22", "20-01-23"]).times("x")


@pytest.mark.parametrize(
    ("cells", "message"),
    [
        (["13/01/2020", "14/01/2020", "01/15/2020"], "row 4.*not a date in the order dmy"),
        (["2020-02-28", "2020-02-30"], "row 3.*not a date"),
        (["20200228", "20200229", "20200230"], "row 4.*not a date"),
        (["22 Jan", "23 Jan"], "row 2.*not a date"),
        (["1/30/20", "1/31/20", "2020-01-02"], "row 4.*swapped by a spreadsheet"),
    ],
)
def test_doubtful_dates_are_refused(column, cells, message):
    with pytest.raises(InputError, match=message):
        column(cells).times("x")


@pytest.mark.parametrize("cell", ["43852", "1579651200", "1579651200000"])
def test_a_date_that_lost_its_format(column, cell):
    with pytest.warns(AbmepiWarning, match="from 2020-01-22"):
        assert column([cell], name="date").times("date").tolist() == [datetime(2020, 1, 22)]
    assert column([cell], name="time").times("time").tolist() == [float(cell)]


def test_year_and_week_as_one_number_is_refused(column):
    with pytest.raises(InputError, match="a year and a week"):
        column(["202052", "202101"], name="week").times("week")
