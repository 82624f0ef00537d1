"""A time-varying parameter, from a column of a table."""

import re
from typing import Any

import numpy as np

from abmepi.base.errors import InputError, quote, warn
from abmepi.scenario.clock import describe_time, seconds_in, times_of
from abmepi.scenario.schema import Time
from abmepi.scenario.sources.section import FILE_KEYS, Section
from abmepi.scenario.sources.time_table import read_time
from abmepi.scenario.sources.years import with_years_as_dates
from abmepi.tables import read_series


def read_time_series(section: Section, time_keys: object) -> dict[str, Any]:
    """Return the inline `steps` for a column or, with `interpolate`, its `points`. Blanks are skipped."""
    section.allow(*FILE_KEYS, "column", "time", "interpolate", "period")
    time, key = read_time(time_keys), "points" if section.flag("interpolate") else "steps"
    column = section.text("column") or section.path[-1]
    with section.reading():
        source = str(section.file)
        (series,) = read_series(source, [column], where=section.where, time=section.text("time"), format=section.format)
        series = with_years_as_dates(series, time, source, warn)
        known = ~np.isnan(series.values)
        if not known.any():
            raise InputError(f"{source}: has no numbers for {quote(column)}.")
        if series.times.dtype.kind == "M":
            times = times_of(time, series.times.astype("datetime64[s]"), source)[known]
        else:
            _check_unit(source, series.time_header, time)
            times = series.times.astype(float)[known]
        if "period" in section.keys:
            return {key: np.column_stack([times, series.values[known]]).tolist(), "period": section.keys["period"]}
        if times[0] > 0:
            raise InputError(
                f"{source}: row {series.rows[known][0]}: the first value of {quote(column)} is for t = {times[0]:g}. "
                f"Add one at or before the start, {describe_time(time, 0)}."
            )
    in_force = np.flatnonzero(times <= 0)[-1]
    return {
        key: np.column_stack([times if key == "points" else np.maximum(times, 0), series.values[known]])[
            in_force:
        ].tolist()
    }


def _check_unit(source: str, header: str, time: Time) -> None:
    """Refuse a time column whose header names another unit than the scenario's."""
    units = {seconds_in(word) for word in re.findall(r"[^\W\d_]+", header)} - {None}
    if units and seconds_in(time.unit) not in {*units, None}:
        raise InputError(
            f"{source}: the times are in the column {quote(header)}, but time.unit is {quote(time.unit)}. "
            "Give dates, or times in the scenario's unit under a header that says so."
        )
