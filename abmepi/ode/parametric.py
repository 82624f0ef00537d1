"""One system's mean field at many values of a few parameters, without lowering it again for each."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from abmepi.expressions.graph import JUMPS, KINKS, STEP_TIME, Expr, evaluate, number, substitute, walk
from abmepi.lowering.forcing import bound_intervals
from abmepi.lowering.forcing.compiled_forcing import ForcingTables, compile_forcing
from abmepi.lowering.system import System
from abmepi.ode.mean_field import compiled_field
from deterministic import CompiledField

_TIME_NAMES = {"t", STEP_TIME.value}


class ParametricSystem:
    """The mean-field equations with some parameters left free, so that a fit need only refill their numbers.

    Args:
        parameters: each stratum's, with a name left in for each value that will vary.

    Attributes:
        edges: the times that the solver's steps must land on.
    """

    def __init__(self, system: System, parameters: Mapping[str, Mapping[str, Expr]]) -> None:
        by_stratum, padding = [*map(dict, parameters.values())], [number(0)] * len(system.equations.coupled)
        inputs = [c for values in by_stratum for c in (*substitute(system.equations.coefficients, values), *padding)]
        self._targets = np.append(np.arange(len(inputs)), len(inputs) + system.parameter_sets.expression_routes)
        inputs += system.parameter_sets.route_expressions(by_stratum)
        distinct = {expression: index for index, expression in enumerate(dict.fromkeys(inputs))}
        self._sources = np.array([distinct[expression] for expression in inputs], dtype=np.int64)
        self._constants = {index: e for e, index in distinct.items() if e.names.isdisjoint(_TIME_NAMES)}
        self._values = np.zeros(len(distinct))
        forcing = [expression for expression, index in distinct.items() if index not in self._constants]
        # The bound intervals are those of the system's own values. So if a free parameter sets the time of a jump or a
        # kink, this object cannot be used, and the caller must lower each trial afresh.
        self.has_free_discontinuity = any(
            node.op in (*JUMPS, *KINKS) and node.names & _TIME_NAMES and node.names - _TIME_NAMES
            for node in walk(forcing)
        )
        if self.has_free_discontinuity:
            return
        end, numbers = float(system.times[-1]), {e: index for index, e in enumerate(forcing)}
        varying = np.array(
            [(i, numbers[e]) for i, e in zip(self._targets, inputs, strict=True) if e in numbers], np.int64
        ).reshape(-1, 2)
        forcing = [bound_intervals.with_steps_for_conditions(e, end) for e in forcing]
        segment_edges = bound_intervals.step_edges([*forcing, *bound_intervals.kinks(forcing, end)], end)
        self._starts, self.edges = segment_edges[:-1], np.union1d(segment_edges, system.compiled_forcing.tables.edges)
        self._programs, first_input, self._held = compile_forcing(forcing)
        # Bounds that differ make `forcing_at` evaluate every forcing function by its program.
        low = np.zeros((self.edges.size - 1, len(forcing)))
        tables = ForcingTables(
            edges=self.edges,
            low=low,
            high=low + 1,
            segment=np.searchsorted(segment_edges, self.edges[:-1], side="right").astype(np.int64) - 1,
            held=np.zeros((self._starts.size, len(self._held))),
            program=np.array([program.address for program in self._programs], dtype=np.int64),
            first_input=first_input,
        )
        base = compiled_field(system)
        self._field = replace(
            base,
            field=base.field._replace(
                varying=varying,
                factors=np.ones(len(varying)),
                tables=tables,
                is_smooth=True,
                forcing=np.zeros(len(forcing)),
            ),
        )

    def field_at(self, values: Mapping[str, Any]) -> CompiledField:
        """Return the right-hand side at these values of the free parameters. The next call overwrites it."""
        field = self._field.field
        self._values[list(self._constants)] = evaluate(self._constants.values(), values)
        field.inputs[self._targets] = self._values[self._sources]
        for column, held in enumerate(evaluate(self._held, {**values, STEP_TIME.value: self._starts})):
            field.tables.held[:, column] = held
        return self._field
