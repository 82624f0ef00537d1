"""A system's mean-field equations, compiled for the methods of `deterministic`."""

from functools import cache
from typing import Any, NamedTuple

import numpy as np

import deterministic
from abmepi.base.arrays import Indices, Vector
from abmepi.jit.decorators import compile_as, inline, inline_method, kernel_unless, out_of_line
from abmepi.jit.intrinsics import as_rows, run_program
from abmepi.lowering.coupling import NO_COEFFICIENT, Coupling, couple, with_own_scratch
from abmepi.lowering.forcing.compiled_forcing import ForcingTables, forcing_at
from abmepi.lowering.inputs import CONSTANT
from abmepi.lowering.interventions.actions import Interventions
from abmepi.lowering.rounding import is_rounding_error
from abmepi.lowering.system import System
from abmepi.ode.autonomous import mean_field_program
from abmepi.ode.root_finding import InterventionSolver
from deterministic import CompiledField, InadmissibleState

# Absolute tolerances, as fractions of the population. The default method lowers a count's as the count
# falls, since an epidemic can come back from a trough of 1e-70 people. The stiff solvers cannot.
_SMALLEST_COUNT = 1e-50
SMALLEST_STIFF_COUNT = 1e-20
_SMALLEST_EVENTS = 1e-13
_SOLVER_NOISE = 1e-6  # a negative rate is accepted if this relative change in one input would undo it
_NO_INTERVAL = -1
_SMALL_FIELD = 300  # numbers in the state, the inputs and the routes


class MeanField(NamedTuple):
    """The data of a system's right-hand side. It is a `Field` of `deterministic`.

    The state is flat, with a row for each stratum: its counts, and then each transition's events.
    """

    program: int  # the address of Equations.mean_field
    strata: int
    compartments: int
    columns: int  # in a row of the state
    coefficients: int  # for each stratum, including its coupled quantities
    inputs: Vector  # each stratum's coefficients and coupled quantities, then each route's rate
    varying: Indices  # rows of (input, forcing function)
    factors: Vector  # for each of those rows, the number that multiplies the forcing function
    coupling: Coupling | None  # without one, numba compiles none of that code
    routes: Indices  # rows of (origin's offset in the state, destination's offset, input)
    travellers: Indices  # the compartments that travel
    # Rows of (index in the state, input, whether the next group takes them): the counts that age.
    ageing: Indices
    exports: Indices  # rows of (a rate's index in the state, the count in another group that it feeds, people an event)
    tables: ForcingTables
    last_interval: Indices  # one number: the bound interval that `inputs` was last set for
    is_smooth: bool  # whether any forcing function changes within a bound interval
    forcing: Vector  # the forcing functions' latest values
    scratch: Vector  # two rows

    def derivative(self, t: float, y: Vector, out: Vector) -> None:
        _derivative(self, t, y, out)

    def admits(self, t: float, y: Vector, slope: Vector) -> bool:
        return _bad_rate(self, y, slope) < 0


inline_method(MeanField, "derivative")
inline_method(MeanField, "admits")


def _is_small(field: MeanField, *_: Any) -> bool:
    commutes = 0 if field.coupling is None else field.coupling.time_shares.value.size
    return field.strata * field.columns + field.inputs.size + field.routes.size + commutes <= _SMALL_FIELD


_as_kernel = cache(kernel_unless(_is_small))  # every solution asks for its method's loop again


@inline
def _set_inputs(field: MeanField, t: float) -> None:
    """Set the inputs that vary in time to their values at t."""
    edges = field.tables.edges
    bound_interval = max(field.last_interval[0], 0)
    while bound_interval > 0 and t < edges[bound_interval]:
        bound_interval -= 1
    while bound_interval < edges.size - 2 and t >= edges[bound_interval + 1]:
        bound_interval += 1
    if bound_interval == field.last_interval[0] and not field.is_smooth:
        return
    field.last_interval[0] = bound_interval
    for forcing_index in range(field.forcing.size):
        field.forcing[forcing_index] = forcing_at(field.tables, forcing_index, bound_interval, t, field.scratch[0])
    for row in range(len(field.varying)):
        field.inputs[field.varying[row, 0]] = field.factors[row] * field.forcing[field.varying[row, 1]]


@out_of_line
def _retry_without_negatives(program: int, counts: Vector, coefficients: Vector, trial: Vector, out: Vector) -> None:
    """Evaluate the rates with negative counts as zero. A trial point can be negative, where I^0.9 is undefined."""
    for i in range(counts.size):
        trial[i] = max(counts[i], 0.0)
    run_program(program, 0.0, trial, coefficients, out)


@inline
def _couple(field: MeanField, coupling: Coupling | None, y: Vector) -> None:
    """Write the coupled quantities of the state y into the inputs."""
    if coupling is not None:
        rows, inputs = as_rows(y, field.strata, field.columns), as_rows(field.inputs, field.strata, field.coefficients)
        for quantity in range(coupling.weight_of.size):
            for stratum in range(0 if coupling.weight_of[quantity] == NO_COEFFICIENT else field.strata):
                coupling.weights[stratum, quantity] = inputs[stratum, coupling.weight_of[quantity]]
        couple(coupling, rows, inputs, field.coefficients - coupling.is_mix.size, 0, coupling.people_present.shape[1])


@inline
def _derivative(field: MeanField, t: float, y: Vector, out: Vector) -> None:
    """Write the state's rate of change into `out`."""
    if field.forcing.size:
        _set_inputs(field, t)
    _couple(field, field.coupling, y)
    for stratum in range(field.strata):
        start = stratum * field.columns
        counts, slope = y[start : start + field.compartments], out[start : start + field.columns]
        coefficients = field.inputs[stratum * field.coefficients :]
        run_program(field.program, t, counts, coefficients, slope)
        is_defined = True
        for column in range(field.compartments, field.columns):
            is_defined &= not np.isnan(slope[np.uint64(column)])
        if not is_defined:
            _retry_without_negatives(field.program, counts, coefficients, field.scratch[0], slope)
    for route in range(len(field.routes)):
        origin, destination = field.routes[route, 0], field.routes[route, 1]
        rate = field.inputs[np.uint64(field.routes[route, 2])]
        for compartment in field.travellers:
            # Unsigned indices spare numba its check for negative ones.
            leaving = rate * y[np.uint64(origin + compartment)]
            out[np.uint64(origin + compartment)] -= leaving
            out[np.uint64(destination + compartment)] += leaving
    for row in range(len(field.ageing)):
        count = np.uint64(field.ageing[row, 0])
        leaving = field.inputs[np.uint64(field.ageing[row, 1])] * y[count]
        out[count] -= leaving
        if field.ageing[row, 2]:
            out[count + np.uint64(field.columns)] += leaving
    for row in range(len(field.exports)):
        out[np.uint64(field.exports[row, 1])] += field.exports[row, 2] * out[np.uint64(field.exports[row, 0])]


@inline
def _bad_rate(field: MeanField, y: Vector, slope: Vector) -> int:
    """Return the index in the state of the first rate that is negative or not finite, or -1."""
    for stratum in range(field.strata):
        start = stratum * field.columns
        for column in range(field.compartments, field.columns):
            rate = slope[start + column]
            if 0 <= rate < np.inf:
                continue
            counts = y[start : start + field.compartments]
            coefficients = field.inputs[stratum * field.coefficients : (stratum + 1) * field.coefficients]
            trial, out = field.scratch[0], field.scratch[1]
            if not (
                rate < 0 and is_rounding_error(field.program, column, counts, coefficients, _SOLVER_NOISE, trial, out)
            ):
                return start + column
    return -1


@_as_kernel
def _find_bad_rate(field: Any, t: float, y: Vector, slope: Vector) -> int:
    """Write the derivative at (t, y) into `slope`, and return the index of the first bad rate, or -1."""
    field.derivative(t, y, slope)
    return _bad_rate(field, y, slope)


def _changes_of_group(system: System) -> tuple[Indices, Indices]:
    """Return the field's `ageing` and `exports`."""
    (strata, columns), equations, groups = system.state_shape, system.equations, system.group_count
    inputs_per_stratum = len(equations.inputs)
    ageing = [
        (stratum * columns + c, stratum * inputs_per_stratum + equations.ageing, (stratum + 1) % groups > 0)
        for c in np.flatnonzero(system.ages)
        for stratum in range(strata)
    ]
    exports = [
        (stratum * columns + len(system.compartments) + j, landing * columns + c, equations.exports[j, c])
        for j, c in np.argwhere(equations.exports)
        for stratum, landing in enumerate(system.landing_strata(equations.to_group[j]))
    ]
    return np.array(ageing, np.int64).reshape(-1, 3), np.array(exports, np.int64).reshape(-1, 3)


def _new_field(source: System | Interventions) -> MeanField:
    """Return the field with a system's own rates, or with the rates that interventions have set so far."""
    system = source if isinstance(source, System) else source.system
    (strata, columns), routes, tables = system.state_shape, system.routes, system.compiled_forcing.tables
    rates, padding = (
        routes.rate if isinstance(source, System) else source.route_rates,
        ((0, 0), (0, len(system.equations.coupled))),
    )
    values = np.pad(source.coefficients.value, padding)
    inputs = np.append(values, rates.value)
    forcing = np.append(
        np.pad(source.coefficients.forcing_index, padding, constant_values=CONSTANT), rates.forcing_index
    )
    varying, origins = np.flatnonzero(forcing != CONSTANT), system.route_origins
    ageing, exports = system.derived(_changes_of_group)
    return MeanField(
        program=system.derived(mean_field_program).address,
        strata=strata,
        compartments=len(system.compartments),
        columns=columns,
        coefficients=values.shape[1],
        inputs=inputs,
        varying=np.column_stack([varying, forcing[varying]]),
        factors=inputs[varying],
        coupling=source.coupling if system.equations.coupled else None,
        routes=np.column_stack(
            [origins * columns, routes.destination * columns, values.size + np.arange(origins.size)]
        ),
        travellers=np.flatnonzero(routes.travels),
        ageing=ageing,
        exports=exports,
        tables=tables,
        last_interval=np.array([_NO_INTERVAL]),
        is_smooth=bool((tables.low != tables.high).any()),
        forcing=np.zeros(tables.program.size),
        scratch=np.zeros((2, columns + values.shape[1])),
    )


def _compiled(field: MeanField) -> CompiledField:
    return CompiledField(field, _as_kernel, compile_as)


def compiled_field(system: System) -> CompiledField:
    """Return the right-hand side over the flat state, before any intervention, with its own scratch space."""
    shared = system.derived(_new_field)
    own = {name: getattr(shared, name).copy() for name in ("inputs", "last_interval", "forcing", "scratch")}
    return _compiled(shared._replace(**own, coupling=shared.coupling and with_own_scratch(shared.coupling)))


def integrate_mean_field(
    system: System,
    counts: Vector,
    times: Vector,
    *,
    field: CompiledField | None = None,
    interventions: Interventions | None = None,
    **options: Any,
) -> deterministic.Trajectory:
    """Return the states [time, stratum, column] from initial counts[stratum, compartment], with no expansion applied.

    A bad rate is an InputError that names it.

    Args:
        field: the right-hand side to use instead of the system's own, as from `ParametricSystem`.
        interventions: give these to go on from their present state, or to see afterwards which of them fired.
        options: those of `deterministic.integrate`, of which `method` is required.
    """
    is_count, names = (
        np.arange(system.state_shape[1]) < len(system.compartments),
        (*system.compartments, *system.transitions),
    )
    smallest = SMALLEST_STIFF_COUNT if options["method"] in deterministic.STIFF_METHODS else _SMALLEST_COUNT
    options = {
        "breaks": system.compiled_forcing.tables.edges[1:],
        **options,
        "atol": max(counts.sum() or 1.0, 1e-250) * np.where(is_count, smallest, _SMALLEST_EVENTS),
        "nonnegative": is_count,
        "tallies": ~is_count,
    }
    current = field or compiled_field(system)

    def describe(index: int) -> str:
        stratum, column = divmod(index, len(names))
        return names[column] + system.in_stratum(stratum)

    def solve(state: Vector, knots: Vector) -> deterministic.Trajectory:
        return deterministic.integrate(current, state * is_count, knots, origin=times[0], describe=describe, **options)

    def slope_at(t: float, state: Vector) -> Vector:
        slope = np.empty(state.size)
        _find_bad_rate(current.field, float(t), state.flatten(), slope)
        return slope.reshape(state.shape)

    def use_rates_of(source: Interventions) -> None:
        nonlocal current
        current = _compiled(_new_field(source))

    try:
        if not system.scenario.events:
            return solve(system.state_from(counts), times)
        interventions = interventions or Interventions(system)
        if interventions.firings:
            use_rates_of(interventions)
        solver = InterventionSolver(interventions, solve, slope_at, options.get("dt"))
        return solver.run(system.state_from(counts), times, use_rates_of)
    except InadmissibleState as error:
        slope = np.empty_like(error.state)
        index = _find_bad_rate(current.field, error.time, error.state, slope)
        stratum, column = divmod(index, len(names))
        row = error.state.reshape(system.state_shape)[stratum]
        raise system.rate_fault(stratum, column - len(system.compartments), slope[index], error.time, row) from None
