"""A scenario's interventions, its `[[events]]`: their names, their times and the compartments that they change."""

import datetime
import math
from collections.abc import Collection, Mapping, Sequence

import numpy as np

from abmepi.base import limits
from abmepi.base.errors import InputError, quote
from abmepi.expressions.graph import Expr, substitute
from abmepi.expressions.parser import parse
from abmepi.scenario.clock import times_of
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


def times_of_intervention(
    key: str, intervention: Intervention, time: Time, parameters: Mapping[str, Expr]
) -> list[float]:
    """Return the times at which an intervention is scheduled, up to the scenario's end.

    `key` is its key for messages, and `parameters` are those that are the same in every stratum.
    """

    def to_time(name: str, value: float | str | datetime.date) -> float:
        if isinstance(value, datetime.date):
            t = float(times_of(time, np.array([value], "datetime64[s]"), f"{key}.{name}")[0])
        elif (constant := substitute([parse(value)], parameters)[0]).op == "number":
            t = constant.value
        else:
            raise InputError(
                f"{key}.{name}: should be one time, the same in every place and group, not {quote(value)}."
            )
        if not 0 <= t < math.inf:
            raise InputError(f"{key}.{name}: {value} is before the scenario's start.")
        return t

    starts = [to_time("at", value) for value in intervention.at]
    last = min(time.end, math.inf if intervention.until is None else to_time("until", intervention.until))
    if intervention.every is None:
        return [t for t in starts if t <= last]
    if len(starts) * last / intervention.every > limits.FIRINGS:
        raise InputError(f"{key}.every: would come more than {limits.FIRINGS:,} times.")
    # Rounding makes the third repeat of 0.1 fall on the report at 0.3.
    repeats = (
        float(f"{t + n * intervention.every:.13g}")
        for t in starts
        for n in range(math.floor((last - t) / intervention.every + 1e-9) + 1)
    )
    return [min(t, last) for t in repeats]
