"""Which event happens next, and when: Gillespie's direct method, with thinning where rates are smooth.

Each place has a channel for each transition and one for travel. A channel's *ceiling* is the most that
its rate can be until the place's counts change or the window ends. Candidates arrive at the ceilings'
total rate and are accepted with probability rate / ceiling, which is exact (Lewis and Shedler, 1979).
An event touches at most two places, and a sum tree finds the next place in O(log places).

The kernel stops and resumes at will without changing the run, since the next candidate's time is kept.
"""

import numpy as np

from abmepi.base.arrays import Vector
from abmepi.engines.direct.contacts import IN_VAIN, make_contact
from abmepi.engines.direct.coupling_state import CouplingState, enter_with, follow_change
from abmepi.engines.direct.rate_bounds import UNDRAWN, enter_bound_interval, refresh
from abmepi.engines.direct.sum_tree import find_leaf, total_weight
from abmepi.engines.process import NOWHERE, Process
from abmepi.engines.streams import Stream, exponential, uniform
from abmepi.engines.workspace import (
    ARRIVED,
    BAD_RATE,
    INTERRUPTED,
    PAUSED,
    Workspace,
    choose_route,
    has_sound_rates,
    horizon,
    pass_horizon,
    rates_at,
)
from abmepi.jit.decorators import inline, kernel, rarely
from abmepi.system.forcing.timeline import forcing_at
from abmepi.system.parameters import CONSTANT

THINNED, _BAD = -1, -2  # in place of a transition
LOW_BITS = 0xFFFFFFFF  # masking an index shows the compiler that it is not negative


@inline
def choose_channel(process: Process, run: Workspace, fraction: float) -> tuple[int, int, float]:
    """Return the place, the channel, and a point that is uniform below that channel's ceiling."""
    leaf, point = find_leaf(run.tree, fraction * total_weight(run.tree))
    place, point = (leaf & LOW_BITS, point) if leaf < len(run.state) else (0, np.inf)
    rate_bounds = run.rate_bounds[place]
    channel = 0
    for j in range(process.channels):
        channel += rate_bounds[np.uint64(j)] <= point
    return place, channel & LOW_BITS, point


@inline
def _log(run: Workspace, channel: int, place: int, source: int, to_place: int, target: int, compartments: int) -> None:
    status = run.status[0]
    entry = run.log[np.uint64(status.logged)]
    status.logged += 1
    entry.time, entry.channel = status.now, channel
    entry.source = place * compartments + source if source >= 0 else NOWHERE
    entry.target = to_place * compartments + target if target >= 0 else NOWHERE


@inline
def choose_destination(process: Process, run: Workspace, place: int) -> int:
    """Or `place` itself, if the candidate is thinned out."""
    status, routes = run.status[0], process.routes
    route = choose_route(process, run, place, uniform(run.stream))
    forcing_index = routes.rate.forcing_index[route]
    if (
        forcing_index != CONSTANT
        and process.tables.low[status.bound_interval, forcing_index]
        != process.tables.high[status.bound_interval, forcing_index]
    ):
        rate = forcing_at(process.tables, forcing_index, status.bound_interval, status.now, run.scratch[0])
        if uniform(run.stream) * process.tables.high[status.bound_interval, forcing_index] >= rate:
            return place
    return int(routes.destination[route] & LOW_BITS)


@inline
def _choose_travelling_compartment(process: Process, run: Workspace, place: int) -> int:
    travellers, counts, travels = 0.0, run.state[place], process.routes.travels
    for compartment in range(process.compartments):
        travellers += counts[compartment] * travels[compartment]
    rank, chosen = np.floor(uniform(run.stream) * travellers), 0
    for compartment in range(process.compartments):
        rank -= counts[compartment] * travels[compartment]
        chosen += rank >= 0
    return chosen & LOW_BITS


@inline
def send(process: Process, run: Workspace, place: int, destination: int, compartment: int) -> None:
    run.state[place, compartment] -= 1
    run.state[destination, compartment] += 1
    _log(run, process.transitions, place, compartment, destination, compartment, process.compartments)


@inline
def confirm(
    process: Process, run: Workspace, coupling_state: CouplingState | None, place: int, channel: int, point: float
) -> tuple[int, int]:
    """Where a candidate that is no journey happens, and its transition. That is negative if it does not happen."""
    if coupling_state is not None:  # noqa: SIM102 - numba drops the branch only if the test stands alone
        if channel > process.transitions:
            kind = channel - process.transitions - 1
            place = make_contact(process, run, coupling_state.coupling, coupling_state.contacts, place, kind)
            if place == IN_VAIN:
                return place, THINNED
            channel, point = coupling_state.contacts.transition[kind], -np.inf
    if not process.is_smooth:
        return place, channel
    now = run.status[0].now
    are_sound = rates_at(process, run, place, now, run.state[place], run.scratch[0])
    if not are_sound and not has_sound_rates(process, run, place, now):
        return place, _BAD
    is_accepted = point - (run.rate_bounds[place, channel - 1] if channel else 0.0) < run.scratch[0, channel]
    return place, channel if is_accepted else THINNED


@inline
def fire(process: Process, run: Workspace, place: int, transition: int) -> None:
    state, change = run.state[place], process.stoichiometry[transition]
    for c in range(process.compartments):
        state[c] += change[c]
    state[np.uint64(process.compartments + transition)] += 1
    for row in range(process.first_move[transition], process.first_move[transition + 1]):
        move = process.moves[np.uint64(row)]
        _log(run, transition, place, move[0], place, move[1], process.compartments)


@inline
def follow(process: Process, run: Workspace, coupling_state: CouplingState | None, place: int, other: int) -> int:
    """Bring the ceilings up to date after an event in one place, or a journey between two."""
    if coupling_state is not None:
        return follow_change(process, run, coupling_state, place, other)
    outcome = PAUSED if other == place else refresh(process, run, other)
    return refresh(process, run, place) if outcome == PAUSED else outcome


@inline
def _try_candidate(process: Process, run: Workspace, coupling_state: CouplingState | None) -> int:
    place, channel, point = choose_channel(process, run, take_candidate(run))
    if channel == process.transitions:
        other = choose_destination(process, run, place)
        if other == place:
            return PAUSED
        send(process, run, place, other, _choose_travelling_compartment(process, run, place))
    elif channel >= process.channels:  # rounding can put the point just past the last channel
        return PAUSED
    else:
        place, transition = confirm(process, run, coupling_state, place, channel, point)
        if transition < 0:
            return PAUSED if transition == THINNED else BAD_RATE
        fire(process, run, place, transition)
        other = place
    return follow(process, run, coupling_state, place, other)


@rarely
def _draw_more(draws: Vector, stream: Stream) -> int:
    """A wait and a choice for each of the next candidates. In a loop of their own, the logarithms overlap."""
    for i in range(len(draws)):
        draws[i, 0], draws[i, 1] = exponential(stream), uniform(stream)
    return 0


@inline
def draw_candidate(run: Workspace) -> None:
    """The next one's time, unless that is known."""
    status = run.status[0]
    if status.next_candidate == UNDRAWN:
        status.drawn = status.drawn + 1 if status.drawn + 1 < len(run.draws) else _draw_more(run.draws, run.stream)
        status.next_candidate = status.now + run.draws[np.uint64(status.drawn), 0] / total_weight(run.tree)


@inline
def take_candidate(run: Workspace) -> float:
    """Go on to its time, and return the fraction that chooses its channel."""
    status = run.status[0]
    status.candidates += 1
    status.now, status.next_candidate = status.next_candidate, UNDRAWN
    return float(run.draws[np.uint64(status.drawn), 1])


@inline
def catch_up(process: Process, run: Workspace, coupling_state: CouplingState | None) -> int:
    if not run.status[0].is_stale:
        return PAUSED
    return enter_bound_interval(process, run) if coupling_state is None else enter_with(process, run, coupling_state)


@inline
def go_on_to(process: Process, run: Workspace, until: float, last_report: int, budget: int) -> tuple[int, int]:
    """Once nothing more comes before `until`. Returns ARRIVED if the run can go on, and the budget that is left."""
    status = run.status[0]
    if until >= status.stop:
        status.now = until
        return INTERRUPTED, budget
    pass_horizon(process, run)
    left = budget - len(run.state)
    return PAUSED if left <= 0 and status.report <= last_report else ARRIVED, left


@inline
def _advance(
    process: Process, run: Workspace, coupling_state: CouplingState | None, last_report: int, budget: int
) -> int:
    status = run.status[0]
    while status.report <= last_report:
        outcome = catch_up(process, run, coupling_state)
        if outcome != PAUSED:
            return outcome
        until = min(horizon(process, status.report, status.bound_interval), status.stop)
        while True:
            draw_candidate(run)
            if status.next_candidate >= until:
                break
            if budget <= 0 or status.logged + process.most_moves > run.log.size:
                return PAUSED
            budget -= 1
            outcome = _try_candidate(process, run, coupling_state)
            if outcome != PAUSED or status.is_stale:
                return outcome
        outcome, budget = go_on_to(process, run, until, last_report, budget)
        if outcome != ARRIVED:
            return outcome
    return ARRIVED


@kernel
def advance_counts(process: Process, run: Workspace, last_report: int, budget: int) -> int:
    """Go on until `last_report` is written, `budget` candidates are tried, the log is full, or an event is due."""
    return _advance(process, run, None, last_report, budget)


@kernel
def advance_with(process: Process, run: Workspace, coupling_state: CouplingState, last_report: int, budget: int) -> int:
    """The same where strata are coupled or conditions are watched. Other scenarios neither compile nor run that."""
    return _advance(process, run, coupling_state, last_report, budget)
