"""Which event happens next, and when: Gillespie's direct method, with thinning where rates are smooth.

Each place has a channel for each transition and one for travel. A channel's *ceiling* is the most that
its rate can be until the place's counts change or the window ends. Candidates arrive at the ceilings'
total rate and are accepted with probability rate / ceiling, which is exact (Lewis and Shedler, 1979).
An event touches at most two places, and a sum tree finds the next place in O(log places).

The kernel stops and resumes at will without changing the run, since the next candidate's time is kept.
"""

import numpy as np

from abmepi.engines.ceilings import UNDRAWN, enter_window, refresh
from abmepi.engines.contacts import IN_VAIN, make_contact
from abmepi.engines.process import NOWHERE, Process
from abmepi.engines.state import (
    ARRIVED,
    BAD_RATE,
    INTERRUPTED,
    PAUSED,
    Run,
    choose_route,
    has_sound_rates,
    horizon,
    pass_horizon,
    rates_at,
)
from abmepi.engines.streams import Stream, exponential, uniform
from abmepi.engines.structure import Structure, enter_with, follow_change
from abmepi.engines.sum_tree import find_leaf, total_weight
from abmepi.system.inputs import CONSTANT
from abmepi.system.jit import inline, kernel, rarely
from abmepi.system.timeline import signal_at
from abmepi.system.windows import Vector

_LOW_BITS = 0xFFFFFFFF  # masking an index shows the compiler that it is not negative


@inline
def _choose_channel(process: Process, run: Run, fraction: float) -> tuple[int, int, float]:
    """Return the place, the channel, and a point that is uniform below that channel's ceiling."""
    leaf, point = find_leaf(run.tree, fraction * total_weight(run.tree))
    place, point = (leaf & _LOW_BITS, point) if leaf < len(run.state) else (0, np.inf)
    ceilings = run.ceilings[place]
    channel = 0
    for j in range(process.channels):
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
    if signal != CONSTANT and process.tables.low[status.window, signal] != process.tables.high[status.window, signal]:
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
def _is_accepted(process: Process, run: Run, place: int, channel: int, point: float) -> int:
    """1 or 0, or −1 for a bad rate."""
    now = run.status[0].now
    are_sound = rates_at(process, run, place, now, run.state[place], run.scratch[0])
    if not are_sound and not has_sound_rates(process, run, place, now):
        return -1
    return int(point - (run.ceilings[place, channel - 1] if channel else 0.0) < run.scratch[0, channel])


@inline
def _try_candidate(process: Process, run: Run, structure: Structure | None, fraction: float) -> int:
    place, channel, point = _choose_channel(process, run, fraction)
    other = place
    if channel == process.transitions:
        other = _travel(process, run, place)
    elif channel >= process.channels:  # rounding can put the point just past the last channel
        return PAUSED
    else:
        if structure is not None:  # noqa: SIM102 - numba drops the branch only if the test stands alone
            if channel > process.transitions:
                kind = channel - process.transitions - 1
                other = place = make_contact(process, run, structure.coupling, structure.contacts, place, kind)
                if place == IN_VAIN:
                    return PAUSED
                channel, point = structure.contacts.transition[kind], -np.inf
        verdict = _is_accepted(process, run, place, channel, point) if process.is_smooth else 1
        if verdict <= 0:
            return BAD_RATE if verdict else PAUSED
        state, change = run.state[place], process.changes[channel]
        for c in range(process.compartments):
            state[c] += change[c]
        state[np.uint64(process.compartments + channel)] += 1
        for row in range(process.first_move[channel], process.first_move[channel + 1]):
            move = process.moves[np.uint64(row)]
            _log(run, channel, place, move[0], place, move[1], process.compartments)
    if structure is not None:
        return follow_change(process, run, structure, place, other)
    outcome = PAUSED if other == place else refresh(process, run, other)
    return refresh(process, run, place) if outcome == PAUSED else outcome


@rarely
def _draw_more(draws: Vector, stream: Stream) -> int:
    """A wait and a choice for each of the next candidates. In a loop of their own, the logarithms overlap."""
    for i in range(len(draws)):
        draws[i, 0], draws[i, 1] = exponential(stream), uniform(stream)
    return 0


@inline
def _advance(process: Process, run: Run, structure: Structure | None, last_report: int, budget: int) -> int:
    status = run.status[0]
    while status.report <= last_report:
        outcome = PAUSED
        if status.is_stale:
            outcome = enter_window(process, run) if structure is None else enter_with(process, run, structure)
        if outcome != PAUSED:
            return outcome
        until = min(horizon(process, status.report, status.window), status.stop)
        while True:
            if status.next_candidate == UNDRAWN:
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
            status.now, status.next_candidate = status.next_candidate, UNDRAWN
            outcome = _try_candidate(process, run, structure, run.draws[np.uint64(status.drawn), 1])
            if outcome != PAUSED or status.is_stale:
                return outcome
        if until >= status.stop:
            status.now = until
            return INTERRUPTED
        pass_horizon(process, run)
        budget -= len(run.state)
        if budget <= 0 and status.report <= last_report:
            return PAUSED
    return ARRIVED


@kernel
def advance_counts(process: Process, run: Run, last_report: int, budget: int) -> int:
    """Go on until `last_report` is written, `budget` candidates are tried, the log is full, or an event is due."""
    return _advance(process, run, None, last_report, budget)


@kernel
def advance_with(process: Process, run: Run, structure: Structure, last_report: int, budget: int) -> int:
    """The same where strata are coupled or conditions are watched. Other scenarios neither compile nor run that."""
    return _advance(process, run, structure, last_report, budget)
