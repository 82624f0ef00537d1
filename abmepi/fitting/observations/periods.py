"""When each row of a series is, on the scenario's clock, and which period its count covers."""

import re
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from abmepi.base.arrays import Vector
from abmepi.base.errors import InputError, quote
from abmepi.scenario.clock import dates, describe_time, seconds_in, times_of
from abmepi.scenario.schema import Time
from abmepi.tables import Series

_DAY = 86_400
_EVEN = 0.15  # how far the spacing of rows may vary and still be one period, as months do
_SAYS_START = re.compile(r"^(?!.*(since|from|after)).*(start|begin|commenc|week.?of|w/c)", re.IGNORECASE)


class Periods(NamedTuple):
    starts: Vector
    ends: Vector
    length: float  # the usual one


@dataclass(frozen=True)
class Calendar:
    """`length` and `dated_by` are what the user has said. Only the rows up to `until` show what is usual."""

    time: Time
    source: str
    length: float | None
    dated_by: str | None
    until: float
    note: Callable[[str], None]

    def periods(self, series: Series, *, is_flow: bool, is_total: bool) -> Periods:
        series = self._with_years_as_dates(series)
        moments, has_dates, day = self._moments(series), series.times.dtype.kind == "M", _day_in(self.time)
        gaps, is_early = np.diff(moments), moments <= max(self.until, moments[:2].max())
        usual = self.length or (7 * day if series.names_weeks else _commonest(gaps[is_early[1:]], self.time.step))
        # Rows that are a whole number of periods apart have others missing between them.
        spans = np.where((gaps < (1 + _EVEN) * usual) & (self.length is None), gaps, usual)
        is_monthly = has_dates and self.length is None and 28 <= usual / day <= 31
        looks_so = _SAYS_START.search(series.time_header) or (
            is_monthly and (pd.DatetimeIndex(series.times).day == 1).all()
        )
        is_start = series.names_weeks or (has_dates and bool(looks_so) and (is_flow or is_total))
        is_start = is_start if self.dated_by is None else self.dated_by == "start"
        outer = usual  # the one period that has no row on its far side
        if is_monthly:
            outer = _days_in_month(series.times[-1 if is_start else 0], 14 if is_start else -14) * day
        if is_start:
            # A day's count is read at that date, so a week that begins on Monday is read on Sunday.
            starts = moments - min(usual, day) * has_dates
            periods = Periods(starts, starts + np.append(spans, outer), usual)
        else:
            periods = Periods(moments - np.append(outer, spans), moments, usual)
        if is_flow and self.length is None and not series.names_weeks:
            self._doubt_the_spacing(series, moments[is_early], ~np.isnan(series.values[is_early]), usual)
        if self.dated_by is None and usual > 1.5 * day and (is_flow or is_start):
            first = describe_time(self.time, periods.starts[0] + day * has_dates)
            self.note(
                f"{self.source}: the first row is taken to cover {first} to "
                f"{describe_time(self.time, periods.ends[0])}. "
                "To confirm or change that, give --dated-by start or end, and --period for another length."
            )
        return periods

    def _doubt_the_spacing(self, series: Series, moments: Vector, is_filled: Any, usual: float) -> None:
        column, unit = quote(series.column), self.time.unit
        if (filled := _commonest(np.diff(moments[is_filled]), usual)) > (1 + _EVEN) * usual:
            raise InputError(
                f"{self.source}: {column} has a row every {usual:g} {unit}(s) and a count every {filled:g}. "
                f"Say which a count covers, with --period {usual:g} or --period {filled:g}."
            )
        if (np.abs(np.diff(moments) - usual) > _EVEN * usual).any():
            self.note(
                f"{self.source}: the rows of {column} are unevenly spaced. None is taken to cover more than {usual:g} "
                f"{unit}(s). If one also holds the counts of missing rows, add the counts up, and fit that total with "
                "--differences."
            )

    def _with_years_as_dates(self, series: Series) -> Series:
        years = series.times
        if years.dtype.kind == "M" or _unit_named(series.time_header) != seconds_in("year") or years.min() < 1000:
            return series
        if (years.astype(float) % 1).any() or years.max() > 9999:
            raise InputError(f"{self.source}: {quote(series.time_header)} should have whole years. Give dates instead.")
        return replace(
            series,
            times=(years.astype(int) - 1970).astype("datetime64[Y]").astype("datetime64[s]"),
            time_header="start",
        )

    def _moments(self, series: Series) -> Vector:
        ours = seconds_in(self.time.unit)
        if series.times.dtype.kind != "M":
            theirs = _unit_named(series.time_header)
            if not (theirs and ours) or theirs == ours:
                return series.times.astype(float)
            self.note(
                f"{self.source}: the times under {quote(series.time_header)} were turned into the scenario's unit."
            )
            return np.asarray(series.times.astype(float) * theirs / ours)
        moments = series.times.astype("datetime64[s]")
        days = moments.astype("datetime64[D]")
        # The hour at which a daily report came out is no part of the epidemic.
        if (ours or 0) >= _DAY and (days != moments).any():
            repeats = np.flatnonzero(days[1:] == days[:-1])
            if not repeats.size:
                moments = days.astype("datetime64[s]")
            elif np.median(np.diff(moments)) > np.timedelta64(20, "h"):
                first, second = series.rows[repeats[0] : repeats[0] + 2]
                raise InputError(f"{self.source}: rows {first} and {second} are both for {days[repeats[0]]}. Keep one.")
        return times_of(self.time, moments, self.source)


def following(time: Time, last: float, length: float, end: float) -> Vector:
    """The ends of the periods after `last`, up to `end`. Months follow the calendar."""
    steps, date = np.arange(1, (end - last) / length + 3), dates(time, np.array([last]))
    ends = last + length * steps
    if date is not None and 28 <= length / _day_in(time) <= 31:
        morrow, day = pd.Timestamp(date[0]) + pd.Timedelta(days=1), pd.Timedelta(days=1)
        months = [morrow + pd.DateOffset(months=int(step)) - day for step in steps]
        ends = times_of(time, np.array(months, "datetime64[s]"), "forecast")
    return ends[ends <= end + 1e-9]


def _day_in(time: Time) -> float:
    return _DAY / (seconds_in(time.unit) or _DAY)


def _unit_named(header: str) -> float | None:
    return next((seconds for word in re.findall(r"[^\W\d_]+", header) if (seconds := seconds_in(word))), None)


def _commonest(gaps: Vector, otherwise: float) -> float:
    sizes, counts = np.unique(gaps.round(9), return_counts=True)
    return float(sizes[counts.argmax()]) if gaps.size else otherwise


def _days_in_month(date: Any, offset: int) -> int:
    return int((pd.Timestamp(date) + pd.Timedelta(days=offset)).days_in_month)
