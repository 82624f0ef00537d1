"""The report times of a scenario, and their calendar dates.

Whole months and years are the calendar's, and time runs evenly within each.
"""

import datetime
import math
import numbers
from fractions import Fraction

import numpy as np
from numpy.typing import NDArray

from abmepi.base import limits
from abmepi.base.errors import InputError, quote, suggest
from abmepi.scenario.schema import Time

_DAY = 86_400
SECONDS_IN_A_YEAR = 365.25 * _DAY
_SECONDS = {
    "second": 1,
    "minute": 60,
    "hour": 3_600,
    "day": _DAY,
    "week": 7 * _DAY,
    "month": SECONDS_IN_A_YEAR / 12,
    "year": SECONDS_IN_A_YEAR,
}
_MONTHS = {"month": 1, "year": 12}


def seconds_in(unit: str) -> float | None:
    """Return the seconds in a unit of time such as "days", on average, or None if the unit is unknown."""
    return _SECONDS.get(unit.lower().removesuffix("s"))


def months_in(unit: str) -> int:
    """Return the calendar months in a unit of time, or 0 if it is not made of them."""
    return _MONTHS.get(unit.lower().removesuffix("s"), 0)


def _after_whole_units(time: Time, units: NDArray[np.int64]) -> NDArray[np.datetime64]:
    """Return the dates that many months or years after the start. A month that is too short gives its last day."""
    assert time.start is not None
    months = np.datetime64(time.start, "M") + units * months_in(time.unit)
    same_day, last_day = months.astype("datetime64[D]") + (time.start.day - 1), (months + 1).astype("datetime64[D]") - 1
    return np.asarray(np.minimum(same_day, last_day).astype("datetime64[s]"))


def check_time(time: Time) -> None:
    """Refuse a `[time]` table that has too many reports, or whose times cannot be turned into dates."""
    if time.end / time.step > limits.REPORTS:
        raise InputError(
            f"time: reporting every {time.step:g} up to {time.end:g} gives {time.end / time.step:.3g} rows "
            f"a place, beyond the limit of {limits.REPORTS:,}. Use a larger step."
        )
    if time.start is None:
        return
    if (seconds := seconds_in(time.unit)) is None:
        raise InputError(f"time.unit: {quote(time.unit)} cannot be turned into dates. {suggest(time.unit, _SECONDS)}")
    if time.end * seconds / _DAY > (datetime.date.max - time.start).days:
        raise InputError("time.end: lies beyond the year 9999. Shorten it, or leave out time.start.")


def report_times(end: float, step: float) -> NDArray[np.float64]:
    """Return 0, step, 2 × step, ... and `end`."""
    before_end = np.arange(max(1, math.ceil(end / step * (1 - 1e-12))), dtype=float)
    # Dividing last makes the third step of 0.1 come out as 0.3.
    fraction = Fraction(step).limit_denominator(10**9)
    times = before_end * fraction.numerator / fraction.denominator if float(fraction) == step else before_end * step
    return np.append(times, end)


def times_of(time: Time, moments: NDArray[np.datetime64], where: str) -> NDArray[np.float64]:
    """Return the model time of each date. `where` names the dates' source in a message."""
    if time.start is None:
        first = moments.min().astype("datetime64[D]")
        raise InputError(f"{where}: has dates, and the scenario has none. Give it a start, as in time.start = {first}.")
    if months := months_in(time.unit):
        whole = (moments.astype("datetime64[M]") - np.datetime64(time.start, "M")).astype(np.int64) // months
        whole -= _after_whole_units(time, whole) > moments
        before, after = _after_whole_units(time, whole), _after_whole_units(time, whole + 1)
        return np.asarray(whole + (moments - before) / (after - before))
    return np.asarray(
        (moments - np.datetime64(time.start, "s")) / np.timedelta64(1, "s") / (seconds_in(time.unit) or 1)
    )


def time_of(time: Time, date: datetime.date | str, where: str) -> float:
    """Return the model time of one date, which may be given as its text."""
    try:
        moments = np.array([date], "datetime64[s]")
    except ValueError:
        raise InputError(f"{where}: {quote(date)} is not a date.") from None
    return float(times_of(time, moments, where)[0])


def read_moment(moment: float | str | datetime.date, time: Time, option: str) -> float:
    """Return the model time of an option that takes a time or a date."""
    if isinstance(moment, numbers.Real) and not math.isnan(moment):
        return float(moment)
    try:
        date = datetime.datetime.fromisoformat(str(moment))
    except ValueError:
        raise InputError(f"{option}: should be a time, or a date such as 2020-03-31, not {quote(moment)}.") from None
    return time_of(time, date.replace(tzinfo=None), option)


def describe_time(time: Time, t: float) -> str:
    """Return a time for a message: its date if the scenario has dates, and otherwise "t = ..."."""
    calendar = dates(time, np.array([t]))
    return f"t = {t:g}" if calendar is None else str(calendar[0])


def dates(time: Time, times: NDArray[np.float64]) -> NDArray[np.datetime64] | None:
    """Return the date of each time, or None if the scenario has no start date.

    The dates are to the day if all fall on midnight, and otherwise to the second.
    """
    if time.start is None:
        return None
    if months_in(time.unit):
        whole = np.floor(times).astype(np.int64)
        origin = _after_whole_units(time, whole)
        elapsed = (times - whole) * (_after_whole_units(time, whole + 1) - origin).astype(float)
    else:
        origin, elapsed = np.array(time.start, "datetime64[s]"), times * (seconds_in(time.unit) or 0)
    seconds = np.rint(elapsed).astype(np.int64)
    moments: NDArray[np.datetime64] = origin + seconds.astype("timedelta64[s]")
    return moments if (seconds % _DAY).any() else moments.astype("datetime64[D]")
