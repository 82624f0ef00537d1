"""From a user's table to the series that are fitted."""

import datetime
import math
import numbers
import os
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from abmepi.base.errors import InputError, quote
from abmepi.expressions.parser import parse
from abmepi.fitting.observations.observed import (
    Observed,
    as_differences,
    check_what,
    is_running_total,
    report_falls,
    within_the_model,
)
from abmepi.fitting.observations.periods import Calendar
from abmepi.fitting.unknowns import part_called, split_place
from abmepi.scenario.clock import describe_time, times_of
from abmepi.scenario.schema import Time
from abmepi.system import System
from abmepi.tables import Format, read_series


@dataclass(frozen=True)
class Reading:
    """How the table is to be read. The fields are the arguments of `fit`."""

    where: Mapping[str, str]
    time: str | None
    by: str | None
    add_rows: bool
    period: float | None
    dated_by: str | None
    differences: bool
    until: float
    format: Format

    def __post_init__(self) -> None:
        if self.period is not None and not 0 < self.period < math.inf:
            raise InputError(f"period: should be a positive number, not {self.period:g}.")
        if self.dated_by not in (None, "start", "end"):
            raise InputError(f"dated by: should be start or end, not {quote(self.dated_by)}.")


def name_of(data: Any) -> str:
    return os.fspath(data) if isinstance(data, str | os.PathLike) else "the data frame"


def read_observed(
    data: Any, observe: Mapping[str, str], system: System, reading: Reading, note: Callable[[str], None]
) -> list[Observed]:
    if not isinstance(observe, Mapping) or not observe:
        raise InputError("observe: say what a column measures, as in --observe in_bed=I.")
    scenario, source = system.scenario, name_of(data)
    measures = {column: split_place(what, scenario, "observe") for column, what in observe.items()}
    parameters = [*scenario.parameters, *next(iter(scenario.places.values())).parameters]
    for what, place, group in measures.values():
        check_what(what, system, parameters)
        if (place or group) and reading.by is not None:
            raise InputError("observe: with --by, the table says which place each row is for. Leave out the @.")
    options = {"where": reading.where, "time": reading.time, "by": reading.by, "add_rows": reading.add_rows}
    found, calendar = [], Calendar(scenario.time, source, reading.period, reading.dated_by, reading.until, note)
    for series in read_series(data, [*observe], format=reading.format, **options):  # type: ignore[arg-type]
        what, place, group = measures[series.column]
        place, group = (place, group) if series.key is None else part_called(series.key, scenario, source)
        is_flow, is_total = bool(parse(what).names & {*system.transitions}), is_running_total(what, system)
        starts, ends, period = calendar.periods(series, is_flow=is_flow, is_total=is_total)
        whole = Observed(
            series.column,
            what,
            place,
            group,
            ends,
            starts if is_flow else ends,
            series.values,
            series.rows,
            period,
            is_total,
        )
        observed = within_the_model(whole.take(~np.isnan(series.values)), source, note)
        if np.median(observed.values if observed.values.size else 0) > 0 > observed.values.min():
            note(
                f"{source}: row {observed.rows[observed.values.argmin()]} of {quote(observed.label)} is negative "
                f"({observed.values.min():g}), and is used as it is. If it stands for a missing value, blank it."
            )
        if observed.is_cumulative:
            report_falls(observed, source, partial(describe_time, scenario.time), note)
        found.append(as_differences(observed) if reading.differences and observed.is_cumulative else observed)
    if reading.differences and not any(series.difference_sign for series in found):
        raise InputError("differences: is for running totals, such as cumulative(onset) or D, and none is observed.")
    return found


def check_counts(series: Observed, source: str, time: Time, noise: str, note: Callable[[str], None]) -> None:
    for index in np.flatnonzero(series.values < 0)[:1]:
        what = "its change" if series.difference_sign else "it"
        raise InputError(
            f"{source}: row {series.rows[index]}, {quote(series.label)} at {describe_time(time, series.times[index])}: "
            f"{what} is {series.values[index]:g}, and {noise} noise is for counts of 0 or more. "
            "Correct the cell or blank it, or use --noise normal."
        )
    if (series.values % 1).any():
        note(
            f"{quote(series.label)} is not all whole numbers. For averages or rates, "
            f"{noise} noise gives wrong intervals."
        )


def cutoff(until: float | str | datetime.date | None, time: Time) -> float:
    if until is None:
        return math.inf
    if isinstance(until, numbers.Real) and not math.isnan(until):
        return float(until)
    try:
        moment = datetime.datetime.fromisoformat(str(until))
    except ValueError:
        raise InputError(f"until: should be a time, or a date such as 2020-03-31, not {quote(until)}.") from None
    return float(times_of(time, np.array([moment.replace(tzinfo=None)], "datetime64[s]"), "until")[0])
