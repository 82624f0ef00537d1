"""What the model says that the data should be, at any values of the unknowns."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from abmepi.errors import InputError, quote
from abmepi.fitting.observed import Observed
from abmepi.fitting.unknowns import Unknown, first_counts, scenario_with
from abmepi.scenario import Scenario
from abmepi.scenario.expression import STEP_TIME, Expr, evaluate, name, substitute
from abmepi.scenario.parameters import resolve_by_place
from abmepi.scenario.values import FrozenMap
from abmepi.system import System, lower
from abmepi.system.family import Family
from abmepi.system.mean_field import solve_mean_field
from abmepi.system.windows import Vector
from deterministic import IntegrationError

_TOLERANCE = 1e-8
_MOST_STEPS = 20_000  # wild values make the equations stiff, and are then given up


class Model:
    """`times` are those that the series need, and the states at them hold running totals of the events."""

    def __init__(
        self, system: System, unknowns: Sequence[Unknown], series: Sequence[Observed], reporting: float, method: str
    ) -> None:
        self.system, self.unknowns, self.series = system, unknowns, series
        self._reporting, self._method = reporting, method
        moments = [np.round(times, 9) for each in series for times in (each.times, each.starts)]
        self.times = np.unique(np.concatenate([[0.0], *moments]))
        self._reports = [np.searchsorted(self.times, times) for times in moments]
        self._symbols = [f"@unknown {index}" for index in range(len(unknowns))]
        parameters = self._parameters()
        self._expressions = [_in_symbols(each, parameters) for each in series]
        self._family = Family(system, parameters)
        self.lowers_each_time = self._family.moves_a_jump

    def for_series(self, series: Sequence[Observed]) -> "Model":
        other = Model(self.system, self.unknowns, series, self._reporting, self._method)
        other.lowers_each_time = self.lowers_each_time
        return other

    def _parameters(self) -> dict[str, dict[str, Expr]]:
        scenario = self.system.scenario
        shared: dict[str, Any] = dict(scenario.parameters)
        places = dict(scenario.places)
        for unknown, symbol in zip(self.unknowns, self._symbols, strict=True):
            if unknown.kind == "parameter" and unknown.place is None:
                shared[unknown.name] = name(symbol)
            elif unknown.kind == "parameter" and unknown.place is not None:
                own: Any = FrozenMap({**places[unknown.place].parameters, unknown.name: name(symbol)})
                places[unknown.place] = replace(places[unknown.place], parameters=own)
        return resolve_by_place(shared, places)

    def scenario_at(self, values: Vector) -> Scenario:
        return scenario_with(self.system, self.unknowns, values, first_counts(self.system, self.unknowns, values))

    def states(self, values: Vector) -> Vector:
        """[time, place, column]. Raises InputError where the equations make no sense."""
        options: dict[str, Any] = {"method": self._method, "rtol": _TOLERANCE}
        system = lower(self.scenario_at(values)) if self.lowers_each_time else self.system
        edges = system.timeline.tables.edges if self.lowers_each_time else self._family.edges
        if not self.lowers_each_time:
            options["field"] = self._family.field_at(dict(zip(self._symbols, values, strict=True)))
        options |= {"breaks": edges[1:], "max_steps": _MOST_STEPS + 4 * (self.times.size + edges.size)}
        try:
            states = solve_mean_field(system, first_counts(self.system, self.unknowns, values), self.times, **options).y
        except IntegrationError as error:
            raise InputError(f"{error}.") from None
        events = states[..., len(system.compartments) :]
        np.cumsum(events, axis=0, out=events)
        return states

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
            rows = states.sum(axis=1) if series.place is None else states[:, self.system.places.index(series.place)]
            value = self._read(expression, known, rows, ends, starts)
            if series.difference_sign:
                value = series.difference_sign * (value - self._read(expression, known, rows, starts, starts))
            expected.append(fraction * value)
        return expected

    def _read(self, expression: Expr, known: dict[str, Any], rows: Vector, ends: Any, starts: Any) -> Vector:
        system, now, times = self.system, rows[ends], self.times[ends]
        size = len(system.compartments)
        names = known | {"t": times, STEP_TIME.value: times, "N": now[:, :size].sum(axis=1)}
        for column, label in enumerate(system.compartments):
            names[label], names[f"initial({label})"] = now[:, column], rows[0, column]
        for column, label in enumerate(system.transitions, size):
            names[f"cumulative({label})"] = now[:, column]
            if label in expression.names:
                names[label] = now[:, column] - rows[starts, column]
        return np.asarray(evaluate([expression], names)[0])


def _in_symbols(series: Observed, parameters: dict[str, dict[str, Expr]]) -> Expr:
    places = parameters if series.place is None else [series.place]
    forms = {substitute([series.expression], parameters[place])[0] for place in places}
    if len(forms) > 1:
        raise InputError(
            f"observe: a parameter in {quote(series.what)} differs between places. "
            f"Say which is meant, as in {quote(f'{series.what}@{next(iter(parameters))}')}."
        )
    return forms.pop()
