"""The values of the coefficients and route rates, for every combination of parameters that interventions can set."""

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
from abmepi.scenario.parameters import distinct, resolve_parameters
from abmepi.scenario.rate_checks import check_travel_rate, route_key
from abmepi.scenario.scenario import check_sojourns_with
from abmepi.scenario.schema import Intervention
from abmepi.system.equations import Equations

CONSTANT = -1  # the forcing index of a value that does not change with time


class Inputs(NamedTuple):
    """An array of coefficients or route rates.

    Each is its `value`, times the forcing term with its `forcing_index` unless that index is CONSTANT.
    """

    value: Vector
    forcing_index: Indices

    def copy_of(self, part: Any = ...) -> "Inputs":
        """Return a copy of both arrays at the NumPy index `part`. By default that is all of them."""
        return Inputs(self.value[part].copy(), self.forcing_index[part].copy())


class ParameterSets:
    """The parameters in every combination that interventions can set.

    A combination picks one definition for each parameter that an intervention sets. Combination 0 is the scenario's
    own. All are lowered beforehand, so that every forcing term is compiled, and an intervention only swaps numbers.

    Attributes:
        sizes: the number of definitions of each parameter that is set. Combinations are in row-major order.
        parameters: [combination][stratum], each parameter in terms of time alone.
        coefficients: [combination, stratum, coefficient].
        forcing: each time-varying expression, with its forcing index and the key that it comes from.
        route_forcing: the key of each forcing term that is a travel rate, by its forcing index.
        expression_routes: the indices of the routes whose rate is an expression, and not a number.
    """

    def __init__(
        self,
        scenario: Scenario,
        equations: Equations,
        origins: Indices,
        listed: Indices,
        in_stratum: Callable[[int], str],
    ) -> None:
        """Route r leaves the stratum origins[r], and has the index listed[r] in the scenario."""
        self._definitions: dict[str, list[float | str | None]] = {}
        for name, value in (item for each in scenario.events for item in (each.set or {}).items()):
            if name not in scenario.compartments and value not in self._definitions.setdefault(name, [None]):
                self._definitions[name].append(value)
        self.sizes = tuple(map(len, self._definitions.values()))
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
                    {n: v for n, v in zip(self._definitions, picks, strict=True) if v is not None},
                ).values()
            ]
            for picks in itertools.product(*self._definitions.values())
        ]
        for values in distinct(itertools.chain(*self.parameters[1:])):
            check_sojourns_with(scenario, values)
        self.forcing: dict[Expr, tuple[int, str]] = {}
        self.route_forcing: dict[int, str] = {}
        self._scenario, self._equations, self._in_stratum = scenario, equations, in_stratum
        self._origins, self._listed = origins, listed
        amounts = scenario.travel.routes.amounts
        self._fixed_rates = np.array([np.nan if isinstance(a, str) else a for a in amounts], float)[listed]
        self.expression_routes = np.flatnonzero(np.isnan(self._fixed_rates))
        self.coefficients = _as_inputs(
            [self._coefficients(p) for p in self.parameters],
            len(self.parameters),
            len(scenario.strata),
            len(equations.coefficient_symbols),
        )
        self._route_rates = _as_inputs(
            [self._route_inputs(p) for p in self.parameters], len(self.parameters), self.expression_routes.size
        )

    def shared_parameters(self) -> dict[str, Expr]:
        """Return the parameters that are the same in every stratum, before any intervention."""
        first, *others = distinct(self.parameters[0])
        return {name: value for name, value in first.items() if all(other[name] is value for other in others)}

    def choices_of(self, intervention: Intervention) -> list[tuple[int, int]]:
        """Return the indices (parameter, definition) for each parameter that an intervention sets."""
        given = intervention.set or {}
        return [
            (n, definitions.index(given[name]))
            for n, (name, definitions) in enumerate(self._definitions.items())
            if name in given
        ]

    def inputs_for(self, combinations: Indices, origins: Indices) -> tuple[Inputs, Inputs]:
        """Return the coefficients and the routes' rates, given each stratum's combination and each route's origin."""
        rates = Inputs(self._fixed_rates.copy(), np.full(origins.size, CONSTANT))
        for array, table in zip(rates, self._route_rates, strict=True):
            array[self.expression_routes] = table[
                combinations[origins[self.expression_routes]], np.arange(self.expression_routes.size)
            ]
        return self.coefficients.copy_of((combinations, np.arange(combinations.size))), rates

    def route_expressions(self, parameters: list[dict[str, Expr]]) -> list[Expr]:
        """Return the rate of each of `expression_routes`, under the parameters of the stratum that it leaves."""
        amounts = self._scenario.travel.routes.amounts
        keys = [(amounts[self._listed[route]], self._origins[route]) for route in self.expression_routes]
        rates = {(text, origin): substitute([parse(text)], parameters[origin])[0] for text, origin in set(keys)}
        return [rates[key] for key in keys]

    def _input(self, expression: Expr, key: str) -> tuple[float, int]:
        """Return an expression's (value, forcing index). One that varies with time is added to `forcing`."""
        if expression.op != "number":
            return 1.0, self.forcing.setdefault(expression, (len(self.forcing), key))[0]
        if not math.isfinite(expression.value):
            raise InputError(f"{key}: a part of it comes to {expression.value}, which is not a finite number.")
        return expression.value, CONSTANT

    def _coefficients(self, parameters: list[dict[str, Expr]]) -> list[list[tuple[float, int]]]:
        equations, rows = self._equations, {}
        for index, (stratum, values) in enumerate(zip(self._scenario.strata.values(), parameters, strict=True)):
            if id(values) not in rows:
                where = self._in_stratum(index) if stratum.parameters else ""
                pairs = zip(equations.coefficient_symbols, substitute(equations.coefficients, values), strict=True)
                rows[id(values)] = [
                    self._input(value, equations.key_of_coefficient.get(leaf, "transitions") + where)
                    for leaf, value in pairs
                ]
        return [rows[id(values)] for values in parameters]

    def _route_inputs(self, parameters: list[dict[str, Expr]]) -> list[tuple[float, int]]:
        known: dict[Expr, tuple[float, int]] = {}
        rates = self.route_expressions(parameters)
        for index, rate in zip(self._listed[self.expression_routes].tolist(), rates, strict=True):
            if rate not in known:
                route = self._scenario.travel.routes[index]
                value, forcing_index = known[rate] = self._input(rate, route_key(index, route))
                check_travel_rate(value, index, route)
                if forcing_index != CONSTANT:
                    self.route_forcing[forcing_index] = route_key(index, route)
        return [known[rate] for rate in rates]


def _as_inputs(pairs: object, *shape: int) -> Inputs:
    """Return nested lists of (value, forcing index) as arrays of this shape."""
    table = np.array(pairs, dtype=float).reshape(*shape, 2)
    return Inputs(table[..., 0].copy(), table[..., 1].astype(np.int64))
