"""The numbers that the rates read, for every way in which events can set the parameters."""

import itertools
import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from abmepi.base import limits
from abmepi.base.arrays import Indices, Vector
from abmepi.base.errors import InputError
from abmepi.expressions.graph import Expr, substitute
from abmepi.expressions.parser import parse
from abmepi.scenario import Scenario
from abmepi.scenario.parameters import resolve_parameters
from abmepi.scenario.rates import check_travel_rate, route_key
from abmepi.scenario.scenario import check_sojourns_with
from abmepi.scenario.schema import Event
from abmepi.system.equations import Equations

CONSTANT = -1


class Inputs(NamedTuple):
    """Each is its `value`, times a `forcing_index` of the timeline unless that is CONSTANT."""

    value: Vector
    forcing_index: Indices

    def copy_of(self, part: Any = ...) -> "Inputs":
        return Inputs(self.value[part].copy(), self.forcing_index[part].copy())


class ParameterSets:
    """A *combination* picks one definition for each parameter that events set. The first is the scenario's own.

    All are lowered beforehand, so that the timeline has their signals, and an event only swaps numbers.
    """

    def __init__(
        self,
        scenario: Scenario,
        equations: Equations,
        origins: Indices,
        listed: Indices,
        in_place: Callable[[int], str],
    ) -> None:
        """Route r leaves the stratum origins[r], and is number listed[r] in the scenario."""
        self._options: dict[str, list[float | str | None]] = {}
        for name, value in (item for event in scenario.events for item in (event.set or {}).items()):
            if name not in scenario.compartments and value not in self._options.setdefault(name, [None]):
                self._options[name].append(value)
        self.sizes = tuple(map(len, self._options.values()))
        if math.prod(self.sizes) > limits.PARAMETER_SETTINGS:
            raise InputError(
                f"events: can set the parameters in {math.prod(self.sizes):,} combinations, beyond the limit of "
                f"{limits.PARAMETER_SETTINGS:,}. Write what changes at fixed times as steps."
            )
        self.parameters = [
            [
                *resolve_parameters(
                    scenario.parameters,
                    scenario.strata,
                    {n: v for n, v in zip(self._options, picks, strict=True) if v is not None},
                ).values()
            ]
            for picks in itertools.product(*self._options.values())
        ]
        for values in {id(values): values for each in self.parameters[1:] for values in each}.values():
            check_sojourns_with(scenario, values)
        self.forcing: dict[Expr, tuple[int, str]] = {}  # each with its number, and the key that it comes from
        self.route_forcing: dict[int, str] = {}
        self._scenario, self._equations, self._in_place = scenario, equations, in_place
        self._origins, self._listed = origins, listed
        amounts = scenario.travel.routes.amounts
        self.fixed_rates = np.array([np.nan if isinstance(a, str) else a for a in amounts], float)[listed]
        self.written = np.flatnonzero(np.isnan(self.fixed_rates))  # the routes whose rate is an expression
        self.coefficients = _as_inputs(
            [self._coefficients(p) for p in self.parameters],
            len(self.parameters),
            len(scenario.strata),
            len(equations.leaves),
        )
        self._route_rates = _as_inputs(
            [self._route_inputs(p) for p in self.parameters], len(self.parameters), self.written.size
        )

    def choices_of(self, event: Event) -> list[tuple[int, int]]:
        """(parameter, definition) for each that the event sets."""
        given = event.set or {}
        return [
            (n, options.index(given[name])) for n, (name, options) in enumerate(self._options.items()) if name in given
        ]

    def inputs_for(self, combinations: Indices, origins: Indices) -> tuple[Inputs, Inputs]:
        """The coefficients and the routes' rates, given each stratum's combination."""
        rates = Inputs(self.fixed_rates.copy(), np.full(origins.size, CONSTANT))
        for array, table in zip(rates, self._route_rates, strict=True):
            array[self.written] = table[combinations[origins[self.written]], np.arange(self.written.size)]
        return self.coefficients.copy_of((combinations, np.arange(combinations.size))), rates

    def route_expressions(self, parameters: list[dict[str, Expr]]) -> list[Expr]:
        """Of the routes in `written`, by the parameters of the stratum that each leaves."""
        amounts, known = self._scenario.travel.routes.amounts, {}
        keys = [(amounts[self._listed[route]], self._origins[route]) for route in self.written]
        for text, origin in dict.fromkeys(keys):
            (known[text, origin],) = substitute([parse(text)], parameters[origin])
        return [known[key] for key in keys]

    def _input(self, expression: Expr, key: str) -> tuple[float, int]:
        if expression.op != "number":
            return 1.0, self.forcing.setdefault(expression, (len(self.forcing), key))[0]
        if not math.isfinite(expression.value):
            raise InputError(f"{key}: a part of it comes to {expression.value}, which is not a finite number.")
        return expression.value, CONSTANT

    def _coefficients(self, parameters: list[dict[str, Expr]]) -> list[list[tuple[float, int]]]:
        equations, rows = self._equations, {}
        for index, (stratum, values) in enumerate(zip(self._scenario.strata.values(), parameters, strict=True)):
            if id(values) not in rows:
                where = self._in_place(index) if stratum.parameters else ""
                pairs = zip(equations.leaves, substitute(equations.coefficients, values), strict=True)
                rows[id(values)] = [
                    self._input(value, equations.users.get(leaf, "transitions") + where) for leaf, value in pairs
                ]
        return [rows[id(values)] for values in parameters]

    def _route_inputs(self, parameters: list[dict[str, Expr]]) -> list[tuple[float, int]]:
        known: dict[Expr, tuple[float, int]] = {}
        rates = self.route_expressions(parameters)
        for index, rate in zip(self._listed[self.written].tolist(), rates, strict=True):
            if rate not in known:
                route = self._scenario.travel.routes[index]
                value, forcing_index = known[rate] = self._input(rate, route_key(index, route))
                check_travel_rate(value, index, route)
                if forcing_index != CONSTANT:
                    self.route_forcing[forcing_index] = route_key(index, route)
        return [known[rate] for rate in rates]


def _as_inputs(pairs: object, *shape: int) -> Inputs:
    table = np.array(pairs, dtype=float).reshape(*shape, 2)
    return Inputs(table[..., 0].copy(), table[..., 1].astype(np.int64))
