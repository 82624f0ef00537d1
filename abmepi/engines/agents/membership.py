"""Membership lists, which pick the person that each event happens to.

A *slot* is one compartment of one stratum, numbered stratum × compartments + compartment. Each has a list of its
people. They are alike, so an event takes one uniformly at random, and that choice has no effect on the counts.
The choice therefore has its own random stream, and follows the events in batches. A batch is first planned from
the lists' sizes alone, so that the memory that each move will touch can be prefetched.

The last list, that of slot NOWHERE, holds the numbers of the dead and the unborn. So a birth or a death
is a move like any other.
"""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from abmepi.base.arrays import Indices, Vector
from abmepi.engines.process import NOWHERE
from abmepi.engines.streams import Stream, next_uniform
from abmepi.jit.decorators import inline, kernel, out_of_line
from abmepi.jit.intrinsics import prefetch

Numbers = NDArray[np.int32]

ANYONE = -1  # in place of a person: pick one at random
_SPARE = 16
_AHEAD = 32  # how many moves ahead memory is prefetched
_PLANNED = 1024  # moves at a time, whose plan fits in the L1 cache
_TAKEN, _LAST, _PUT = range(3)  # the columns of Membership.plan

LIST = np.dtype([("start", "i8"), ("size", "i8"), ("capacity", "i8")])


class Membership(NamedTuple):
    """The list of the people in each slot, and where each person is in those."""

    stream: Stream
    keeps_ranks: bool  # and slots. They are needed to find or move a given person, and not just ANYONE.
    slots: Numbers  # [person]
    ranks: Numbers  # [person]: their position in their list. Both are empty without `keeps_ranks`.
    lists: Any  # LIST records, by slot
    pool: Numbers  # the lists' members. Its spare capacity takes no memory until it is written to.
    pool_used: Indices  # one number: where the pool's free space begins
    plan: Indices  # [move]: the positions in the pool that it touches


def _allocate(sizes: Indices, peaks: Indices, stream: Stream, keeps_ranks: bool, spare: int = 0) -> Membership:
    """Return unfilled lists of these sizes, each with capacity for its peak, in a pool where they can grow further."""
    lists, capacities, people = np.empty(sizes.size, LIST), peaks + (peaks >> 3) + (_SPARE + spare), int(sizes.sum())
    ends = capacities.cumsum()
    lists["start"], lists["size"], lists["capacity"] = ends - capacities, sizes, capacities
    return Membership(
        stream=stream,
        keeps_ranks=keeps_ranks,
        slots=np.empty(people if keeps_ranks else 0, np.int32),
        ranks=np.empty(people if keeps_ranks else 0, np.int32),
        lists=lists,
        pool=np.empty(ends[-1] + 2 * (people + _SPARE * sizes.size), np.int32),
        pool_used=ends[-1:],
        plan=np.empty((_PLANNED + _AHEAD, 3), np.int64),
    )


@kernel
def _add_people(people: Membership, slot: int, rank: int, first: int) -> None:
    """Fill the lists from this slot and rank on with new people, numbered from `first`."""
    for index in range(slot, people.lists.size):
        start, size = people.lists[index].start + rank, people.lists[index].size - rank
        members = people.pool[start : start + size]
        for i in range(size):
            members[i] = first + i
        for i in range(size if people.keeps_ranks else 0):
            people.slots[first + i], people.ranks[first + i] = (
                index if index < people.lists.size - 1 else NOWHERE,
                rank + i,
            )
        first += size


def from_counts(counts: Indices, peaks: Vector, stream: Stream, keeps_ranks: bool) -> Membership:
    """Return new people, numbered from 0 slot by slot. `peaks` estimates the most that each slot will hold."""
    sizes, most = np.zeros((2, counts.size + 1), np.int64)
    sizes[:-1], most[:-1] = counts.ravel(), np.maximum(counts, peaks).ravel()
    people = _allocate(sizes, most, stream, keeps_ranks)
    _add_people(people, 0, 0, 0)
    return people


def from_members(sizes: Indices, members: Numbers, stream: Stream) -> Membership:
    """Return people with ranks, given the members of every list, one list after another."""
    people = _allocate(sizes, sizes, stream, keeps_ranks=True)
    slots = np.repeat(np.arange(sizes.size), sizes)
    ranks = np.arange(members.size) - (np.cumsum(sizes) - sizes)[slots]
    people.slots[members], people.ranks[members] = np.where(slots == sizes.size - 1, NOWHERE, slots), ranks
    people.pool[people.lists["start"][slots] + ranks] = members
    return people


def enlarged(people: Membership, *, needs_unborn: bool, spare: int = 0) -> Membership:
    """Return the same people in the same order, in a new pool where each list can grow by at least `spare`.

    With `needs_unborn`, there are also more person numbers for births to take.
    """
    sizes, numbers = people.lists["size"].copy(), int(people.lists["size"].sum())
    if needs_unborn:
        sizes[NOWHERE] += numbers // 4 + _SPARE + spare
    larger = _allocate(sizes, sizes, people.stream, people.keeps_ranks, spare)
    for slot, start in enumerate(larger.lists["start"].tolist()):
        members = members_of(people, slot)
        larger.pool[start : start + members.size] = members
    larger.slots[:numbers], larger.ranks[:numbers] = people.slots, people.ranks
    _add_people(larger, sizes.size - 1, int(people.lists[NOWHERE]["size"]), numbers)
    return larger


def members_of(people: Membership, slot: int) -> Numbers:
    """Return the numbers of the people in a slot, by rank, as a view of the pool."""
    start, size, _ = people.lists[slot].tolist()
    return people.pool[start : start + size]


@out_of_line
def _relocate(lists: Any, pool: Numbers, pool_used: Indices, slot: int) -> bool:
    """Move a full list to the end of the pool with twice the capacity. Return False if the pool lacks the space."""
    members, end = lists[slot], pool_used[0]
    if end + 2 * members.capacity > pool.size:
        return False
    for rank in range(members.size):
        pool[end + rank] = pool[members.start + rank]
    members.start, members.capacity = end, 2 * members.capacity
    pool_used[0] += members.capacity
    return True


@kernel
def relocate_all(lists: Any, pool: Numbers, pool_used: Indices, slots: Indices) -> bool:
    """Double the capacity of these slots' lists. Return False if the pool lacks the space for any of them."""
    has_space = True
    for slot in slots:
        has_space &= _relocate(lists, pool, pool_used, slot)
    return has_space


@inline
def _plan(people: Membership, moves: Any, who: int) -> int:
    """Plan moves and update the lists' sizes. Return how many, stopping at an empty source or a full target."""
    stream, planned = people.stream, 0
    words = stream[0], stream[1], stream[2], stream[3]
    while planned < moves.size:
        move, plan = moves[np.uint64(planned)], people.plan[np.uint64(planned)]
        source, target = people.lists[move.source], people.lists[move.target]
        start, size, end, target_size = source.start, source.size, target.start, target.size
        if size == 0 or target_size == target.capacity:
            break
        if who == ANYONE:
            fraction, words = next_uniform(words)
            rank = int(fraction * size)
        else:
            rank = people.ranks[who]
        source.size, target.size, planned = size - 1, target_size + 1, planned + 1
        plan[_TAKEN], plan[_LAST], plan[_PUT] = start + rank, start + size - 1, end + target_size
    stream[0], stream[1], stream[2], stream[3] = words
    return planned


@inline
def _execute(people: Membership, moves: Any) -> None:
    """Carry out planned moves. The last person of the source list fills the gap that each one leaves."""
    # Unsigned indices spare numba its check for negative ones.
    pool, plan, at = people.pool, people.plan, np.uint64
    for i in range(min(_AHEAD, moves.size)):
        prefetch(pool, plan[i, _TAKEN])
    for i in range(moves.size):
        taken, last, put = at(plan[i, _TAKEN]), at(plan[i, _LAST]), at(plan[i, _PUT])
        prefetch(pool, plan[at(i + _AHEAD), _TAKEN])
        person, filler = pool[taken], pool[last]
        pool[taken], pool[put], moves[i].person = filler, person, person
        if people.keeps_ranks:
            prefetch(people.slots, person)
            people.ranks[filler] = plan[i, _TAKEN] - people.lists[moves[i].source].start
            people.ranks[person] = plan[i, _PUT] - people.lists[moves[i].target].start
    for i in range(moves.size if people.keeps_ranks else 0):
        people.slots[at(moves[i].person)] = moves[i].target


@kernel
def apply_moves(people: Membership, log: Any, done: int, who: int) -> int:
    """Carry out the logged moves from `done` on, for `who` or for ANYONE, and write each one's person into the log.

    Returns how many of the log's moves are now done. If some are left, `people` must be `enlarged`.
    """
    while done < log.size:
        planned = _plan(people, log[done : done + _PLANNED], who)
        _execute(people, log[done : done + planned])
        if not planned and not (
            people.lists[log[done].source].size
            and _relocate(people.lists, people.pool, people.pool_used, log[done].target)
        ):
            break
        done += planned
    return done
