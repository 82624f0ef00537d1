"""Who each event happens to: every person's slot, and a list of the people in each slot.

The people of a slot are alike, so an event takes one of them at random, and that choice has no effect
on the counts. It therefore has its own stream and follows the events in batches, in which the processor
can overlap the cache misses.
"""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from abmepi.engines.process import NOWHERE
from abmepi.engines.streams import Stream, uniform
from abmepi.system.jit import inline, kernel, rarely

ANYONE = -1
_SPARE = 16

LIST = np.dtype([("start", "i8"), ("size", "i8"), ("room", "i8")])
# A dead person's slot is NOWHERE, and their rank links to the next number that is free for the newborn.
PERSON = np.dtype([("slot", "i4"), ("rank", "i4")])
LEDGER = np.dtype([("pool_used", "i8"), ("numbers_used", "i8"), ("free_number", "i8"), ("alive", "i8")])


class People(NamedTuple):
    ledger: Any  # one LEDGER record
    stream: Stream
    persons: Any  # PERSON records, by person number
    lists: Any  # LIST records, by slot
    pool: NDArray[np.int32]  # the lists' person numbers


def _laid_out(sizes: NDArray[np.int64]) -> tuple[Any, NDArray[np.int32], int]:
    """Lists for these sizes, an unfilled pool with space for them to outgrow, and how much of it they take."""
    lists = np.empty(sizes.size, LIST)
    lists["size"], lists["room"] = sizes, sizes + sizes // 8 + _SPARE
    ends = np.cumsum(lists["room"])
    lists["start"] = ends - lists["room"]
    used = int(ends[-1])
    return lists, np.empty(3 * used, np.int32), used


@kernel
def _enrol(people: People) -> None:
    person = 0
    for slot in range(people.lists.size):
        members = people.lists[slot]
        for rank in range(members.size):
            people.pool[members.start + rank] = person
            people.persons[person].slot, people.persons[person].rank = slot, rank
            person += 1


def enrol(counts: NDArray[np.int64], stream: Stream) -> People:
    """Number the people from 0, slot by slot."""
    alive = int(counts.sum())
    lists, pool, used = _laid_out(counts.ravel())
    ledger = np.array([(used, alive, NOWHERE, alive)], LEDGER)
    people = People(ledger, stream, np.empty(alive + _SPARE, PERSON), lists, pool)
    _enrol(people)
    return people


def with_more_room(people: People) -> People:
    """The same people in the same order, so that when this happens has no effect on the run."""
    ledger = people.ledger[0]
    if ledger["numbers_used"] == people.persons.size and ledger["free_number"] == NOWHERE:
        persons = np.empty(people.persons.size * 3 // 2, PERSON)
        persons[: people.persons.size] = people.persons
        return people._replace(persons=persons)
    lists, pool, ledger["pool_used"] = _laid_out(people.lists["size"])
    for slot, (start, size, _) in enumerate(lists.tolist()):
        pool[start : start + size] = members_of(people, slot)
    return people._replace(lists=lists, pool=pool)


def members_of(people: People, slot: int) -> NDArray[np.int32]:
    start, size, _ = people.lists[slot].tolist()
    return people.pool[start : start + size]


@rarely
def _relocate(people: People, slot: int) -> bool:
    """Move a full list to the end of the pool with twice the room, if the pool has it."""
    ledger, members = people.ledger[0], people.lists[slot]
    if ledger.pool_used + 2 * members.room > people.pool.size:
        return False
    for rank in range(members.size):
        people.pool[ledger.pool_used + rank] = people.pool[members.start + rank]
    members.start, members.room = ledger.pool_used, 2 * members.room
    ledger.pool_used += members.room
    return True


@inline
def _take(people: People, slot: int, rank: int) -> int:
    members = people.lists[slot]
    members.size -= 1
    person: int = people.pool[members.start + rank]
    last = people.pool[members.start + members.size]
    people.pool[members.start + rank] = last
    people.persons[last].rank = rank
    return person


@inline
def _put(people: People, slot: int, person: int) -> None:
    members = people.lists[slot]
    people.pool[members.start + members.size] = person
    people.persons[person].slot, people.persons[person].rank = slot, members.size
    members.size += 1


@inline
def _bear(people: People) -> int:
    ledger = people.ledger[0]
    ledger.alive += 1
    person: int = ledger.free_number
    if person == NOWHERE:
        person = ledger.numbers_used
        ledger.numbers_used += 1
    else:
        ledger.free_number = people.persons[person].rank
    return person


@inline
def _bury(people: People, person: int) -> None:
    ledger = people.ledger[0]
    ledger.alive -= 1
    people.persons[person].slot, people.persons[person].rank = NOWHERE, ledger.free_number
    ledger.free_number = person


@kernel
def apply_moves(people: People, log: Any, start: int, stop: int, who: int) -> int:
    """Carry out the logged moves on `who`, or on ANYONE, and write each one's person into the log.

    Returns how far it got. If that is short of `stop`, the people need more room.
    """
    ledger = people.ledger[0]
    for index in range(start, stop):
        move = log[index]
        is_full = move.target != NOWHERE and people.lists[move.target].size == people.lists[move.target].room
        if is_full and not _relocate(people, move.target):
            return index
        if move.source == NOWHERE:
            if ledger.numbers_used == people.persons.size and ledger.free_number == NOWHERE:
                return index
            move.person = _bear(people)
        elif who == ANYONE:
            move.person = _take(people, move.source, int(uniform(people.stream) * people.lists[move.source].size))
        else:
            move.person = _take(people, move.source, people.persons[who].rank)
        if move.target == NOWHERE:
            _bury(people, move.person)
        else:
            _put(people, move.target, move.person)
    return stop
