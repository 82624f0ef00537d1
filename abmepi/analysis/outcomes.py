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
from abmepi.scenario.flow import parse_flow
from abmepi.scenario.parser import parse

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
    """The peak, its time and the final size, for the first transition that one compartment drives in another."""
    for label, transition in scenario.transitions.items():
        flow, used = parse_flow(transition.flow), parse(transition.rate).names
        drivers = [c for c in scenario.compartments if c in used and flow.change(c) >= 0]
        if drivers and flow.inputs - flow.outputs:
            return [f"peak({drivers[0]})", f"peak_time({drivers[0]})", f"total({label})"]
    return [f"{measure}({scenario.compartments[0]})" for measure in ("peak", "peak_time", "final")]
