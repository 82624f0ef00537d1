"""Choosing among many weights, and changing one, in logarithmic time.

Node n has the children 4n + 1 to 4n + 4. Each level is a chain of dependent steps for the processor, so four
children are quicker than two. Row 0 holds each node's sum, and row 1 the sum of its elder siblings.
"""

import numpy as np

from abmepi.base.arrays import Vector
from abmepi.jit.decorators import inline

# Unsigned indices spare numba its check for negative ones.
_ONE, _TWO, _THREE = np.uint64(1), np.uint64(2), np.uint64(3)


def empty_tree(weights: int) -> Vector:
    leaves = 4 ** (((weights - 1).bit_length() + 1) // 2)
    return np.zeros((2, (4 * leaves - 1) // 3))


@inline
def total_weight(tree: Vector) -> float:
    return float(tree[0, 0])


@inline
def set_weight(tree: Vector, leaf: int, weight: float) -> None:
    sums, elders, node = tree[0], tree[1], np.uint64(tree.shape[1] // 4 + leaf)
    sums[node] = weight
    while node:
        # Each sum is rebuilt from its children, so rounding never builds up.
        node = (node - _ONE) >> _TWO
        first = (node << _TWO) + _ONE
        a, b, c, d = sums[first], sums[first + _ONE], sums[first + _TWO], sums[first + _THREE]
        elders[first + _ONE], elders[first + _TWO], elders[first + _THREE] = a, a + b, a + b + c
        sums[node] = (a + b) + (c + d)


@inline
def find_leaf(tree: Vector, point: float) -> tuple[int, float]:
    """The leaf in which `point` falls, and how far into it. Rounding can give a leaf of no weight."""
    elders, node, inner = tree[1], np.uint64(0), np.uint64(tree.shape[1] // 4)
    while node < inner:
        first = (node << _TWO) + _ONE
        passed = (elders[first + _ONE] <= point) + (elders[first + _TWO] <= point) + (elders[first + _THREE] <= point)
        node = first + np.uint64(passed)
        point -= elders[node]
    return int(np.int64(node - inner)), point
