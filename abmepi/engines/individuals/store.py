"""The per-person arrays of a run, and the kernels that move one person between slots."""

from typing import Any, NamedTuple

import numpy as np

from abmepi.base.arrays import Indices, Mask, Vector
from abmepi.engines.agents.membership import ANYONE, Numbers
from abmepi.engines.individuals.queue import Queue, push
from abmepi.engines.individuals.rules import MEAN, NONE, SHARE, TRANSITION, Rules
from abmepi.engines.individuals.search import finish_searches, is_search_pending_near, rank_at
from abmepi.engines.individuals.weight_tree import add_weight, lay_out, weight_at
from abmepi.engines.process import NOWHERE, Process
from abmepi.engines.sampling import draw
from abmepi.engines.streams import Stream, uniform
from abmepi.engines.workspace import MOVE, Workspace
from abmepi.jit.decorators import inline, kernel
from abmepi.jit.intrinsics import prefetch
from abmepi.lowering.forcing.compiled_forcing import forcing_at
from abmepi.lowering.inputs import CONSTANT

# An entry of the log: a move, with the infector's number and slot, or NONE. Saved models store these fields.
ENTRY = np.dtype([*MOVE.descr, ("infector", "i4"), ("infector_slot", "i4")])
# A person is one row, so that one fetch from memory brings all of them. These are its columns as int32:
SLOT, RANK, EXIT = range(3)  # EXIT is the transition that will end the present sojourn
END, FIRST_TRAIT = 2, 3  # and as float64. A queue entry is void unless its time is the END of that sojourn.
DRAWS_AHEAD = 8
_at = np.uint64  # unsigned indices spare numba its check for negative ones


class AgentStore(NamedTuple):
    """Everything that one run keeps about its people, in the form that kernels take."""

    rules: Rules
    numbers: Numbers  # [person, column]
    floats: Vector  # the same memory
    lists: Any  # as in Membership
    pool: Numbers
    trees: Indices  # [trait]: those of all the lists, in the pool's order
    layouts: Any  # [slot]: LAYOUT records
    totals: Indices  # [slot, trait]
    queue: Queue
    distribution_streams: Stream  # [distribution]
    stream: Stream  # that of Membership, which is drawn from ahead of need
    draws: Vector  # those draws, as a ring buffer
    prefetched: Indices  # where in the pool each draw may lead; and last, the position in the ring buffer
    choice_stream: Stream  # among exits, and among terms
    infector_stream: Stream  # so that asking for infectors changes nothing else
    finds_infectors: bool
    searches: Any  # two SEARCH records
    pauses: Mask  # [channel]: whether the kernel returns after each such event, so that a hook can run
    needs_memory: Indices  # one flag: the kernel must return, since the next event might not fit
    values: Vector  # a program's output


@inline
def prefetch_person(store: AgentStore, person: int) -> None:
    """Prefetch a person's row."""
    width = store.floats.shape[1]
    prefetch(store.floats, person * width)
    if width > FIRST_TRAIT + 1:  # such rows can span two cache lines
        prefetch(store.floats, person * width + width - 1)


@inline
def _next_draw(store: AgentStore, members: Any) -> float:
    """Return the next uniform of the people's stream. Later draws are likely to pick from this list, so prefetch."""
    turn, later = store.prefetched[DRAWS_AHEAD] & (DRAWS_AHEAD - 1), uniform(store.stream)
    fraction, store.draws[turn] = store.draws[turn], later
    store.prefetched[turn] = guess = members.start + int(later * max(members.size - DRAWS_AHEAD, 0))
    prefetch(store.pool, guess)
    prefetch_person(store, store.pool[_at(store.prefetched[(turn + DRAWS_AHEAD // 2) & (DRAWS_AHEAD - 1)])])
    store.prefetched[DRAWS_AHEAD] = (turn + 1) & (DRAWS_AHEAD - 1)
    return float(fraction)


@inline
def _draw_traits(rules: Rules, distribution_streams: Stream, row: Vector) -> None:
    for trait in range(rules.means.size):
        distribution = _at(len(rules.exits) + trait)
        row[FIRST_TRAIT + trait] = rules.means[trait] * draw(
            rules.distributions[distribution], distribution_streams[distribution]
        )


@inline
def _add_to_sum(run: Workspace, store: AgentStore, slot: int, trait_sum: Any, weight: int) -> None:
    """Add an integer weight to a slot's total of a trait, and update the column of the state that rates read."""
    store.totals[_at(slot), trait_sum.trait] = total = store.totals[_at(slot), trait_sum.trait] + weight
    run.state[_at(store.rules.slots[_at(slot)].stratum), trait_sum.column] = total * trait_sum.unit


@inline
def _add_weights(run: Workspace, store: AgentStore, person: int, slot: int, rank: int) -> None:
    """Add a person who has just joined a list to its trees and totals."""
    rules = store.rules.slots[slot]
    for index in range(rules.first_sum, rules.end_sum):
        trait_sum = store.rules.sums[index]
        weight = int(store.floats[_at(person), _at(FIRST_TRAIT) + trait_sum.trait] / trait_sum.unit + 0.5)
        add_weight(store.trees[trait_sum.trait], store.layouts[_at(slot)], rank, weight)
        _add_to_sum(run, store, slot, trait_sum, weight)


@inline
def _remove(run: Workspace, store: AgentStore, slot: int, rank: int) -> None:
    """Remove the person at this rank from a list, its trees and its totals. The last person fills the gap."""
    members, rules = store.lists[slot], store.rules.slots[slot]
    start, last = members.start, members.size - 1
    members.size = last
    if is_search_pending_near(store, slot, rank, last):
        finish_searches(store, run.log)
    filler = store.pool[_at(start + rank)] = store.pool[_at(start + last)]
    store.numbers[_at(filler), RANK] = rank
    prefetch_person(store, store.pool[_at(start + max(last - 4, 0))])
    for index in range(rules.first_sum, rules.end_sum):
        trait_sum = store.rules.sums[index]
        tree, layout = store.trees[trait_sum.trait], store.layouts[_at(slot)]
        weight, fillers_weight = weight_at(tree, layout, rank), weight_at(tree, layout, last)
        add_weight(tree, layout, rank, fillers_weight - weight)
        add_weight(tree, layout, last, -fillers_weight)
        _add_to_sum(run, store, slot, trait_sum, -weight)


@inline
def _coefficient(process: Process, run: Workspace, stratum: int, index: int) -> float:
    """Return a coefficient's present value in a stratum."""
    forcing_index, status, edges = (
        process.coefficients.forcing_index[_at(stratum), _at(index)],
        run.status[0],
        process.tables.edges,
    )
    if forcing_index == CONSTANT:
        return float(process.coefficients.value[_at(stratum), _at(index)])
    # A sojourn can begin at the very moment of a change, before the run has entered the new bound interval.
    bound_interval = min(status.bound_interval + (status.now >= edges[status.bound_interval + 1]), edges.size - 2)
    return forcing_at(process.tables, forcing_index, bound_interval, status.now, run.scratch[0])


@inline
def _begin_sojourn(process: Process, run: Workspace, store: AgentStore, person: int, slot: int) -> None:
    """Draw the exit by which a person will leave this slot's compartment, and when, if it has sojourn times."""
    rules, exits, end = store.rules.slots[slot], store.rules.exits, np.inf
    exit_index, last = np.int64(rules.first_exit), np.int64(rules.end_exit) - 1
    if exit_index <= last:
        point = uniform(store.choice_stream) if exit_index < last else 0.0
        while exit_index < last:
            point -= _coefficient(process, run, rules.stratum, exits[_at(exit_index), SHARE])
            if point < 0:
                break
            exit_index += 1
        mean = _coefficient(process, run, rules.stratum, exits[_at(exit_index), MEAN])
        end = run.status[0].now + max(mean, 0.0) * draw(
            store.rules.distributions[_at(exit_index)], store.distribution_streams[_at(exit_index)]
        )
        store.numbers[_at(person), EXIT] = exits[_at(exit_index), TRANSITION]
        if push(store.queue, end, person, process.max_moves):
            store.needs_memory[0] = 1
    store.floats[_at(person), END] = end


@inline
def move_person(process: Process, run: Workspace, store: AgentStore, entry: Any, trait: int) -> None:
    """Carry out a log entry. If its person is ANYONE, pick one in proportion to the trait and write them into it."""
    rules, source, target, person = store.rules, entry.source, entry.target, entry.person
    if person == ANYONE:
        rank = rank_at(store, source, trait, _next_draw(store, store.lists[source]))
        entry.person = person = store.pool[_at(store.lists[source].start + rank)]
    else:
        rank = store.numbers[_at(person), RANK]
    _remove(run, store, source, rank)
    if source == NOWHERE:
        store.needs_memory[0] |= store.lists[NOWHERE].size < process.max_moves
        _draw_traits(rules, store.distribution_streams, store.floats[person])
    members, row = store.lists[target], store.numbers[_at(person)]
    rank, members.size = members.size, members.size + 1
    store.pool[_at(members.start + rank)], row[RANK], row[SLOT] = person, rank, target
    if rank + process.max_moves >= members.capacity:
        store.needs_memory[0] = 1
    _add_weights(run, store, person, target, rank)
    if len(rules.exits) and rules.slots[source].compartment != rules.slots[target].compartment:
        _begin_sojourn(process, run, store, person, target)


@kernel
def apply_entries(process: Process, run: Workspace, store: AgentStore, entries: Any, done: int) -> int:
    """Carry out the entries from `done` on, until the store needs memory. Return how many are now done."""
    while done < entries.size and not store.needs_memory[0]:
        move_person(process, run, store, entries[done], NONE)
        done += 1
    return done


@kernel
def begin_sojourns(process: Process, run: Workspace, store: AgentStore, done: int) -> int:
    """Begin the sojourns of the people from `done` on, until the store needs memory. Return how many are now done."""
    while done < len(store.numbers) and not store.needs_memory[0]:
        _begin_sojourn(process, run, store, done, store.numbers[done, SLOT])
        done += 1
    return done


@kernel
def draw_all_traits(rules: Rules, distribution_streams: Stream, floats: Vector) -> None:
    """Draw every person's traits into their row of `floats`."""
    for person in range(len(floats)):
        _draw_traits(rules, distribution_streams, floats[person])


@kernel
def build_trees(run: Workspace, store: AgentStore, slots: Indices) -> None:
    """Build the weight trees of lists that are new or have been relocated, where the trees are still zero."""
    for slot in slots:
        members, rules = store.lists[slot], store.rules.slots[slot]
        lay_out(store.layouts[slot], members)
        for trait_sum in store.rules.sums[rules.first_sum : rules.end_sum]:
            _add_to_sum(run, store, slot, trait_sum, -store.totals[slot, trait_sum.trait])
        for rank in range(members.size if rules.first_sum < rules.end_sum else 0):
            _add_weights(run, store, store.pool[members.start + rank], slot, rank)
