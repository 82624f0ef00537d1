"""An 8-ary tree of prefix sums, to pick a person in proportion to their weight, or change one, in O(log n) time.

Each list has a tree for each trait, made of lines (see cache_lines.py). The children of node n are the line that
begins at 8n + 8, and the first line has those of the root. The leaves are the people by rank. A node holds the
weight of the siblings to its left, and a leaf its own too. Weights are integers, so a sum is exact however many
people have come and gone.

A search for a *point* in [0, total weight) is `find_block`, `find_line` and then `find_person`, so that a caller can
prefetch between them.
"""

from typing import Any

import numpy as np

from abmepi.base.arrays import Indices
from abmepi.engines.individuals.cache_lines import add_from, count_up_to
from abmepi.jit.decorators import inline
from abmepi.jit.intrinsics import prefetch

WEIGHT_OF_MEAN = 2.0**32  # the integer weight of a person whose trait is at its mean
NODES_PER_PERSON = 3  # the most that a tree takes, for each element of its list's capacity
LAYOUT = np.dtype([("start", "i8"), ("first_leaf", "i8")])  # where a list's trees lie


@inline
def lay_out(layout: Any, members: Any) -> None:
    """Fill in the LAYOUT record of the list whose LIST record is `members`."""
    layout.start, layout.first_leaf = (NODES_PER_PERSON * members.start + 7) & ~7, 8
    while 7 * layout.first_leaf + 8 < members.capacity:
        layout.first_leaf = 8 * layout.first_leaf + 8


@inline
def _parent(layout: Any, rank: int) -> int:
    """Return the parent node of the leaf at this rank."""
    return int(((layout.first_leaf + rank) >> 3) - 1)


@inline
def add_weight(tree: Indices, layout: Any, rank: int, change: int) -> None:
    """Add `change` to the weight of the person at this rank."""
    start, node = layout.start, layout.first_leaf + rank
    add_from(tree, start + node, node & 7, change)
    while node >= 8:
        node = (node >> 3) - 1
        add_from(tree, start + node, (node & 7) + 1, change)


@inline
def weight_at(tree: Indices, layout: Any, rank: int) -> int:
    """Return the weight of the person at this rank."""
    leaf, has_left_sibling = layout.start + layout.first_leaf + rank, rank & 7 > 0
    return int(tree[np.uint64(leaf)] - tree[np.uint64(leaf - has_left_sibling)] * has_left_sibling)


@inline
def prefetch_leaf(tree: Indices, layout: Any, rank: int) -> None:
    """Prefetch the line that holds the leaf at this rank."""
    prefetch(tree, layout.start + layout.first_leaf + rank)


@inline
def prefetch_parent(tree: Indices, layout: Any, rank: int) -> None:
    """Prefetch the line that holds the parent of the leaf at this rank."""
    prefetch(tree, layout.start + _parent(layout, rank))


@inline
def _step(tree: Indices, start: int, line: int, point: int) -> tuple[int, int]:
    """Return the node of this line in which `point` falls, and how far into that node's weight."""
    node = line + count_up_to(tree, start + line, point) - 1
    return node, point - tree[np.uint64(start + node)]


@inline
def find_block(tree: Indices, layout: Any, size: int, point: int) -> tuple[int, int]:
    """Return the first of the 64 ranks among which `point` falls, and how far into their weight."""
    start, first_parent, line, covered = layout.start, _parent(layout, 0), 0, 7 * layout.first_leaf + 8
    while 8 * max(size, 64) <= covered:  # everyone is under the first child
        line, covered = 8 * line + 8, covered >> 3
    while line < first_parent:
        node, point = _step(tree, start, line, point)
        line = 8 * node + 8
    return 8 * (line - first_parent), point


@inline
def find_line(tree: Indices, layout: Any, first: int, point: int) -> tuple[int, int]:
    """Narrow the 64 ranks from `first` on to 8. Return the first of those, and how far into their weight."""
    node, point = _step(tree, layout.start, _parent(layout, first), point)
    return 8 * node + 8 - layout.first_leaf, point


@inline
def find_person(tree: Indices, layout: Any, first: int, point: int) -> int:
    """Return the rank at which `point` falls, among the 8 from `first` on."""
    return first + count_up_to(tree, layout.start + layout.first_leaf + first, point)
