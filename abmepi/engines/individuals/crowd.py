"""Everything that one run keeps about its people, and the moving of one of them."""

from typing import Any, NamedTuple

import numpy as np

from abmepi.engines.individuals.queue import Queue, push
from abmepi.engines.individuals.rules import MEAN, NONE, SHARE, TRANSITION, Rules
from abmepi.engines.individuals.search import finish_search, is_searched
from abmepi.engines.individuals.weights import add_weights, descend, levels_in_use, weight_at
from abmepi.engines.people import ANYONE, Numbers
from abmepi.engines.process import NOWHERE, Process
from abmepi.engines.state import MOVE, Run
from abmepi.engines.streams import Stream, uniform
from abmepi.system.inputs import CONSTANT
from abmepi.system.jit import inline, kernel, prefetch
from abmepi.system.timeline import Indices, signal_at
from abmepi.system.windows import Mask, Vector

# A move, with the infector's number and slot, or NONE.
ENTRY = np.dtype([*MOVE.descr, ("infector", "i4"), ("infector_slot", "i4")])
# A person is one row, so that one fetch from memory brings all of them. These are its columns as whole numbers:
SLOT, RANK, EXIT = range(3)
END, FIRST_TRAIT = 2, 3  # and as floats. An entry of the queue whose time is not the person's END is void.
PICKS_AHEAD = 8


class Crowd(NamedTuple):
    rules: Rules
    numbers: Numbers  # [person, column]
    floats: Vector  # the same memory
    lists: Any  # as in People
    pool: Numbers
    trees: Indices  # [trait]: those of all the lists, in the pool's order
    totals: Indices  # [slot, trait]
    queue: Queue
    stock: Vector  # [law]: draws with mean 1, for each exit and then each trait
    used: Indices  # [law]
    stream: Stream  # that of People, which is drawn from ahead of need
    picks: Vector  # those draws, as a ring
    guesses: Indices  # where in the pool each may lead; and last, the ring's position
    choice_stream: Stream  # among exits, and among terms
    infector_stream: Stream  # so that asking for infectors changes nothing else
    finds_infectors: bool
    search: Any  # one SEARCH record
    pauses: Mask  # [channel]: whether Python wants to see it at once
    is_short: Indices  # one flag: that the next event might lack room or draws
    values: Vector  # a program's output


@inline
def fetch_person(crowd: Crowd, person: int) -> None:
    width = crowd.floats.shape[1]
    prefetch(crowd.floats, person * width)
    prefetch(crowd.floats, person * width + width - 1)


@inline
def _next_pick(crowd: Crowd, slot: int) -> float:
    """A fraction from the people's stream. The next picks are likely to be from this list too, and are fetched."""
    turn, members = crowd.guesses[PICKS_AHEAD], crowd.lists[slot]
    fraction, crowd.picks[turn] = crowd.picks[turn], uniform(crowd.stream)
    crowd.guesses[turn] = members.start + int(crowd.picks[turn] * max(members.size - PICKS_AHEAD, 0))
    prefetch(crowd.pool, crowd.guesses[turn])
    fetch_person(crowd, crowd.pool[crowd.guesses[(turn + PICKS_AHEAD // 2) & (PICKS_AHEAD - 1)]])
    crowd.guesses[PICKS_AHEAD] = (turn + 1) & (PICKS_AHEAD - 1)
    return float(fraction)


@inline
def _rank_at(crowd: Crowd, slot: int, trait: int, fraction: float) -> int:
    """At this fraction of the list's people, or of their trait."""
    members = crowd.lists[slot]
    total = 0 if trait == NONE else crowd.totals[slot, trait]
    if not total:
        return int(fraction * members.size)
    point = min(int(fraction * total), total - 1)
    return descend(crowd.trees[trait], members, 0, point, levels_in_use(members), 0)[0]


@inline
def _member_at(crowd: Crowd, slot: int, rank: int) -> int:
    return int(crowd.pool[np.uint64(crowd.lists[slot].start + rank)])


@inline
def _draw(process: Process, crowd: Crowd, law: int) -> float:
    used = crowd.used[law]
    crowd.used[law] = used + 1
    crowd.is_short[0] |= used + process.most_moves >= crowd.stock.shape[1]
    return float(crowd.stock[law, np.uint64(used)])


@inline
def _add_to_sum(run: Run, crowd: Crowd, slot: int, trait: int, weight: int) -> None:
    rules = crowd.rules
    crowd.totals[slot, trait] += weight
    column = rules.columns[rules.compartment_of[slot], trait]
    run.state[rules.stratum_of[slot], column] = crowd.totals[slot, trait] * rules.units[trait]


@inline
def _is_weighed(rules: Rules, slot: int, trait: int) -> bool:
    compartment = rules.compartment_of[slot]
    return bool(compartment != NOWHERE and rules.columns[compartment, trait] != NONE)


@inline
def _weigh_in(run: Run, crowd: Crowd, person: int, slot: int, rank: int) -> None:
    members = crowd.lists[slot]
    for trait in range(crowd.rules.units.size):
        if _is_weighed(crowd.rules, slot, trait):
            weight = int(crowd.floats[person, FIRST_TRAIT + trait] / crowd.rules.units[trait] + 0.5)
            add_weights(crowd.trees[trait], members, rank, weight, rank, 0)
            _add_to_sum(run, crowd, slot, trait, weight)


@inline
def _take_out(run: Run, crowd: Crowd, slot: int, rank: int) -> None:
    """The last of the list fills the gap."""
    members = crowd.lists[slot]
    members.size = last = members.size - 1
    if is_searched(crowd, slot, rank) | is_searched(crowd, slot, last):
        finish_search(crowd, run.log)
    filler = crowd.pool[np.uint64(members.start + rank)] = crowd.pool[np.uint64(members.start + last)]
    crowd.numbers[np.uint64(filler), RANK] = rank
    fetch_person(crowd, crowd.pool[np.uint64(members.start + max(last - 4, 0))])
    for trait in range(crowd.rules.units.size):
        if _is_weighed(crowd.rules, slot, trait):
            tree = crowd.trees[trait]
            weight, fillers = weight_at(tree, members, rank), weight_at(tree, members, last)
            add_weights(tree, members, rank, fillers - weight, last, -fillers)
            _add_to_sum(run, crowd, slot, trait, -weight)


@inline
def _coefficient(process: Process, run: Run, stratum: int, index: int) -> float:
    signal, status, edges = process.coefficients.signal[stratum, index], run.status[0], process.tables.edges
    if signal == CONSTANT:
        return float(process.coefficients.value[stratum, index])
    # A stay can begin at the very moment of a change, before the run has entered the new window.
    window = min(status.window + (status.now >= edges[status.window + 1]), edges.size - 2)
    return signal_at(process.tables, signal, window, status.now, run.scratch[0])


@inline
def _begin_stay(process: Process, run: Run, crowd: Crowd, person: int, slot: int) -> None:
    rules = crowd.rules
    compartment, stratum, end = rules.compartment_of[slot], rules.stratum_of[slot], np.inf
    way, last = rules.first_exit[compartment], rules.first_exit[compartment + 1] - 1
    if slot != NOWHERE and way <= last:
        point = uniform(crowd.choice_stream) if way < last else 0.0
        while way < last:
            point -= _coefficient(process, run, stratum, rules.exits[way, SHARE])
            if point < 0:
                break
            way += 1
        mean = _coefficient(process, run, stratum, rules.exits[way, MEAN])
        end = run.status[0].now + max(mean, 0.0) * _draw(process, crowd, way)
        crowd.numbers[np.uint64(person), EXIT] = rules.exits[way, TRANSITION]
        crowd.is_short[0] |= push(crowd.queue, end, person, process.most_moves)
    crowd.floats[np.uint64(person), END] = end


@inline
def move_person(process: Process, run: Run, crowd: Crowd, entry: Any, trait: int) -> None:
    """Carry out the entry for its person, or pick ANYONE by the trait and write them into it."""
    rules, source, target = crowd.rules, entry.source, entry.target
    if entry.person == ANYONE:
        rank = _rank_at(crowd, source, trait, _next_pick(crowd, source))
        entry.person = _member_at(crowd, source, rank)
    else:
        rank = crowd.numbers[np.uint64(entry.person), RANK]
    person, members = entry.person, crowd.lists[target]
    _take_out(run, crowd, source, rank)
    if source == NOWHERE:
        crowd.is_short[0] |= crowd.lists[NOWHERE].size < process.most_moves
        for each in range(rules.means.size):
            crowd.floats[person, FIRST_TRAIT + each] = rules.means[each] * _draw(
                process, crowd, len(rules.exits) + each
            )
    rank, members.size = members.size, members.size + 1
    crowd.pool[np.uint64(members.start + rank)] = person
    crowd.numbers[np.uint64(person), RANK], crowd.numbers[np.uint64(person), SLOT] = rank, target
    crowd.is_short[0] |= rank + process.most_moves >= members.room
    _weigh_in(run, crowd, person, target, rank)
    if len(rules.exits) and rules.compartment_of[source] != rules.compartment_of[target]:
        _begin_stay(process, run, crowd, person, target)


@kernel
def apply_entries(process: Process, run: Run, crowd: Crowd, entries: Any, done: int) -> int:
    """From `done` on, until the crowd is short of something. Returns how far it got."""
    while done < entries.size and not crowd.is_short[0]:
        move_person(process, run, crowd, entries[done], NONE)
        done += 1
    return done


@kernel
def begin_stays(process: Process, run: Run, crowd: Crowd, done: int) -> int:
    """The same, for the stay of each person."""
    while done < len(crowd.numbers) and not crowd.is_short[0]:
        _begin_stay(process, run, crowd, done, crowd.numbers[done, SLOT])
        done += 1
    return done


@kernel
def plant_trees(run: Run, crowd: Crowd, slots: Indices) -> None:
    """For lists that are new, or in a new part of the pool, where the trees are still zero."""
    for slot in slots:
        for trait in range(crowd.rules.units.size):
            if _is_weighed(crowd.rules, slot, trait):
                _add_to_sum(run, crowd, slot, trait, -crowd.totals[slot, trait])
        for rank in range(crowd.lists[slot].size):
            _weigh_in(run, crowd, _member_at(crowd, slot, rank), slot, rank)
