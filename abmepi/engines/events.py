"""Which event happens next, and when: Gillespie's direct method, with thinning where rates are smooth.

Each place has a channel for each transition and one for travel. A channel's *ceiling* is the most that
its rate can be until the place's counts change or the window ends. Candidates arrive at the ceilings'
total rate and are accepted with probability rate / ceiling, which is exact (Lewis and Shedler, 1979).
An event touches at most two places, and a sum tree finds the next place in O(log places).

The kernel stops and resumes at will without changing the run, since the next candidate's time is kept.
"""

import numpy as np

from abmepi.engines.process import NOWHERE, Process
from abmepi.engines.state import (
    ARRIVED,
    BAD_RATE,
    NO_CEILING,
    PAUSED,
    Run,
    choose_route,
    has_sound_rates,
    horizon,
    pass_horizon,
    rates_at,
)
from abmepi.engines.streams import Stream, exponential, uniform
from abmepi.engines.sum_tree import find_leaf, set_weight, total_weight
from abmepi.system.jit import inline, kernel, rarely, run_program
from abmepi.system.lowering import CONSTANT
from abmepi.system.timeline import signal_at
from abmepi.system.windows import Vector

_UNDRAWN = -1.0
_LOW_BITS = 0xFFFFFFFF  # masking an index shows the compiler that it is not negative


@inline
def _update_place(process: Process, run: Run, place: int) -> bool:
    """Work out the place's ceilings and the sums above it. Return whether they look sound."""
    ceilings = run.ceilings[place]
    run_program(process.ceilings, 0.0, run.state[place], run.limits[place], ceilings)
    total = ceilings[process.transitions]
    set_weight(run.tree, place, total)
    return bool((ceilings[process.transitions + 1] >= 0) & (total < np.inf))


@rarely
def _diagnose(process: Process, run: Run, place: int) -> int:
    if not has_sound_rates(process, run, place, run.status[0].now):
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
        if process.routes_vary or status.now == process.times[0]:
            leaving = 0.0
            for route in range(routes.first[place], routes.first[place + 1]):
                signal = routes.rate.signal[route]
                leaving += (
                    routes.rate.value[route] if signal == CONSTANT else max(tables.high[status.window, signal], 0.0)
                )
                run.route_totals[route] = leaving
            limits[2 * coefficients] = leaving
        _update_place(process, run, place)
        outcome = _diagnose(process, run, place)
        if outcome != PAUSED:
            return outcome
    status.is_stale, status.next_candidate = 0, _UNDRAWN
    return PAUSED


@inline
def _choose_channel(process: Process, run: Run, fraction: float) -> tuple[int, int, float]:
    """Return the place, the channel, and a point that is uniform below that channel's ceiling."""
    leaf, point = find_leaf(run.tree, fraction * total_weight(run.tree))
    place, point = (leaf & _LOW_BITS, point) if leaf < len(run.state) else (0, np.inf)
    ceilings = run.ceilings[place]
    channel = 0
    for j in range(process.transitions + 1):
        channel += ceilings[np.uint64(j)] <= point
    return place, channel & _LOW_BITS, point


@inline
def _log(run: Run, channel: int, place: int, source: int, to_place: int, target: int, compartments: int) -> None:
    status = run.status[0]
    entry = run.log[np.uint64(status.logged)]
    status.logged += 1
    entry.time, entry.channel = status.now, channel
    entry.source = place * compartments + source if source >= 0 else NOWHERE
    entry.target = to_place * compartments + target if target >= 0 else NOWHERE


@inline
def _travel(process: Process, run: Run, place: int) -> int:
    """Send someone along a route, and return where to; or return `place` if the candidate is thinned out."""
    status, routes, counts = run.status[0], process.routes, run.state[place]
    route = choose_route(process, run, place, uniform(run.stream))
    signal = routes.rate.signal[route]
    if signal != CONSTANT:
        rate = signal_at(process.tables, signal, status.window, status.now, run.scratch[0])
        if uniform(run.stream) * process.tables.high[status.window, signal] >= rate:
            return place

    travellers = 0.0
    for compartment in range(process.compartments):
        travellers += counts[compartment] * routes.travels[compartment]
    rank, chosen = np.floor(uniform(run.stream) * travellers), 0
    for compartment in range(process.compartments):
        rank -= counts[compartment] * routes.travels[compartment]
        chosen += rank >= 0
    destination: int = routes.destination[route] & _LOW_BITS
    counts[chosen & _LOW_BITS] -= 1
    run.state[destination, chosen & _LOW_BITS] += 1
    _log(run, process.transitions, place, chosen, destination, chosen, process.compartments)
    return destination


@inline
def _try_candidate(process: Process, run: Run, fraction: float) -> int:
    place, channel, point = _choose_channel(process, run, fraction)
    if channel == process.transitions:
        destination = _travel(process, run, place)
        outcome = _refresh(process, run, destination)
        if outcome != PAUSED:
            return outcome
    elif channel < process.transitions:  # rounding can put the point just past the last channel
        if process.is_smooth:
            now = run.status[0].now
            are_sound = rates_at(process, run, place, now, run.state[place], run.scratch[0])
            if not are_sound and not has_sound_rates(process, run, place, now):
                return BAD_RATE
            if point - (run.ceilings[place, channel - 1] if channel else 0.0) >= run.scratch[0, channel]:
                return PAUSED
        state, change = run.state[place], process.changes[channel]
        for c in range(process.compartments):
            state[c] += change[c]
        outcome = _refresh(process, run, place)
        state[np.uint64(process.compartments + channel)] += 1
        for row in range(process.first_move[channel], process.first_move[channel + 1]):
            move = process.moves[np.uint64(row)]
            _log(run, channel, place, move[0], place, move[1], process.compartments)
        return outcome
    return _refresh(process, run, place)


@rarely
def _draw_more(draws: Vector, stream: Stream) -> int:
    """A wait and a choice for each of the next candidates. In a loop of their own, the logarithms overlap."""
    for i in range(len(draws)):
        draws[i, 0], draws[i, 1] = exponential(stream), uniform(stream)
    return 0


@kernel
def advance_counts(process: Process, run: Run, last_report: int, budget: int) -> int:
    """Go on until `last_report` is written, `budget` candidates are tried, or the log is full."""
    status = run.status[0]
    while status.report <= last_report:
        outcome = _enter_window(process, run) if status.is_stale else PAUSED
        if outcome != PAUSED:
            return outcome
        until = horizon(process, status.report, status.window)
        while True:
            if status.next_candidate == _UNDRAWN:
                status.drawn = (
                    status.drawn + 1 if status.drawn + 1 < len(run.draws) else _draw_more(run.draws, run.stream)
                )
                status.next_candidate = status.now + run.draws[np.uint64(status.drawn), 0] / total_weight(run.tree)
            if status.next_candidate >= until:
                break
            if budget <= 0 or status.logged + process.most_moves > run.log.size:
                return PAUSED
            budget -= 1
            status.candidates += 1
            status.now, status.next_candidate = status.next_candidate, _UNDRAWN
            outcome = _try_candidate(process, run, run.draws[np.uint64(status.drawn), 1])
            if outcome != PAUSED:
                return outcome
        pass_horizon(process, run)
        budget -= len(run.state)
        if budget <= 0 and status.report <= last_report:
            return PAUSED
    return ARRIVED
