"""The `[time]` table, which other keys need before the schema reads them."""

from collections.abc import Mapping
from typing import Any

from pydantic import TypeAdapter, ValidationError

from abmepi.base.errors import InputError
from abmepi.scenario.clock import check_time, time_of
from abmepi.scenario.schema import Time, key_path, to_plain
from abmepi.scenario.values import date

_TIME = TypeAdapter(Time)


def read_time(keys: object) -> Time:
    """Return the checked `[time]` table."""
    try:
        time = _TIME.validate_python(to_plain(keys))
    except ValidationError as failure:
        error = failure.errors()[0]
        problem = error.get("ctx", {}).get("error", "[time] should have an end, and may have a step, unit and start.")
        raise InputError(f"{key_path('time', *error['loc'])}: {problem}") from None
    check_time(time)
    return time


def with_end_as_time(keys: Mapping[str, Any]) -> dict[str, Any]:
    """Return the `[time]` table with the time of its `end`, which is a date, in place of that date."""
    time = read_time({**keys, "end": 1e-9})
    try:
        last_day = date(keys["end"])
    except InputError as error:
        raise InputError(f"time.end: {error}") from None
    if time.start is None:
        raise InputError(
            f"time.end: is a date, and so needs time.start, the date of t = 0, as in {last_day.year}-01-01."
        )
    if (end := time_of(time, last_day, "time.end")) <= 0:
        raise InputError(f"time.end: {last_day} should be after time.start, {time.start}.")
    return {**keys, "end": end if end % 1 else int(end)}
