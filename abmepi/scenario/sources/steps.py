"""A time-varying parameter, from a column of a table."""

import re

import numpy as np
from pydantic import TypeAdapter, ValidationError

from abmepi.base.errors import InputError, quote
from abmepi.scenario.clock import check_time, describe_time, seconds_in, times_of
from abmepi.scenario.schema import Time, key_path, to_plain
from abmepi.scenario.sources.section import FILE_KEYS, Section
from abmepi.tables import read_series


def read_steps(section: Section, time_keys: object) -> dict[str, list[list[float]]]:
    """Return the inline `{ steps = ... }` for a column, from the value in force at t = 0. Blanks are skipped."""
    section.allow(*FILE_KEYS, "column", "time")
    time = _time(time_keys)
    column = section.text("column") or section.path[-1]
    with section.reading():
        source = str(section.file)
        (series,) = read_series(source, [column], where=section.where, time=section.text("time"), format=section.format)
        known = ~np.isnan(series.values)
        if not known.any():
            raise InputError(f"{source}: has no numbers for {quote(column)}.")
        if series.times.dtype.kind == "M":
            times = times_of(time, series.times.astype("datetime64[s]"), source)[known]
        else:
            _check_unit(source, series.time_header, time)
            times = series.times.astype(float)[known]
        if times[0] > 0:
            raise InputError(
                f"{source}: row {series.rows[known][0]}: the first value of {quote(column)} is for t = {times[0]:g}. "
                f"Add one at or before the start, {describe_time(time, 0)}."
            )
    in_force = np.flatnonzero(times <= 0)[-1]
    return {"steps": np.column_stack([np.maximum(times, 0), series.values[known]])[in_force:].tolist()}


def _time(keys: object) -> Time:
    """Return the checked `[time]` table, which is needed before the schema reads the rest."""
    try:
        time = TypeAdapter(Time).validate_python(to_plain(keys))
    except ValidationError as failure:
        error = failure.errors()[0]
        problem = error.get("ctx", {}).get("error", "[time] should have an end, and may have a step, unit and start.")
        raise InputError(f"{key_path('time', *error['loc'])}: {problem}") from None
    check_time(time)
    return time


def _check_unit(source: str, header: str, time: Time) -> None:
    """Refuse a time column whose header names another unit than the scenario's."""
    units = {seconds_in(word) for word in re.findall(r"[^\W\d_]+", header)} - {None}
    if units and seconds_in(time.unit) not in {*units, None}:
        raise InputError(
            f"{source}: the times are in the column {quote(header)}, but time.unit is {quote(time.unit)}. "
            "Give dates, or times in the scenario's unit under a header that says so."
        )
