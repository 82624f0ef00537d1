"""Outcome measures: single numbers that summarise a run or a solution, such as peak(I)."""

import re
import unicodedata
from collections.abc import Callable
from itertools import compress
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from abmepi.base.arrays import Vector
from abmepi.base.errors import InputError, quote, suggest
from abmepi.lowering.variable_values import over_strata
from abmepi.roles import Host, Roles
from abmepi.roles.questions import ask, line, listed
from abmepi.scenario import Scenario
from abmepi.scenario.scenario import stratum_indices

MINOR_OUTBREAK = 0.25  # a run that ends below this fraction of the ODE's outbreak died out early

# Each takes the report times and a series, whose last axis is time.
_MEASURES: dict[str, Callable[[NDArray[Any], NDArray[Any]], NDArray[Any]]] = {
    "peak": lambda times, series: series.max(axis=-1),
    "peak_time": lambda times, series: times[series.argmax(axis=-1)],
    "final": lambda times, series: series[..., -1],
    "total": lambda times, series: series.sum(axis=-1),
    "arrival": lambda times, series: np.where((series >= 1).any(axis=-1), times[(series >= 1).argmax(axis=-1)], np.nan),
}
_USER_MEASURES = ("peak", "peak_time", "final", "total")  # those that a user can ask for by name


class Measure(NamedTuple):
    """A function of the sum of some compartments or transitions, each with a weight that is 1 by default."""

    measure: str
    columns: tuple[str, ...]
    weights: tuple[float, ...] = ()

    def __str__(self) -> str:
        return f"{self.measure}({self.label})"

    @property
    def label(self) -> str:
        """The weighted sum as text, such as "I + 0.5 A"."""
        return " + ".join(column if weight == 1 else f"{weight:.4g} {column}" for column, weight in self.terms)

    @property
    def terms(self) -> list[tuple[str, float]]:
        """Each column with its weight."""
        return [*zip(self.columns, self.weights or [1.0] * len(self.columns), strict=True)]

    @property
    def is_fractional(self) -> bool:
        """Whether it counts a share of some events. That has the right mean, but less spread than a true count."""
        return any(weight % 1 for weight in self.weights)

    def series(self, scenario: Scenario, values: NDArray[Any], place: str | None = None) -> Vector:
        """Return the weighted sum [run, time] of values[run, time, stratum, column], in one place or over all.

        For a measure of variables, those must follow the other columns.
        """
        names = [*scenario.compartments, *scenario.transitions, *scenario.variables]
        rows = values if place is None else values[:, :, stratum_indices(scenario, place)]

        def summed(column: str) -> NDArray[Any]:
            if column in scenario.variables:
                return over_strata(scenario, column, values[..., names.index(column)], place, None)
            return np.asarray(rows[..., names.index(column)].sum(axis=2))

        return sum((weight * summed(column) for column, weight in self.terms), np.zeros(values.shape[:2]))

    def of(self, scenario: Scenario, times: Vector, values: NDArray[Any], place: str | None = None) -> Vector:
        """Return the measure [run] of values[run, time, stratum, column], in one place or over all."""
        return np.asarray(_MEASURES[self.measure](times, self.series(scenario, values, place)), float)


def parse_outcome(text: str, scenario: Scenario) -> Measure:
    """Return the measure that a user wrote, such as "peak(I)" or "final(R + D)"."""
    found = re.fullmatch(r"\s*(\w+)\s*\(\s*(.*?)\s*\)\s*", unicodedata.normalize("NFC", text))
    if not found:
        raise InputError(f"outcome: {quote(text)} should be like peak(I), peak_time(I), final(R) or total(infection).")
    measure, written = found.groups()
    if measure not in _USER_MEASURES:
        raise InputError(f"outcome: {quote(measure)} is not a measure. {suggest(measure, _USER_MEASURES)}")
    columns = [*((*scenario.compartments, *scenario.variables) if measure != "total" else ()), *scenario.transitions]
    added = (written,) if written in columns else tuple(part.strip() for part in written.split("+"))
    if unknown := [column for column in added if column not in columns]:
        noun = "a transition, whose events can be totalled" if measure == "total" else "a compartment or a transition"
        raise InputError(f"outcome: {quote(unknown[0])} is not {noun}. {suggest(unknown[0], columns)}")
    return Measure(measure, added)


def outcomes_of(roles: Roles, host: Host) -> dict[str, Measure | None]:
    """Return the measures of "peak size", "peak time", "final size", "deaths" and "arrival" that a host has.

    One that is withheld, because the model could not be read with certainty, is None.
    """
    system = roles.system

    def weighted(measure: str, names: tuple[str, ...], weights: NDArray[Any]) -> Measure:
        return Measure(measure, tuple(compress(names, weights)), tuple(map(float, weights[weights > 0])))

    measures = {
        "peak size": weighted("peak", system.compartments, host.infectious),
        "peak time": weighted("peak_time", system.compartments, host.infectious),
        "final size": weighted("total", system.transitions, host.cases),
        "deaths": weighted("total", system.transitions, host.deaths),
        "arrival": weighted("arrival", system.compartments, host.infected),
    }
    resting_on = {"cases": ("final size",), "deaths": ("deaths",), "peak": ("peak size", "peak time")}
    withheld = {name for role in host.withheld for name in resting_on[role]}
    return {
        name: None if name in withheld else each for name, each in measures.items() if each.columns or name in withheld
    }


def why_deaths_are_wrong(roles: Roles, host: Host, values: Vector) -> str:
    """Return a message if the ODE's values[time, stratum, column] give a host more deaths than cases, or else ""."""
    system = roles.system
    counts, events = np.split(values.sum(axis=1), [len(system.compartments)], axis=-1)
    totals = events.sum(axis=0)
    by_interventions = (counts[-1] - counts[0] - totals @ system.equations.stoichiometry) @ host.can_die
    cases, deaths = totals @ host.cases + counts[0] @ host.can_die + max(by_interventions, 0), totals @ host.deaths
    if host.withheld or deaths <= cases * (1 + 1e-6) + 1e-9 * counts[0].sum():
        return ""
    labels = [label for label, weight in zip(system.transitions, host.deaths, strict=True) if weight]
    problem = (
        f"Counted by {listed(labels)}, there would be {deaths:,.6g} deaths from {cases:,.6g} cases, the first ones "
        "included. So the reading is wrong: some who were never infected are counted, or some infections are not."
    )
    fewer = (line("deaths", [other for other in labels if other != label]) for label in labels[::-1][:4])
    return ask(problem, fewer)
