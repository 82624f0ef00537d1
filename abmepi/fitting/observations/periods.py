"""Putting a series' rows on the scenario's clock, and working out the period that each count covers."""

import math
import re
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from abmepi.base.arrays import Vector
from abmepi.base.errors import InputError, quote
from abmepi.scenario.clock import dates, describe_time, months_in, seconds_in, times_of
from abmepi.scenario.schema import Time
from abmepi.scenario.sources.years import unit_named, with_years_as_dates
from abmepi.tables import Series

_DAY, _DAYS_IN_A_MONTH = 86_400, 365.25 / 12
_DAYS_IN = {"week": 7, "month": _DAYS_IN_A_MONTH, "quarter": 3 * _DAYS_IN_A_MONTH}
_SPACING_TOLERANCE = 0.15  # how far the spacing of rows may vary and still be one period, as months do
_LONGEST_BREAK = 26  # periods; surveillance may pause for a summer
_SAYS_START = re.compile(
    r"^(?!.*(since|from|after)).*(start|begin|commenc|in[ií]cio|data_ini|d[eé]but|week.?of|w/c)", re.IGNORECASE
)


class Periods(NamedTuple):
    """The periods of a series' rows, in the scenario's time."""

    starts: Vector
    ends: Vector
    usual_length: float
    last_fitted: float  # the latest end that is not held back


@dataclass(frozen=True)
class Calendar:
    """Works out the reporting period of each row of a table.

    Attributes:
        length, dated_by: the `period` and `dated_by` of `fit`. None means that it is inferred.
        until: the last time that is fitted. The usual spacing is inferred only from the rows up to it.
        note: gives a warning.
    """

    time: Time
    source: str
    length: float | None
    dated_by: str | None
    until: float
    is_until_a_date: bool
    note: Callable[[str], None]

    def __post_init__(self) -> None:
        if self.length is not None and not 0 < self.length < math.inf:
            raise InputError(f"period: should be a positive number, not {self.length:g}.")
        if self.dated_by not in (None, "start", "end"):
            raise InputError(f"dated by: should be start or end, not {quote(self.dated_by)}.")

    def periods(self, series: Series, *, is_flow: bool, is_total: bool) -> Periods:
        """Return the rows' periods.

        `is_flow` says that the series counts events in each period, and `is_total` that it is a running total.
        """
        series = with_years_as_dates(series, self.time, self.source, self.note)
        moments, has_dates, day = self._scenario_times(series), series.times.dtype.kind == "M", _day_in(self.time)
        is_early = moments <= max(self.until, moments[:2].max())
        usual = self.length or (
            _DAYS_IN[series.period] * day if series.period else _usual_gap(moments[is_early], self.time.step)
        )
        months = _whole_months(usual / day) if has_dates and self.length is None else 0
        days = pd.DatetimeIndex(series.times if has_dates else [])
        is_start = self._is_dated_by_start(series, moments, months, is_flow=is_flow, is_total=is_total)
        # In months or years, January is from 0 to 1, whether it is dated by its first day or by its last.
        is_month_end = has_dates and not is_start and days.is_month_end.all()
        if ends_next_day := bool(is_month_end and months_in(self.time.unit) and (moments % 1).any()):
            days += pd.Timedelta(days=1)
            moments = self._scenario_times(replace(series, times=days.to_numpy()))
            usual = self.length or _usual_gap(moments[is_early], self.time.step)
        # Rows that are a whole number of periods apart have others missing between them.
        gaps = np.diff(moments)
        spans = np.where((gaps < (1 + _SPACING_TOLERANCE) * usual) & (self.length is None), gaps, usual)
        if months and (days.day == days[0].day).all():  # a month before a gap in the rows keeps its own length
            neighbours = (
                days[:-1] + pd.DateOffset(months=months) if is_start else days[1:] - pd.DateOffset(months=months)
            )
            near = moments[:-1] if is_start else moments[1:]
            spans = np.minimum(
                np.abs(times_of(self.time, neighbours.to_numpy().astype("M8[s]"), self.source) - near), gaps
            )
        # One period has no row on its far side: the last if rows are dated by their start, and otherwise the first.
        edge_span = self._edge_span(days, months, is_start=is_start) if months else usual
        if is_start:
            is_read_on_last_day = has_dates and not self._starts_with_a_period(days[0], moments[0], usual, months)
            starts = moments - (min(usual, day) if is_read_on_last_day else 0)
            ends, ends_next_day = starts + np.append(spans, edge_span), has_dates and not is_read_on_last_day
        else:
            starts, ends = moments - np.append(edge_span, spans), moments
        if is_flow and self.length is None and not series.period:
            self._check_spacing(series, moments[is_early], ~np.isnan(series.values[is_early]), usual)
        if series.period and gaps.size > 1 and gaps.max() > max(_LONGEST_BREAK * usual, gaps.sum() / 2):
            before, after = series.rows[gaps.argmax() :][:2]
            self.note(
                f"{self.source}: no {series.period} lies between those of rows {before} and {after}, which are "
                f"{gaps.max() / usual:.0f} apart. Check their years: a week at New Year may belong to the other one."
            )
        if self.dated_by is None and usual > 1.5 * day and (is_flow or is_start):
            first, last = describe_time(self.time, starts[0]), describe_time(self.time, ends[0])
            if has_dates:
                first, last = (first, _days_after(last, -1)) if ends_next_day else (_days_after(first, 1), last)
            self.note(
                f"{self.source}: the first row is taken to cover {first} to {last}. "
                "To confirm or change that, give --dated-by start or end, and --period for another length."
            )
        last_day = min(usual, 1.1 * day) if ends_next_day and self.is_until_a_date else 0
        return Periods(starts, ends, usual, self.until + last_day)

    def _starts_with_a_period(self, date: pd.Timestamp, moment: float, usual: float, months: int) -> bool:
        """Return whether time 0 is where a period begins, given the first day of one, as a date and as a time.

        Otherwise periods are read on their last day, as daily counts are: a week from Monday is read on Sunday.
        """
        if months_in(self.time.unit):
            return True
        if months:
            return self.time.start is not None and self.time.start.day == date.day
        is_daily = usual < 1.5 * _day_in(self.time)
        return self.dated_by == "start" if is_daily else abs(math.remainder(moment, usual)) < 1e-6 * usual

    def _is_dated_by_start(
        self, series: Series, moments: Vector, months: int, *, is_flow: bool, is_total: bool
    ) -> bool:
        if self.dated_by is not None:
            return self.dated_by == "start"
        says_start = series.times.dtype.kind == "M" and bool(series.period or _SAYS_START.search(series.time_header))
        has_firsts = bool(months and (pd.DatetimeIndex(series.times).day == 1).all())
        if (
            has_firsts
            and is_flow
            and not says_start
            and months_in(self.time.unit)
            and moments[0] == 0 == series.values[0]
        ):
            raise InputError(
                f"{self.source}: {quote(series.column)} is 0 at the scenario's start, so each count may be of the "
                "period that ends on its date, or that begins then. Say which, with --dated-by end or start."
            )
        return series.period is not None or ((says_start or has_firsts) and (is_flow or is_total))

    def _edge_span(self, days: pd.DatetimeIndex, months: int, *, is_start: bool) -> float:
        """Return the length of the months that the last row starts, or else of those that the first row ends."""
        near = days[-1] if is_start else days[0]
        if not is_start and near.is_month_end:
            far = near - pd.offsets.MonthEnd(months)
        else:
            far = near + pd.DateOffset(months=months if is_start else -months)
        return float(np.ptp(times_of(self.time, np.array([near, far], "datetime64[s]"), self.source)))

    def _check_spacing(self, series: Series, moments: Vector, is_filled: Any, usual: float) -> None:
        """Refuse counts that are further apart than their rows, and warn of unevenly spaced rows."""
        column, unit = quote(series.column), self.time.unit
        if (filled := _usual_gap(moments[is_filled], usual)) > (1 + _SPACING_TOLERANCE) * usual:
            raise InputError(
                f"{self.source}: {column} has a row every {usual:g} {unit}(s) and a count every {filled:g}. "
                f"Say which a count covers, with --period {usual:g} or --period {filled:g}."
            )
        if (np.abs(np.diff(moments) - usual) > _SPACING_TOLERANCE * usual).any():
            self.note(
                f"{self.source}: the rows of {column} are unevenly spaced. None is taken to cover more than {usual:g} "
                f"{unit}(s). If one also holds the counts of missing rows, add the counts up, and fit that total with "
                "--differences."
            )

    def _scenario_times(self, series: Series) -> Vector:
        """Return each row's time or date on the scenario's clock."""
        scenario_unit = seconds_in(self.time.unit)
        if series.times.dtype.kind != "M":
            table_unit = unit_named(series.time_header)
            if not (table_unit and scenario_unit) or table_unit == scenario_unit:
                return series.times.astype(float)
            self.note(
                f"{self.source}: the times under {quote(series.time_header)} were turned into the scenario's unit."
            )
            return np.asarray(series.times.astype(float) * table_unit / scenario_unit)
        moments = series.times.astype("datetime64[s]")
        days = moments.astype("datetime64[D]")
        # The hour at which a daily report came out is no part of the epidemic.
        if (scenario_unit or 0) >= _DAY and (days != moments).any():
            repeats = np.flatnonzero(days[1:] == days[:-1])
            if not repeats.size:
                moments = days.astype("datetime64[s]")
            elif np.median(np.diff(moments)) > np.timedelta64(20, "h"):
                first, second = series.rows[repeats[0] : repeats[0] + 2]
                raise InputError(f"{self.source}: rows {first} and {second} are both for {days[repeats[0]]}. Keep one.")
        return times_of(self.time, moments, self.source)


def periods_after(time: Time, last: float, length: float, end: float) -> Vector:
    """Return the ends of the periods after `last`, up to `end`. Months follow the calendar."""
    steps, date = np.arange(1, (end - last) / length + 3), dates(time, np.array([last]))
    ends = last + length * steps
    if date is not None and (months := _whole_months(length / _day_in(time))):
        moment = pd.Timestamp(date[0])
        is_month_end = moment.is_month_end and not months_in(time.unit)
        later = [
            moment + (pd.offsets.MonthEnd(n) if is_month_end else pd.DateOffset(months=n))
            for n in (months * steps.astype(int)).tolist()
        ]
        ends = times_of(time, np.array(later, "datetime64[s]"), "forecast")
    return ends[ends <= end + 1e-9]


def _whole_months(days: float) -> int:
    """Return the calendar months that last about so many days, or 0 if no whole number does."""
    months = round(days / _DAYS_IN_A_MONTH)
    return months if abs(days - months * _DAYS_IN_A_MONTH) < 2.6 else 0


def _days_after(date: str, days: int) -> str:
    return str(np.datetime64(date) + np.timedelta64(days, "D"))


def _day_in(time: Time) -> float:
    """Return a day in the scenario's unit of time, or 1 if that unit is not known."""
    return _DAY / (seconds_in(time.unit) or _DAY)


def _usual_gap(moments: Vector, otherwise: float) -> float:
    sizes, counts = np.unique(np.diff(moments).round(9), return_counts=True)
    return float(sizes[counts.argmax()]) if sizes.size else otherwise
