"""Finding a long table's times, in one column or split over several."""

import datetime
import re
from collections.abc import Collection
from typing import NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from abmepi.base.errors import InputError, quote, warn
from abmepi.tables.date_formats import month_number
from abmepi.tables.dates import Times
from abmepi.tables.names import (
    ANY_TIME_NAMES,
    DATE_NAMES,
    DAY_NAMES,
    MONTH_NAMES,
    TIME_NAMES,
    WEEK_NAMES,
    YEAR_NAMES,
    listed,
    loose,
)
from abmepi.tables.periods import WHICH_WEEKS, Period, first_day, is_season, weeks_named_in
from abmepi.tables.table import Table

# Each part of a date: its usual headers, and its lowest and highest value.
_PARTS = {
    "year": (YEAR_NAMES, 1600, 2199),
    "week": (WEEK_NAMES | {"mw", "ew"}, 1, 53),
    "month": (MONTH_NAMES, 1, 12),
    "quarter": (frozenset({"quarter"}), 1, 4),
    "day": (DAY_NAMES - {"step", "days"} | {"dayofmonth", "dayofyear", "doy"}, 1, 366),
}
_NEEDS_YEARS = "They need a column of years, and --weeks iso or mmwr."
_SAYS_PUBLISHED = re.compile(
    r"releas|issue|publi|updat|extract|download|revis|version|as.?of|datenstand", re.IGNORECASE
)
_SPLITS = (("year", "month", "day"), ("year", "week"), ("year", "month"), ("year", "quarter"), ("year", "day"))


class RowTimes(NamedTuple):
    """Each row's time or date, and the period that it names, if any. `are_years` is for numbers such as 44.038."""

    times: Times
    period: Period | None = None
    are_years: bool = False


def time_headers(table: Table, measured: Collection[str], given: str | None) -> dict[str, str]:
    """Return {"time": its header}, or the header of each part of a date, or else ask the user which is the time."""
    others = [(n, name) for n, name in enumerate(table.columns) if name not in measured]
    parts = {part: _columns_of(part, table, others) for part in _PARTS}
    column = None if given is None else table.column(given)
    if column is not None and table.format.weeks and not table.holds_dates(column):
        parts |= {"week": [column], "day": []}
    if len(parts["year"]) > 1 and len(parts["week"]) == 1:  # beside iso_week, iso_year is the one
        parts["year"] = [
            name for name in parts["year"] if _is_epidemiological(name) == _is_epidemiological(parts["week"][0])
        ]
    splits = [("year", "week")] if table.format.weeks else _SPLITS
    split = next((each for each in splits if all(len(parts[part]) == 1 for part in each)), ())
    in_parts = {part: parts[part][0] for part in split}
    if column is not None:
        is_part = column in [*in_parts.values()][1:] and not table.holds_dates(column)
        return in_parts if is_part and _is_only_a_part(table, column, in_parts) else {"time": column}
    dated = [name for n, name in others if table.holds_dates(n)]
    periods = [name for name in dated if table.holds_periods(name)]
    if periods or in_parts:
        dated = periods if table.format.weeks else [name for name in dated if not _SAYS_PUBLISHED.search(name)]
    named = [name for _, name in others if _without_unit(name) in ANY_TIME_NAMES]
    if in_parts or len(named) > 1:  # beside another time, T is a temperature or a number of tests
        named = [name for name in named if name != "T"]
    plain = [name for name in named if loose(name) in DATE_NAMES | TIME_NAMES]
    if in_parts and not dated and (table.format.weeks or not plain):
        return in_parts
    candidates = (
        [name for name in dated if loose(name) in DATE_NAMES]
        or [name for name in dated if name not in periods and name in named]
        or [name for name in dated if name not in periods]
        or [name for name in dated if name in named]
        or dated
        or plain
        or [*dict.fromkeys([*named, *parts["year"], *parts["month"]])]
    )
    if len(candidates) == 1:
        return {"time": candidates[0]}
    choices = candidates or table.columns
    raise InputError(
        f"{table.source}: it is not clear which column is the time. Give --time with one of {listed(choices)}."
    )


def read_row_times(table: Table, headers: dict[str, str]) -> RowTimes:
    """Return the times in the columns that `time_headers` found."""
    if "time" not in headers:
        return _from_parts(table, headers)
    times, period = table.times_and_period(header := headers["time"])
    if table.format.weeks and period != "week":
        raise InputError(
            f"{table.source}: --weeks is for weeks that have a year, and {quote(header)} has none. Give --time with "
            'a column such as 2024-37, or call the column of years "year".'
        )
    if times.dtype.kind != "M" and _wraps(times.astype(float)):
        raise InputError(f"{table.source}: {quote(header)} starts again from 1, as weeks do. {_NEEDS_YEARS}")
    years = [name for name in table.columns if loose(name) in YEAR_NAMES and name != headers["time"]]
    if times.dtype.kind == "M" or len(years) != 1:
        return RowTimes(times, period)
    # Times whose whole part is the year beside them are in years, whatever their header.
    fractions = times.astype(float) - pd.to_numeric(table.text(years[0]), errors="coerce")
    return RowTimes(times, None, bool(((fractions >= 0) & (fractions <= 1)).all() and (fractions % 1).any()))


def _columns_of(part: str, table: Table, columns: list[tuple[int, str]]) -> list[str]:
    """Return the columns that may hold a part of a date: by a usual header, or by a word of it and by their values."""
    names, low, high = _PARTS[part]

    def fits(position: int) -> bool:
        numbers = pd.to_numeric([text for text in pd.unique(table.text(position)) if text], errors="coerce")
        return bool(((low <= numbers) & (numbers <= high) & (numbers % 1 == 0)).mean() > 0.5) if numbers.size else False

    usual = [(n, name) for n, name in columns if loose(name) in names]
    worded = [(n, name) for n, name in columns if names & {*_words(name)} and part in ("year", "week")]
    fitting = [name for n, name in usual if fits(n)] or [name for n, name in worded if fits(n)]
    if part == "year" and table.format.weeks and not fitting:  # weeks need a year, whatever its header
        fitting = [name for n, name in columns if fits(n) and len({*table.text(n)}) <= 2 + len(table) / 20]
    return fitting or [name for n, name in usual if not _are_seasons(table, n)]


def _are_seasons(table: Table, position: int) -> bool:
    return all(map(is_season, table.take(slice(200)).text(position)))


def _words(header: str) -> list[str]:
    return re.findall(r"[^\W\d_]+", header.casefold())


def _is_epidemiological(header: str) -> bool:
    """Return whether a header says that its years or weeks are epidemiological ones."""
    return bool(re.search("iso|mmwr|epi", header, re.IGNORECASE))


def _wraps(weeks: NDArray[np.float64]) -> bool:
    """Return whether week 1 follows the last of a year, while some weeks between are absent."""
    return bool(
        ((weeks[:-1] >= 52) & (weeks[1:] == 1)).any()
        and np.nanmax(weeks) <= 53
        and np.diff(np.unique(weeks)).max() > 10
    )


def _without_unit(header: str) -> str:
    return loose(header.split("(")[0].split("[")[0])


def _is_only_a_part(table: Table, column: str, parts: dict[str, str]) -> bool:
    """Return whether a column that --time names starts again, as a week does each year, and so counts no time."""
    larger = [header for header in parts.values() if header != column]
    numbers = pd.to_numeric(table.text(column), errors="coerce")
    spans = pd.Series(numbers).groupby([table.text(header) for header in larger]).agg(["min", "max"])
    if table.format.weeks or np.isnan(numbers).all() or _starts_again(spans):
        return True
    warn(
        f"{table.source}: {quote(column)} is read as the time since the start. To read dates from "
        f"{listed(parts.values())}, leave out --time."
    )
    return False


def _starts_again(spans: pd.DataFrame) -> bool:
    """Return whether the lowest and highest numbers of each year, or month, fail to rise from one to the next."""
    in_order = (
        spans.sort_index(key=lambda labels: pd.Index(pd.to_numeric(labels.to_numpy(), errors="coerce")))
        .to_numpy()
        .ravel()
    )
    return bool((np.diff(in_order) < 0).any())


def _from_parts(table: Table, headers: dict[str, str]) -> RowTimes:
    """Return the dates that a year makes with a week, a month, a quarter or a day."""
    period: Period | None = next((each for each in ("week", "month", "quarter") if each in headers), None)
    weeks = table.format.weeks or weeks_named_in(*headers.values())
    if period == "week" and weeks is None:
        raise InputError(f"{table.source}: has the year and the week in {listed(headers.values())}. {WHICH_WEEKS}")
    codes, distinct = pd.factorize(pd.MultiIndex.from_arrays([table.text(header) for header in headers.values()]))
    days = np.full(len(distinct), np.datetime64("NaT", "s"))
    for code, cells in enumerate(distinct):
        try:
            if any(cells):
                days[code] = _date_of(dict(zip(headers, cells, strict=True)), period, weeks or "")
        except ValueError as error:
            shown = ", ".join(f"{header} {quote(cell)}" for header, cell in zip(headers.values(), cells, strict=True))
            raise table.fault(int((codes == code).argmax()), None, f"{shown} {error}") from None
    return RowTimes(days[codes], None if "day" in headers else period)


def _date_of(cells: dict[str, str], period: Period | None, weeks: str) -> datetime.date:
    """Return the date, or the period's first day, or raise a ValueError that says why there is none."""
    numbers = {}
    for part, text in cells.items():
        digits = text.removesuffix(".0").lower().removeprefix(part).removeprefix(part[0]).strip()
        numbers[part] = int(digits) if digits.isdecimal() else month_number(text) if part == "month" else 0
    if not 1600 <= numbers["year"] < 2200:
        raise ValueError(
            "needs a year of four digits. Fill it in, or give --time with a column that has the whole time."
        )
    first = (
        first_day(numbers["year"], numbers[period], period, weeks) if period else datetime.date(numbers["year"], 1, 1)
    )
    date = first + datetime.timedelta(min(numbers.get("day", 1), 999) - 1)
    if "day" in numbers and (date.year != first.year or (period and date.month != first.month)):
        raise ValueError("is not a date. If a column counts the time by itself, name it with --time.")
    return date
