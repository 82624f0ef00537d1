"""Everything that one run keeps about its people, and the moving of one of them."""

from typing import Any, NamedTuple

import numpy as np

from abmepi.base.arrays import Indices, Mask, Vector
from abmepi.engines.agents.membership import ANYONE, Numbers
from abmepi.engines.individuals.queue import Queue, push
from abmepi.engines.individuals.rules import MEAN, NONE, SHARE, TRANSITION, Rules
from abmepi.engines.individuals.sampling import draw
from abmepi.engines.individuals.search import finish_searches, is_searched, rank_at
from abmepi.engines.individuals.weights import add_weight, lay_out, weight_at
from abmepi.engines.process import NOWHERE, Process
from abmepi.engines.streams import Stream, uniform
from abmepi.engines.workspace import MOVE, Workspace
from abmepi.jit.decorators import inline, kernel
from abmepi.jit.intrinsics import prefetch
from abmepi.system.forcing.timeline import forcing_at
from abmepi.system.parameters import CONSTANT

# A move, with the infector's number and slot, or NONE.
ENTRY = np.dtype([*MOVE.descr, ("infector", "i4"), ("infector_slot", "i4")])
# A person is one row, so that one fetch from memory brings all of them. These are its columns as whole numbers:
SLOT, RANK, EXIT = range(3)
END, FIRST_TRAIT = 2, 3  # and as floats. An entry of the queue whose time is not the person's END is void.
PICKS_AHEAD = 8
_at = np.uint64  # unsigned indices spare numba its check for negative ones


class AgentStore(NamedTuple):
    rules: Rules
    numbers: Numbers  # [person, column]
    floats: Vector  # the same memory
    lists: Any  # as in People
    pool: Numbers
    trees: Indices  # [trait]: those of all the lists, in the pool's order
    layouts: Any  # [slot]: LAYOUT records
    totals: Indices  # [slot, trait]
    queue: Queue
    distribution_streams: Stream  # [law]
    stream: Stream  # that of People, which is drawn from ahead of need
    picks: Vector  # those draws, as a ring
    guesses: Indices  # where in the pool each may lead; and last, the ring's position
    choice_stream: Stream  # among exits, and among terms
    infector_stream: Stream  # so that asking for infectors changes nothing else
    finds_infectors: bool
    searches: Any
    pauses: Mask  # [channel]: whether Python wants to see it at once
    is_short: Indices  # one flag: that the next event might lack room
    values: Vector  # a program's output


@inline
def fetch_person(store: AgentStore, person: int) -> None:
    width = store.floats.shape[1]
    prefetch(store.floats, person * width)
    if width > FIRST_TRAIT + 1:  # such rows can lie across two lines of the cache
        prefetch(store.floats, person * width + width - 1)


@inline
def _next_pick(store: AgentStore, members: Any) -> float:
    """A fraction from the people's stream. The next picks are likely to be from this list too, and are fetched."""
    turn, later = store.guesses[PICKS_AHEAD] & (PICKS_AHEAD - 1), uniform(store.stream)
    fraction, store.picks[turn] = store.picks[turn], later
    store.guesses[turn] = guess = members.start + int(later * max(members.size - PICKS_AHEAD, 0))
    prefetch(store.pool, guess)
    fetch_person(store, store.pool[_at(store.guesses[(turn + PICKS_AHEAD // 2) & (PICKS_AHEAD - 1)])])
    store.guesses[PICKS_AHEAD] = (turn + 1) & (PICKS_AHEAD - 1)
    return float(fraction)


@inline
def _draw_traits(rules: Rules, distribution_streams: Stream, row: Vector) -> None:
    for trait in range(rules.means.size):
        distribution = _at(len(rules.exits) + trait)
        row[FIRST_TRAIT + trait] = rules.means[trait] * draw(
            rules.distributions[distribution], distribution_streams[distribution]
        )


@inline
def _add_to_sum(run: Workspace, store: AgentStore, slot: int, of: Any, weight: int) -> None:
    store.totals[_at(slot), of.trait] = total = store.totals[_at(slot), of.trait] + weight
    run.state[_at(store.rules.slots[_at(slot)].stratum), of.column] = total * of.unit


@inline
def _weigh_in(run: Workspace, store: AgentStore, person: int, slot: int, rank: int) -> None:
    rules = store.rules.slots[slot]
    for index in range(rules.first_sum, rules.end_sum):
        of = store.rules.sums[index]
        weight = int(store.floats[_at(person), _at(FIRST_TRAIT) + of.trait] / of.unit + 0.5)
        add_weight(store.trees[of.trait], store.layouts[_at(slot)], rank, weight)
        _add_to_sum(run, store, slot, of, weight)


@inline
def _take_out(run: Workspace, store: AgentStore, slot: int, rank: int) -> None:
    """The last of the list fills the gap."""
    members, rules = store.lists[slot], store.rules.slots[slot]
    start, last = members.start, members.size - 1
    members.size = last
    if is_searched(store, slot, rank, last):
        finish_searches(store, run.log)
    filler = store.pool[_at(start + rank)] = store.pool[_at(start + last)]
    store.numbers[_at(filler), RANK] = rank
    fetch_person(store, store.pool[_at(start + max(last - 4, 0))])
    for index in range(rules.first_sum, rules.end_sum):
        of = store.rules.sums[index]
        tree, layout = store.trees[of.trait], store.layouts[_at(slot)]
        weight, fillers = weight_at(tree, layout, rank), weight_at(tree, layout, last)
        add_weight(tree, layout, rank, fillers - weight)
        add_weight(tree, layout, last, -fillers)
        _add_to_sum(run, store, slot, of, -weight)


@inline
def _coefficient(process: Process, run: Workspace, stratum: int, index: int) -> float:
    forcing_index, status, edges = (
        process.coefficients.forcing_index[_at(stratum), _at(index)],
        run.status[0],
        process.tables.edges,
    )
    if forcing_index == CONSTANT:
        return float(process.coefficients.value[_at(stratum), _at(index)])
    # A stay can begin at the very moment of a change, before the run has entered the new window.
    bound_interval = min(status.bound_interval + (status.now >= edges[status.bound_interval + 1]), edges.size - 2)
    return forcing_at(process.tables, forcing_index, bound_interval, status.now, run.scratch[0])


@inline
def _begin_sojourn(process: Process, run: Workspace, store: AgentStore, person: int, slot: int) -> None:
    rules, exits, end = store.rules.slots[slot], store.rules.exits, np.inf
    way, last = np.int64(rules.first_exit), np.int64(rules.end_exit) - 1
    if way <= last:
        point = uniform(store.choice_stream) if way < last else 0.0
        while way < last:
            point -= _coefficient(process, run, rules.stratum, exits[_at(way), SHARE])
            if point < 0:
                break
            way += 1
        mean = _coefficient(process, run, rules.stratum, exits[_at(way), MEAN])
        end = run.status[0].now + max(mean, 0.0) * draw(
            store.rules.distributions[_at(way)], store.distribution_streams[_at(way)]
        )
        store.numbers[_at(person), EXIT] = exits[_at(way), TRANSITION]
        if push(store.queue, end, person, process.most_moves):
            store.is_short[0] = 1
    store.floats[_at(person), END] = end


@inline
def move_person(process: Process, run: Workspace, store: AgentStore, entry: Any, trait: int) -> None:
    """Carry out the entry for its person, or pick ANYONE by the trait and write them into it."""
    rules, source, target, person = store.rules, entry.source, entry.target, entry.person
    if person == ANYONE:
        rank = rank_at(store, source, trait, _next_pick(store, store.lists[source]))
        entry.person = person = store.pool[_at(store.lists[source].start + rank)]
    else:
        rank = store.numbers[_at(person), RANK]
    _take_out(run, store, source, rank)
    if source == NOWHERE:
        store.is_short[0] |= store.lists[NOWHERE].size < process.most_moves
        _draw_traits(rules, store.distribution_streams, store.floats[person])
    members, row = store.lists[target], store.numbers[_at(person)]
    rank, members.size = members.size, members.size + 1
    store.pool[_at(members.start + rank)], row[RANK], row[SLOT] = person, rank, target
    if rank + process.most_moves >= members.room:
        store.is_short[0] = 1
    _weigh_in(run, store, person, target, rank)
    if len(rules.exits) and rules.slots[source].compartment != rules.slots[target].compartment:
        _begin_sojourn(process, run, store, person, target)


@kernel
def apply_entries(process: Process, run: Workspace, store: AgentStore, entries: Any, done: int) -> int:
    """From `done` on, until the crowd is short of something. Returns how far it got."""
    while done < entries.size and not store.is_short[0]:
        move_person(process, run, store, entries[done], NONE)
        done += 1
    return done


@kernel
def begin_sojourns(process: Process, run: Workspace, store: AgentStore, done: int) -> int:
    """The same, for the stay of each person."""
    while done < len(store.numbers) and not store.is_short[0]:
        _begin_sojourn(process, run, store, done, store.numbers[done, SLOT])
        done += 1
    return done


@kernel
def draw_all_traits(rules: Rules, distribution_streams: Stream, floats: Vector) -> None:
    for person in range(len(floats)):
        _draw_traits(rules, distribution_streams, floats[person])


@kernel
def plant_trees(run: Workspace, store: AgentStore, slots: Indices) -> None:
    """For lists that are new, or in a new part of the pool, where the trees are still zero."""
    for slot in slots:
        members, rules = store.lists[slot], store.rules.slots[slot]
        lay_out(store.layouts[slot], members)
        for of in store.rules.sums[rules.first_sum : rules.end_sum]:
            _add_to_sum(run, store, slot, of, -store.totals[slot, of.trait])
        for rank in range(members.size * (rules.first_sum < rules.end_sum)):
            _weigh_in(run, store, store.pool[members.start + rank], slot, rank)
