"""The people whose stays will end, earliest first.

One large heap would wait on memory at every level. So only what is due before a `limit` is in order: a sorted
batch, in which the kernel can look ahead, and a small heap for what was added since. The rest waits in a pile.
"""

from typing import Any, NamedTuple

import numpy as np

from abmepi.base.arrays import Indices
from abmepi.jit.decorators import inline, kernel

DUE = np.dtype([("time", "f8"), ("person", "i8")])
MARKS = np.dtype([("limit", "f8"), ("taken", "i8"), ("heaped", "i8"), ("heap_room", "i8"), ("piled", "i8")])
BATCH_IS_OVER = -2  # in place of a person, at the time of the limit
AHEAD = 16  # the batch has this many such entries, so that looking ahead is always safe
_SMALL = 1_024
_BATCHES = 5  # to a pile


class Queue(NamedTuple):
    marks: Any  # one MARKS record
    batch: Any  # DUE records, as are the others
    heap: Any
    pile: Any


def queue_of(limit: float, batched: int, heap: Any, heap_room: int, pile: Any, piled: int, spare: int) -> Queue:
    """The batch is left to be filled, and the pile is used as it is. `spare` entries can be added at any time."""
    marks = np.array([(limit, 0, heap.size, heap_room, piled)], MARKS)
    padded, roomy = np.empty(batched + AHEAD + 1, DUE), np.empty(max(heap_room, heap.size) + spare + 1, DUE)
    padded[batched:] = limit, BATCH_IS_OVER
    roomy[: heap.size], roomy[heap.size] = heap, (np.inf, BATCH_IS_OVER)
    return Queue(marks, padded, roomy, pile)


def empty_queue(people: int, spare: int) -> Queue:
    return queue_of(np.inf, 0, np.empty(0, DUE), _SMALL, np.empty(people + 2 * spare, DUE), 0, spare)


def contents(queue: Queue) -> tuple[Any, Any, Any]:
    """Of the batch, the heap and the pile."""
    marks = queue.marks[0]
    return queue.batch[marks["taken"] : -AHEAD - 1], queue.heap[: marks["heaped"]], queue.pile[: marks["piled"]]


def tidied(queue: Queue, spare: int) -> Queue:
    """With a new batch if one is needed, and with room."""
    marks, (batch, heap, pile) = queue.marks[0], contents(queue)
    size = batch.size + heap.size + pile.size
    if size + spare >= queue.pile.size:
        queue = queue._replace(pile=np.empty(2 * (size + spare), DUE))
        queue.pile[: pile.size] = pile
    if marks["taken"] < queue.batch.size - AHEAD and heap.size < marks["heap_room"]:
        return queue
    queue.pile[pile.size : size] = np.concatenate([batch, heap])
    sample = np.sort(queue.pile["time"][: size : max(1, size // 256)])
    limit = sample[sample.size // _BATCHES] if size > _SMALL else np.inf
    piled = _sift(queue.pile[:size], limit)
    queue = queue_of(limit, size - piled, heap[:0], max(_SMALL, size // 16), queue.pile, piled, spare)
    _sort(queue.pile[piled:size], contents(queue)[0])
    return queue


@kernel
def _sift(pile: Any, limit: float) -> int:
    """Move what is due by the limit to the end, with no branch to mispredict. Returns how much is before it."""
    left = np.uint64(0)
    for index in range(pile.size):
        entry, other = pile[np.uint64(index)], pile[left]
        time, person = entry.time, entry.person
        entry.time, entry.person = other.time, other.person
        other.time, other.person = time, person
        left += np.uint64(time > limit)
    return int(np.int64(left))


def _sort(entries: Any, out: Any) -> None:
    """Stably, so that ties fall alike on every machine. It is quickest to sort plain numbers that end in a position."""
    positions = (1 << entries.size.bit_length()) - 1
    keys = entries["time"].view(np.int64) & ~positions | np.arange(entries.size)
    keys.sort()
    if not _gather(entries, keys & positions, out):
        _gather(out.copy(), np.argsort(out["time"], kind="stable"), out)


@kernel
def _gather(entries: Any, order: Indices, out: Any) -> bool:
    """Returns whether that is the order of their times."""
    is_sorted, latest = True, -np.inf
    for index in range(order.size):
        entry, copy = entries[np.uint64(order[index])], out[index]
        is_sorted, latest = is_sorted & (entry.time >= latest), entry.time
        copy.time, copy.person = latest, entry.person
    return is_sorted


@inline
def next_time(queue: Queue) -> float:
    return float(min(queue.batch[np.uint64(queue.marks[0].taken)].time, queue.heap[0].time))


@inline
def _rise(heap: Any, node: int, time: float, person: int) -> None:
    while node and heap[(node - 1) >> 1].time > time:
        parent = (node - 1) >> 1
        heap[node].time, heap[node].person = heap[parent].time, heap[parent].person
        node = parent
    heap[node].time, heap[node].person = time, person


@inline
def push(queue: Queue, time: float, person: int, spare: int) -> bool:
    """Returns whether the queue must be tidied."""
    marks = queue.marks[0]
    if time >= marks.limit:
        entry = queue.pile[np.uint64(marks.piled)]
        entry.time, entry.person, marks.piled = time, person, marks.piled + 1
        return bool(marks.piled + spare >= queue.pile.size)
    marks.heaped += 1
    queue.heap[marks.heaped].time = np.inf
    _rise(queue.heap, marks.heaped - 1, time, person)
    return bool(marks.heaped >= marks.heap_room)


@inline
def pop(queue: Queue) -> int:
    marks, heap = queue.marks[0], queue.heap
    if queue.batch[np.uint64(marks.taken)].time <= heap[0].time:
        marks.taken += 1
        return int(queue.batch[np.uint64(marks.taken - 1)].person)
    marks.heaped = size = marks.heaped - 1
    first, time, person, node = heap[0].person, heap[size].time, heap[size].person, 0
    heap[size].time = np.inf
    # The gap sinks to the bottom, and the last entry fills it.
    while 2 * node + 1 < size:
        child = 2 * node + 1 + (heap[np.uint64(2 * node + 2)].time < heap[np.uint64(2 * node + 1)].time)
        heap[node].time, heap[node].person = heap[child].time, heap[child].person
        node = child
    if size:
        _rise(heap, node, time, person)
    return int(first)
