"""Which event happens next, and when: Gillespie's direct method, with thinning where rates are smooth.

Each place has a channel for each transition and one for travel. A channel's *ceiling* is the most that
its rate can be until the place's counts change or the window ends. Candidates arrive at the ceilings'
total rate and are accepted with probability rate / ceiling, which is exact (Lewis and Shedler, 1979).
An event touches at most two places, and a sum tree finds the next place in O(log places).

The kernel stops and resumes at will without changing the run, since the next candidate's time is kept.
"""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from abmepi.engines.process import NOWHERE, Process
from abmepi.engines.streams import Stream, exponential, uniform
from abmepi.system.jit import inline, kernel, rarely, run_program
from abmepi.system.lowering import CONSTANT
from abmepi.system.signs import is_rounding
from abmepi.system.timeline import signal_at
from abmepi.system.windows import Vector

ARRIVED, PAUSED, BAD_RATE, NO_CEILING = range(4)
UNDRAWN = -1.0
_ROUNDING = 1e-12

STATUS = np.dtype(
    [
        ("now", "f8"),
        ("next_candidate", "f8"),
        ("window", "i8"),
        ("is_stale", "i8"),  # whether the ceilings must be worked out afresh
        ("report", "i8"),
        ("candidates", "i8"),
        ("logged", "i8"),
        ("bad_place", "i8"),
        ("bad_transition", "i8"),
        ("bad_rate", "f8"),
    ]
)
# One person's part in an event. A slot is place × compartments + compartment.
MOVE = np.dtype([("time", "f8"), ("channel", "i4"), ("source", "i4"), ("target", "i4"), ("person", "i4")])


class Run(NamedTuple):
    status: Any  # one STATUS record
    stream: Stream
    state: Vector  # [place]: the counts, then the events since the last report
    limits: Vector  # [place]: the input of Equations.event_ceilings
    ceilings: Vector  # [place]: its output
    tree: Vector  # node n is the sum of nodes 2n and 2n + 1; the leaves are the places' totals
    route_ceilings: Vector  # running totals over the routes from each place
    scratch: Vector  # four rows
    log: Any  # MOVE records
    reports: NDArray[np.int64]  # [report, place, column]


def start_run(process: Process, state: Vector, stream: Stream, reports: NDArray[np.int64], log_size: int) -> Run:
    places, coefficients = process.coefficients.value.shape
    status = np.zeros(1, STATUS)
    status["is_stale"] = status["report"] = 1
    reports[0] = state
    return Run(
        status=status,
        stream=stream,
        state=state,
        limits=np.zeros((places, 2 * coefficients + 1)),
        ceilings=np.zeros((places, process.transitions + 2)),
        tree=np.zeros(2 << (places - 1).bit_length()),
        route_ceilings=np.zeros(process.routes.destination.size),
        scratch=np.zeros((4, state.shape[1] + coefficients)),
        log=np.empty(log_size + process.most_moves, MOVE),
        reports=reports,
    )


@rarely
def _rates_now(process: Process, run: Run, place: int) -> bool:
    """Put the place's true rates in scratch[0]. If one is negative or not finite, note it and return False."""
    status, inputs = run.status[0], process.coefficients
    rates, coefficients = run.scratch[0], run.scratch[1][: inputs.value.shape[1]]
    for k in range(coefficients.size):
        signal = inputs.signal[place, k]
        coefficients[k] = inputs.value[place, k]
        if signal != CONSTANT:
            coefficients[k] = signal_at(process.tables, signal, status.window, status.now, rates)
    counts = run.state[place][: process.compartments]
    run_program(process.rates, 0.0, counts, coefficients, rates)
    for j in range(process.transitions):
        if not 0 <= rates[j] < np.inf:
            trial, out = run.scratch[2], run.scratch[3]
            if not (rates[j] < 0 and is_rounding(process.rates, j, counts, coefficients, _ROUNDING, trial, out)):
                status.bad_place, status.bad_transition, status.bad_rate = place, j, rates[j]
                return False
    return True


@inline
def _update_place(process: Process, run: Run, place: int) -> bool:
    """Work out the place's ceilings and the sums above it. Return whether they look sound."""
    ceilings = run.ceilings[place]
    run_program(process.ceilings, 0.0, run.state[place], run.limits[place], ceilings)
    total = ceilings[process.transitions]
    node = np.uint64(run.tree.size // 2 + place)
    run.tree[node] = subtotal = total
    while node > 1:
        # Each sum is rebuilt from its children, so rounding never builds up.
        subtotal += run.tree[node ^ np.uint64(1)]
        node >>= np.uint64(1)
        run.tree[node] = subtotal
    return bool((ceilings[process.transitions + 1] >= 0) & (total < np.inf))


@rarely
def _diagnose(process: Process, run: Run, place: int) -> int:
    if not _rates_now(process, run, place):
        return BAD_RATE
    run.status[0].bad_place = place
    return PAUSED if run.ceilings[place, process.transitions] < np.inf else NO_CEILING


@inline
def _refresh(process: Process, run: Run, place: int) -> int:
    return PAUSED if _update_place(process, run, place) else _diagnose(process, run, place)


@rarely
def _enter_window(process: Process, run: Run) -> int:
    status, tables, inputs, routes = run.status[0], process.tables, process.coefficients, process.routes
    places, coefficients = inputs.value.shape
    for place in range(places):
        limits = run.limits[place]
        for k in range(coefficients):
            signal = inputs.signal[place, k]
            limits[k] = limits[coefficients + k] = inputs.value[place, k]
            if signal != CONSTANT:
                limits[k] = tables.low[status.window, signal]
                limits[coefficients + k] = tables.high[status.window, signal]
        if process.routes_vary or status.window == 0:
            leaving = 0.0
            for route in range(routes.first[place], routes.first[place + 1]):
                signal = routes.rate.signal[route]
                leaving += (
                    routes.rate.value[route] if signal == CONSTANT else max(tables.high[status.window, signal], 0.0)
                )
                run.route_ceilings[route] = leaving
            limits[2 * coefficients] = leaving
        _update_place(process, run, place)
        outcome = _diagnose(process, run, place)
        if outcome != PAUSED:
            return outcome
    status.is_stale, status.next_candidate = 0, UNDRAWN
    return PAUSED


@inline
def _choose_channel(process: Process, run: Run) -> tuple[int, int, float]:
    """Return the place, the channel, and a point that is uniform below that channel's ceiling."""
    point = uniform(run.stream) * run.tree[1]
    leaves, node = np.uint64(run.tree.size // 2), np.uint64(1)
    while node < leaves:
        node += node
        left = run.tree[node]
        goes_right = (point >= left) & (run.tree[node + np.uint64(1)] > 0)
        point -= left * goes_right
        node += np.uint64(goes_right)
    place = np.int64(node - leaves)
    ceilings = run.ceilings[place]
    channel = 0
    for j in range(process.transitions + 1):
        channel += ceilings[j] <= point
    return int(place), channel, point


@inline
def _move(run: Run, channel: int, place: int, source: int, to_place: int, target: int, compartments: int) -> None:
    status = run.status[0]
    entry = run.log[status.logged]
    status.logged += 1
    entry.time, entry.channel = status.now, channel
    entry.source = entry.target = NOWHERE
    if source != NOWHERE:
        run.state[place, source] -= 1
        entry.source = place * compartments + source
    if target != NOWHERE:
        run.state[to_place, target] += 1
        entry.target = to_place * compartments + target


@inline
def _travel(process: Process, run: Run, place: int) -> int:
    """Send someone along a route, and return where to; or return `place` if the candidate is thinned out."""
    status, routes, counts = run.status[0], process.routes, run.state[place]
    route, last = routes.first[place], routes.first[place + 1] - 1
    point = uniform(run.stream) * run.route_ceilings[last]
    while route < last:
        middle = (route + last) // 2
        route, last = (middle + 1, last) if run.route_ceilings[middle] <= point else (route, middle)
    signal = routes.rate.signal[route]
    if signal != CONSTANT:
        rate = signal_at(process.tables, signal, status.window, status.now, run.scratch[0])
        if uniform(run.stream) * process.tables.high[status.window, signal] >= rate:
            return place

    travellers = 0.0
    for compartment in range(process.compartments):
        travellers += counts[compartment] * routes.travels[compartment]
    rank = uniform(run.stream) * travellers
    destination: int = routes.destination[route]
    for compartment in range(process.compartments):
        rank -= counts[compartment] * routes.travels[compartment]
        if rank < 0:
            _move(run, process.transitions, place, compartment, destination, compartment, process.compartments)
            return destination
    return place


@inline
def _try_candidate(process: Process, run: Run) -> int:
    place, channel, point = _choose_channel(process, run)
    if channel == process.transitions:
        destination = _travel(process, run, place)
        outcome = _refresh(process, run, destination)
        if outcome != PAUSED:
            return outcome
    elif channel < process.transitions:  # rounding can put the point just past the last channel
        if process.is_smooth:
            if not _rates_now(process, run, place):
                return BAD_RATE
            if point - (run.ceilings[place, channel - 1] if channel else 0.0) >= run.scratch[0, channel]:
                return PAUSED
        run.state[place, process.compartments + channel] += 1
        for row in range(process.first_move[channel], process.first_move[channel + 1]):
            _move(run, channel, place, process.moves[row, 0], place, process.moves[row, 1], process.compartments)
    return _refresh(process, run, place)


@inline
def _report(process: Process, run: Run) -> None:
    status = run.status[0]
    places, columns = run.state.shape
    for place in range(places):
        for column in range(columns):
            run.reports[status.report, place, column] = run.state[place, column]
            if column >= process.compartments:
                run.state[place, column] = 0
    status.report += 1


@kernel
def advance_counts(process: Process, run: Run, last_report: int, budget: int) -> int:
    """Go on until `last_report` is written, `budget` candidates are tried, or the log is full."""
    status = run.status[0]
    while status.report <= last_report:
        outcome = _enter_window(process, run) if status.is_stale else PAUSED
        if outcome != PAUSED:
            return outcome
        report_time, window_end = process.times[status.report], process.tables.edges[status.window + 1]
        horizon = min(report_time, window_end)
        while True:
            if status.next_candidate == UNDRAWN:
                status.next_candidate = status.now + exponential(run.stream) / run.tree[1]
            if status.next_candidate >= horizon:
                break
            if budget <= 0 or status.logged + process.most_moves > run.log.size:
                return PAUSED
            budget -= 1
            status.candidates += 1
            status.now, status.next_candidate = status.next_candidate, UNDRAWN
            outcome = _try_candidate(process, run)
            if outcome != PAUSED:
                return outcome
        status.now = horizon
        if report_time <= window_end:
            _report(process, run)
        else:
            status.window += 1
            status.is_stale = 1
        budget -= len(run.state)
        if budget <= 0 and status.report <= last_report:
            return PAUSED
    return ARRIVED
