"""What every engine keeps for a run, and the steps that they share: true rates, and reports."""

from typing import Any, NamedTuple

import numpy as np

from abmepi.base.arrays import Reports, Vector
from abmepi.engines.process import Process
from abmepi.engines.streams import Stream
from abmepi.jit.decorators import inline, rarely
from abmepi.jit.intrinsics import run_program
from abmepi.system.forcing.timeline import forcing_at
from abmepi.system.parameters import CONSTANT
from abmepi.system.rounding import is_rounding

ARRIVED, PAUSED, BAD_RATE, NO_RATE_BOUND, TOO_MANY, INTERRUPTED = range(6)
RESUMED = 2  # as `is_stale`: work it all out afresh, but keep what was drawn from it
_ROUNDING = 1e-12

STATUS = np.dtype(
    [
        ("now", "f8"),
        ("next_candidate", "f8"),
        ("stop", "f8"),  # when the scenario's next event comes
        ("coupled_at", "f8"),
        ("bound_interval", "i8"),
        ("is_stale", "i8"),  # whether what follows from the window and the counts must be worked out afresh
        ("report", "i8"),
        ("candidates", "i8"),
        ("drawn", "i8"),  # the row of Run.draws that the next candidate uses
        ("logged", "i8"),
        ("bad_place", "i8"),
        ("bad_transition", "i8"),
        ("bad_rate", "f8"),
    ]
)
# One person's part in an event. A slot is place × compartments + compartment.
MOVE = np.dtype([("time", "f8"), ("channel", "i4"), ("source", "i4"), ("target", "i4"), ("person", "i4")])


class Workspace(NamedTuple):
    status: Any  # one STATUS record
    stream: Stream
    draws: Vector
    state: Vector  # [place]: the counts, the events since the last report, and any sums of traits
    limits: Vector  # [place]: the input of Equations.event_ceilings
    rate_bounds: Vector  # [place]: its output
    coupled: Vector  # [place, quantity]: its value at `coupled_at`
    drift: Vector  # [place, quantity]: in leaping, what it gains with time and with each of the place's own counts
    tree: Vector  # of the places' totals
    route_totals: Vector  # running totals of the rates of the routes from each place
    scratch: Vector  # four rows
    log: Any  # MOVE records
    reports: Reports  # [report, place, column]


@inline
def coefficients_at(process: Process, run: Workspace, place: int, t: float, counts: Vector, spare: Vector) -> None:
    """Put them, and then the coupled quantities, into the second row of the scratch."""
    inputs, coefficients = process.coefficients, run.scratch[1]
    for k in range(inputs.value.shape[1]):
        forcing_index = inputs.forcing_index[place, k]
        coefficients[k] = inputs.value[place, k]
        if forcing_index != CONSTANT:
            coefficients[k] = forcing_at(process.tables, forcing_index, run.status[0].bound_interval, t, spare)
    for quantity in range(process.quantities):
        drift = run.drift[place, quantity]
        value = run.coupled[place, quantity] + drift[0] * (t - run.status[0].coupled_at)
        for c in range(process.compartments):
            value += drift[1 + c] * counts[c]
        coefficients[inputs.value.shape[1] + quantity] = max(value, 0.0)


@inline
def rates_at(process: Process, run: Workspace, place: int, t: float, counts: Vector, rates: Vector) -> bool:
    """Work out the transitions' rates, and return whether all are finite and not negative."""
    coefficients_at(process, run, place, t, counts, rates)
    run_program(process.rates, 0.0, counts, run.scratch[1], rates)
    are_sound = True
    for j in range(process.parts):
        are_sound &= (rates[j] >= 0) & (rates[j] < np.inf)
    return are_sound


@rarely
def has_sound_rates(process: Process, run: Workspace, place: int, t: float) -> bool:
    """If a rate is truly negative or is not finite, note it in the status and return False."""
    status, counts = run.status[0], run.state[place]
    rates, coefficients = run.scratch[0], run.scratch[1][: process.coefficients.value.shape[1] + process.quantities]
    rates_at(process, run, place, t, counts, rates)
    for j in range(process.parts):
        if not 0 <= rates[j] < np.inf:
            trial, out = run.scratch[2], run.scratch[3]
            if not (rates[j] < 0 and is_rounding(process.rates, j, counts, coefficients, _ROUNDING, trial, out)):
                status.now, status.bad_place, status.bad_transition, status.bad_rate = t, place, j, rates[j]
                return False
    return True


@inline
def horizon(process: Process, report: int, bound_interval: int) -> float:
    """The next time at which every engine must stop."""
    return float(min(process.times[report], process.tables.edges[bound_interval + 1]))


@inline
def pass_horizon(process: Process, run: Workspace) -> None:
    """Write the report that is due, or else go on to the next window."""
    status = run.status[0]
    status.now = horizon(process, status.report, status.bound_interval)
    if status.now < process.times[status.report]:
        status.bound_interval += 1
        status.is_stale = 1
        return
    _, places, columns = run.reports.shape
    for place in range(places):
        for column in range(columns):
            run.reports[status.report, place, column] = run.state[place, column]
            if column >= process.compartments:
                run.state[place, column] = 0
    status.report += 1


@inline
def choose_route(process: Process, run: Workspace, place: int, fraction: float) -> int:
    """The route from `place` at this fraction of their total rate."""
    route, last = process.routes.first[place], process.routes.first[place + 1] - 1
    point = fraction * run.route_totals[last]
    # A search with no branch to mispredict.
    left = last - route + 1
    while left > 1:
        half = left >> 1
        route += half * (run.route_totals[np.uint64(route + half - 1)] <= point)
        left -= half
    return int(route)
