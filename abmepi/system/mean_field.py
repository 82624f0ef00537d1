"""A system's mean-field equations, compiled for the methods of `deterministic`."""

from functools import wraps
from typing import Any, NamedTuple

import numpy as np
from numba import types
from numba.extending import overload_method

import deterministic
from abmepi.system.jit import inline, kernel, rarely, run_program
from abmepi.system.lowering import CONSTANT, System
from abmepi.system.signs import is_rounding
from abmepi.system.timeline import Indices, Tables, signal_at
from abmepi.system.windows import Vector
from deterministic import CompiledField, InadmissibleState

# Absolute tolerances, as fractions of the population. The default method lowers a count's as the count
# falls, since an epidemic can come back from a trough of 1e-70 people. The stiff solvers cannot.
_SMALLEST_COUNT = 1e-50
SMALLEST_STIFF_COUNT = 1e-20
_SMALLEST_EVENTS = 1e-13
_SOLVER_NOISE = 1e-6
_UNKNOWN_WINDOW = -1


class MeanField(NamedTuple):
    program: int
    places: int
    compartments: int
    columns: int
    coefficients: int
    inputs: Vector  # each place's coefficients, then each route's rate
    varying: Indices  # rows of (input, signal)
    journeys: Indices  # rows of (origin's offset in the state, destination's offset, input)
    travellers: Indices  # the compartments that travel
    tables: Tables
    cursor: Indices  # the window that `inputs` was last set for
    is_smooth: bool
    signals: Vector
    scratch: Vector  # two rows


@inline
def _set_inputs(field: MeanField, t: float) -> None:
    edges = field.tables.edges
    window = max(field.cursor[0], 0)
    while window > 0 and t < edges[window]:
        window -= 1
    while window < edges.size - 2 and t >= edges[window + 1]:
        window += 1
    if window == field.cursor[0] and not field.is_smooth:
        return
    field.cursor[0] = window
    for signal in range(field.signals.size):
        field.signals[signal] = signal_at(field.tables, signal, window, t, field.scratch[0])
    for row in range(len(field.varying)):
        field.inputs[field.varying[row, 0]] = field.signals[field.varying[row, 1]]


@rarely
def _retry_without_negatives(program: int, counts: Vector, coefficients: Vector, trial: Vector, out: Vector) -> None:
    """A method's trial point may be negative, where a rate such as I^0.9 is undefined."""
    for i in range(counts.size):
        trial[i] = max(counts[i], 0.0)
    run_program(program, 0.0, trial, coefficients, out)


def _derivative(field: MeanField, t: float, y: Vector, out: Vector) -> None:
    if field.signals.size:
        _set_inputs(field, t)
    for place in range(field.places):
        start = place * field.columns
        counts, slope = y[start : start + field.compartments], out[start : start + field.columns]
        coefficients = field.inputs[place * field.coefficients :]
        run_program(field.program, t, counts, coefficients, slope)
        is_defined = True
        for column in range(field.compartments, field.columns):
            is_defined &= not np.isnan(slope[np.uint64(column)])
        if not is_defined:
            _retry_without_negatives(field.program, counts, coefficients, field.scratch[0], slope)
    for route in range(len(field.journeys)):
        origin, destination = field.journeys[route, 0], field.journeys[route, 1]
        rate = field.inputs[np.uint64(field.journeys[route, 2])]
        for compartment in field.travellers:
            # Unsigned indices spare numba its check for negative ones.
            leaving = rate * y[np.uint64(origin + compartment)]
            out[np.uint64(origin + compartment)] -= leaving
            out[np.uint64(destination + compartment)] += leaving


@inline
def _bad_rate(field: MeanField, y: Vector, slope: Vector) -> int:
    """The index in the state of the first rate that is negative or not finite, or -1."""
    for place in range(field.places):
        start = place * field.columns
        for column in range(field.compartments, field.columns):
            rate = slope[start + column]
            if 0 <= rate < np.inf:
                continue
            counts = y[start : start + field.compartments]
            coefficients = field.inputs[place * field.coefficients : (place + 1) * field.coefficients]
            trial, out = field.scratch[0], field.scratch[1]
            if not (rate < 0 and is_rounding(field.program, column, counts, coefficients, _SOLVER_NOISE, trial, out)):
                return start + column
    return -1


def _admits(field: MeanField, t: float, y: Vector, slope: Vector) -> bool:
    return _bad_rate(field, y, slope) < 0


def _attach(method: str, implementation: Any) -> None:
    @wraps(implementation)
    def choose(field: Any, *_: Any) -> Any:
        return implementation if field.instance_class is MeanField else None

    options = {"_nrt": False, "error_model": "numpy", "forceinline": True}
    overload_method(types.NamedTuple, method, jit_options=options)(choose)


_attach("derivative", _derivative)
_attach("admits", _admits)


@kernel
def _find_bad_rate(field: Any, t: float, y: Vector, slope: Vector) -> int:
    field.derivative(t, y, slope)
    return _bad_rate(field, y, slope)


class _Prepared:
    """What every solution of one system has in common."""

    def __init__(self, system: System) -> None:
        self.program = system.equations.mean_field()
        places, columns = system.state_shape
        routes, coefficients = system.routes, system.coefficients
        signals = np.append(coefficients.signal, routes.rate.signal)
        varying = np.flatnonzero(signals != CONSTANT)
        origins = system.route_origins
        rate_inputs = coefficients.value.size + np.arange(origins.size)
        tables = system.timeline.tables
        self.field = MeanField(
            program=self.program.address,
            places=places,
            compartments=len(system.compartments),
            columns=columns,
            coefficients=coefficients.value.shape[1],
            inputs=np.append(coefficients.value, routes.rate.value),
            varying=np.column_stack([varying, signals[varying]]),
            journeys=np.column_stack([origins * columns, routes.destination * columns, rate_inputs]),
            travellers=np.flatnonzero(routes.travels),
            tables=tables,
            cursor=np.array([_UNKNOWN_WINDOW]),
            is_smooth=bool((tables.low != tables.high).any()),
            signals=np.zeros(tables.program.size),
            scratch=np.zeros((2, columns + coefficients.value.shape[1])),
        )
        self.is_count = np.arange(columns) < len(system.compartments)


def compiled_field(system: System) -> CompiledField:
    """The right-hand side over the flattened state, with scratch space of its own."""
    shared = system.derived(_Prepared).field
    own = {name: getattr(shared, name).copy() for name in ("inputs", "cursor", "signals", "scratch")}
    return CompiledField(shared._replace(**own), kernel)


def solve_mean_field(
    system: System, counts: Vector, times: Vector, *, field: CompiledField | None = None, **options: Any
) -> deterministic.Trajectory:
    """States at `times` from these first counts. A bad rate is an InputError that names it."""
    field, is_count = field or compiled_field(system), system.derived(_Prepared).is_count
    names = (*system.compartments, *system.transitions)

    def describe(index: int) -> str:
        place, column = divmod(index, len(names))
        return names[column] + system.in_place(place)

    smallest = SMALLEST_STIFF_COUNT if options["method"] in deterministic.STIFF_METHODS else _SMALLEST_COUNT
    options.setdefault("breaks", system.timeline.tables.edges[1:])
    try:
        return deterministic.integrate(
            field,
            system.state_from(counts),
            times,
            atol=max(counts.sum() or 1.0, 1e-250) * np.where(is_count, smallest, _SMALLEST_EVENTS),
            nonnegative=is_count,
            tallies=~is_count,
            describe=describe,
            **options,
        )
    except InadmissibleState as error:
        slope = np.empty_like(error.state)
        index = _find_bad_rate(field.field, error.time, error.state, slope)
        place, column = divmod(index, len(names))
        row = error.state.reshape(system.state_shape)[place]
        raise system.rate_fault(place, column - len(system.compartments), slope[index], error.time, row) from None
