"""Single numbers that sum up a run, such as peak(I)."""

import re
import unicodedata
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from abmepi.errors import InputError, quote, suggest
from abmepi.runs.result import Result
from abmepi.scenario import Scenario
from abmepi.system import lower
from abmepi.system.infection import infection_of

# Each takes the report times and a series, whose last axis is time.
_MEASURES: dict[str, Callable[[NDArray[Any], NDArray[Any]], NDArray[Any]]] = {
    "peak": lambda times, series: series.max(axis=-1),
    "peak_time": lambda times, series: times[series.argmax(axis=-1)],
    "final": lambda times, series: series[..., -1],
    "total": lambda times, series: series.sum(axis=-1),
}


def parse_outcome(text: str, scenario: Scenario) -> tuple[str, str]:
    """The measure and the column of "measure(column)"."""
    found = re.fullmatch(r"\s*(\w+)\s*\(\s*(.*?)\s*\)\s*", unicodedata.normalize("NFC", text))
    if not found:
        raise InputError(f"outcome: {quote(text)} should be like peak(I), peak_time(I), final(R) or total(infection).")
    measure, column = found.groups()
    if measure not in _MEASURES:
        raise InputError(f"outcome: {quote(measure)} is not a measure. {suggest(measure, _MEASURES)}")
    columns = [*(scenario.compartments if measure != "total" else ()), *scenario.transitions]
    if column not in columns:
        noun = "a transition, whose events can be totalled" if measure == "total" else "a compartment or a transition"
        raise InputError(f"outcome: {quote(column)} is not {noun}. {suggest(column, columns)}")
    return measure, column


def measure_outcomes(result: Result, outcomes: list[tuple[str, str]], place: str | None) -> NDArray[np.float64]:
    """[run, outcome], with one run for a solution."""
    measured = [_MEASURES[measure](result.times, result.series(column, place)) for measure, column in outcomes]
    return np.column_stack(measured).astype(float)


def usual_outcomes(scenario: Scenario) -> list[str]:
    """The peak, its time and the final size, for the first infectious compartment and the first infection."""
    infection = infection_of(lower(scenario))
    if isinstance(infection, str):
        return [f"{measure}({scenario.compartments[0]})" for measure in ("peak", "peak_time", "final")]
    driver = scenario.compartments[infection.infectious[0]]
    return [
        f"peak({driver})",
        f"peak_time({driver})",
        f"total({[*scenario.transitions][infection.gains.any(axis=1).argmax()]})",
    ]
