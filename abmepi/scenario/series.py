"""Parameters that are time series: steps, or straight lines between points. Either can repeat."""

import datetime
import itertools
import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass

from abmepi.base.errors import InputError
from abmepi.expressions.graph import TIME, Expr, apply, periodic_steps, steps, total

Rows = tuple[tuple[float | datetime.date, float | str], ...]  # (time, value)


@dataclass(frozen=True)
class Steps:
    """A piecewise-constant parameter. Each value holds from its time on."""

    steps: Rows
    period: float | None = None

    @property
    def rows(self) -> Rows:
        return self.steps


@dataclass(frozen=True)
class Points:
    """A piecewise-linear parameter. It holds its last value or, with a period, goes on to the first point's repeat."""

    points: Rows
    period: float | None = None

    @property
    def rows(self) -> Rows:
        return self.points


Series = Steps | Points


def check_times(series: Series, times: Sequence[float]) -> None:
    """Refuse a series whose times do not rise, begin too late, or do not fit in its period."""
    noun, written = "step" if isinstance(series, Steps) else "point", [time for time, _ in series.rows]
    if times[0] > 0 and series.period is None:
        start = written[0] if isinstance(written[0], datetime.date) else f"t = {written[0]}"
        raise InputError(f"has no value before {start}. Begin with a {noun} at time 0.")
    for (earlier, first), (later, second) in itertools.pairwise(zip(times, written, strict=True)):
        if later <= earlier:
            raise InputError(f"the times of the {noun}s should increase, but {second} follows {first}.")
    if series.period is None or (span := times[-1] - times[0]) < series.period * (1 - 1e-12):
        return
    closes = isinstance(series, Points) or series.rows[0][1] == series.rows[-1][1]
    if not (closes and math.isclose(span, series.period)):
        raise InputError(
            f"the {noun}s from {written[0]} to {written[-1]} do not fit in one period of {series.period:g}. "
            "Give one cycle only."
        )


def series_in_time(series: Series, times: list[float], levels: list[Expr]) -> Expr:
    """Return the series as an expression of time, given its times as numbers and its values as expressions."""
    period = series.period
    if period is None:
        times, levels = [*times, math.inf], [*levels, levels[-1]]
    elif not math.isclose(times[-1] - times[0], period):
        times, levels = [*times, times[0] + period], [*levels, levels[0]]
    starts = times[:-1]

    def stepping(values: Iterable[float], rise: float = 0) -> Expr:
        return steps(starts, values) if period is None else periodic_steps(starts, values, period, rise)

    def piecewise(values: list[Expr]) -> Expr:
        """Return the step function of values that may be symbols, as those that are being fitted are."""
        symbols = dict.fromkeys(value for value in values if value.op != "number")
        numeric = stepping(value.value if value.op == "number" else 0 for value in values)
        return total([numeric, *(symbol * stepping(value is symbol for value in values) for symbol in symbols)])

    left, right = piecewise(levels[:-1]), piecewise(levels[1:])
    if isinstance(series, Steps) or left is right:
        return left
    slope = (right - left) * stepping(1 / (end - start) for start, end in itertools.pairwise(times))
    # Rounding must not take a line that ends at 0 below it.
    return apply("fmax", left + slope * (TIME - stepping(starts, period or 0)), apply("fmin", left, right))
