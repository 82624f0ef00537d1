"""The unknowns of a fit: their bounds, their search scales, and how their values go into the scenario."""

import math
import numbers
import re
import unicodedata
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np

from abmepi.base.arrays import Vector
from abmepi.base.errors import InputError, quote, suggest
from abmepi.expressions.parser import NAME
from abmepi.lowering import System
from abmepi.scenario import Scenario
from abmepi.scenario.scenario import stratum_indices
from abmepi.scenario.schema import to_plain
from abmepi.tables.names import label_key

Bounds = tuple[float | None, float | None]
UnknownsArgument = str | Sequence[str] | Mapping[str, Bounds | None]

REPORTING = "reporting"
_SEARCH_LIMIT = 1e4  # how far the search goes where there is no bound, as a multiple of the initial guess


@dataclass(frozen=True)
class Unknown:
    """A parameter, an initial count or the reporting fraction that is to be estimated.

    Its search scale is asinh(value / unit), which acts as a logarithm but can also reach zero. `label` is the
    user's text for it, such as "beta@Kinshasa".
    """

    label: str
    kind: Literal["parameter", "count", "reporting"]
    name: str
    place: str | None
    group: str | None
    guess: float
    low: float
    high: float

    @property
    def unit(self) -> float:
        return abs(self.guess) / 100

    def to_scale(self, value: float) -> float:
        """Return the value on the search scale. An infinite one becomes the limit of the search."""
        reach = _SEARCH_LIMIT * max(abs(self.guess), 1.0 if self.kind == "count" else 0.0)
        return math.asinh((value if math.isfinite(value) else math.copysign(reach, value)) / self.unit)

    def from_scale(self, position: float) -> float:
        """Return the value at a position on the search scale, within the bounds."""
        value = self.unit * math.sinh(position) if abs(position) > 1e-8 else 0.0
        return min(max(value, self.low), self.high)


def split_place(text: str, scenario: Scenario, option: str) -> tuple[str, str | None, str | None]:
    """Return the text, place and group of "what", "what@place", "what@group" or "what@place (group)"."""
    what, at, where = (part.strip() for part in unicodedata.normalize("NFC", text).partition("@"))
    return what, *(place_and_group(where, scenario, option) if at else (None, None))


def place_and_group(name: str, scenario: Scenario, source: str) -> tuple[str | None, str | None]:
    """Return the place and the group that a name picks out. None means all of them."""
    known: dict[str, tuple[str | None, str | None]] = {
        label: (s.place, s.group) for label, s in scenario.strata.items()
    }
    known |= {group: (None, group) for group in (scenario.groups.names if scenario.groups else ())}
    known |= {place: (place, None) for place in scenario.places}
    matches = [name] if name in known else [label for label in known if label_key(label) == label_key(name)]
    if len(matches) != 1:
        raise InputError(
            f"{source}: {quote(name)} is not a place{' or a group' if scenario.groups else ''}. {suggest(name, known)}"
        )
    return known[matches[0]]


def read_unknowns(wanted: UnknownsArgument, system: System, reporting: float | None) -> list[Unknown]:
    """Return the unknowns that `fit`'s `estimate` names, with the scenario's values as their initial guesses."""
    names = [wanted] if isinstance(wanted, str) else [*wanted]
    if not names:
        raise InputError("estimate: name at least one parameter, as in --estimate beta,gamma.")
    unknowns = [_unknown(n, wanted[n] if isinstance(wanted, Mapping) else None, system, reporting) for n in names]
    keys = [(unknown.name, unknown.place, unknown.group) for unknown in unknowns]
    if repeated := [unknown for index, unknown in enumerate(unknowns) if keys[index] in keys[:index]]:
        raise InputError(f"estimate: {quote(repeated[0].label)} is named twice.")
    return unknowns


def _unknown(label: str, bounds: Bounds | None, system: System, reporting: float | None) -> Unknown:
    """Return one unknown. If the scenario's value is 0 or out of bounds, its guess is another that is inside."""
    scenario = system.scenario
    text, place, group = split_place(label, scenario, "estimate")
    name = re.sub(r"^(\w+)\s*\(\s*0\s*\)$|^initial\s*\(\s*(\w+)\s*\)$", r"\1\2", text)
    parameters, strata = system.parameter_sets.parameters[0], stratum_indices(scenario, place, group)
    known, example = [n for n in parameters[0] if re.fullmatch(NAME, n)], quote(f"{name}@{system.places[0]}")
    kind: Literal["parameter", "count", "reporting"]
    if name in scenario.compartments:
        if place is None and len(system.places) > 1:
            raise InputError(f"estimate: say in which place {quote(name)} is to be estimated, as in {example}.")
        kind, place, compartment = "count", place or system.places[0], system.compartments.index(name)
        counts = system.initial[strata].sum(axis=0)
        value, donor = float(counts[compartment]), _donor(counts, compartment)
        domain = 0.0, math.inf if donor is None else _largest_count(system.initial[strata], compartment, donor)
        fallback = min(1.0, system.initial.sum() / 1000) or 1.0
    elif name in known:
        if group is not None:
            raise InputError(
                f"estimate: to estimate {name} in one group, make that value a parameter of its own, "
                f'as in {name} = {{ {group} = "{name}_1", ... }}.'
            )
        sharing = [stratum for stratum, each in enumerate(scenario.strata.values()) if name not in each.parameters]
        if place is None and not sharing:
            raise InputError(f"estimate: every place has its own {quote(name)}. Say which, as in {example}.")
        expression, *others = (
            {parameters[stratum][name] for stratum in (strata if place else sharing)}
            if system.groups
            else [parameters[strata[0] if place else sharing[0]][name]]
        )
        if others:
            raise InputError(
                f"estimate: {quote(name)} differs between groups. Make each value a parameter of its own, "
                f'as in {name} = {{ {system.groups[0]} = "{name}_1", ... }}.'
            )
        if expression.op != "number":
            raise InputError(
                f"estimate: {quote(name)} changes with time. Estimate the "
                'parameters that it is made of, such as the values in steps = [[0, "before"], [30, "after"]].'
            )
        kind, value, fallback = "parameter", expression.value, 1 / scenario.time.end
        domain = -math.inf if value < 0 else 0.0, math.inf
    elif name == REPORTING and place is None and group is None:
        kind, value, domain, fallback = "reporting", reporting or 0.5, (0.0, 1.0), 0.5
    else:
        choices = [*known, *scenario.compartments, REPORTING]
        raise InputError(f"estimate: {quote(name)} is not a parameter or a compartment. {suggest(name, choices)}")
    low, high = _checked_bounds(label, bounds, domain, is_hard=kind != "parameter")
    if not (value and low <= value <= high):
        inside = low + abs(low) or fallback if math.isfinite(low) else high - abs(high) or -fallback
        value = (
            (low + 0.45 * (high - low))
            if math.isfinite(high - low) and (bounds or not low < fallback < high)
            else inside
        )
    return Unknown(label.strip(), kind, name, place, group, value or fallback, low, high)


def _checked_bounds(label: str, bounds: Any, domain: tuple[float, float], *, is_hard: bool) -> tuple[float, float]:
    """Return the user's bounds, with an end of `domain` for each None. If `is_hard`, they are clipped to it."""
    given = (None, None) if bounds is None else bounds
    is_pair = isinstance(given, Sequence) and len(given) == 2
    if not is_pair or not all(end is None or isinstance(end, numbers.Real) for end in given):
        raise InputError(f"estimate: the bounds of {quote(label)} should be (low, high), not {quote(bounds)}.")
    low, high = (usual if end is None else float(end) for end, usual in zip(given, domain, strict=True))
    if is_hard:
        low, high = max(low, domain[0]), min(high, domain[1])
    if not low < high:
        raise InputError(f"estimate: the bounds of {quote(label)}, from {low:g} to {high:g}, leave no room.")
    return low, high


def _donor(counts: Vector, compartment: int) -> int | None:
    """Return the compartment from which an estimated count takes its people: the largest, unless it is that one."""
    return None if counts.argmax() == compartment or not counts.any() else int(counts.argmax())


def _shares(counts: Vector, compartment: int) -> Vector:
    """Return each stratum's share of an estimated count: as in the scenario, or if that has none, by population."""
    weights = counts[:, compartment] if counts[:, compartment].any() else counts.sum(axis=1) + 1e-300
    return np.asarray(weights / weights.sum())


def _largest_count(counts: Vector, compartment: int, donor: int) -> float:
    """Return the estimated count at which the donor compartment runs out in some stratum."""
    shares = _shares(counts, compartment)
    return float(((counts[:, compartment] + counts[:, donor]) / np.maximum(shares, 1e-100))[shares > 1e-100].min())


def initial_counts(system: System, unknowns: Sequence[Unknown], values: Vector, *, is_whole: bool = False) -> Vector:
    """Return the initial counts[stratum, compartment] with these values, in whole people if `is_whole`."""
    counts, estimated = system.initial.copy(), []
    for unknown, value in zip(unknowns, values, strict=True):
        if unknown.kind == "count":
            strata, compartment = (
                stratum_indices(system.scenario, unknown.place, unknown.group),
                system.compartments.index(unknown.name),
            )
            estimated.append((strata, compartment, value * _shares(system.initial[strata], compartment)))
            if (donor := _donor(system.initial[strata].sum(axis=0), compartment)) is not None:
                counts[strata, donor] -= estimated[-1][2] - system.initial[strata, compartment]
    for strata, compartment, shared in estimated:
        counts[strata, compartment] = shared
    if is_whole and estimated:
        # Rounding the running totals over a place's groups keeps the place's own.
        by_group = counts.reshape(len(system.places), system.group_count, -1)
        rounded = np.diff(np.round(by_group.cumsum(axis=1)), axis=1, prepend=0)
        is_changed = (counts != system.initial).reshape(by_group.shape).any(axis=1, keepdims=True)
        counts = np.where(is_changed, rounded, by_group).reshape(counts.shape)
    return np.asarray(np.maximum(counts, 0))


def scenario_keys(system: System, unknowns: Sequence[Unknown], values: Vector, counts: Vector) -> dict[str, Any]:
    """Return the scenario's `parameters`, and its `initial` or `places`, with these values and initial counts."""
    scenario = system.scenario
    keys: dict[str, Any] = {"parameters": dict(scenario.parameters)}
    is_single = system.places == ("all",)
    # A single population has no table of its own, and so no parameters apart from the shared ones.
    places = keys["places"] = {label: to_plain(place) for label, place in scenario.places.items()}
    for unknown, value in zip(unknowns, values.tolist(), strict=True):
        if unknown.kind == "parameter":
            owner = keys if unknown.place is None or is_single else places[unknown.place]
            owner.setdefault("parameters", {})[unknown.name] = value
    by_group = (counts / scenario.scale).reshape(len(system.places), system.group_count, -1)
    for place, compartment in np.argwhere((counts != system.initial).reshape(by_group.shape).any(axis=1)):
        people = [int(n) if n.is_integer() else n for n in by_group[place, :, compartment].tolist()]
        given = dict(zip(system.groups, people, strict=True)) if system.groups else people[0]
        places[system.places[place]].setdefault("initial", {})[system.compartments[compartment]] = given
    if is_single and places["all"].keys() <= {"initial"}:
        keys["initial"] = keys.pop("places")["all"].get("initial", {})
    return keys
