"""A priority queue of the times at which sojourns end.

One large binary heap would miss the cache at every level. So only what is due before a `limit` is in order: a sorted
*batch*, in which the kernel can look ahead, and a small *heap* for what was pushed since. Later entries wait unsorted
in the *overflow*.
"""

from typing import Any, NamedTuple

import numpy as np

from abmepi.base.arrays import Indices
from abmepi.jit.decorators import inline, kernel

QUEUE_ENTRY = np.dtype([("time", "f8"), ("person", "i8")])
QUEUE_STATUS = np.dtype(
    [
        ("limit", "f8"),  # the time that divides the batch and the heap from the overflow
        ("taken", "i8"),  # how many of the batch have been popped
        ("heap_size", "i8"),
        ("heap_capacity", "i8"),
        ("overflow_size", "i8"),
    ]
)
END_OF_BATCH = -2  # a sentinel in place of a person, at the time of the limit
AHEAD = 16  # the batch ends in this many more sentinels, so that looking ahead is always safe
_SMALL = 1_024  # a queue of up to this many entries is sorted whole
_BATCHES = 5  # a new batch takes about one entry in this many


class Queue(NamedTuple):
    """The three parts of the queue, and how full each one is."""

    status: Any  # one QUEUE_STATUS record
    batch: Any  # QUEUE_ENTRY records, as are the others
    heap: Any
    overflow: Any


def new_queue(
    limit: float, batch_size: int, heap: Any, heap_capacity: int, overflow: Any, overflow_size: int, spare: int
) -> Queue:
    """Return a queue with a copy of `heap`, this very `overflow`, and a batch that the caller must fill.

    The heap can take `spare` entries beyond its capacity, so that an event can always finish.
    """
    status = np.array([(limit, 0, heap.size, heap_capacity, overflow_size)], QUEUE_STATUS)
    batch, padded_heap = (
        np.empty(batch_size + AHEAD + 1, QUEUE_ENTRY),
        np.empty(max(heap_capacity, heap.size) + spare + 1, QUEUE_ENTRY),
    )
    batch[batch_size:] = limit, END_OF_BATCH
    padded_heap[: heap.size], padded_heap[heap.size] = heap, (np.inf, END_OF_BATCH)
    return Queue(status, batch, padded_heap, overflow)


def empty_queue(people: int, spare: int) -> Queue:
    """Return an empty queue with space for this many people."""
    return new_queue(np.inf, 0, np.empty(0, QUEUE_ENTRY), _SMALL, np.empty(people + 2 * spare, QUEUE_ENTRY), 0, spare)


def contents(queue: Queue) -> tuple[Any, Any, Any]:
    """Return views of the entries in the batch, the heap and the overflow."""
    status = queue.status[0]
    return (
        queue.batch[status["taken"] : -AHEAD - 1],
        queue.heap[: status["heap_size"]],
        queue.overflow[: status["overflow_size"]],
    )


def refilled(queue: Queue, spare: int) -> Queue:
    """Return the queue with space for `spare` more entries, and a new batch if that is used up or the heap is full."""
    status, (batch, heap, overflow) = queue.status[0], contents(queue)
    size = batch.size + heap.size + overflow.size
    if size + spare >= queue.overflow.size:
        queue = queue._replace(overflow=np.empty(2 * (size + spare), QUEUE_ENTRY))
        queue.overflow[: overflow.size] = overflow
    if status["taken"] < queue.batch.size - AHEAD and heap.size < status["heap_capacity"]:
        return queue
    queue.overflow[overflow.size : size] = np.concatenate([batch, heap])
    sample = np.sort(queue.overflow["time"][: size : max(1, size // 256)])
    limit = sample[sample.size // _BATCHES] if size > _SMALL else np.inf
    overflow_size = _partition(queue.overflow[:size], limit)
    queue = new_queue(
        limit, size - overflow_size, heap[:0], max(_SMALL, size // 16), queue.overflow, overflow_size, spare
    )
    _sort(queue.overflow[overflow_size:size], contents(queue)[0])
    return queue


@kernel
def _partition(overflow: Any, limit: float) -> int:
    """Move the entries that are due by `limit` to the end, without branching. Return how many come before them."""
    left = np.uint64(0)
    for index in range(overflow.size):
        entry, other = overflow[np.uint64(index)], overflow[left]
        time, person = entry.time, entry.person
        entry.time, entry.person = other.time, other.person
        other.time, other.person = time, person
        left += np.uint64(time > limit)
    return int(np.int64(left))


def _sort(entries: Any, out: Any) -> None:
    """Write the entries into `out` by time. The sort is stable, so that ties fall alike on every machine.

    It is quickest to sort integers: each time's high bits, with the entry's position in the low bits. If that puts
    close times out of order, they are sorted again.
    """
    positions = (1 << entries.size.bit_length()) - 1
    keys = entries["time"].view(np.int64) & ~positions | np.arange(entries.size)
    keys.sort()
    if not _gather(entries, keys & positions, out):
        _gather(out.copy(), np.argsort(out["time"], kind="stable"), out)


@kernel
def _gather(entries: Any, order: Indices, out: Any) -> bool:
    """Write entries[order] into `out`, and return whether that is sorted by time."""
    is_sorted, latest = True, -np.inf
    for index in range(order.size):
        entry, copy = entries[np.uint64(order[index])], out[index]
        is_sorted, latest = is_sorted & (entry.time >= latest), entry.time
        copy.time, copy.person = latest, entry.person
    return is_sorted


@inline
def next_time(queue: Queue) -> float:
    """Return the earliest time in the queue, which is at most its limit."""
    return float(min(queue.batch[np.uint64(queue.status[0].taken)].time, queue.heap[0].time))


@inline
def _sift_up(heap: Any, node: int, time: float, person: int) -> None:
    while node and heap[(node - 1) >> 1].time > time:
        parent = (node - 1) >> 1
        heap[node].time, heap[node].person = heap[parent].time, heap[parent].person
        node = parent
    heap[node].time, heap[node].person = time, person


@inline
def push(queue: Queue, time: float, person: int, spare: int) -> bool:
    """Add an entry, and return whether the queue must now be `refilled`."""
    status = queue.status[0]
    if time >= status.limit:
        entry = queue.overflow[np.uint64(status.overflow_size)]
        entry.time, entry.person, status.overflow_size = time, person, status.overflow_size + 1
        return bool(status.overflow_size + spare >= queue.overflow.size)
    status.heap_size += 1
    queue.heap[status.heap_size].time = np.inf
    _sift_up(queue.heap, status.heap_size - 1, time, person)
    return bool(status.heap_size >= status.heap_capacity)


@inline
def pop(queue: Queue) -> int:
    """Remove the earliest entry and return its person, or END_OF_BATCH if the queue must be `refilled`."""
    status, heap = queue.status[0], queue.heap
    if queue.batch[np.uint64(status.taken)].time <= heap[0].time:
        status.taken += 1
        return int(queue.batch[np.uint64(status.taken - 1)].person)
    status.heap_size = size = status.heap_size - 1
    first, time, person, node = heap[0].person, heap[size].time, heap[size].person, 0
    heap[size].time = np.inf
    # The gap sinks to the bottom, and the last entry fills it.
    while 2 * node + 1 < size:
        child = 2 * node + 1 + (heap[np.uint64(2 * node + 2)].time < heap[np.uint64(2 * node + 1)].time)
        heap[node].time, heap[node].person = heap[child].time, heap[child].person
        node = child
    if size:
        _sift_up(heap, node, time, person)
    return int(first)
