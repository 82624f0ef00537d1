"""The event loop for individuals: Gillespie's direct method, merged with a queue of the times at which sojourns end.

Each event's people are picked before the next event is chosen. An event that comes by its rate takes the same draws
as in direct/gillespie.py, so where people are alike the two loops give the same run.
"""

import numpy as np

from abmepi.engines.agents.membership import ANYONE
from abmepi.engines.direct.coupling_state import CouplingState
from abmepi.engines.direct.gillespie import (
    LOW_BITS,
    THINNED,
    advance_clock,
    age_someone,
    choose_channel,
    choose_destination,
    draw_candidate,
    fire,
    move_traveller,
    refresh_if_stale,
    take_candidate,
    thin_candidate,
    update_after_event,
)
from abmepi.engines.direct.rate_bounds import UNDRAWN
from abmepi.engines.individuals.queue import AHEAD, END_OF_BATCH, next_time, pop
from abmepi.engines.individuals.rules import NONE
from abmepi.engines.individuals.search import begin_search, finish_searches
from abmepi.engines.individuals.selection import choose_cause, choose_term, choose_travelling_compartment
from abmepi.engines.individuals.store import END, EXIT, RANK, SLOT, AgentStore, move_person, prefetch_person
from abmepi.engines.individuals.weight_tree import prefetch_leaf, prefetch_parent
from abmepi.engines.process import NOWHERE, Process
from abmepi.engines.streams import uniform
from abmepi.engines.workspace import ARRIVED, BAD_RATE, PAUSED, Workspace, horizon
from abmepi.jit.decorators import inline, kernel
from abmepi.jit.intrinsics import prefetch

_HOOK_DUE = -1  # an outcome: return to Python, which has a hook for this event
_ROUNDING = 1 + 1e-12  # so that sojourns of 0.1 and 0.2 end at the report at 0.3


@inline
def _next_to_leave(store: AgentStore) -> int:
    """Pop the queue and return the person whose sojourn ends, or ANYONE if the entry is void or a sentinel."""
    queue = store.queue
    end, person = next_time(queue), pop(queue)
    if person == END_OF_BATCH:
        store.needs_memory[0] = 1
        return ANYONE
    # Those who leave soon are prefetched in two steps: their row, and then their position in their list.
    taken = queue.status[0].taken
    prefetch_person(store, queue.batch[np.uint64(taken + AHEAD)].person)
    soon = queue.batch[np.uint64(taken + AHEAD // 2)].person
    if soon != END_OF_BATCH:
        slot, rank = store.numbers[np.uint64(soon), SLOT], store.numbers[np.uint64(soon), RANK]
        prefetch(store.pool, store.lists[slot].start + rank)
        for index in range(store.rules.slots[slot].first_sum, store.rules.slots[slot].end_sum):
            tree, layout = store.trees[store.rules.sums[index].trait], store.layouts[np.uint64(slot)]
            prefetch_leaf(tree, layout, rank)
            prefetch_parent(tree, layout, rank)
    return person if store.floats[np.uint64(person), END] == end else ANYONE


@inline
def _copy_infector(run: Workspace, first: int, own: int) -> None:
    """Name the person of log entry `own` as the infector in the event's other entries, which begin at `first`."""
    for index in range(first, run.status[0].logged):
        if index != own:
            run.log[index].infector, run.log[index].infector_slot = run.log[own].person, run.log[own].source


@inline
def choose_infector(
    process: Process,
    run: Workspace,
    store: AgentStore,
    coupling_state: CouplingState | None,
    origin: int,
    stratum: int,
    transition: int,
    part: int,
) -> int:
    """Return the term of the rate that an event is due to, and begin any search for its infector, before it is logged.

    `origin` is the event's stratum or, for a contact, the one that made it.
    """
    term = choose_term(process, run, store, stratum, part)
    if store.finds_infectors:
        slot, trait = choose_cause(process, run, store, coupling_state, origin, part, term)
        if slot != NONE:
            first, moves = run.status[0].logged, process.first_move[transition + 1] - process.first_move[transition]
            begin_search(store, run.log, first, moves, slot, trait, uniform(store.infector_stream))
    return term


@inline
def move_people(
    process: Process,
    run: Workspace,
    store: AgentStore,
    first: int,
    channel: int,
    term: int,
    person: int,
    is_a_journey: bool,
) -> None:
    """Pick and move the people of an event, whose log entries begin at `first`. The first is `person`, or ANYONE."""
    rules = store.rules
    for index in range(first, run.status[0].logged):
        run.log[np.uint64(index)].infector = run.log[np.uint64(index)].infector_slot = NONE
    for index in range(first, run.status[0].logged):
        entry, trait = run.log[np.uint64(index)], rules.travel_trait if is_a_journey else NONE
        entry.person = person if index == first else ANYONE
        if term != NONE and entry.source != NOWHERE:
            trait = rules.terms[np.uint64(term), np.uint64(rules.slots[np.uint64(entry.source)].compartment)]
        move_person(process, run, store, entry, trait)
    if store.finds_infectors and rules.moved_infector[channel] != NONE:
        _copy_infector(run, first, first + rules.moved_infector[channel])


@inline
def _fire_event(
    process: Process, run: Workspace, store: AgentStore, coupling_state: CouplingState | None, person: int
) -> int:
    """End that person's sojourn, or for ANYONE try the next candidate event. Return PAUSED if the loop can go on."""
    rules, first = store.rules, run.status[0].logged
    term, has_aged = NONE, False
    if person != ANYONE:
        row = store.numbers[np.uint64(person)]
        stratum, channel = rules.slots[np.uint64(row[SLOT])].stratum, int(row[EXIT])
        destination = stratum
    else:
        origin, channel, point = choose_channel(process, run, take_candidate(run))
        stratum = destination = origin
        if channel >= process.channels:
            return PAUSED
        if channel == process.transitions:
            destination = choose_destination(process, run, stratum)
            if destination == stratum:
                return PAUSED
        elif channel == process.ageing_channel:
            destination, channel, has_aged = age_someone(process, run, stratum), process.transitions, True
            if destination == THINNED:
                return PAUSED
        else:
            part = channel - (channel > process.transitions)
            stratum, channel = thin_candidate(process, run, coupling_state, origin, channel, point)
            if channel < 0:
                return PAUSED if channel == THINNED else BAD_RATE
            destination = stratum
            term = choose_infector(process, run, store, coupling_state, origin, stratum, channel, part)
    stratum, destination, channel = stratum & LOW_BITS, destination & LOW_BITS, channel & LOW_BITS
    is_a_journey = channel == process.transitions and not has_aged
    if is_a_journey:
        move_traveller(process, run, stratum, destination, choose_travelling_compartment(process, run, store, stratum))
    elif not has_aged:
        destination = fire(process, run, stratum, channel)
    move_people(process, run, store, first, channel, term, person, is_a_journey)
    if coupling_state is not None:  # noqa: SIM102 - numba drops the branch only if the test stands alone
        if coupling_state.triggers.program.size and next_time(store.queue) <= run.status[0].now * _ROUNDING:
            run.status[0].stop = run.status[0].now  # conditions wait for the sojourns that end together
    outcome = update_after_event(process, run, coupling_state, stratum, destination)
    return _HOOK_DUE if outcome == PAUSED and store.pauses[channel] else outcome


@inline
def _advance(
    process: Process,
    run: Workspace,
    store: AgentStore,
    coupling_state: CouplingState | None,
    last_report: int,
    budget: int,
) -> int:
    status = run.status[0]
    while status.report <= last_report:
        outcome = refresh_if_stale(process, run, coupling_state)
        if outcome != PAUSED:
            return outcome
        until = min(horizon(process, status.report, status.bound_interval), status.stop)
        while True:
            if budget <= 0 or store.needs_memory[0] or status.logged + process.max_moves > run.log.size:
                return PAUSED
            draw_candidate(run)
            end, person, until = next_time(store.queue), ANYONE, min(until, status.stop)
            is_an_exit = end <= until * _ROUNDING and (end <= status.next_candidate or status.next_candidate >= until)
            if status.next_candidate >= until and not is_an_exit:
                break
            budget -= 1
            if is_an_exit:
                person = _next_to_leave(store)
                if person == ANYONE:
                    continue
                # The rates will change, and an exponential waiting time is memoryless, so it can be redrawn.
                status.now, status.next_candidate = min(max(end, status.now), until), UNDRAWN
                status.candidates += 1
            outcome = _fire_event(process, run, store, coupling_state, person)
            if outcome != PAUSED or status.is_stale:
                return PAUSED if outcome == _HOOK_DUE else outcome
        outcome, budget = advance_clock(process, run, until, last_report, budget)
        if outcome != ARRIVED:
            return outcome
    return ARRIVED


@kernel
def advance_individuals(
    process: Process,
    run: Workspace,
    store: AgentStore,
    coupling_state: CouplingState | None,
    last_report: int,
    budget: int,
) -> int:
    """Run until `last_report` is written or `budget` is spent, and return the outcome, as `advance_counts` does.

    It also returns PAUSED when the store needs memory, and after an event of a channel in `store.pauses`.
    """
    outcome = _advance(process, run, store, coupling_state, last_report, budget)
    finish_searches(store, run.log)
    return outcome
