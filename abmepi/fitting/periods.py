"""When each row of a series is, on the scenario's clock, and which period its count covers."""

import re
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from abmepi.errors import InputError, quote
from abmepi.scenario.clock import seconds_in, times_of
from abmepi.scenario.schema import Time
from abmepi.system.windows import Vector
from abmepi.tables import Series

_DAY = 86_400
_EVEN = 0.15  # how far the spacing of rows may vary and still be one period, as months do


class Periods(NamedTuple):
    starts: Vector
    ends: Vector
    length: float  # the usual one
    is_even: bool


def periods_of(
    series: Series, time: Time, source: str, length: float | None, dated_by: str | None, note: Callable[[str], None]
) -> Periods:
    """A row is dated by the end of its period, unless it is an ISO week, or its header or `dated_by` says "start"."""
    moments, has_dates = _moments(series, time, source, note), series.times.dtype.kind == "M"
    gaps = np.diff(moments)
    if length is None:
        sizes, counts = np.unique(gaps.round(9), return_counts=True)
        usual = float(sizes[counts.argmax()]) if gaps.size else time.step
        # Rows that are a whole number of periods apart have others missing between them.
        spans = np.where(gaps < (1 + _EVEN) * usual, gaps, usual)
    else:
        usual, spans = length, np.full(gaps.size, length)
    is_even = length is not None or bool((np.abs(gaps - usual) <= _EVEN * usual).all())
    is_start, day = (
        dated_by == "start" or (dated_by is None and series.is_dated_by_start),
        _DAY / (seconds_in(time.unit) or _DAY),
    )
    outer = usual  # the one period that has no row on its far side
    if length is None and has_dates and 28 <= usual / day <= 31:
        outer = _days_in_month(series.times[-1 if is_start else 0], 14 if is_start else -14) * day
    if is_start:
        # A day's count is read at that date, so a week that begins on Monday is read on Sunday.
        starts = moments - min(usual, day) * has_dates
        return Periods(starts, starts + np.append(spans, outer), usual, is_even)
    return Periods(moments - np.append(outer, spans), moments, usual, is_even)


def _days_in_month(date: Any, offset: int) -> int:
    return int((pd.Timestamp(date) + pd.Timedelta(days=offset)).days_in_month)


def _moments(series: Series, time: Time, source: str, note: Callable[[str], None]) -> Vector:
    ours = seconds_in(time.unit)
    if series.times.dtype.kind == "M":
        moments = series.times.astype("datetime64[s]")
        days = moments.astype("datetime64[D]")
        # The hour at which a daily report came out is no part of the epidemic.
        if (ours or 0) >= _DAY and (days != moments).any():
            for repeat in np.flatnonzero(days[1:] == days[:-1])[:1]:
                if np.median(np.diff(moments)) > np.timedelta64(20, "h"):
                    first, second = series.rows[repeat : repeat + 2]
                    raise InputError(f"{source}: rows {first} and {second} are both for {days[repeat]}. Keep one.")
            if (days[1:] != days[:-1]).all():
                moments = days.astype("datetime64[s]")
        return times_of(time, moments, source)
    words = re.findall(r"[^\W\d_]+", series.time_header)
    theirs = next((seconds for word in reversed(words) if (seconds := seconds_in(word))), None)
    if theirs and ours and theirs != ours:
        note(
            f"{source}: the times under {quote(series.time_header)} were turned into the scenario's unit, {time.unit}."
        )
        return np.asarray(series.times.astype(float) * theirs / ours)
    return series.times.astype(float)
