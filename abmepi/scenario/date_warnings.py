"""Warnings of times that were probably meant as dates, but are read as numbers."""

import datetime
import numbers
import re
from collections.abc import Iterator

from abmepi.base.errors import quote
from abmepi.scenario.clock import months_in
from abmepi.scenario.schema import Document, key_path
from abmepi.scenario.series import Series

_YEAR = r"(?:1[89]|20)\d\d"
_LIKE_A_DATE = re.compile(
    rf"(?<![\w.])(?!\d{{4}}-\d\d-\d\d)({_YEAR}([-/])\d\d?(\2\d\d?)?|\d\d?([-/])\d\d?\4{_YEAR})(?![\w.])"
)
_COMPARED_WITH_TIME = re.compile(rf"\bt *[<>]=? *({_YEAR})\b(?!-\d)|\b({_YEAR})(?:\.\d*)? *[<>]=? *t\b")


def date_warnings(document: Document) -> Iterator[str]:
    """Yield a warning for each date that is written in another form, and for each calendar year given as a time."""
    start, has_years = document.time.start, months_in(document.time.unit) == 12
    for key, value in _texts_and_times(document):
        years = [value] if isinstance(value, numbers.Real) else []
        if isinstance(value, str):
            years = [int(first or second) for first, second in _COMPARED_WITH_TIME.findall(value)]
            if (found := _LIKE_A_DATE.search(value)) and (start or found[3] or found[4]):
                yield f"{key}: {quote(found[0])} is read as arithmetic. Write a date as in 2020-03-01."
        if start and has_years and (year := next((y for y in years if 1800 <= y < 2200), None)):
            yield (
                f"{key}: {year:g} is read as that many years after the start, {start}. "
                f"For the calendar year, write {int(year)}-01-01."
            )


def _texts_and_times(document: Document) -> Iterator[tuple[str, float | str | datetime.date | None]]:
    """Yield the formulas in which a time may stand, and the numbers that are times, each with its key."""
    yield "time.end", document.time.end
    rates = {label: transition.rate for label, transition in document.transitions.items()}
    for table, values in (
        ("parameters", document.parameters),
        ("variables", document.variables),
        ("transitions", rates),
    ):
        for label, value in values.items():
            if isinstance(value, str):
                yield key_path(table, label), value
            elif isinstance(value, Series):
                yield key_path(table, label), value.rows[-1][0]
    for index, event in enumerate(document.events):
        yield from ((f"events[{index}].at", time) for time in event.at)
        yield from ((f"events[{index}].{name}", getattr(event, name)) for name in ("until", "when"))
