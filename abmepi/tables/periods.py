"""Reading weeks, months and quarters, such as 2024-37, 202437 and 2024-09, as the first day of each."""

import datetime
import re
from collections.abc import Sequence
from typing import Literal

import numpy as np
from numpy.typing import NDArray

from abmepi.base.errors import quote, warn
from abmepi.tables.cells import MISSING, CellError
from abmepi.tables.date_formats import month_number
from abmepi.tables.names import DATE_NAMES, MONTH_NAMES, WEEK_NAMES, folded, loose
from abmepi.tables.options import Format

Period = Literal["week", "month", "quarter"]

_YEAR = r"(?P<year>1[6-9]\d\d|2[01]\d\d)"
_FORMS = [
    re.compile(rf"{_YEAR}[-/_ ]?(?P<mark>[wmq]|kw|se|s(?=\d\d)) ?(?P<number>\d\d?)"),
    re.compile(rf"(?P<mark>[wq]) ?(?P<number>\d\d?)[-/_ ]{_YEAR}"),
    re.compile(rf"{_YEAR}(?P<mark>[-/_])(?P<number>\d\d?)"),
    re.compile(rf"(?P<number>\d\d?)(?P<mark>[-/]){_YEAR}"),
    re.compile(rf"{_YEAR}(?P<mark>)(?P<number>\d\d)"),
    re.compile(rf"(?P<number>[^\W\d_]+)\.?(?P<mark>,? |[-/]){_YEAR}"),
    re.compile(rf"{_YEAR}(?P<mark>[-/ ])(?P<number>[^\W\d_]+)"),
]
_MARKS: dict[str, Period] = {"w": "week", "kw": "week", "se": "week", "s": "week", "m": "month", "q": "quarter"}
_MONTHS_IN = {"month": 1, "quarter": 3}


def parse_period(text: str) -> tuple[int, str, int] | None:
    """Return the year, what stands between, such as "w" or "-", and the number. A month's name gives "m"."""
    found = next(filter(None, (form.fullmatch(folded(text)) for form in _FORMS)), None)
    if found is None:
        return None
    if found["number"].isdecimal():
        return int(found["year"]), found["mark"], int(found["number"])
    return (int(found["year"]), "m", month) if (month := month_number(found["number"])) else None


def is_season(text: str) -> bool:
    """Return whether the text could be two years in a row, as 2020-21 could."""
    year, mark, number = parse_period(text) or (0, "", 0)
    return mark in ("-", "/", "_") and number == (year + 1) % 100


def are_periods(texts: Sequence[str], header: str, format: Format) -> bool:
    """Return whether most of these cells name periods. Six digits do so only if a header or an option says that."""
    is_expected = format.weeks is not None or _named_in(header) is not None
    filled = [text for text in texts if text.lower() not in MISSING]
    parsed = [] if all(map(is_season, filled)) and not _named_in(header) else [*map(parse_period, filled)]
    return 2 * sum(each is not None and bool(each[1] or is_expected) for each in parsed) > len(parsed)


def read_periods(
    texts: Sequence[str], wanted: NDArray[np.intp], header: str, source: str, format: Format
) -> tuple[NDArray[np.datetime64], Period]:
    """Return the first day of each of `texts[wanted]`, with NaT where one is missing, and what they name.

    All of `texts` decide between weeks and months. An ambiguous or unreadable cell raises a CellError.
    """
    parsed = [parse_period(text) for text in texts]
    known = [each for each in parsed if each is not None]
    marks, example = {mark for _, mark, _ in known}, texts[parsed.index(known[0])]
    period = _period_of(known, header, format)
    if period is None:
        raise CellError(
            0,
            f"{quote(example)} could be a week or a month. Give --weeks iso or --weeks mmwr for weeks, "
            "or --dates ymd for months.",
        )
    weeks = format.weeks or weeks_named_in(header)
    if period == "week" and weeks is None:
        if marks & {"", "se"} or ("epi" in loose(header) and "w" not in marks):
            raise CellError(0, f"{quote(example)} is a year and a week. {WHICH_WEEKS}")
        if "w" not in marks or "epi" in loose(header):
            warn(f"{source}: {quote(example)} was read as an ISO week. For weeks from Sunday, give --weeks mmwr.")
    days = np.full(len(texts), np.datetime64("NaT", "s"))
    for code in np.unique(wanted):
        try:
            if (each := parsed[code]) is not None and _MARKS.get(each[1], period) == period:
                days[code] = first_day(each[0], each[2], period, weeks or "iso")
            elif texts[code].lower() not in MISSING:
                raise ValueError(f"is not a {period}, as {quote(example)} is. Write all in one way.")
        except ValueError as error:
            raise CellError(int((wanted == code).argmax()), f"{quote(texts[code])} {error}") from None
    return days[wanted], period


WHICH_WEEKS = "Give --weeks iso if weeks begin on Monday, or --weeks mmwr if on Sunday, as the CDC's and PAHO's do."


def weeks_named_in(*headers: str) -> str | None:
    """Return "iso" or "mmwr" if a header says which weeks are meant."""
    return next(
        (
            weeks
            for weeks in ("iso", "mmwr")
            for header in headers
            if re.search(rf"(?<![a-z]){weeks}(?:year|week|\b|_)", header.casefold())
        ),
        None,
    )


def first_day(year: int, number: int, period: Period, weeks: str) -> datetime.date:
    """Return the first day of a week, a month or a quarter, or raise a ValueError that says why there is none."""
    if period != "week":
        if not 1 <= number <= 12 // _MONTHS_IN[period]:
            raise ValueError(f"is not a {period}.")
        return datetime.date(year, (number - 1) * _MONTHS_IN[period] + 1, 1)
    # In both systems week 1 is the first with four days in the year, and so holds 4 January.
    fourths = (datetime.date(each, 1, 4) for each in (year, year + 1))
    first, following = (day - datetime.timedelta((day.weekday() + (weeks == "mmwr")) % 7) for day in fourths)
    count = (following - first).days // 7
    if not 1 <= number <= count:
        other = "iso" if weeks == "mmwr" else "mmwr"
        hint = f" If the weeks are the other kind, give --weeks {other}." if number == 53 else ""
        raise ValueError(f"is not a week: {year} has the {weeks.upper()} weeks 1 to {count}.{hint}")
    return first + datetime.timedelta(weeks=number - 1)


def _named_in(header: str) -> Period | None:
    name = loose(header)
    if "week" in name or name.endswith(("ww", "wk")) or any(word in name for word in WEEK_NAMES):
        return "week"
    return "month" if "month" in name or name.endswith("mm") or name in MONTH_NAMES else None


def _period_of(known: Sequence[tuple[int, str, int]], header: str, format: Format) -> Period | None:
    """Return what the cells name, or None if they could be weeks or months."""
    if marked := next((_MARKS[mark] for _, mark, _ in known if mark in _MARKS), None):
        return marked
    if named := _named_in(header):
        return named
    numbers = {(year, number) for year, _, number in known}
    if any((year + 1, 1) in numbers and (year, 13) not in numbers for year, number in numbers if number == 12):
        return "month"
    if format.weeks or max(number for _, number in numbers) > 12:
        return "week"
    return "month" if format.dates or loose(header) in DATE_NAMES else None
