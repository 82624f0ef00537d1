"""A scenario's interventions, its `[[events]]`: their names, their times and what they change."""

import datetime
import math
from collections.abc import Collection, Mapping, Sequence
from typing import NamedTuple

from abmepi.base import limits
from abmepi.base.errors import InputError, quote
from abmepi.expressions.graph import Expr, substitute
from abmepi.expressions.parser import parse
from abmepi.scenario.clock import time_of
from abmepi.scenario.flow import parse_flow
from abmepi.scenario.schema import Intervention, Time


def name_of_intervention(interventions: Sequence[Intervention], index: int) -> str:
    """Return an intervention's label in results: its name, or else its flow, its condition or its number."""
    intervention = interventions[index]
    return intervention.name or intervention.flow or intervention.when or f"event {index + 1}"


def changed_compartments(intervention: Intervention, compartments: Collection[str]) -> set[str]:
    """Return the compartments whose counts an intervention can change."""
    moved = [name for move in parse_flow(intervention.flow).moves() for name in move] if intervention.flow else []
    return {name for name in compartments if name in moved or name in (intervention.set or {})}


def changed_parameters(intervention: Intervention, compartments: Collection[str]) -> set[str]:
    """Return the parameters that an intervention sets or multiplies."""
    return {*(intervention.set or ()), *(intervention.multiply or ())}.difference(compartments)


class Timing(NamedTuple):
    """When an intervention acts.

    Attributes:
        times: those at which it is scheduled to, after its delay and up to the scenario's end.
        skipped: the times of `at` and `every` at which it is still pending or in force, and so does not come again.
        delay: the wait between its time or its trigger and its action.
        lasts: how long its effect is in force. It is infinite for a `multiply` with no end, and otherwise None.
    """

    times: list[float]
    skipped: list[float]
    delay: float
    lasts: float | None


def rounded(t: float) -> float:
    """Return a time without its rounding error, so that the third repeat of 0.1 falls on the report at 0.3."""
    return float(f"{t:.13g}")


def timing_of(key: str, intervention: Intervention, time: Time, parameters: Mapping[str, Expr]) -> Timing:
    """Return an intervention's times. `key` is for messages, and `parameters` are those that all strata share."""

    def to_time(name: str, value: float | str | datetime.date) -> float:
        if isinstance(value, datetime.date):
            t = time_of(time, value, f"{key}.{name}")
        elif (constant := substitute([parse(value)], parameters)[0]).op == "number":
            t = constant.value
        else:
            raise InputError(
                f"{key}.{name}: should be one time, the same in every place and group, not {quote(value)}."
            )
        if not 0 <= t < math.inf:
            problem = "should be 0 or more" if name in ("lasts", "delay") else "is before the scenario's start"
            raise InputError(f"{key}.{name}: {value} {problem}.")
        return t

    due = [to_time("at", value) for value in intervention.at]
    last = min(time.end, math.inf if intervention.until is None else to_time("until", intervention.until))
    if (every := intervention.every) is not None:
        if len(due) * last / every > limits.FIRINGS:
            raise InputError(f"{key}.every: would come more than {limits.FIRINGS:,} times.")
        repeats = ((t, n) for t in due for n in range(math.floor((last - t) / every + 1e-9) + 1))
        due = [min(rounded(t + n * every), last) for t, n in repeats]
    endless = math.inf if intervention.multiply else None
    lasts = endless if intervention.lasts is None else to_time("lasts", intervention.lasts)
    timing, free_from = Timing([], [], to_time("delay", intervention.delay or 0), lasts), 0.0
    for t in sorted(t for t in due if t <= last):
        if t < free_from * (1 - 1e-11):
            timing.skipped.append(t)
            continue
        free_from = t + timing.delay + (lasts or 0)
        if (begins := rounded(t + timing.delay) if timing.delay else t) <= time.end:
            timing.times.append(begins)
    return timing
