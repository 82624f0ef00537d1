"""The forms in which surveillance data are published."""

import bz2
import datetime
import gzip
import lzma
import zipfile

import pandas as pd
import pytest
import xlwt
from openpyxl.utils.datetime import CALENDAR_MAC_1904

from abmepi.base import limits
from abmepi.base.errors import AbmepiWarning, InputError
from abmepi.tables import Format, read_series, read_table
from abmepi.tables.periods import first_day

MMWR, ISO = Format(weeks="mmwr"), Format(weeks="iso")
PLAIN = "date,n\n2020-01-22,1\n2020-01-23,2\n"


def days(path, **options):
    [series] = read_series(path, ["n"], **options)
    return " ".join(f"{time:%Y-%m-%d}" for time in series.times.tolist()), series.values.tolist()


@pytest.mark.parametrize(
    ("text", "options", "expected"),
    [
        ("YEAR,WEEK,n\n2025,1,2\n2024,52,1\n", {"format": MMWR}, "2024-12-22 2024-12-29"),
        ("YEAR,WEEK,n\n2025,1,2\n2024,52,1\n", {"format": ISO, "time": "WEEK"}, "2024-12-23 2024-12-30"),
        ("MMWR Year,MMWR Week,n\n2014,53,1\n2015,1,2\n", {}, "2014-12-28 2015-01-04"),
        ("ISO_YEAR,ISO_WEEK,n\n2015,53,1\n2016,1,2\n", {"time": "ISO_WEEK"}, "2015-12-28 2016-01-04"),
        ("Current MMWR Year,MMWR WEEK,n\n2025,1,2\n2024,52,1\n", {}, "2024-12-22 2024-12-29"),
        ("YEAR,MMWR-YEAR,MMWR-WEEK,n\n2024-25,2025,1,2\n2024-25,2024,52,1\n", {}, "2024-12-22 2024-12-29"),
        ("year,iso_year,iso_week,n\n2024,2025,1,2\n2024,2024,52,1\n", {}, "2024-12-23 2024-12-30"),
        ("iso_year,iso_week,n,T\n2024,52,1,20.5\n2025,1,2,21\n", {}, "2024-12-23 2024-12-30"),
        ("week,n,T\n2024-S52,1,27\n2025-S01,2,9\n", {"format": ISO}, "2024-12-23 2024-12-30"),
        ("Año,Semana Epidemiológica,n\n2025,1,2\n2024,52,1\n", {"format": MMWR}, "2024-12-22 2024-12-29"),
        ("年,週,n\n2025,1,2\n2024,52,1\n", {"format": ISO}, "2024-12-23 2024-12-30"),
        ("år,vecka,n\n2025,1,2\n2024,52,1\n", {"format": ISO, "time": "vecka"}, "2024-12-23 2024-12-30"),
        ("Meldejahr,MW,n\n2025,1,2\n2024,52,1\n", {"format": ISO}, "2024-12-23 2024-12-30"),
        ("release_date,mmwr_week,n\n2025-01-09,202452,1\n2025-01-16,202501,2\n", {}, "2024-12-22 2024-12-29"),
        ("week,n\n2014-W53,1\n2015-W01,2\n", {"format": MMWR}, "2014-12-28 2015-01-04"),
        ("week,n\n2024-W37,1\n2024W38,2\n", {}, "2024-09-09 2024-09-16"),
        ("epiweek,n\n202437,1\n202438,2\n", {"format": MMWR}, "2024-09-08 2024-09-15"),
        ("iso_week,n\n2024-09,1\n2024-10,2\n", {}, "2024-02-26 2024-03-04"),
        ("period,n\n2024-09,1\n2024-10,2\n", {"format": ISO}, "2024-02-26 2024-03-04"),
        ("period,n\n2024-09,1\n2024-10,2\n", {"format": Format(dates="ymd")}, "2024-09-01 2024-10-01"),
        ("period,n\n2024-12,1\n2025-01,2\n", {}, "2024-12-01 2025-01-01"),
        ("yearmonth,n\n202409,1\n202410,2\n", {}, "2024-09-01 2024-10-01"),
        ("when,n\nSep 2024,1\nOkt 2024,2\n", {}, "2024-09-01 2024-10-01"),
        ("when,n\n2024-Q3,1\n2024-Q4,2\n", {}, "2024-07-01 2024-10-01"),
        ("Year,Month,n\n2025,January,2\n2024,December,1\n", {}, "2024-12-01 2025-01-01"),
        ("day,month,year,n\n1,3,2024,2\n29,2,2024,1\n", {}, "2024-02-29 2024-03-01"),
        ("day,month,year,n\n1,3,2024,2\n29,2,2024,1\n", {"time": "day"}, "2024-02-29 2024-03-01"),
        ("year,doy,n\n2024,366,1\n2025,1,2\n", {}, "2024-12-31 2025-01-01"),
        ("year_week,date,n\n2024-37,2024-09-10,1\n2024-37,2024-09-11,2\n", {}, "2024-09-10 2024-09-11"),
        ("what,2024-12,2025-01\nn,1,2\n", {}, "2024-12-01 2025-01-01"),
    ],
)
def test_weeks_months_and_dates_in_parts(saved, text, options, expected):
    assert days(saved(text), **options) == (expected, [1, 2])


def test_weeks_agree_with_the_calendar():
    for day in pd.date_range("1999-12-20", "2030-01-10", freq="W-MON").date:
        assert first_day(*day.isocalendar()[:2], "week", "iso") == day
        wednesday = day + datetime.timedelta(2)  # an MMWR week belongs to the year of its Wednesday
        number = (wednesday.timetuple().tm_yday + 6) // 7
        assert first_day(wednesday.year, number, "week", "mmwr") == day - datetime.timedelta(1)


@pytest.mark.parametrize(
    ("text", "options", "words"),
    [
        ("YEAR,WEEK,n\n2024,52,1\n2025,1,2\n", {}, "--weeks iso"),
        ("YEAR,WEEK,n\n2024,52,1\n2025,1,2\n", {"time": "WEEK"}, "--weeks iso"),
        ("år,vecka,n\n2024,52,1\n2025,1,2\n", {"time": "vecka"}, "starts again from 1"),
        ("SEASON,WEEK,n\n2024-25,52,1\n2024-25,1,2\n", {}, "starts again from 1"),
        ("week,n\n1,1\n2,2\n", {"format": ISO}, "weeks that have a year"),
        (
            "day,continent,area,n\n1,Europe,France,7\n1,,Europe,12\n1,Asia,Japan,2\n",
            {"add_rows": True},
            "of other rows",
        ),
        ("day,is_cumulative,n\n1,no,7\n1,yes,12\n", {"add_rows": True}, "running totals"),
        ("epiweek,n\n2024-37,1\n2024-38,2\n", {}, "--weeks iso"),
        ("period,n\n2024-09,1\n2024-10,2\n", {}, "a week or a month"),
        ("week,n\n2014-W52,1\n2014-W53,2\n", {}, "row 3.*ISO weeks 1 to 52.*--weeks mmwr"),
        ("iso_year,week,n\n2024,,1\n2024,2,2\n", {}, "row 2.*is not a week"),
        ("month,n\n2024-12,1\n2024-13,2\n", {}, "row 3.*is not a month"),
        ("year,month,day,n\n2023,2,28,1\n2023,2,29,2\n", {}, "row 3.*is not a date"),
        ("year,month,n\n2023,2,1\n2023,,2\n", {}, "row 3.*is not a month"),
        ("day,n\n1,1\n2,1\n3,1\n20200104,1\n5,1\n", {}, "row 5.*20200104 lies far beyond"),
        ("id,n\n1,2020-01-22\n2,2020-01-22\n", {}, "--line-list"),
    ],
)
def test_what_is_unclear_or_impossible_is_refused(saved, text, options, words):
    with pytest.raises(InputError, match=words):
        days(saved(text), **options)


def test_rows_whose_time_is_not_known_are_left_out(saved):
    with pytest.warns(AbmepiWarning, match="no known time: row 4"):
        assert days(saved(PLAIN + "NA,3\n")) == days(saved(PLAIN))


def test_a_guess_about_weeks_is_warned_of(saved):
    with pytest.warns(AbmepiWarning, match="ISO week"):
        assert days(saved("year_week,n\n2024-37,1\n2024-38,2\n"))[0] == "2024-09-09 2024-09-16"
    with pytest.warns(AbmepiWarning, match="--weeks mmwr"):
        days(saved("epi_week,n\n2012-W01,1\n2012-W02,2\n"))
    with pytest.warns(AbmepiWarning, match="time since the start"):
        assert read_series(saved("year,week,n\n2024,52,1\n2025,53,2\n"), ["n"], time="week")[0].times.tolist() == [
            52,
            53,
        ]


PARTS = pd.DataFrame({"a": [1, 4, 9, 16, 25, 36], "b": [7, 5, 30, 2, 11, 90], "c": [3, 3, 8, 40, 1, 0]}).rename_axis(
    "day"
)


@pytest.mark.parametrize("is_wide", [False, True])
@pytest.mark.parametrize(
    ("more", "words"),
    [
        *(({label: PARTS["a"] * 9}, "is a total") for label in ("00+", "World", "All ages")),
        ({"Nation": PARTS.sum(axis=1)}, '"Nation" has the sum of the other rows'),
        ({"North": PARTS["a"] + PARTS["b"]}, '"North" has the sum of "a", "b"'),
    ],
)
def test_totals_are_found_by_their_labels_and_by_their_values(more, words, is_wide):
    def summed(frame):
        long = frame.melt(ignore_index=False, var_name="area", value_name="n")
        table = frame.T.rename_axis("area").assign(what="n") if is_wide else long
        return read_series(table, ["n"], add_rows=True)[0].values.tolist()

    assert summed(PARTS) == PARTS.sum(axis=1).tolist()
    with pytest.raises(InputError, match=words):
        summed(PARTS.assign(**more))


def test_a_total_that_also_holds_the_unknown_is_warned_of():
    frame = PARTS.assign(Nation=PARTS.sum(axis=1) + 1).melt(ignore_index=False, value_name="n")
    with pytest.warns(AbmepiWarning, match='"Nation" is close to the sum'):
        read_series(frame, ["n"], add_rows=True)


@pytest.mark.parametrize("module", [gzip, bz2, lzma])
def test_compressed_files_within_the_limit(saved, module, monkeypatch):
    packed = module.compress(PLAIN.encode() + b"\n" * 1000)
    assert days(saved(packed)) == days(saved(PLAIN))
    with pytest.raises(InputError, match="cannot be unpacked"):
        days(saved(packed[:-9]))
    monkeypatch.setattr(limits, "TABLE_BYTES", 500)
    with pytest.raises(InputError, match="unpacks to more than"):
        days(saved(packed))


def test_a_zip_gives_its_one_table_or_asks_which(tmp_path, saved):
    with zipfile.ZipFile(path := tmp_path / "data.zip", "w", zipfile.ZIP_DEFLATED) as archive:
        for name in ("README.txt", "__MACOSX/._cases.csv", "data/cases.csv"):
            archive.writestr(name, PLAIN if name.startswith("data") else "words")
    assert days(path) == days(saved(PLAIN))
    with zipfile.ZipFile(path, "a") as archive:
        archive.writestr("deaths.csv", PLAIN.replace(",2", ",0"))
    with pytest.raises(InputError, match=r'--sheet with one of "data/cases\.csv", "deaths\.csv"'):
        days(path)
    assert days(path, format=Format(sheet="deaths"))[1] == [1, 0]


@pytest.mark.parametrize("from_1904", [False, True])
def test_an_xls_workbook(tmp_path, from_1904):
    book = xlwt.Workbook()
    book.dates_1904 = from_1904
    sheet, date, code = book.add_sheet("Cases"), *(xlwt.easyxf(num_format_str=each) for each in ("yyyy-mm-dd", "00000"))
    for column, header in enumerate(["date", "n", "code", "place"]):
        sheet.write(0, column, header)
    sheet.write_merge(1, 2, 3, 3, "Douala")
    for row in (1, 2):
        for column, cell in enumerate([(datetime.date(2020, 1, 21 + row), date), (row,), (1000, code)]):
            sheet.write(row, column, *cell)
    book.save(path := tmp_path / "data.xls")
    assert days(path, where={"place": "Douala"}) == ("2020-01-22 2020-01-23", [1, 2])
    assert read_table(path).text("code").tolist() == ["01000", "01000"]


def test_bare_day_numbers_count_from_the_workbooks_own_day(workbook):
    path = workbook(
        lambda sheet: setattr(sheet.parent, "epoch", CALENDAR_MAC_1904), a=[["date", "n"], [42389, 1], [42390, 2]]
    )
    with pytest.warns(AbmepiWarning, match="day numbers"):
        assert days(path)[0] == "2020-01-21 2020-01-22"
