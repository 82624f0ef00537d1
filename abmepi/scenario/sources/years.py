"""Calendar years in a table's column of times, whole or decimal, as dates."""

import re
from collections.abc import Callable
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from abmepi.base.errors import quote
from abmepi.scenario.clock import seconds_in
from abmepi.scenario.schema import Time
from abmepi.tables import Series
from abmepi.tables.names import YEAR_NAMES, loose

_NEAR = 10  # years between the scenario's start and the data, for numbers that nothing else shows to be years


def unit_named(header: str) -> float | None:
    """Return the seconds in the unit of time that a header names, or None if it names none."""
    words = ["year"] if loose(header) in YEAR_NAMES else re.findall(r"[^\W\d_]+", header)
    return next((seconds for word in words if (seconds := seconds_in(word))), None)


def with_years_as_dates(series: Series, time: Time, source: str, note: Callable[[str], None]) -> Series:
    """Return the series with dates in place of calendar years, such as 1950, 1950.0385 or 44.038 for 1944.038."""
    if series.times.dtype.kind == "M":
        return series
    written, unit = series.times.astype(float), unit_named("year" if series.are_years else series.time_header)
    is_in_years = unit == seconds_in("year")
    has_century = 1000 <= written[0] <= written[-1] < 9999
    century = 0 if has_century or time.start is None else 100 * round((time.start.year - written[0]) / 100)
    years = written + century
    is_near = time.start is not None and years[0] - _NEAR <= time.start.year <= years[-1] + _NEAR
    if has_century:
        is_calendar = is_in_years or (unit is None and is_near and written[0] > time.end)
    else:
        is_calendar = series.are_years and is_near and 1 < written[0] < 100
    if not is_calendar:
        return replace(series, time_header="year") if series.are_years else series
    if not (has_century and is_in_years):
        note(f"{source}: {quote(series.time_header)} was read as the calendar years {years[0]:g} to {years[-1]:g}.")
    return replace(series, times=_dates(years), time_header="" if (years % 1).any() else "start")


def _dates(years: NDArray[np.float64]) -> NDArray[np.datetime64]:
    """Return the first of the month if all the years are twelfths, and otherwise the nearest day that is distinct."""
    if (np.abs(12 * years - np.rint(12 * years)) < 0.01).all():
        return np.asarray((np.rint(12 * years).astype(int) - 12 * 1970).astype("M8[M]"), "M8[s]")
    first, following = ((np.floor(years).astype(int) - 1970 + n).astype("M8[Y]").astype("M8[D]") for n in (0, 1))
    days = years % 1 * (following - first).astype(float)
    dates = first + np.rint(days).astype("m8[D]")
    is_distinct = (dates[1:] > dates[:-1]).all()
    return np.asarray(dates.astype("M8[s]") if is_distinct else first + np.rint(86_400 * days).astype("m8[s]"))
