"""The data that the ODE predicts, at any values of the unknowns."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from abmepi.base.arrays import Vector
from abmepi.base.errors import InputError, quote
from abmepi.expressions.graph import STEP_TIME, Expr, evaluate, name, substitute
from abmepi.expressions.quantities import Quantity
from abmepi.fitting.observations.observed import Observed, with_plain_variables
from abmepi.fitting.unknowns import Unknown, initial_counts, scenario_keys
from abmepi.lowering import System
from abmepi.lowering.expansions import expansion_of
from abmepi.lowering.interventions.actions import Firing, Interventions, fresh_interventions
from abmepi.lowering.variable_values import over_strata, variable_values
from abmepi.ode.mean_field import integrate_mean_field
from abmepi.ode.parametric import ParametricSystem
from abmepi.scenario.interventions import changed_parameters
from abmepi.scenario.parameters import names_in, resolve_parameters
from abmepi.scenario.scenario import formulas_of, stratum_indices
from abmepi.scenario.strata import with_own_parameters
from deterministic import IntegrationError

_TOLERANCE = 1e-8
_MOST_STEPS = 20_000  # extreme values can make the equations stiff, and the search then gives them up


class Predictor:
    """Solves the ODE at given values of the unknowns, and evaluates each observed quantity on the solution.

    Its states hold each transition's events as a running total since t = 0.

    Attributes:
        times: 0, and every time at which a series is observed or one of its periods starts.
        lowers_each_time: whether the scenario is lowered anew for each set of values. Otherwise one
            `ParametricSystem` is refilled, which is faster but cannot follow interventions, a jump in a rate that
            moves, or commuters whose numbers change, or give the value of a variable that reads a parameter.
        firings: those of the latest solution. A caller who makes the states must set them.
    """

    def __init__(
        self, system: System, unknowns: Sequence[Unknown], series: Sequence[Observed], reporting: float, method: str
    ) -> None:
        self.system, self.unknowns, self.series = system, unknowns, series
        self._reporting, self._method = reporting, method
        self._latest: tuple[Vector, System] | None = None
        moments = [np.round(times, 9) for each in series for times in (each.times, each.starts)]
        self.times = np.unique(np.concatenate([[0.0], *moments]))
        self._reports = [np.searchsorted(self.times, times) for times in moments]
        self._symbols = [f"@unknown {index}" for index in range(len(unknowns))]
        parameters = self._symbolic_parameters()
        self._strata = [stratum_indices(system.scenario, each.place, each.group) for each in series]
        self._expressions = [
            _in_symbols(each, [*parameters.values()], strata, system)
            for each, strata in zip(series, self._strata, strict=True)
        ]
        self._parametric = ParametricSystem(expansion_of(system).system, parameters)
        commuting = system.scenario.commuting
        moves_commuters = commuting is not None and (
            isinstance(commuting.away, str) or any(u.kind == "count" for u in unknowns)
        )
        self._variables = [label for label in system.scenario.variables if label in names_in(self._expressions)]
        self.firings: Sequence[Firing] = ()
        self.lowers_each_time = self._parametric.has_free_discontinuity or bool(
            system.scenario.events or moves_commuters or self._variables
        )

    def for_series(self, series: Sequence[Observed]) -> "Predictor":
        """Return a predictor of other series, with the same system and unknowns."""
        other = Predictor(self.system, self.unknowns, series, self._reporting, self._method)
        other.lowers_each_time = self.lowers_each_time
        return other

    def _symbolic_parameters(self) -> dict[str, dict[str, Expr]]:
        """Return each stratum's parameters, with a symbol in place of each unknown one."""
        shared: dict[str, Any] = dict(formulas_of(self.system.scenario).definitions)
        strata = dict(self.system.scenario.strata)
        for unknown, symbol in zip(self.unknowns, self._symbols, strict=True):
            if unknown.kind == "parameter" and unknown.place is None:
                shared[unknown.name] = name(symbol)
            elif unknown.kind == "parameter":
                for label in (label for label, each in strata.items() if each.place == unknown.place):
                    strata[label] = with_own_parameters(strata[label], {unknown.name: name(symbol)})
        return resolve_parameters(shared, strata)

    def system_at(self, values: Vector) -> System:
        """Return the system with these values of the unknowns. The latest is kept, since a forecast asks thrice."""
        if self._latest is None or not np.array_equal(values, self._latest[0]):
            keys = scenario_keys(self.system, self.unknowns, values, initial_counts(self.system, self.unknowns, values))
            self._latest = values.copy(), self.system.with_values(**keys)
        return self._latest[1]

    def expanded_states(self, values: Vector) -> Vector:
        """Return the ODE's states[time, stratum, column], in the columns of the system's expansion.

        Raises an InputError if the equations cannot be solved at these values.
        """
        expansion = expansion_of(self.system_at(values) if self.lowers_each_time else self.system)
        system, counts = expansion.system, expansion.expand(initial_counts(self.system, self.unknowns, values))
        edges = system.compiled_forcing.tables.edges if self.lowers_each_time else self._parametric.edges
        options: dict[str, Any] = {
            "method": self._method,
            "rtol": _TOLERANCE,
            "breaks": edges[1:],
            "max_steps": _MOST_STEPS * (1 + len(system.compartments) - len(self.system.compartments))
            + 4 * (self.times.size + edges.size),
        }
        if not self.lowers_each_time:
            options["field"] = self._parametric.field_at(dict(zip(self._symbols, values, strict=True)))
        interventions = fresh_interventions(system)
        self.firings = interventions.firings if interventions else ()
        try:
            states = integrate_mean_field(system, counts, self.times, interventions=interventions, **options).y
        except IntegrationError as error:
            raise InputError(f"{error}.") from None
        events = states[..., len(system.compartments) :]
        np.cumsum(events, axis=0, out=events)
        return states

    def interventions_until(self, values: Vector, report: int) -> Interventions | None:
        """Return the ODE's interventions as they stand at times[report], or None if the scenario has none."""
        system = expansion_of(self.system_at(values)).system
        interventions = fresh_interventions(system)
        if interventions is not None:
            integrate_mean_field(
                system,
                system.initial,
                self.times[: report + 1],
                interventions=interventions,
                method=self._method,
                rtol=_TOLERANCE,
            )
        return interventions

    def expected(self, values: Vector, states: Vector | None = None) -> list[Vector]:
        """Return each series' expected values, from states[time, stratum, column] or by default from the ODE."""
        states = expansion_of(self.system).collapse(self.expanded_states(values)) if states is None else states
        known: dict[str, Any] = dict(zip(self._symbols, values, strict=True))
        fraction = next(
            (v for u, v in zip(self.unknowns, values, strict=True) if u.kind == "reporting"), self._reporting
        )
        expected, scenario = [], self.system.scenario
        by_stratum = self._variable_values(values, states)
        for index, (series, expression) in enumerate(zip(self.series, self._expressions, strict=True)):
            ends, starts = self._reports[2 * index : 2 * index + 2]
            totals = states[:, self._strata[index]].sum(axis=1)
            variables = {
                label: over_strata(scenario, label, each, series.place, series.group)
                for label, each in by_stratum.items()
                if label in expression.names
            }
            value = self._evaluate(expression, known, totals, variables, ends, starts)
            if series.difference_sign:
                value = series.difference_sign * (
                    value - self._evaluate(expression, known, totals, variables, starts, starts)
                )
            expected.append(fraction * value)
        return expected

    def _variable_values(self, values: Vector, states: Vector) -> dict[str, Vector]:
        """Return [time, stratum] for each variable that is observed."""
        if not self._variables:
            return {}
        counts = states[None, ..., : len(self.system.compartments)]
        table = variable_values(self.system_at(values), self.times, counts, [self.firings])[0]
        return {label: table[..., [*self.system.scenario.variables].index(label)] for label in self._variables}

    def _evaluate(
        self,
        expression: Expr,
        known: dict[str, Any],
        totals: Vector,
        variables: dict[str, Vector],
        ends: Any,
        starts: Any,
    ) -> Vector:
        """Return the expression at the reports `ends`, from totals[time, column]. Events count since `starts`."""
        system, now, times = self.system, totals[ends], self.times[ends]
        size = len(system.compartments)
        names = known | {"t": times, STEP_TIME.value: times, "N": now[:, :size] @ system.equations.counted_in_n}
        names |= {label: over_time[ends] for label, over_time in variables.items()}
        for column, label in enumerate(system.compartments):
            names[label], names[Quantity("initial", label)] = now[:, column], totals[0, column]
        for column, label in enumerate(system.transitions, size):
            names[Quantity("cumulative", label)] = now[:, column]
            if label in expression.names:
                names[label] = now[:, column] - totals[starts, column]
        return np.asarray(evaluate([expression], names)[0])


def _in_symbols(series: Observed, parameters: list[dict[str, Expr]], strata: list[int], system: System) -> Expr:
    """Return what a series measures, with its strata's parameters substituted. They must agree on it."""
    expression = with_plain_variables(series.what, system)
    distinct = {substitute([expression], parameters[stratum])[0] for stratum in strata}
    changed = {name for event in system.scenario.events for name in changed_parameters(event, system.compartments)}
    if used := expression.names & changed:
        raise InputError(
            f"observe: {quote(min(used))} is set by an event, and so cannot be a part of what is observed. "
            "A variable can read it: name the expression under [variables], and observe that."
        )
    if len(distinct) > 1:
        raise InputError(
            f"observe: a parameter in {quote(series.what)} differs between places or groups. "
            f"Say which is meant, as in {quote(f'{series.what}@{system.strata[0]}')}."
        )
    return distinct.pop()
