"""Picking from a list of people in proportion to their weights, and changing one, in logarithmic time.

A list's tree has the weights by rank at level 0, then their sums in eights, and so on. Eight fill a line of the cache.
Weights are whole numbers, so a sum is exact however many people have come and gone.
"""

from typing import Any

import numpy as np

from abmepi.system.jit import inline, prefetch
from abmepi.system.timeline import Indices

PARTS = 2.0**32  # of a trait's mean, to a weight of 1
SPACE = 3  # that a tree may take, for each place in the pool
_LINE = 64  # bytes


def aligned_zeros(rows: int, columns: int, dtype: type) -> Any:
    """They begin at a line of the cache, and take no memory until they are written to."""
    flat: Any = np.zeros(rows * columns + _LINE, dtype)
    skipped = -flat.ctypes.data % _LINE // flat.itemsize
    return flat[skipped : skipped + rows * columns].reshape(rows, columns)


@inline
def _level_size(members: Any, level: int) -> int:
    return int((((members.room - 1) >> (3 * level + 3)) + 1) << 3)


@inline
def level_start(members: Any, level: int) -> int:
    offset = (SPACE * members.start + 7) & ~7
    for lower in range(level):
        offset += _level_size(members, lower)
    return int(offset)


@inline
def add_weights(tree: Indices, members: Any, rank: int, change: int, other_rank: int, other_change: int) -> None:
    offset, size = level_start(members, 0), members.room
    while size > 1:
        tree[np.uint64(offset + rank)] += change
        tree[np.uint64(offset + other_rank)] += other_change
        size, rank, other_rank = (size + 7) >> 3, rank >> 3, other_rank >> 3
        offset += size << 3


@inline
def weight_at(tree: Indices, members: Any, rank: int) -> int:
    return int(tree[np.uint64(level_start(members, 0) + rank)])


@inline
def fetch_weights(tree: Indices, members: Any, rank: int) -> None:
    prefetch(tree, level_start(members, 0) + rank)
    prefetch(tree, level_start(members, 1) + (rank >> 3))


@inline
def levels_in_use(members: Any) -> int:
    levels = 1
    while (members.size - 1) >> (3 * levels):
        levels += 1
    return levels


@inline
def descend(tree: Indices, members: Any, node: int, point: int, level: int, lowest: int) -> tuple[int, int]:
    """The node of level `lowest`, below this one, in which `point` falls, and how far into it."""
    offset = level_start(members, level)
    while level > lowest:
        level -= 1
        offset -= _level_size(members, level)
        first, passed, before, running = offset + 8 * node, 0, 0, 0
        for child in range(7):
            weight = tree[np.uint64(first + child)]
            running += weight
            passed, before = passed + (running <= point), before + weight * (running <= point)
        node, point = 8 * node + passed, point - before
    return node, point
