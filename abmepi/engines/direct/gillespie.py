"""Gillespie's direct method, with thinning (Lewis and Shedler, 1979) where rates vary smoothly in time.

It chooses which event happens next, and when, for the `agents` and `mesa` engines, and for `counts` wherever SIMD
lanes cannot be used.

Each stratum has a channel for each transition, for travel, for each kind of contact and for ageing. A channel's
*rate bound* is the most that its rate can be until the stratum's counts change or the bound interval ends.
*Candidate* events arrive at the total of the bounds, and are accepted with probability rate / bound, which is exact.
An event changes at most two strata, and a sum tree finds the next stratum in O(log strata).

The kernel can stop and resume at any point without changing the run, since it keeps the next candidate's time.
"""

import numpy as np

from abmepi.base.arrays import Mask, Vector
from abmepi.engines.direct.contacts import REJECTED, make_contact
from abmepi.engines.direct.coupling_state import CouplingState, couple_now, enter_coupled_interval, update_coupled
from abmepi.engines.direct.rate_bounds import UNDRAWN, enter_bound_interval, refresh_stratum
from abmepi.engines.direct.sum_tree import find_leaf, total_weight
from abmepi.engines.process import NOWHERE, Process, landing_stratum, next_age
from abmepi.engines.streams import Stream, exponential, uniform
from abmepi.engines.workspace import (
    ARRIVED,
    BAD_RATE,
    INTERRUPTED,
    PAUSED,
    Workspace,
    choose_route,
    has_valid_rates,
    horizon,
    is_thinned,
    pass_horizon,
    rates_at,
)
from abmepi.jit.decorators import inline, kernel, out_of_line
from abmepi.lowering.coupling import count_in
from abmepi.lowering.forcing.compiled_forcing import forcing_at
from abmepi.lowering.inputs import CONSTANT

THINNED, _INVALID = -1, -2  # returned instead of a transition, if the candidate is rejected or a rate is bad
LOW_BITS = 0xFFFFFFFF  # masking an index shows the compiler that it is not negative


@inline
def choose_channel(process: Process, workspace: Workspace, fraction: float) -> tuple[int, int, float]:
    """Return the stratum and the channel at this fraction of the total rate bound, and the point that chose them.

    The point is measured along the stratum's cumulative bounds, and thinning reuses it. Rounding can put it past the
    last channel, which gives the channel `process.channels`.
    """
    leaf, point = find_leaf(workspace.tree, fraction * total_weight(workspace.tree))
    stratum, point = (leaf & LOW_BITS, point) if leaf < len(workspace.state) else (0, np.inf)
    rate_bounds = workspace.rate_bounds[stratum]
    channel = 0
    for j in range(process.channels):
        channel += rate_bounds[np.uint64(j)] <= point
    return stratum, channel & LOW_BITS, point


@inline
def _log_move(
    process: Process, workspace: Workspace, channel: int, origin: int, source: int, destination: int, target: int
) -> None:
    """Log a move from the compartment `source` of the stratum `origin` to `target` of `destination`."""
    status = workspace.status[0]
    entry = workspace.log[np.uint64(status.logged)]
    status.logged += 1
    entry.time, entry.channel = status.now, channel
    entry.source = origin * process.compartments + source if source >= 0 else NOWHERE
    entry.target = destination * process.compartments + target if target >= 0 else NOWHERE


@inline
def choose_destination(process: Process, workspace: Workspace, origin: int) -> int:
    """Return the stratum that a candidate journey goes to, or `origin` itself if thinning rejects it."""
    status, routes, tables = workspace.status[0], process.routes, process.tables
    route = choose_route(process, workspace, origin, uniform(workspace.stream))
    interval, forcing_index = status.bound_interval, routes.rate.forcing_index[route]
    if forcing_index != CONSTANT and tables.low[interval, forcing_index] != tables.high[interval, forcing_index]:
        rate = forcing_at(tables, forcing_index, interval, status.now, workspace.scratch[0])
        if uniform(workspace.stream) * tables.high[interval, forcing_index] >= rate:
            return origin
    return int(routes.destination[route] & LOW_BITS)


@inline
def _choose_compartment(process: Process, workspace: Workspace, stratum: int, among: Mask) -> int:
    """Return the compartment of a person who is drawn uniformly from the stratum's people in those compartments."""
    counts = workspace.state[stratum]
    people = count_in(among, counts)  # type: ignore[arg-type]  # a mask serves as weights of 0 and 1
    rank, chosen = np.floor(uniform(workspace.stream) * people), 0
    for compartment in range(process.compartments):
        rank -= counts[compartment] * among[compartment]
        chosen += rank >= 0
    return chosen & LOW_BITS


@inline
def move_traveller(process: Process, workspace: Workspace, origin: int, destination: int, compartment: int) -> None:
    """Move one person of the compartment from one stratum to another, and log the move."""
    workspace.state[origin, compartment] -= 1
    workspace.state[destination, compartment] += 1
    _log_move(process, workspace, process.transitions, origin, compartment, destination, compartment)


@out_of_line
def age_someone(process: Process, workspace: Workspace, stratum: int) -> int:
    """Move one of the stratum's people to the next group, or from the last out of the model. It is logged as a journey.

    Returns the other stratum that has changed, which may be the same, or THINNED.
    """
    if is_thinned(process, workspace, stratum, process.ageing):
        return THINNED
    older, compartment = next_age(process, stratum), _choose_compartment(process, workspace, stratum, process.ages)
    if older != NOWHERE:
        move_traveller(process, workspace, stratum, older, compartment)
        return older
    workspace.state[stratum, compartment] -= 1
    _log_move(process, workspace, process.transitions, stratum, compartment, stratum, NOWHERE)
    return stratum


@inline
def thin_candidate(
    process: Process,
    workspace: Workspace,
    coupling_state: CouplingState | None,
    stratum: int,
    channel: int,
    point: float,
) -> tuple[int, int]:
    """Accept or reject a candidate other than a journey, and return the stratum and the transition of the event.

    A contact's event is in the stratum of the person met. The transition is THINNED if the candidate is rejected, and
    another negative number if a rate is bad.
    """
    if coupling_state is not None:
        if process.has_smooth_weights and coupling_state.recouples:
            couple_now(process, workspace, coupling_state.coupling)
        if channel > process.transitions:
            kind = channel - process.transitions - 1
            stratum = make_contact(process, workspace, coupling_state.coupling, coupling_state.contacts, stratum, kind)
            if stratum == REJECTED:
                return stratum, THINNED
            channel, point = coupling_state.contacts.transition[kind], -np.inf  # so that it is not thinned twice
    if not process.is_smooth:
        return stratum, channel
    now, rates = workspace.status[0].now, workspace.scratch[0]
    are_valid = rates_at(process, workspace, stratum, now, workspace.state[stratum], rates)
    if not are_valid and not has_valid_rates(process, workspace, stratum, now):
        return stratum, _INVALID
    is_accepted = point - (workspace.rate_bounds[stratum, channel - 1] if channel else 0.0) < rates[channel]
    return stratum, channel if is_accepted else THINNED


@inline
def fire(process: Process, workspace: Workspace, stratum: int, transition: int) -> int:
    """Apply one event of the transition to the counts, count it, and log its moves. Return where its outputs land."""
    state, change = workspace.state[stratum], process.stoichiometry[transition]
    for c in range(process.compartments):
        state[c] += change[c]
    state[np.uint64(process.compartments + transition)] += 1
    landing = stratum
    if process.changes_groups:
        landing = landing_stratum(process, stratum, transition) & LOW_BITS
        for c in range(process.compartments):
            workspace.state[landing, c] += process.exports[transition, c]
    for row in range(process.first_move[transition], process.first_move[transition + 1]):
        move = process.moves[np.uint64(row)]
        _log_move(process, workspace, transition, stratum, move[0], landing, move[1])
    return landing


@inline
def update_after_event(
    process: Process, workspace: Workspace, coupling_state: CouplingState | None, stratum: int, other: int
) -> int:
    """Update the rate bounds after an event that changed `stratum` and `other`, and return the outcome."""
    if coupling_state is not None:
        return update_coupled(process, workspace, coupling_state, stratum, other)
    outcome = PAUSED if other == stratum else refresh_stratum(process, workspace, other)
    return refresh_stratum(process, workspace, stratum) if outcome == PAUSED else outcome


@inline
def _try_candidate(process: Process, workspace: Workspace, coupling_state: CouplingState | None) -> int:
    """Move to the next candidate, and carry it out if it is accepted. Return PAUSED if the run can go on."""
    stratum, channel, point = choose_channel(process, workspace, take_candidate(workspace))
    if channel == process.transitions:
        other = choose_destination(process, workspace, stratum)
        if other == stratum:
            return PAUSED
        compartment = _choose_compartment(process, workspace, stratum, process.routes.travels)
        move_traveller(process, workspace, stratum, other, compartment)
    elif channel >= process.channels:  # rounding can put the point just past the last channel
        return PAUSED
    elif channel == process.ageing_channel:
        other = age_someone(process, workspace, stratum)
        if other == THINNED:
            return PAUSED
    else:
        stratum, transition = thin_candidate(process, workspace, coupling_state, stratum, channel, point)
        if transition < 0:
            return PAUSED if transition == THINNED else BAD_RATE
        other = fire(process, workspace, stratum, transition)
    return update_after_event(process, workspace, coupling_state, stratum, other)


@out_of_line
def _refill_draws(draws: Vector, stream: Stream) -> int:
    """Draw a waiting time and a uniform number for each of the next candidates, and return the first row to use.

    In a loop of their own, the processor can overlap the logarithms.
    """
    for i in range(len(draws)):
        draws[i, 0], draws[i, 1] = exponential(stream), uniform(stream)
    return 0


@inline
def draw_candidate(workspace: Workspace) -> None:
    """Draw the time of the next candidate, unless it has been drawn already."""
    status, draws = workspace.status[0], workspace.draws
    if status.next_candidate == UNDRAWN:
        status.drawn = status.drawn + 1 if status.drawn + 1 < len(draws) else _refill_draws(draws, workspace.stream)
        status.next_candidate = status.now + draws[np.uint64(status.drawn), 0] / total_weight(workspace.tree)


@inline
def take_candidate(workspace: Workspace) -> float:
    """Move the clock to the next candidate, and return the uniform random number that chooses its channel."""
    status = workspace.status[0]
    status.candidates += 1
    status.now, status.next_candidate = status.next_candidate, UNDRAWN
    return float(workspace.draws[np.uint64(status.drawn), 1])


@inline
def refresh_if_stale(process: Process, workspace: Workspace, coupling_state: CouplingState | None) -> int:
    """Recompute all the rate bounds if they are stale. Return PAUSED, or the fault."""
    if not workspace.status[0].is_stale:
        return PAUSED
    return (
        enter_bound_interval(process, workspace)
        if coupling_state is None
        else enter_coupled_interval(process, workspace, coupling_state)
    )


@inline
def advance_clock(
    process: Process, workspace: Workspace, until: float, last_report: int, budget: int
) -> tuple[int, int]:
    """Move the clock to `until`, the horizon or an intervention's time, when no event comes before it.

    Returns the outcome, which is ARRIVED if the kernel can go on, and the budget that is left.
    """
    status = workspace.status[0]
    if until >= status.stop:
        status.now = until
        return INTERRUPTED, budget
    pass_horizon(process, workspace)
    left = budget - len(workspace.state)
    return PAUSED if left <= 0 and status.report <= last_report else ARRIVED, left


@kernel
def advance_counts(
    process: Process, workspace: Workspace, coupling_state: CouplingState | None, last_report: int, budget: int
) -> int:
    """Simulate events, and return the outcome.

    It stops when `last_report` is written, `budget` candidates are tried, the log is full, or an intervention is due.
    """
    status = workspace.status[0]
    while status.report <= last_report:
        outcome = refresh_if_stale(process, workspace, coupling_state)
        if outcome != PAUSED:
            return outcome
        until = min(horizon(process, status.report, status.bound_interval), status.stop)
        while True:
            # It pauses before it looks ahead, so that batches can take over with no bias.
            if budget <= 0 or status.logged + process.max_moves > workspace.log.size:
                return PAUSED
            draw_candidate(workspace)
            if status.next_candidate >= until:
                break
            budget -= 1
            outcome = _try_candidate(process, workspace, coupling_state)
            if outcome != PAUSED or status.is_stale:
                return outcome
        outcome, budget = advance_clock(process, workspace, until, last_report, budget)
        if outcome != ARRIVED:
            return outcome
    return ARRIVED
