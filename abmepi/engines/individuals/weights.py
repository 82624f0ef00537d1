"""Picking from a list of people in proportion to their weights, and changing one, in logarithmic time.

A list's tree is made of lines. The children of node n are the line that begins at 8n + 8, and the first line has those
of the root. The leaves are the people by rank. A node holds the weight of its elder siblings, and a leaf its own too.
Weights are whole numbers, so a sum is exact however many people have come and gone.
"""

from typing import Any

import numpy as np

from abmepi.base.arrays import Indices
from abmepi.engines.individuals.cache_lines import add_from, count_up_to
from abmepi.jit.decorators import inline
from abmepi.jit.intrinsics import prefetch

PARTS = 2.0**32  # of a trait's mean, to a weight of 1
SPACE = 3  # that a tree may take, for each place in the pool
LAYOUT = np.dtype([("start", "i8"), ("first_leaf", "i8")])  # of a list's trees


@inline
def lay_out(layout: Any, members: Any) -> None:
    layout.start, layout.first_leaf = (SPACE * members.start + 7) & ~7, 8
    while 7 * layout.first_leaf + 8 < members.room:
        layout.first_leaf = 8 * layout.first_leaf + 8


@inline
def _twig(layout: Any, rank: int) -> int:
    """The parent of that leaf."""
    return int(((layout.first_leaf + rank) >> 3) - 1)


@inline
def add_weight(tree: Indices, layout: Any, rank: int, change: int) -> None:
    start, node = layout.start, layout.first_leaf + rank
    add_from(tree, start + node, node & 7, change)
    while node >= 8:
        node = (node >> 3) - 1
        add_from(tree, start + node, (node & 7) + 1, change)


@inline
def weight_at(tree: Indices, layout: Any, rank: int) -> int:
    leaf, has_elders = layout.start + layout.first_leaf + rank, rank & 7 > 0
    return int(tree[np.uint64(leaf)] - tree[np.uint64(leaf - has_elders)] * has_elders)


@inline
def fetch_leaf(tree: Indices, layout: Any, rank: int) -> None:
    prefetch(tree, layout.start + layout.first_leaf + rank)


@inline
def fetch_twig(tree: Indices, layout: Any, rank: int) -> None:
    prefetch(tree, layout.start + _twig(layout, rank))


@inline
def _step(tree: Indices, start: int, line: int, point: int) -> tuple[int, int]:
    node = line + count_up_to(tree, start + line, point) - 1
    return node, point - tree[np.uint64(start + node)]


@inline
def find_64(tree: Indices, layout: Any, size: int, point: int) -> tuple[int, int]:
    """The first of the 64 ranks among which `point` falls, and how far into them."""
    start, first_twig, line, covered = layout.start, _twig(layout, 0), 0, 7 * layout.first_leaf + 8
    while 8 * max(size, 64) <= covered:  # everyone is under the eldest child
        line, covered = 8 * line + 8, covered >> 3
    while line < first_twig:
        node, point = _step(tree, start, line, point)
        line = 8 * node + 8
    return 8 * (line - first_twig), point


@inline
def find_8(tree: Indices, layout: Any, first: int, point: int) -> tuple[int, int]:
    """The same, among those 64."""
    node, point = _step(tree, layout.start, _twig(layout, first), point)
    return 8 * node + 8 - layout.first_leaf, point


@inline
def find_1(tree: Indices, layout: Any, first: int, point: int) -> int:
    return first + count_up_to(tree, layout.start + layout.first_leaf + first, point)
