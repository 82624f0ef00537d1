"""A system's mean-field equations, compiled for the methods of `deterministic`."""

from functools import partial, wraps
from typing import Any, NamedTuple

import numpy as np
from numba import types
from numba.extending import overload_method

import deterministic
from abmepi.base.arrays import Indices, Vector
from abmepi.jit.decorators import inline, kernel, rarely
from abmepi.jit.emitter import Program
from abmepi.jit.intrinsics import as_rows, run_program
from abmepi.ode.root_finding import Failure, InterventionSolver
from abmepi.system.coupling import Coupling, couple, with_own_work
from abmepi.system.forcing.timeline import ForcingTables, forcing_at
from abmepi.system.interventions.actions import Interventions
from abmepi.system.lowering import System
from abmepi.system.parameters import CONSTANT
from abmepi.system.rounding import is_rounding
from deterministic import CompiledField, InadmissibleState, IntegrationError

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
    coefficients: int  # and coupled quantities
    inputs: Vector  # each place's coefficients and coupled quantities, then each route's rate
    varying: Indices  # rows of (input, signal)
    factors: Vector  # of those signals
    coupling: Coupling | None  # without one, numba compiles none of that code
    journeys: Indices  # rows of (origin's offset in the state, destination's offset, input)
    travellers: Indices  # the compartments that travel
    tables: ForcingTables
    cursor: Indices  # the window that `inputs` was last set for
    is_smooth: bool
    forcing: Vector
    scratch: Vector  # two rows


@inline
def _set_inputs(field: MeanField, t: float) -> None:
    edges = field.tables.edges
    bound_interval = max(field.cursor[0], 0)
    while bound_interval > 0 and t < edges[bound_interval]:
        bound_interval -= 1
    while bound_interval < edges.size - 2 and t >= edges[bound_interval + 1]:
        bound_interval += 1
    if bound_interval == field.cursor[0] and not field.is_smooth:
        return
    field.cursor[0] = bound_interval
    for forcing_index in range(field.forcing.size):
        field.forcing[forcing_index] = forcing_at(field.tables, forcing_index, bound_interval, t, field.scratch[0])
    for row in range(len(field.varying)):
        field.inputs[field.varying[row, 0]] = field.factors[row] * field.forcing[field.varying[row, 1]]


@rarely
def _retry_without_negatives(program: int, counts: Vector, coefficients: Vector, trial: Vector, out: Vector) -> None:
    """A method's trial point may be negative, where a rate such as I^0.9 is undefined."""
    for i in range(counts.size):
        trial[i] = max(counts[i], 0.0)
    run_program(program, 0.0, trial, coefficients, out)


@inline
def _couple(field: MeanField, coupling: Coupling | None, y: Vector) -> None:
    if coupling is not None:
        rows, inputs = as_rows(y, field.places, field.columns), as_rows(field.inputs, field.places, field.coefficients)
        couple(coupling, rows, inputs, field.coefficients - coupling.is_mix.size, 0, coupling.there.shape[1])


def _derivative(field: MeanField, t: float, y: Vector, out: Vector) -> None:
    if field.forcing.size:
        _set_inputs(field, t)
    _couple(field, field.coupling, y)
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


def _find_bad_rate(field: Any, t: float, y: Vector, slope: Vector) -> int:
    field.derivative(t, y, slope)
    return _bad_rate(field, y, slope)


def _program(system: System) -> Program:
    return system.equations.mean_field()


def _field(source: System | Interventions) -> MeanField:
    system = source if isinstance(source, System) else source.system
    (places, columns), routes, tables = system.state_shape, system.routes, system.timeline.tables
    rates, room = (
        routes.rate if isinstance(source, System) else source.route_rates,
        ((0, 0), (0, len(system.equations.coupled))),
    )
    values = np.pad(source.coefficients.value, room)
    inputs = np.append(values, rates.value)
    forcing = np.append(np.pad(source.coefficients.forcing_index, room, constant_values=CONSTANT), rates.forcing_index)
    varying, origins = np.flatnonzero(forcing != CONSTANT), system.route_origins
    return MeanField(
        program=system.derived(_program).address,
        places=places,
        compartments=len(system.compartments),
        columns=columns,
        coefficients=values.shape[1],
        inputs=inputs,
        varying=np.column_stack([varying, forcing[varying]]),
        factors=inputs[varying],
        coupling=source.coupling if system.equations.coupled else None,
        journeys=np.column_stack(
            [origins * columns, routes.destination * columns, values.size + np.arange(origins.size)]
        ),
        travellers=np.flatnonzero(routes.travels),
        tables=tables,
        cursor=np.array([_UNKNOWN_WINDOW]),
        is_smooth=bool((tables.low != tables.high).any()),
        forcing=np.zeros(tables.program.size),
        scratch=np.zeros((2, columns + values.shape[1])),
    )


def _compiled(field: MeanField) -> CompiledField:
    return CompiledField(field, partial(kernel, variant="" if field.coupling is None else "coupled"))


def compiled_field(system: System) -> CompiledField:
    """The right-hand side over the flattened state, before any event, with scratch space of its own."""
    shared = system.derived(_field)
    own = {name: getattr(shared, name).copy() for name in ("inputs", "cursor", "forcing", "scratch")}
    return _compiled(shared._replace(**own, coupling=shared.coupling and with_own_work(shared.coupling)))


def integrate_mean_field(
    system: System,
    counts: Vector,
    times: Vector,
    *,
    field: CompiledField | None = None,
    interventions: Interventions | None = None,
    **options: Any,
) -> deterministic.Trajectory:
    """States at `times` from these first counts. A bad rate is an InputError that names it.

    Give `interventions` to go on with them, or to see afterwards what the scenario's events did.
    """
    is_count, names = (
        np.arange(system.state_shape[1]) < len(system.compartments),
        (*system.compartments, *system.transitions),
    )
    smallest = SMALLEST_STIFF_COUNT if options["method"] in deterministic.STIFF_METHODS else _SMALLEST_COUNT
    options.setdefault("breaks", system.timeline.tables.edges[1:])
    options["atol"] = max(counts.sum() or 1.0, 1e-250) * np.where(is_count, smallest, _SMALLEST_EVENTS)
    options |= {"nonnegative": is_count, "tallies": ~is_count}
    current = field or compiled_field(system)

    def describe(index: int) -> str:
        place, column = divmod(index, len(names))
        return names[column] + system.in_place(place)

    def solve(state: Vector, knots: Vector) -> deterministic.Trajectory:
        try:
            return deterministic.integrate(
                current, state * is_count, knots, origin=times[0], describe=describe, **options
            )
        except InadmissibleState as error:
            slope = np.empty_like(error.state)
            place, column = divmod(
                current.jit(_find_bad_rate)(current.field, error.time, error.state, slope), len(names)
            )
            row, rate = error.state.reshape(system.state_shape)[place], slope[place * len(names) + column]
            raise Failure(
                system.rate_fault(place, column - len(system.compartments), rate, error.time, row), error.time
            ) from None
        except IntegrationError as error:
            raise Failure(error, error.time) from None

    def slope_at(t: float, state: Vector) -> Vector:
        slope = np.empty(state.size)
        current.jit(_find_bad_rate)(current.field, float(t), state.flatten(), slope)
        return slope.reshape(state.shape)

    def take_new_rates() -> None:
        nonlocal current
        current = _compiled(_field(events))

    if system.scenario.events:
        events = interventions or Interventions(system)
        if events.firings:
            take_new_rates()
        return InterventionSolver(events, solve, slope_at, options.get("dt")).run(
            system.state_from(counts), times, take_new_rates
        )
    try:
        return solve(system.state_from(counts), times)
    except Failure as failure:
        raise failure.error from None
