"""From a scenario to arrays."""

import math
import threading
from collections.abc import Callable
from functools import lru_cache
from typing import NamedTuple, TypeVar, cast

import numpy as np
from numpy.typing import ArrayLike, NDArray

from abmepi import limits
from abmepi.errors import InputError, quote
from abmepi.scenario import Scenario, fault
from abmepi.scenario.clock import report_times
from abmepi.scenario.expression import Expr, substitute, walk
from abmepi.scenario.parameters import resolve_by_place
from abmepi.scenario.rates import route_key, route_rate
from abmepi.scenario.schema import key_path
from abmepi.system.equations import Equations
from abmepi.system.timeline import Indices, build_timeline
from abmepi.system.windows import Vector, values_at

T = TypeVar("T")
CONSTANT = -1


class Inputs(NamedTuple):
    """Numbers that the rates read. Each is its `value`, or else follows a `signal` of the timeline."""

    value: Vector
    signal: Indices


class Routes(NamedTuple):
    """Sorted by origin. Those from place p are first[p] up to first[p + 1]."""

    first: Indices
    destination: Indices
    rate: Inputs
    travels: NDArray[np.bool_]  # [compartment]


class System:
    """A scenario as arrays. A state has a row per place: its counts, then each transition's events."""

    def __init__(self, scenario: Scenario) -> None:
        self.scenario = scenario
        self.places = tuple(scenario.places)
        self.compartments = scenario.compartments
        self.transitions = tuple(scenario.transitions)
        self.times = report_times(scenario.time.end, scenario.time.step)
        self.times.flags.writeable = False
        self.equations = Equations(scenario)
        self.initial = float(scenario.scale) * np.array(
            [[place.initial.get(c, 0) for c in self.compartments] for place in scenario.places.values()], dtype=float
        )
        self._derived: dict[object, object] = {}
        self._lock = threading.RLock()
        self._signals: dict[Expr, tuple[int, str]] = {}
        parameters = resolve_by_place(scenario.parameters, scenario.places)
        self.coefficients = self._lower_coefficients(parameters)
        self.routes, route_keys = self._lower_routes(parameters)
        self.timeline = build_timeline({s: key for s, (_, key) in self._signals.items()}, float(scenario.time.end))
        self._check_routes_over_time(route_keys)

    def derived(self, make: Callable[["System"], T]) -> T:
        """`make(self)`, worked out once and kept for as long as the system is."""
        with self._lock:
            if make not in self._derived:
                self._derived[make] = make(self)
            return cast(T, self._derived[make])

    @property
    def state_shape(self) -> tuple[int, int]:
        return len(self.places), len(self.compartments) + len(self.transitions)

    @property
    def route_origins(self) -> Indices:
        return np.repeat(np.arange(len(self.places)), np.diff(self.routes.first))

    def values_of(self, inputs: Inputs, t: float) -> Vector:
        signals = np.append(values_at(self.timeline.signals, np.array([float(t)])), 0.0)
        return np.where(inputs.signal == CONSTANT, inputs.value, signals[inputs.signal])

    def state_from(self, counts: ArrayLike) -> Vector:
        state = np.zeros(self.state_shape)
        state[:, : len(self.compartments)] = counts
        return state

    def in_place(self, place: int) -> str:
        """Words for a message, or none if there is only one place."""
        return f" in {quote(self.places[place])}" if len(self.places) > 1 else ""

    def rate_fault(self, place: int, transition: int, rate: float, t: float, counts: Vector) -> InputError:
        label = self.transitions[transition]
        used = self.equations.rates[transition].names
        state = ", ".join(f"{c} = {n:.6g}" for c, n in zip(self.compartments, counts, strict=False) if c in used)
        problem, advice = (
            (f"is negative ({rate:.6g})", "Check its parameters, or write the reverse flow as a transition of its own.")
            if rate < 0
            else ("is not a finite number", "Look for a division by zero, or the log or root of a negative number.")
        )
        return fault(
            self.scenario,
            f"{key_path('transitions', label, 'rate')}: {quote(self.scenario.transitions[label].rate)} {problem}"
            f"{self.in_place(place)} at t = {t:.6g}{', with ' if state else ''}{state}. {advice}",
        )

    def check_output_size(self, runs: int, reports: int) -> None:
        places, columns = self.state_shape
        rows = runs * reports * places
        if rows > limits.OUTPUT_ROWS or rows * columns > limits.OUTPUT_VALUES:
            raise fault(
                self.scenario,
                f"the result would have {rows:,} rows of {columns} numbers, beyond the limit of {limits.OUTPUT_ROWS:,} "
                f"rows or {limits.OUTPUT_VALUES:,} numbers. "
                f"Use a larger time.step{', fewer runs, or --summary or --folder' * (runs > 1)}.",
            )

    def _input(self, expression: Expr, key: str) -> tuple[float, int]:
        if expression.op != "number":
            return 0.0, self._signals.setdefault(expression, (len(self._signals), key))[0]
        if not math.isfinite(expression.value):
            raise InputError(f"{key}: a part of it comes to {expression.value}, which is not a finite number.")
        return expression.value, CONSTANT

    def _lower_coefficients(self, parameters: dict[str, dict[str, Expr]]) -> Inputs:
        equations = self.equations
        user_of: dict[Expr, str] = {}
        for label, rate in zip(self.transitions, equations.rates, strict=True):
            user_of = dict.fromkeys(walk([rate]), key_path("transitions", label, "rate")) | user_of
        rows: dict[int, list[tuple[float, int]]] = {}
        for place, values in enumerate(parameters.values()):
            if id(values) not in rows:
                where = self.in_place(place) if self.scenario.places[self.places[place]].parameters else ""
                rows[id(values)] = [
                    self._input(coefficient, user_of.get(leaf, "transitions") + where)
                    for leaf, coefficient in zip(
                        equations.leaves, substitute(equations.coefficients, values), strict=True
                    )
                ]
        table = np.array([rows[id(values)] for values in parameters.values()]).reshape(len(self.places), -1, 2)
        return Inputs(table[..., 0].copy(), table[..., 1].astype(np.int64))

    def _lower_routes(self, parameters: dict[str, dict[str, Expr]]) -> tuple[Routes, dict[int, str]]:
        """Also returns the key of a route that follows each signal."""
        index = {label: place for place, label in enumerate(self.places)}
        rows, keys = [], {}
        for position, route in enumerate(self.scenario.travel.routes):
            rate = route_rate(route, parameters)
            key = "" if rate.op == "number" else route_key(position, route)
            value, signal = self._input(rate, key)
            keys[signal] = key
            rows.append((index[route.origin], index[route.destination], value, signal))
        origin, destination, values, signals = np.array(sorted(rows), dtype=float).reshape(-1, 4).T
        routes = Routes(
            first=np.searchsorted(origin, np.arange(len(self.places) + 1)).astype(np.int64),
            destination=destination.astype(np.int64),
            rate=Inputs(values.copy(), signals.astype(np.int64)),
            travels=np.array([c not in self.scenario.travel.stay for c in self.compartments]),
        )
        keys.pop(CONSTANT, None)
        return routes, keys

    def _check_routes_over_time(self, keys: dict[int, str]) -> None:
        edges = self.timeline.tables.edges
        times = np.union1d(edges[:-1], np.nextafter(edges[1:], 0))
        for signal, key in keys.items():
            (rates,) = values_at([self.timeline.signals[signal]], times)
            for first in np.flatnonzero(rates < -1e-12 * rates.max(initial=0))[:1]:
                raise InputError(
                    f"{key}: is negative ({rates[first]:.6g}) at t = {times[first]:.6g}. A travel rate is 0 or more."
                )


def lower(scenario: Scenario) -> System:
    if not isinstance(scenario, Scenario):
        raise TypeError(f"expected a Scenario, not {type(scenario).__name__}; abmepi.load() reads one")
    return _lower(scenario, scenario.source)


@lru_cache(maxsize=8)
def _lower(scenario: Scenario, source: str) -> System:
    """`source` is in the key because equal scenarios from different files need different messages."""
    try:
        return System(scenario)
    except InputError as error:
        raise fault(scenario, str(error)) from None
