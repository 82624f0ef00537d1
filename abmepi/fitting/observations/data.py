"""Reading the series to be fitted from a user's table."""

import datetime
import itertools
import math
import warnings
from collections.abc import Callable, Mapping
from dataclasses import replace

import numpy as np

from abmepi.base.errors import AbmepiWarning, InputError, quote
from abmepi.expressions.parser import parse
from abmepi.fitting.observations.observed import (
    Observed,
    as_differences,
    check_observable,
    is_running_total,
    since_the_start,
    warn_of_falls,
)
from abmepi.fitting.observations.periods import Calendar
from abmepi.fitting.unknowns import place_and_group, split_place
from abmepi.lowering import System
from abmepi.scenario.clock import describe_time, months_in, read_moment
from abmepi.scenario.schema import Time
from abmepi.tables import Series
from abmepi.tables.names import listed
from abmepi.tables.options import TableOptions
from abmepi.tables.reading import Source, read_table
from abmepi.tables.series import read_series_with

_FARTHEST = 5  # times the scenario's length


def read_observed(
    data: Source,
    observe: Mapping[str, str],
    system: System,
    options: TableOptions,
    calendar: Calendar,
    *,
    differences: bool,
) -> tuple[list[Observed], list[Observed]]:
    """Return the part to fit, and the part held back, of a series for each column in `observe` and place in `by`.

    With `differences`, each running total is replaced by its changes.
    """
    if not isinstance(observe, Mapping) or not observe:
        raise InputError("observe: say what a column measures, as in --observe in_bed=I.")
    scenario, source, note = system.scenario, calendar.source, calendar.note
    measures = {column: split_place(what, scenario, "observe") for column, what in observe.items()}
    parameters = [*scenario.parameters, *next(iter(scenario.places.values())).parameters]
    for what, place, group in measures.values():
        check_observable(what, system, parameters)
        if (place or group) and options.by is not None:
            raise InputError("observe: with --by, the table says which place each row is for. Leave out the @.")
    if months_in(scenario.time.unit) and calendar.dated_by is None and _is_a_result_table(data, options):
        calendar = replace(calendar, dated_by="end")
    found, held_back = [], []
    for series in _with_data(read_series_with(data, [*observe], options), source, note):
        what, place, group = measures[series.column]
        place, group = (place, group) if series.key is None else place_and_group(series.key, scenario, source)
        is_flow, is_total = bool(parse(what).names & {*system.transitions}), is_running_total(what, system)
        if options.line_list and (not is_flow or calendar.length is not None):
            raise InputError(
                f"--line-list: counts the cases of each day, so it takes no --period, and {quote(series.column)} "
                "should be observed as a transition."
            )
        starts, ends, period, last = calendar.periods(series, is_flow=is_flow, is_total=is_total)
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
        observed = since_the_start(whole.take(~np.isnan(series.values)), source, note)
        _warn_if_far_from_the_span(observed, source, scenario.time, note)
        if np.median(observed.values if observed.values.size else 0) > 0 > observed.values.min():
            note(
                f"{source}: row {observed.rows[observed.values.argmin()]} of {quote(observed.label)} is negative "
                f"({observed.values.min():g}), and is used as it is. If it stands for a missing value, blank it."
            )
        if observed.is_cumulative:
            warn_of_falls(observed, source, scenario.time, note)
        observed = as_differences(observed) if differences and observed.is_cumulative else observed
        found.append(observed.take(observed.times <= last + 1e-9))
        held_back.append(observed.take(observed.times > last + 1e-9))
    if differences and not any(series.difference_sign for series in found):
        raise InputError("differences: is for running totals, such as cumulative(onset) or D, and none is observed.")
    return found, held_back


def _with_data(all_series: list[Series], source: str, note: Callable[[str], None]) -> list[Series]:
    """Return the series, less those of places that have no value in a column for which others have some."""
    is_empty = [bool(np.isnan(series.values).all()) for series in all_series]
    filled = {series.column for series, empty in zip(all_series, is_empty, strict=True) if not empty}
    skipped = [series for series in itertools.compress(all_series, is_empty) if series.column in filled]
    for column in dict.fromkeys(series.column for series in skipped):
        keys = listed((series.key for series in skipped if series.column == column), 8)
        note(f"{source}: {quote(column)} has no values for {keys}, and is fitted without.")
    return [series for series in all_series if series not in skipped]


def _warn_if_far_from_the_span(series: Observed, source: str, time: Time, note: Callable[[str], None]) -> None:
    """Warn of data that begin after the scenario's end, or go on far beyond it. Their times may have been misread."""
    if series.times.size and (series.times[0] > time.end or series.times[-1] > _FARTHEST * time.end):
        first, last, end = (describe_time(time, t) for t in (series.times[0], series.times[-1], time.end))
        note(
            f"{source}: the data run from {first} to {last} (row {series.rows[-1]}), and the scenario from "
            f"{describe_time(time, 0)} only to {end}. It is extended. Check the times, and time.start and time.unit."
        )


def check_counts(series: Observed, source: str, time: Time, noise: str, note: Callable[[str], None]) -> None:
    """Refuse negative values, and warn of fractional ones, for an observation model of counts."""
    if (is_negative := series.values < 0).any():
        index, what = is_negative.argmax(), "its change" if series.difference_sign else "it"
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


def _is_a_result_table(data: Source, options: TableOptions) -> bool:
    """Return whether the table is laid out as those of `solve` and `simulate`, whose events are up to their date."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", AbmepiWarning)  # it is read again
        return [name for name in read_table(data, options.format).columns if name != "run"][:3] == [
            "time",
            "date",
            "place",
        ]


def last_fitted_time(until: float | str | datetime.date | None, time: Time) -> float:
    """Return `fit`'s `until` on the scenario's clock, or infinity if it is None."""
    return math.inf if until is None else read_moment(until, time, "until")
