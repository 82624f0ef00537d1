"""Who each event happens to: every person's slot, and a list of the people in each slot.

The people of a slot are alike, so an event takes one of them at random, and that choice has no effect
on the counts. It therefore has its own stream and follows the events in batches. A batch is first planned
from the lists' sizes alone, so that the memory that each move will touch can be fetched well ahead.

The last list, that of slot NOWHERE, holds the numbers of the dead and the unborn. So a birth or a death
is a move like any other.
"""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from abmepi.base.arrays import Indices, Vector
from abmepi.engines.process import NOWHERE
from abmepi.engines.streams import Stream, uniform
from abmepi.jit.decorators import inline, kernel, rarely
from abmepi.jit.intrinsics import prefetch

Numbers = NDArray[np.int32]

ANYONE = -1
_SPARE = 16
_AHEAD = 32  # moves
_PLANNED = 1024  # moves at a time, whose plan stays in the nearest cache
_TAKEN, _LAST, _PUT = range(3)

LIST = np.dtype([("start", "i8"), ("size", "i8"), ("room", "i8")])


class Membership(NamedTuple):
    stream: Stream
    keeps_ranks: bool
    slots: Numbers  # [person]
    ranks: Numbers  # [person]: their place in their list. Empty unless a given person may be asked for.
    lists: Any  # LIST records, by slot
    pool: Numbers  # the lists' members. Its spare room takes no memory until it is written to.
    pool_used: Indices  # one number
    plan: Indices  # [move]: the positions in the pool that it touches


def _laid_out(sizes: Indices, peaks: Indices, spare: int = 0) -> tuple[Any, Numbers, Indices]:
    """Lists for these sizes, an unfilled pool with space for them to outgrow, and how much of it they take."""
    lists = np.empty(sizes.size, LIST)
    lists["size"], lists["room"] = sizes, peaks + peaks // 8 + _SPARE + spare
    ends = np.cumsum(lists["room"])
    lists["start"] = ends - lists["room"]
    return lists, np.empty(ends[-1] + 2 * (sizes.sum() + _SPARE * sizes.size), np.int32), ends[-1:]


def _new_plan() -> Indices:
    return np.zeros((_PLANNED + _AHEAD, 3), np.int64)


@kernel
def _enrol(people: Membership, slot: int, rank: int, first: int) -> None:
    """Fill the lists from this slot and rank on with new people, numbered from `first`."""
    for index in range(slot, people.lists.size):
        start, size = people.lists[index].start + rank, people.lists[index].size - rank
        members, slots = people.pool[start : start + size], people.slots[first : first + size]
        for i in range(size):
            members[i], slots[i] = first + i, index if index < people.lists.size - 1 else NOWHERE
        for i in range(size if people.keeps_ranks else 0):
            people.ranks[first + i] = rank + i
        first += size


def enrol(counts: Indices, peaks: Vector, stream: Stream, with_ranks: bool) -> Membership:
    """Number the people from 0, slot by slot. `peaks` is a guess at the most that each slot will hold."""
    sizes = np.append(counts, 0)
    slots, ranks = (np.empty(sizes.sum() * wanted, np.int32) for wanted in (1, with_ranks))
    lists = _laid_out(sizes, np.maximum(sizes, np.append(peaks, 0).astype(np.int64)))
    people = Membership(stream, with_ranks, slots, ranks, *lists, _new_plan())
    _enrol(people, 0, 0, 0)
    return people


def in_lists(sizes: Indices, members: Numbers, stream: Stream) -> Membership:
    """People with ranks, from the members of each list in turn."""
    lists, pool, used = _laid_out(sizes, sizes)
    owners = np.repeat(np.arange(sizes.size), sizes)
    places = np.arange(members.size) - (np.cumsum(sizes) - sizes)[owners]
    slots, ranks = np.empty(members.size, np.int32), np.empty(members.size, np.int32)
    slots[members], ranks[members] = np.where(owners == sizes.size - 1, NOWHERE, owners), places
    pool[lists["start"][owners] + places] = members
    return Membership(stream, True, slots, ranks, lists, pool, used, _new_plan())


def alive(people: Membership) -> int:
    return int(people.slots.size - people.lists[NOWHERE]["size"])


def with_more_room(people: Membership, *, needs_unborn: bool, spare: int = 0) -> Membership:
    """The same people in the same order, in a new pool in which each list has at least `spare` more room."""
    sizes, numbers = people.lists["size"].copy(), people.slots.size
    unborn = numbers // 4 + _SPARE + spare if needs_unborn else 0
    sizes[NOWHERE] += unborn
    lists, pool, used = _laid_out(sizes, sizes, spare)
    for slot, start in enumerate(lists["start"].tolist()):
        members = members_of(people, slot)
        pool[start : start + members.size] = members
    slots, ranks = (
        np.pad(array, (0, unborn * wanted)) for array, wanted in [(people.slots, 1), (people.ranks, people.keeps_ranks)]
    )
    roomier = people._replace(slots=slots, ranks=ranks, lists=lists, pool=pool, pool_used=used)
    _enrol(roomier, sizes.size - 1, int(sizes[NOWHERE]) - unborn, numbers)
    return roomier


def members_of(people: Membership, slot: int) -> Numbers:
    start, size, _ = people.lists[slot].tolist()
    return people.pool[start : start + size]


@rarely
def _relocate(lists: Any, pool: Numbers, pool_used: Indices, slot: int) -> bool:
    """Move a full list to the end of the pool with twice the room, if the pool has it."""
    members, end = lists[slot], pool_used[0]
    if end + 2 * members.room > pool.size:
        return False
    for rank in range(members.size):
        pool[end + rank] = pool[members.start + rank]
    members.start, members.room = end, 2 * members.room
    pool_used[0] += members.room
    return True


@kernel
def relocate_all(lists: Any, pool: Numbers, pool_used: Indices, slots: Indices) -> bool:
    has_room = True
    for slot in slots:
        has_room &= _relocate(lists, pool, pool_used, slot)
    return has_room


@inline
def _plan(people: Membership, moves: Any, who: int) -> int:
    """Plan moves and update the lists' sizes, up to one that lacks room. Return how many."""
    for i in range(moves.size):
        source, target = people.lists[moves[i].source], people.lists[moves[i].target]
        start, size, end, later_size = source.start, source.size, target.start, target.size
        if size == 0 or later_size == target.room:
            return i
        rank = int(uniform(people.stream) * size) if who == ANYONE else people.ranks[who]
        source.size, target.size = size - 1, later_size + 1
        people.plan[i, _TAKEN], people.plan[i, _LAST], people.plan[i, _PUT] = (
            start + rank,
            start + size - 1,
            end + later_size,
        )
    return int(moves.size)


@inline
def _carry_out(people: Membership, moves: Any) -> None:
    # Unsigned indices spare numba its check for negative ones.
    pool, plan, at = people.pool, people.plan, np.uint64
    for i in range(min(_AHEAD, moves.size)):
        prefetch(pool, plan[i, _TAKEN])
    for i in range(moves.size):
        taken, last, put = at(plan[i, _TAKEN]), at(plan[i, _LAST]), at(plan[i, _PUT])
        prefetch(pool, plan[at(i + _AHEAD), _TAKEN])
        person, filler = pool[taken], pool[last]
        pool[taken], pool[put], moves[i].person = filler, person, person
        prefetch(people.slots, person)
        if people.keeps_ranks:
            people.ranks[filler] = plan[i, _TAKEN] - people.lists[moves[i].source].start
            people.ranks[person] = plan[i, _PUT] - people.lists[moves[i].target].start
    for i in range(moves.size):
        people.slots[at(moves[i].person)] = moves[i].target


@kernel
def apply_moves(people: Membership, log: Any, done: int, who: int) -> int:
    """Carry out the logged moves from `done` on, for `who` or for ANYONE, and write each one's person into the log.

    Returns how far it got. If that is short of the end, the people need more room.
    """
    while done < log.size:
        planned = _plan(people, log[done : done + _PLANNED], who)
        _carry_out(people, log[done : done + planned])
        if not planned and not (
            people.lists[log[done].source].size
            and _relocate(people.lists, people.pool, people.pool_used, log[done].target)
        ):
            break
        done += planned
    return done
