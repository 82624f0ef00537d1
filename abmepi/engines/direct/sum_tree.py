"""A sum tree, which chooses among many weights, and changes one, in logarithmic time.

Gillespie's direct method uses it to choose the stratum of the next event. Node n has the children 4n + 1 to 4n + 4.
The processor must take the levels one after another, so four children are quicker than two. Row 0 holds each node's
sum, and row 1 the sum of the siblings before it.
"""

import numpy as np

from abmepi.base.arrays import Vector
from abmepi.jit.decorators import inline

# Unsigned indices spare numba its check for negative ones.
_ONE, _TWO, _THREE = np.uint64(1), np.uint64(2), np.uint64(3)


def empty_tree(weights: int) -> Vector:
    """Return a tree of zeros with room for that many weights."""
    leaves = 4 ** (((weights - 1).bit_length() + 1) // 2)
    return np.zeros((2, (4 * leaves - 1) // 3))


@inline
def total_weight(tree: Vector) -> float:
    """Return the sum of all the weights."""
    return float(tree[0, 0])


@inline
def set_weight(tree: Vector, leaf: int, weight: float) -> None:
    """Set one leaf's weight, and update the sums above it."""
    sums, prefixes, node = tree[0], tree[1], np.uint64(tree.shape[1] // 4 + leaf)
    sums[node] = weight
    while node:
        # Each sum is rebuilt from its children, so rounding never builds up.
        node = (node - _ONE) >> _TWO
        first = (node << _TWO) + _ONE
        a, b, c, d = sums[first], sums[first + _ONE], sums[first + _TWO], sums[first + _THREE]
        prefixes[first + _ONE], prefixes[first + _TWO], prefixes[first + _THREE] = a, a + b, a + b + c
        sums[node] = (a + b) + (c + d)


@inline
def find_leaf(tree: Vector, point: float) -> tuple[int, float]:
    """Return the leaf in which `point` falls, and how far into it. Rounding can give a leaf of zero weight."""
    prefixes, node, inner = tree[1], np.uint64(0), np.uint64(tree.shape[1] // 4)
    while node < inner:
        first = (node << _TWO) + _ONE
        passed = (
            (prefixes[first + _ONE] <= point) + (prefixes[first + _TWO] <= point) + (prefixes[first + _THREE] <= point)
        )
        node = first + np.uint64(passed)
        point -= prefixes[node]
    return int(np.int64(node - inner)), point
