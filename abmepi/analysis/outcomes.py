"""Single numbers that sum up a run, such as peak(I)."""

import re
import unicodedata
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from abmepi.analysis.tallies import hosts_of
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


class Measure(NamedTuple):
    measure: str
    columns: tuple[str, ...]

    def __str__(self) -> str:
        return f"{self.measure}({' + '.join(self.columns)})"


def parse_outcome(text: str, scenario: Scenario) -> Measure:
    """From "measure(column)", or "measure(column + column)"."""
    found = re.fullmatch(r"\s*(\w+)\s*\(\s*(.*?)\s*\)\s*", unicodedata.normalize("NFC", text))
    if not found:
        raise InputError(f"outcome: {quote(text)} should be like peak(I), peak_time(I), final(R) or total(infection).")
    measure, written = found.groups()
    if measure not in _MEASURES:
        raise InputError(f"outcome: {quote(measure)} is not a measure. {suggest(measure, _MEASURES)}")
    columns = [*(scenario.compartments if measure != "total" else ()), *scenario.transitions]
    added = (written,) if written in columns else tuple(part.strip() for part in written.split("+"))
    for column in (column for column in added if column not in columns):
        noun = "a transition, whose events can be totalled" if measure == "total" else "a compartment or a transition"
        raise InputError(f"outcome: {quote(column)} is not {noun}. {suggest(column, columns)}")
    return Measure(measure, added)


def measure_outcomes(result: Result, outcomes: list[Measure], place: str | None) -> NDArray[np.float64]:
    """[run, outcome], with one run for a solution."""
    measured = [
        _MEASURES[measure](result.times, np.sum([result.series(column, place) for column in columns], axis=0))
        for measure, columns in outcomes
    ]
    return np.column_stack(measured).astype(float)


def usual_outcomes(scenario: Scenario) -> list[str]:
    """The peak, its time and the final size, counted as `compare` does for the first kind of host."""
    system = lower(scenario)
    infection = infection_of(system)
    if isinstance(infection, str) or not (hosts := hosts_of(system, infection)):
        return [f"{measure}({scenario.compartments[0]})" for measure in ("peak", "peak_time", "final")]
    infectious = " + ".join(np.array(system.compartments)[hosts[0].infectious])
    infections = " + ".join(np.array(system.transitions)[hosts[0].infections > 0])
    return [f"peak({infectious})", f"peak_time({infectious})", f"total({infections})"]
