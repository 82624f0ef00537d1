"""Reading a column of dates. The order of day, month and year is decided from the whole column."""

from collections.abc import Sequence
from datetime import datetime

import numpy as np
from numpy.typing import NDArray

from abmepi.base.errors import quote, warn
from abmepi.tables.cells import MISSING, CellError
from abmepi.tables.date_formats import ORDERS, parse_date
from abmepi.tables.names import DATE_NAMES, loose

Times = NDArray[np.float64] | NDArray[np.datetime64]
_ParsedDates = Sequence[dict[str, datetime]]

USUAL_DAY_ZERO = "1899-12-30"  # of a spreadsheet's day numbers, unless its workbook counts from 1904
_FARTHEST = 1_000  # times the span of all the other times
# Dates stored as plain numbers: their lowest and highest value, their unit in seconds, and their epoch if it is fixed.
_SERIAL_DATES = {
    "a spreadsheet's day numbers": (20_000, 70_000, 86_400.0, None),
    "Unix times in seconds": (5e8, 5e9, 1.0, "1970-01-01"),
    "Unix times in milliseconds": (5e11, 5e12, 0.001, "1970-01-01"),
}


def read_dates(texts: Sequence[str], wanted: NDArray[np.intp], order: str | None) -> NDArray[np.datetime64]:
    """Return the dates of `texts[wanted]`, with NaT where one is missing.

    Without an `order`, it is inferred from all of `texts`. An ambiguous or unreadable date raises a CellError.
    """
    parsed = [parse_date(text) for text in texts]
    orders = [order] if order else _orders_that_fit(parsed)
    dates, *alternatives = (np.array([m.get(each) for m in parsed], dtype="datetime64[s]")[wanted] for each in orders)
    missing = np.array([text.lower() in MISSING for text in texts], dtype=bool)[wanted]
    if (unreadable := np.isnat(dates) & ~missing).any():
        index = int(unreadable.argmax())
        problem = (
            f"is not a date in the order {orders[0]}. Write all dates in one order; --dates says which."
            if parsed[wanted[index]]
            else "is not a date. Write it with year, month and day, as in 2020-01-22, or as a week, as in 2020-W04."
        )
        raise CellError(index, f"{quote(texts[wanted[index]])} {problem}")
    for other_order, other in zip(orders[1:], alternatives, strict=True):
        if (differs := (other != dates) & ~np.isnat(other) & ~missing).any():
            index = int(differs.argmax())
            raise CellError(
                index,
                f"{quote(texts[wanted[index]])} could be {dates[index].item():%d %B %Y} or "
                f"{other[index].item():%d %B %Y}, and the other dates do not settle it. "
                f"Give --dates {orders[0]} or --dates {other_order}.",
            )
    if order is None and (swapped := _half_converted(parsed, orders[0])[wanted]).any():
        index = int(swapped.argmax())
        raise CellError(
            index,
            f"{quote(texts[wanted[index]])} may have had its day and month swapped by a spreadsheet, since only the "
            f"dates that allow this are written in that way. If the dates are right, give --dates {orders[0]}.",
        )
    return dates


def _orders_that_fit(parsed: _ParsedDates) -> list[str]:
    """Return the orders under which the most texts are valid dates."""
    dates = {order: [m[order] for m in parsed if order in m] for order in ORDERS}
    most = max(map(len, dates.values()))
    orders = [order for order in ORDERS if len(dates[order]) == most]
    if most and "ymd" in orders and len(orders) > 1:
        # 22/01/20 and 23/01/20 are two days in a row, not 20 January of 2022 and of 2023.
        span = {order: max(dates[order]) - min(dates[order]) for order in orders}
        if span["ymd"] > min(span.values()):
            orders.remove("ymd")
    return orders


def _half_converted(parsed: _ParsedDates, order: str) -> NDArray[np.bool_]:
    """Return which dates a spreadsheet may have given a swapped day and month.

    A spreadsheet set to the other order turns days up to 12 into wrong dates, and leaves later ones as text.
    """
    days = np.array([m[order].day if order in m else 0 for m in parsed], dtype=int)
    fixed = np.array([len(m) == len(ORDERS) and len(set(m.values())) == 1 for m in parsed], dtype=bool)
    as_text = days[~fixed & (days > 0)]
    written = [m[order] for m, is_fixed in zip(parsed, fixed, strict=True) if is_fixed]
    swappable = np.array([order in m and m[order].day != m[order].month for m in parsed], dtype=bool)
    suspect = len(as_text) > 0 and as_text.min() > 12 and all(date.day <= 12 for date in written)
    return fixed & swappable if suspect else np.zeros_like(fixed)


def numbers_as_times(values: NDArray[np.float64], header: str, source: str, day_zero: str, are_dates: bool) -> Times:
    """Return the numbers as they are, or as dates if the header or `are_dates`, and their size, show serial dates.

    `day_zero` is the date from which a spreadsheet counts days. A lone time far beyond the rest raises a CellError.
    """
    known = values[~np.isnan(values)]
    if not len(known):
        return values
    for kind, (low, high, seconds, epoch) in _SERIAL_DATES.items():
        if (are_dates or loose(header) in DATE_NAMES) and low <= known.min() and known.max() <= high:
            dates: NDArray[np.datetime64] = np.datetime64(epoch or day_zero, "s") + np.round(values * seconds).astype(
                "m8[s]"
            )
            warn(f"{source}: column {quote(header)} was read as {kind}, from {np.nanmin(dates)}.")
            return dates
    distinct = np.unique(known)
    if distinct.size > 3 and distinct[-1] - distinct[-2] > _FARTHEST * (distinct[-2] - distinct[0]):
        raise CellError(
            int(np.nanargmax(values)),
            f"{distinct[-1]:.15g} lies far beyond the other times, which end at {distinct[-2]:.15g}. Correct it.",
        )
    return values
