"""The values of the coefficients and route rates, for every combination of parameters that interventions can set."""

import itertools
import math
from collections.abc import Callable

import numpy as np

from abmepi.base.arrays import Indices
from abmepi.base.errors import InputError
from abmepi.expressions.graph import Expr, substitute
from abmepi.expressions.parser import parse
from abmepi.lowering.combinations import Combinations
from abmepi.lowering.equations import Equations
from abmepi.lowering.forcing.bound_intervals import values_at
from abmepi.lowering.forcing.compiled_forcing import CompiledForcing
from abmepi.lowering.inputs import CONSTANT, Inputs
from abmepi.scenario import Scenario
from abmepi.scenario.parameters import distinct, resolve_parameters
from abmepi.scenario.rate_checks import check_travel_rate, route_key
from abmepi.scenario.scenario import check_sojourns_with, formulas_of


class ParameterSets:
    """The parameters in every combination that interventions can set.

    Combination 0 is the scenario's own. All are lowered beforehand, so that every forcing term is compiled, and an
    intervention only swaps numbers.

    Attributes:
        parameters: [combination][stratum], each parameter in terms of time alone.
        coefficients: [combination, stratum, coefficient].
        forcing: each time-varying expression, with its forcing index and the key that it comes from.
        expression_routes: the indices of the routes whose rate is an expression, and not a number.
    """

    def __init__(
        self,
        scenario: Scenario,
        equations: Equations,
        combinations: Combinations,
        origins: Indices,
        listed: Indices,
        in_stratum: Callable[[int], str],
    ) -> None:
        """Route r leaves the stratum origins[r], and has the index listed[r] in the scenario."""
        self.combinations, formulas = combinations, formulas_of(scenario)
        self.parameters = [
            [
                *(
                    resolve_parameters(formulas.definitions, scenario.strata, each) if each else formulas.parameters
                ).values()
            ]
            for each in combinations.definitions
        ]
        for values in distinct(itertools.chain(*self.parameters[1:])):
            check_sojourns_with(scenario, values)
        self.forcing: dict[Expr, tuple[int, str]] = {}
        self._not_negative: dict[int, tuple[str, str]] = {}  # by forcing index: the key, and what it is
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

    def check_signs_over_time(self, compiled: CompiledForcing) -> None:
        """Refuse a time-varying input that may not be negative, and is so at either end of any bound interval."""
        edges = compiled.tables.edges
        times = np.union1d(edges[:-1], np.nextafter(edges[1:], 0)) if self._not_negative else edges
        for forcing_index, (key, noun) in self._not_negative.items():
            (values,) = values_at([compiled.forcing[forcing_index]], times)
            if (is_negative := values < -1e-12 * values.max(initial=0)).any():
                raise InputError(
                    f"{key}: is negative ({values[is_negative][0]:.6g}) at t = {times[is_negative][0]:.6g}. "
                    f"{noun} is 0 or more."
                )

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
                for k, (key, noun) in equations.not_negative.items():
                    value, forcing_index = rows[id(values)][k]
                    if value < 0:
                        raise InputError(
                            f"{key}: is negative ({value:g}){self._in_stratum(index)}. {noun} is 0 or more."
                        )
                    if forcing_index != CONSTANT:
                        self._not_negative[forcing_index] = key, noun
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
                    self._not_negative[forcing_index] = route_key(index, route), "A travel rate"
        return [known[rate] for rate in rates]


def _as_inputs(pairs: object, *shape: int) -> Inputs:
    """Return nested lists of (value, forcing index) as arrays of this shape."""
    table = np.array(pairs, dtype=float).reshape(*shape, 2)
    return Inputs(table[..., 0].copy(), table[..., 1].astype(np.int64))
