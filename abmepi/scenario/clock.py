"""The report times of a scenario, and their calendar dates."""

import datetime
import math
from fractions import Fraction

import numpy as np
from numpy.typing import NDArray

from abmepi.base import limits
from abmepi.base.errors import InputError, quote, suggest
from abmepi.scenario.schema import Time

_DAY = 86_400
_SECONDS = {
    "second": 1,
    "minute": 60,
    "hour": 3_600,
    "day": _DAY,
    "week": 7 * _DAY,
    "month": 365.25 * _DAY / 12,
    "year": 365.25 * _DAY,
}


def seconds_in(unit: str) -> float | None:
    """Return the seconds in a unit of time such as "days", or None if the unit is unknown."""
    return _SECONDS.get(unit.lower().removesuffix("s"))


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
    return np.asarray(
        (moments - np.datetime64(time.start, "s")) / np.timedelta64(1, "s") / (seconds_in(time.unit) or 1)
    )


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
    seconds = np.rint(times * (seconds_in(time.unit) or 0)).astype(np.int64)
    moments: NDArray[np.datetime64] = np.datetime64(time.start, "s") + seconds.astype("timedelta64[s]")
    return moments if (seconds % _DAY).any() else moments.astype("datetime64[D]")
