"""The arrays that a kernel keeps for one run, and the steps that all kernels share: rates, routes and reports."""

from typing import Any, NamedTuple

import numpy as np

from abmepi.base.arrays import Reports, Vector
from abmepi.engines.process import Process
from abmepi.engines.streams import Stream, uniform
from abmepi.jit.decorators import inline, out_of_line
from abmepi.jit.intrinsics import run_program
from abmepi.lowering.coupling import NO_COEFFICIENT, Coupling
from abmepi.lowering.forcing.compiled_forcing import forcing_at
from abmepi.lowering.inputs import CONSTANT
from abmepi.lowering.rounding import is_rounding_error

# The outcomes that a kernel returns:
#   ARRIVED        the last report that was asked for is written
#   PAUSED         nothing is wrong, and the run can go on
#   BAD_RATE       a rate is negative or not finite
#   NO_RATE_BOUND  a rate has no finite upper bound
#   TOO_MANY       the run has passed the limit on people or on events
#   INTERRUPTED    an intervention is due, which Python carries out
ARRIVED, PAUSED, BAD_RATE, NO_RATE_BOUND, TOO_MANY, INTERRUPTED = range(6)
RESUMED = 2  # a value of `is_stale` in a restored run: recompute the rate bounds, but keep the next candidate's time
_ROUNDING = 1e-12

STATUS = np.dtype(
    [
        ("now", "f8"),
        ("next_candidate", "f8"),  # the time of the next candidate event
        ("stop", "f8"),  # the time of the next scheduled intervention
        ("coupled_at", "f8"),  # the time at which Workspace.coupled was computed
        ("bound_interval", "i8"),
        ("is_stale", "i8"),  # bit flags: 1 if the rate bounds and the next candidate are out of date, and RESUMED
        ("report", "i8"),  # the next report to write
        ("candidates", "i8"),  # the number tried so far
        ("drawn", "i8"),  # the row of Workspace.draws that the next candidate uses
        ("logged", "i8"),  # the number of moves in Workspace.log
        ("bad_stratum", "i8"),
        ("bad_term", "i8"),
        ("bad_rate", "f8"),
    ]
)
# One person's part in an event. The source and the target are slots: stratum × compartments + compartment.
MOVE = np.dtype([("time", "f8"), ("channel", "i4"), ("source", "i4"), ("target", "i4"), ("person", "i4")])


class Workspace(NamedTuple):
    """The state and the working arrays of one run, which kernels change in place."""

    status: Any  # one STATUS record
    stream: Stream
    draws: Vector  # [candidate]: an exponential and a uniform random number, drawn in advance
    state: Vector  # [stratum]: the counts, the events since the last report, and any sums of traits
    bound_inputs: Vector  # [stratum]: the input of Equations.event_rate_bounds
    rate_bounds: Vector  # [stratum]: its output
    coupled: Vector  # [stratum, quantity]: the value at `coupled_at`
    coupled_slopes: Vector  # [stratum, quantity]: in tau-leaping, the slope in time and then in each own count
    tree: Vector  # the sum tree of the strata's total rate bounds
    route_totals: Vector  # [route]: the cumulative rate per person of the routes from each stratum
    scratch: Vector  # [row]: 0 holds rates, 1 their coefficients, and 2 and 3 are for the test of rounding errors
    log: Any  # MOVE records
    reports: Reports  # [report, stratum, column]


@inline
def coefficient_at(process: Process, workspace: Workspace, stratum: int, k: int, t: float, spare: Vector) -> float:
    """Return one of the stratum's coefficients at time t, which is in the present bound interval."""
    forcing_index = process.coefficients.forcing_index[stratum, k]
    if forcing_index == CONSTANT:
        return float(process.coefficients.value[stratum, k])
    return forcing_at(process.tables, forcing_index, workspace.status[0].bound_interval, t, spare)


@out_of_line
def is_thinned(process: Process, workspace: Workspace, stratum: int, k: int) -> bool:
    """Return whether to reject a candidate that came at a rate in proportion to the upper bound on coefficient k."""
    bounds, coefficients = workspace.bound_inputs[stratum], process.coefficients.value.shape[1]
    if bounds[k] == bounds[coefficients + k]:
        return False
    value = coefficient_at(process, workspace, stratum, k, workspace.status[0].now, workspace.scratch[0])
    return bool(uniform(workspace.stream) * bounds[coefficients + k] >= value)


@out_of_line
def set_weights(process: Process, workspace: Workspace, coupling: Coupling, t: float) -> None:
    """Set the weights of the coupled quantities to their values at time t."""
    for quantity in range(process.quantities):
        k = coupling.weight_of[quantity]
        for stratum in range(0 if k == NO_COEFFICIENT else len(workspace.state)):
            coupling.weights[stratum, quantity] = coefficient_at(
                process, workspace, stratum, k, t, workspace.scratch[0]
            )


@inline
def coefficients_at(
    process: Process, workspace: Workspace, stratum: int, t: float, counts: Vector, spare: Vector
) -> None:
    """Write the stratum's coefficients at time t, then its coupled quantities, into `workspace.scratch[1]`."""
    status, inputs, coefficients = workspace.status[0], process.coefficients, workspace.scratch[1]
    for k in range(inputs.value.shape[1]):
        coefficients[k] = coefficient_at(process, workspace, stratum, k, t, spare)
    for quantity in range(process.quantities):
        slopes = workspace.coupled_slopes[stratum, quantity]
        value = workspace.coupled[stratum, quantity] + slopes[0] * (t - status.coupled_at)
        for c in range(process.compartments):
            value += slopes[1 + c] * counts[c]
        coefficients[inputs.value.shape[1] + quantity] = max(value, 0.0)


@inline
def rates_at(process: Process, workspace: Workspace, stratum: int, t: float, counts: Vector, rates: Vector) -> bool:
    """Write the stratum's rate terms at time t into `rates`, and return whether all are finite and not negative."""
    coefficients_at(process, workspace, stratum, t, counts, rates)
    run_program(process.rates, 0.0, counts, workspace.scratch[1], rates)
    are_valid = True
    for j in range(process.rate_terms):
        are_valid &= (rates[j] >= 0) & (rates[j] < np.inf)
    return are_valid


@out_of_line
def has_valid_rates(process: Process, workspace: Workspace, stratum: int, t: float) -> bool:
    """Return False, and note the rate in the status, if one is not finite or is negative by more than rounding."""
    status, counts, scratch = workspace.status[0], workspace.state[stratum], workspace.scratch
    rates, coefficients = scratch[0], scratch[1][: process.coefficients.value.shape[1] + process.quantities]
    rates_at(process, workspace, stratum, t, counts, rates)
    for j in range(process.rate_terms):
        if not 0 <= rates[j] < np.inf and not (
            rates[j] < 0
            and is_rounding_error(process.rates, j, counts, coefficients, _ROUNDING, scratch[2], scratch[3])
        ):
            status.now, status.bad_stratum, status.bad_term, status.bad_rate = t, stratum, j, rates[j]
            return False
    return True


@inline
def horizon(process: Process, report: int, bound_interval: int) -> float:
    """Return the next time at which a run must stop: that of the report, or the end of the bound interval."""
    return float(min(process.times[report], process.tables.edges[bound_interval + 1]))


@inline
def pass_horizon(process: Process, workspace: Workspace) -> None:
    """Move the clock to the horizon. Write the report if one is due, and otherwise enter the next bound interval."""
    status = workspace.status[0]
    status.now = horizon(process, status.report, status.bound_interval)
    if status.now < process.times[status.report]:
        status.bound_interval += 1
        status.is_stale = 1
        return
    _, strata, columns = workspace.reports.shape
    for stratum in range(strata):
        for column in range(columns):
            workspace.reports[status.report, stratum, column] = workspace.state[stratum, column]
            if column >= process.compartments:
                workspace.state[stratum, column] = 0
    status.report += 1


@inline
def sum_route_rates(process: Process, workspace: Workspace, stratum: int, t: float, as_bounds: bool) -> float:
    """Fill the stratum's part of `route_totals`, and return the rate at which one traveller leaves it.

    The rates are those at time t or, with `as_bounds`, their upper bounds over the present bound interval.
    """
    routes, tables, interval, leaving = process.routes, process.tables, workspace.status[0].bound_interval, 0.0
    for route in range(routes.first[stratum], routes.first[stratum + 1]):
        rate, index = routes.rate.value[route], routes.rate.forcing_index[route]
        if index != CONSTANT:
            rate *= max(
                tables.high[interval, index]
                if as_bounds
                else forcing_at(tables, index, interval, t, workspace.scratch[0]),
                0.0,
            )
        leaving += rate
        workspace.route_totals[route] = leaving
    return leaving


@inline
def choose_route(process: Process, workspace: Workspace, stratum: int, fraction: float) -> int:
    """Return the route from the stratum that lies at this fraction of the routes' cumulative rate."""
    route, last = process.routes.first[stratum], process.routes.first[stratum + 1] - 1
    point = fraction * workspace.route_totals[last]
    # A branchless binary search, since the processor could not predict the branch.
    left = last - route + 1
    while left > 1:
        half = left >> 1
        route += half * (workspace.route_totals[np.uint64(route + half - 1)] <= point)
        left -= half
    return int(route)
