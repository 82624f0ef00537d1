"""The loop of events.py, in which stays also end, and each event's people are picked before the next is chosen.

An event that comes by its rate takes the same draws as it does there. So where people are alike, the run is the same.
"""

import numpy as np

from abmepi.engines.agents.membership import ANYONE
from abmepi.engines.direct.coupling_state import Structure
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
from abmepi.engines.individuals.store import END, EXIT, RANK, SLOT, Crowd, fetch_person, move_person
from abmepi.engines.individuals.weights import fetch_leaf, fetch_twig
from abmepi.engines.process import NOWHERE, Process
from abmepi.engines.streams import uniform
from abmepi.engines.workspace import ARRIVED, BAD_RATE, PAUSED, Run, horizon
from abmepi.jit.decorators import inline, kernel
from abmepi.jit.intrinsics import prefetch

_WANTED = -1  # an outcome: Python wants to see this event
_ROUNDING = 1 + 1e-12  # stays of 0.1 and 0.2 end at the report at 0.3


@inline
def _next_to_leave(crowd: Crowd) -> int:
    """Take the queue's first entry, and return its person, or ANYONE if they left by another way."""
    queue = crowd.queue
    end, person = next_time(queue), pop(queue)
    if person == BATCH_IS_OVER:
        crowd.is_short[0] = 1
        return ANYONE
    # Those who come soon are fetched in two steps: the person, and then their place in their list.
    taken = queue.marks[0].taken
    fetch_person(crowd, queue.batch[np.uint64(taken + AHEAD)].person)
    soon = queue.batch[np.uint64(taken + AHEAD // 2)].person
    if soon != BATCH_IS_OVER:
        slot, rank = crowd.numbers[np.uint64(soon), SLOT], crowd.numbers[np.uint64(soon), RANK]
        prefetch(crowd.pool, crowd.lists[slot].start + rank)
        for index in range(crowd.rules.slots[slot].first_sum, crowd.rules.slots[slot].end_sum):
            tree, layout = crowd.trees[crowd.rules.sums[index].trait], crowd.layouts[np.uint64(slot)]
            fetch_leaf(tree, layout, rank)
            fetch_twig(tree, layout, rank)
    return person if crowd.floats[np.uint64(person), END] == end else ANYONE


@inline
def _name_infector(run: Run, first: int, own: int) -> None:
    """Of an event's entries, where the person of one is the infector."""
    for index in range(first, run.status[0].logged):
        if index != own:
            run.log[index].infector, run.log[index].infector_slot = run.log[own].person, run.log[own].source


@inline
def _carry_out(process: Process, run: Run, crowd: Crowd, structure: Structure | None, person: int) -> int:
    """The end of that person's stay, or for ANYONE the next candidate."""
    rules, first = crowd.rules, run.status[0].logged
    term = NONE
    if person != ANYONE:
        row = crowd.numbers[np.uint64(person)]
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
            place, channel = confirm(process, run, structure, origin, channel, point)
            if channel < 0:
                return PAUSED if channel == THINNED else BAD_RATE
            other, term = place, choose_term(process, run, crowd, place, part)
            if crowd.finds_infectors:
                slot, weighing = choose_cause(process, run, crowd, structure, origin, part, term)
                if slot != NONE:
                    moves = process.first_move[channel + 1] - process.first_move[channel]
                    begin_search(crowd, run.log, first, moves, slot, weighing, uniform(crowd.infector_stream))
    place, other, channel = place & LOW_BITS, other & LOW_BITS, channel & LOW_BITS
    if channel == process.transitions:
        send(process, run, place, other, choose_travelling_compartment(process, run, crowd, place))
    else:
        fire(process, run, place, channel)
    for index in range(first, run.status[0].logged):
        run.log[np.uint64(index)].infector = run.log[np.uint64(index)].infector_slot = NONE
    for index in range(first, run.status[0].logged):
        entry, trait = run.log[np.uint64(index)], rules.travel_trait if channel == process.transitions else NONE
        entry.person = person if index == first else ANYONE
        if term != NONE and entry.source != NOWHERE:
            trait = rules.terms[np.uint64(term), np.uint64(rules.slots[np.uint64(entry.source)].compartment)]
        move_person(process, run, crowd, entry, trait)
    if crowd.finds_infectors and rules.moved_infector[channel] != NONE:
        _name_infector(run, first, first + rules.moved_infector[channel])
    if structure is not None:  # noqa: SIM102 - numba drops the branch only if the test stands alone
        if structure.watch.program.size and next_time(crowd.queue) <= run.status[0].now * _ROUNDING:
            run.status[0].stop = run.status[0].now  # conditions wait for the stays that end together
    outcome = follow(process, run, structure, place, other)
    return _WANTED if outcome == PAUSED and crowd.pauses[channel] else outcome


@inline
def _advance(
    process: Process, run: Run, crowd: Crowd, structure: Structure | None, last_report: int, budget: int
) -> int:
    status = run.status[0]
    while status.report <= last_report:
        outcome = catch_up(process, run, structure)
        if outcome != PAUSED:
            return outcome
        until = min(horizon(process, status.report, status.window), status.stop)
        while True:
            if budget <= 0 or crowd.is_short[0] or status.logged + process.most_moves > run.log.size:
                return PAUSED
            draw_candidate(run)
            end, person, until = next_time(crowd.queue), ANYONE, min(until, status.stop)
            is_an_exit = end <= until * _ROUNDING and (end <= status.next_candidate or status.next_candidate >= until)
            if status.next_candidate >= until and not is_an_exit:
                break
            budget -= 1
            if is_an_exit:
                person = _next_to_leave(crowd)
                if person == ANYONE:
                    continue
                # The rates will change, and a wait that has no memory can be drawn again.
                status.now, status.next_candidate = min(max(end, status.now), until), UNDRAWN
                status.candidates += 1
            outcome = _carry_out(process, run, crowd, structure, person)
            if outcome != PAUSED or status.is_stale:
                return PAUSED if outcome == _WANTED else outcome
        outcome, budget = go_on_to(process, run, until, last_report, budget)
        if outcome != ARRIVED:
            return outcome
    return ARRIVED


@kernel
def advance_people(process: Process, run: Run, crowd: Crowd, last_report: int, budget: int) -> int:
    """As `advance_counts`. It also returns when the crowd is short of something, and after a channel that pauses."""
    outcome = _advance(process, run, crowd, None, last_report, budget)
    finish_searches(crowd, run.log)
    return outcome


@kernel
def advance_people_with(
    process: Process, run: Run, crowd: Crowd, structure: Structure, last_report: int, budget: int
) -> int:
    outcome = _advance(process, run, crowd, structure, last_report, budget)
    finish_searches(crowd, run.log)
    return outcome
