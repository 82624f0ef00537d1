"""What the model says that the data should be, at any values of the unknowns."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from abmepi.base.arrays import Vector
from abmepi.base.errors import InputError, quote
from abmepi.expressions.graph import STEP_TIME, Expr, evaluate, name, substitute
from abmepi.expressions.quantities import Quantity
from abmepi.fitting.observations.observed import Observed
from abmepi.fitting.unknowns import Unknown, first_counts, scenario_keys
from abmepi.ode.mean_field import integrate_mean_field
from abmepi.ode.parametric import ParametricSystem
from abmepi.scenario.parameters import resolve_parameters
from abmepi.scenario.scenario import rows_of
from abmepi.scenario.strata import with_own_parameters
from abmepi.system import System
from abmepi.system.expansions import expansion_of
from abmepi.system.interventions.actions import Interventions, fresh_interventions
from deterministic import IntegrationError

_TOLERANCE = 1e-8
_MOST_STEPS = 20_000  # wild values make the equations stiff, and are then given up


class Predictor:
    """`times` are those that the series need, and the states at them hold running totals of the events."""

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
        parameters = self._parameters()
        self._rows = [rows_of(system.scenario, each.place, each.group) for each in series]
        self._expressions = [
            _in_symbols(each, [*parameters.values()], rows, system)
            for each, rows in zip(series, self._rows, strict=True)
        ]
        self._parametric = ParametricSystem(expansion_of(system).system, parameters)
        commuting = system.scenario.commuting
        moves_commuters = commuting is not None and (
            isinstance(commuting.away, str) or any(u.kind == "count" for u in unknowns)
        )
        self.lowers_each_time = self._parametric.moves_a_jump or bool(system.scenario.events) or moves_commuters

    def for_series(self, series: Sequence[Observed]) -> "Predictor":
        other = Predictor(self.system, self.unknowns, series, self._reporting, self._method)
        other.lowers_each_time = self.lowers_each_time
        return other

    def _parameters(self) -> dict[str, dict[str, Expr]]:
        scenario = self.system.scenario
        shared: dict[str, Any] = dict(scenario.parameters)
        strata = dict(scenario.strata)
        for unknown, symbol in zip(self.unknowns, self._symbols, strict=True):
            if unknown.kind == "parameter" and unknown.place is None:
                shared[unknown.name] = name(symbol)
            elif unknown.kind == "parameter" and unknown.place is not None:
                for label in (label for label, each in strata.items() if each.place == unknown.place):
                    strata[label] = with_own_parameters(strata[label], {unknown.name: name(symbol)})
        return resolve_parameters(shared, strata)

    def system_at(self, values: Vector) -> System:
        """Return the system with these values of the unknowns. The latest is kept, since a forecast asks thrice."""
        if self._latest is None or not np.array_equal(values, self._latest[0]):
            keys = scenario_keys(self.system, self.unknowns, values, first_counts(self.system, self.unknowns, values))
            self._latest = values.copy(), self.system.with_values(**keys)
        return self._latest[1]

    def states(self, values: Vector) -> Vector:
        """[time, place, column]. Raises InputError where the equations make no sense."""
        return expansion_of(self.system).collapse(self.staged_states(values))

    def staged_states(self, values: Vector) -> Vector:
        """The same, in the columns of the chain."""
        options: dict[str, Any] = {"method": self._method, "rtol": _TOLERANCE}
        expansion = expansion_of(self.system_at(values) if self.lowers_each_time else self.system)
        system, counts = expansion.system, expansion.expand(first_counts(self.system, self.unknowns, values))
        edges = system.timeline.tables.edges if self.lowers_each_time else self._parametric.edges
        if not self.lowers_each_time:
            options["field"] = self._parametric.field_at(dict(zip(self._symbols, values, strict=True)))
        options |= {
            "breaks": edges[1:],
            "max_steps": _MOST_STEPS * (1 + len(system.compartments) - len(self.system.compartments))
            + 4 * (self.times.size + edges.size),
        }
        try:
            states = integrate_mean_field(system, counts, self.times, **options).y
        except IntegrationError as error:
            raise InputError(f"{error}.") from None
        events = states[..., len(system.compartments) :]
        np.cumsum(events, axis=0, out=events)
        return states

    def interventions_until(self, values: Vector, report: int) -> Interventions | None:
        """As the ODE leaves them at that report."""
        system = expansion_of(self.system_at(values)).system
        events = fresh_interventions(system)
        if events is not None:
            integrate_mean_field(
                system,
                system.initial,
                self.times[: report + 1],
                interventions=events,
                method=self._method,
                rtol=_TOLERANCE,
            )
        return events

    def expected(self, values: Vector, states: Vector | None = None) -> list[Vector]:
        """An array for each series."""
        states = self.states(values) if states is None else states
        known: dict[str, Any] = dict(zip(self._symbols, values, strict=True))
        fraction = next(
            (v for u, v in zip(self.unknowns, values, strict=True) if u.kind == "reporting"), self._reporting
        )
        expected = []
        for index, (series, expression) in enumerate(zip(self.series, self._expressions, strict=True)):
            ends, starts = self._reports[2 * index : 2 * index + 2]
            rows = states[:, self._rows[index]].sum(axis=1)
            value = self._read(expression, known, rows, ends, starts)
            if series.difference_sign:
                value = series.difference_sign * (value - self._read(expression, known, rows, starts, starts))
            expected.append(fraction * value)
        return expected

    def _read(self, expression: Expr, known: dict[str, Any], rows: Vector, ends: Any, starts: Any) -> Vector:
        system, now, times = self.system, rows[ends], self.times[ends]
        size = len(system.compartments)
        names = known | {"t": times, STEP_TIME.value: times, "N": now[:, :size] @ system.equations.in_n}
        for column, label in enumerate(system.compartments):
            names[label], names[Quantity("initial", label)] = now[:, column], rows[0, column]
        for column, label in enumerate(system.transitions, size):
            names[Quantity("cumulative", label)] = now[:, column]
            if label in expression.names:
                names[label] = now[:, column] - rows[starts, column]
        return np.asarray(evaluate([expression], names)[0])


def _in_symbols(series: Observed, parameters: list[dict[str, Expr]], rows: list[int], system: System) -> Expr:
    forms = {substitute([series.expression], parameters[row])[0] for row in rows}
    set_by_events = {key for event in system.scenario.events for key in event.set or ()} - {*system.compartments}
    for label in series.expression.names & set_by_events:
        raise InputError(f"observe: {quote(label)} is set by an event, and so cannot be a part of what is observed.")
    if len(forms) > 1:
        raise InputError(
            f"observe: a parameter in {quote(series.what)} differs between places or groups. "
            f"Say which is meant, as in {quote(f'{series.what}@{system.strata[0]}')}."
        )
    return forms.pop()
