"""What is to be estimated: its bounds, the scale that it is searched on, and where it goes in the scenario."""

import math
import numbers
import re
import unicodedata
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np

from abmepi.errors import InputError, quote, suggest
from abmepi.scenario import Scenario
from abmepi.scenario.parameters import resolve_by_place
from abmepi.system import System
from abmepi.system.windows import Vector

Bounds = tuple[float | None, float | None]
Wanted = str | Sequence[str] | Mapping[str, Bounds | None]

REPORTING = "reporting"
_FARTHEST = 1e4  # times the first guess, where there is no bound


@dataclass(frozen=True)
class Unknown:
    """It is searched for as asinh(value / unit), which is a logarithm that can also reach zero."""

    label: str
    kind: Literal["parameter", "count", "reporting"]
    name: str
    place: str | None
    guess: float
    low: float
    high: float

    @property
    def unit(self) -> float:
        return abs(self.guess) / 100

    def to_scale(self, value: float) -> float:
        reach = _FARTHEST * max(abs(self.guess), 1.0 if self.kind == "count" else 0.0)
        return math.asinh((value if math.isfinite(value) else math.copysign(reach, value)) / self.unit)

    def from_scale(self, position: float) -> float:
        value = self.unit * math.sinh(position) if abs(position) > 1e-8 else 0.0
        return min(max(value, self.low), self.high)


def split_place(text: str, scenario: Scenario, option: str) -> tuple[str, str | None]:
    """Of "what@place"."""
    what, at, place = (part.strip() for part in unicodedata.normalize("NFC", text).partition("@"))
    if at and place not in scenario.places:
        raise InputError(f"{option}: {quote(place)} is not a place. {suggest(place, scenario.places)}")
    return what, place if at else None


def read_unknowns(wanted: Wanted, system: System, reporting: float | None) -> list[Unknown]:
    names = [wanted] if isinstance(wanted, str) else [*wanted]
    if not names:
        raise InputError("estimate: name at least one parameter, as in --estimate beta,gamma.")
    unknowns = [_unknown(n, wanted[n] if isinstance(wanted, Mapping) else None, system, reporting) for n in names]
    seen: set[tuple[str, str | None]] = set()
    for unknown in unknowns:
        if (unknown.name, unknown.place) in seen:
            raise InputError(f"estimate: {quote(unknown.label)} is named twice.")
        seen.add((unknown.name, unknown.place))
    return unknowns


def _unknown(label: str, bounds: Bounds | None, system: System, reporting: float | None) -> Unknown:
    scenario = system.scenario
    text, place = split_place(label, scenario, "estimate")
    name = re.sub(r"^(\w+)\s*\(\s*0\s*\)$|^initial\s*\(\s*(\w+)\s*\)$", r"\1\2", text)
    parameters = resolve_by_place(scenario.parameters, scenario.places)
    known = [*next(iter(parameters.values()))]
    kind: Literal["parameter", "count", "reporting"]
    if name in scenario.compartments:
        if place is None and len(system.places) > 1:
            example = quote(f"{name}@{system.places[0]}")
            raise InputError(f"estimate: say in which place {quote(name)} is to be estimated, as in {example}.")
        kind, place = "count", place or system.places[0]
        index = system.places.index(place), system.compartments.index(name)
        value, donor = float(system.initial[index]), donor_in(system, *index)
        natural = 0.0, math.inf if donor is None else value + system.initial[index[0], donor]
        fallback = min(1.0, system.initial.sum() / 1000) or 1.0
    elif name in known:
        users = [label for label, own in scenario.places.items() if name not in own.parameters]
        if place is None and not users:
            example = quote(f"{name}@{system.places[0]}")
            raise InputError(f"estimate: every place has its own {quote(name)}. Say which, as in {example}.")
        if (expression := parameters[place or users[0]][name]).op != "number":
            raise InputError(
                f"estimate: {quote(name)} changes with time. Estimate the parameters that it is made of; "
                'the value of a step can be one, as in steps = [[0, "before"], [30, "after"]].'
            )
        kind, value, fallback = "parameter", expression.value, 1 / scenario.time.end
        natural = -math.inf if value < 0 else 0.0, math.inf
    elif name == REPORTING and place is None:
        kind, value, natural, fallback = "reporting", reporting or 0.5, (0.0, 1.0), 0.5
    else:
        choices = [*known, *scenario.compartments, REPORTING]
        raise InputError(f"estimate: {quote(name)} is not a parameter or a compartment. {suggest(name, choices)}")
    low, high = _checked_bounds(label, bounds, natural, is_hard=kind != "parameter")
    if not (value and low <= value <= high):
        inside = low + abs(low) or fallback if math.isfinite(low) else high - abs(high) or -fallback
        value = (
            (low + 0.45 * (high - low))
            if math.isfinite(high - low) and (bounds or not low < fallback < high)
            else inside
        )
    return Unknown(label.strip(), kind, name, place, value or fallback, low, high)


def _checked_bounds(label: str, bounds: Any, natural: tuple[float, float], *, is_hard: bool) -> tuple[float, float]:
    given = (None, None) if bounds is None else bounds
    is_pair = isinstance(given, Sequence) and len(given) == 2
    if not is_pair or not all(end is None or isinstance(end, numbers.Real) for end in given):
        raise InputError(f"estimate: the bounds of {quote(label)} should be (low, high), not {quote(bounds)}.")
    low, high = (usual if end is None else float(end) for end, usual in zip(given, natural, strict=True))
    if is_hard:
        low, high = max(low, natural[0]), min(high, natural[1])
    if not low < high:
        raise InputError(f"estimate: the bounds of {quote(label)}, from {low:g} to {high:g}, leave no room.")
    return low, high


def donor_in(system: System, place: int, compartment: int) -> int | None:
    """An estimated count takes its people from the place's largest compartment, unless it is that one."""
    largest = int(system.initial[place].argmax())
    return None if largest == compartment or not system.initial[place].any() else largest


def first_counts(system: System, unknowns: Sequence[Unknown], values: Vector) -> Vector:
    counts = system.initial.copy()
    estimated = [
        (system.places.index(unknown.place), system.compartments.index(unknown.name), value)
        for unknown, value in zip(unknowns, values, strict=True)
        if unknown.kind == "count" and unknown.place
    ]
    for place, compartment, value in estimated:
        if (donor := donor_in(system, place, compartment)) is not None:
            counts[place, donor] -= value - system.initial[place, compartment]
    for place, compartment, value in estimated:
        counts[place, compartment] = value
    return np.asarray(np.maximum(counts, 0))


def scenario_with(system: System, unknowns: Sequence[Unknown], values: Vector, counts: Vector) -> Scenario:
    scenario, keys = system.scenario, system.scenario.to_dict()
    # A single population has no table of its own, and so no parameters apart from the shared ones.
    places = keys.get("places") or {system.places[0]: keys}
    for unknown, value in zip(unknowns, values.tolist(), strict=True):
        if unknown.kind == "parameter":
            (keys if unknown.place is None else places[unknown.place]).setdefault("parameters", {})[unknown.name] = (
                value
            )
    for place, compartment in np.argwhere(counts != system.initial):
        count = float(counts[place, compartment] / scenario.scale)
        initial = places[system.places[place]].setdefault("initial", {})
        initial[system.compartments[compartment]] = int(count) if count.is_integer() else count
    return Scenario(source=scenario.source, **keys)
