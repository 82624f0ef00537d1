"""The loop of events.py, in which stays also end, and each event's people are picked before the next is chosen.

An event that comes by its rate takes the same draws as it does there. So where people are alike, the run is the same.
"""

import numpy as np

from abmepi.engines.agents.membership import ANYONE
from abmepi.engines.direct.coupling_state import CouplingState
from abmepi.engines.direct.gillespie import (
    LOW_BITS,
    THINNED,
    catch_up,
    choose_channel,
    choose_destination,
    confirm,
    draw_candidate,
    fire,
    follow,
    go_on_to,
    send,
    take_candidate,
)
from abmepi.engines.direct.rate_bounds import UNDRAWN
from abmepi.engines.individuals.choosing import choose_cause, choose_term, choose_travelling_compartment
from abmepi.engines.individuals.queue import AHEAD, BATCH_IS_OVER, next_time, pop
from abmepi.engines.individuals.rules import NONE
from abmepi.engines.individuals.search import begin_search, finish_searches
from abmepi.engines.individuals.store import END, EXIT, RANK, SLOT, AgentStore, fetch_person, move_person
from abmepi.engines.individuals.weights import fetch_leaf, fetch_twig
from abmepi.engines.process import NOWHERE, Process
from abmepi.engines.streams import uniform
from abmepi.engines.workspace import ARRIVED, BAD_RATE, PAUSED, Workspace, horizon
from abmepi.jit.decorators import inline, kernel
from abmepi.jit.intrinsics import prefetch

_WANTED = -1  # an outcome: Python wants to see this event
_ROUNDING = 1 + 1e-12  # stays of 0.1 and 0.2 end at the report at 0.3


@inline
def _next_to_leave(store: AgentStore) -> int:
    """Take the queue's first entry, and return its person, or ANYONE if they left by another way."""
    queue = store.queue
    end, person = next_time(queue), pop(queue)
    if person == BATCH_IS_OVER:
        store.is_short[0] = 1
        return ANYONE
    # Those who come soon are fetched in two steps: the person, and then their place in their list.
    taken = queue.marks[0].taken
    fetch_person(store, queue.batch[np.uint64(taken + AHEAD)].person)
    soon = queue.batch[np.uint64(taken + AHEAD // 2)].person
    if soon != BATCH_IS_OVER:
        slot, rank = store.numbers[np.uint64(soon), SLOT], store.numbers[np.uint64(soon), RANK]
        prefetch(store.pool, store.lists[slot].start + rank)
        for index in range(store.rules.slots[slot].first_sum, store.rules.slots[slot].end_sum):
            tree, layout = store.trees[store.rules.sums[index].trait], store.layouts[np.uint64(slot)]
            fetch_leaf(tree, layout, rank)
            fetch_twig(tree, layout, rank)
    return person if store.floats[np.uint64(person), END] == end else ANYONE


@inline
def _name_infector(run: Workspace, first: int, own: int) -> None:
    """Of an event's entries, where the person of one is the infector."""
    for index in range(first, run.status[0].logged):
        if index != own:
            run.log[index].infector, run.log[index].infector_slot = run.log[own].person, run.log[own].source


@inline
def _carry_out(
    process: Process, run: Workspace, store: AgentStore, coupling_state: CouplingState | None, person: int
) -> int:
    """The end of that person's stay, or for ANYONE the next candidate."""
    rules, first = store.rules, run.status[0].logged
    term = NONE
    if person != ANYONE:
        row = store.numbers[np.uint64(person)]
        place, channel = rules.slots[np.uint64(row[SLOT])].stratum, int(row[EXIT])
        other = place
    else:
        origin, channel, point = choose_channel(process, run, take_candidate(run))
        place = other = origin
        if channel >= process.channels:
            return PAUSED
        if channel == process.transitions:
            other = choose_destination(process, run, place)
            if other == place:
                return PAUSED
        else:
            part = channel - (channel > process.transitions)
            place, channel = confirm(process, run, coupling_state, origin, channel, point)
            if channel < 0:
                return PAUSED if channel == THINNED else BAD_RATE
            other, term = place, choose_term(process, run, store, place, part)
            if store.finds_infectors:
                slot, weighing = choose_cause(process, run, store, coupling_state, origin, part, term)
                if slot != NONE:
                    moves = process.first_move[channel + 1] - process.first_move[channel]
                    begin_search(store, run.log, first, moves, slot, weighing, uniform(store.infector_stream))
    place, other, channel = place & LOW_BITS, other & LOW_BITS, channel & LOW_BITS
    if channel == process.transitions:
        send(process, run, place, other, choose_travelling_compartment(process, run, store, place))
    else:
        fire(process, run, place, channel)
    for index in range(first, run.status[0].logged):
        run.log[np.uint64(index)].infector = run.log[np.uint64(index)].infector_slot = NONE
    for index in range(first, run.status[0].logged):
        entry, trait = run.log[np.uint64(index)], rules.travel_trait if channel == process.transitions else NONE
        entry.person = person if index == first else ANYONE
        if term != NONE and entry.source != NOWHERE:
            trait = rules.terms[np.uint64(term), np.uint64(rules.slots[np.uint64(entry.source)].compartment)]
        move_person(process, run, store, entry, trait)
    if store.finds_infectors and rules.moved_infector[channel] != NONE:
        _name_infector(run, first, first + rules.moved_infector[channel])
    if coupling_state is not None:  # noqa: SIM102 - numba drops the branch only if the test stands alone
        if coupling_state.triggers.program.size and next_time(store.queue) <= run.status[0].now * _ROUNDING:
            run.status[0].stop = run.status[0].now  # conditions wait for the stays that end together
    outcome = follow(process, run, coupling_state, place, other)
    return _WANTED if outcome == PAUSED and store.pauses[channel] else outcome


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
        outcome = catch_up(process, run, coupling_state)
        if outcome != PAUSED:
            return outcome
        until = min(horizon(process, status.report, status.bound_interval), status.stop)
        while True:
            if budget <= 0 or store.is_short[0] or status.logged + process.most_moves > run.log.size:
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
                # The rates will change, and a wait that has no memory can be drawn again.
                status.now, status.next_candidate = min(max(end, status.now), until), UNDRAWN
                status.candidates += 1
            outcome = _carry_out(process, run, store, coupling_state, person)
            if outcome != PAUSED or status.is_stale:
                return PAUSED if outcome == _WANTED else outcome
        outcome, budget = go_on_to(process, run, until, last_report, budget)
        if outcome != ARRIVED:
            return outcome
    return ARRIVED


@kernel
def advance_people(process: Process, run: Workspace, store: AgentStore, last_report: int, budget: int) -> int:
    """As `advance_counts`. It also returns when the crowd is short of something, and after a channel that pauses."""
    outcome = _advance(process, run, store, None, last_report, budget)
    finish_searches(store, run.log)
    return outcome


@kernel
def advance_people_with(
    process: Process, run: Workspace, store: AgentStore, coupling_state: CouplingState, last_report: int, budget: int
) -> int:
    outcome = _advance(process, run, store, coupling_state, last_report, budget)
    finish_searches(store, run.log)
    return outcome
