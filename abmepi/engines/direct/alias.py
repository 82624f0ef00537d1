"""Walker's alias method, with the tables built as in Vose (1991).

It chooses among fixed weights in constant time. `contacts` uses it to choose where a contact happens, and with whom.
"""

from abmepi.base.arrays import Indices, Vector
from abmepi.jit.decorators import inline, out_of_line


@out_of_line
def build_alias_table(table: Vector, stack: Indices) -> float:
    """Turn the weights in column 0 into rows of (probability of keeping the entry, alias), and return their sum.

    `stack` is scratch space, at least as long as the table.
    """
    size, total = len(table), 0.0
    for entry in range(size):
        total += table[entry, 0]
    small, large = 0, size  # the tops of two stacks, which grow from either end
    for entry in range(size):
        table[entry, 0], table[entry, 1] = table[entry, 0] * size / total if total else 1.0, entry
        if table[entry, 0] < 1:
            stack[small], small = entry, small + 1
        else:
            stack[large - 1], large = entry, large - 1
    while small and large < size:
        underfull, overfull = stack[small - 1], stack[large]
        table[underfull, 1] = overfull
        table[overfull, 0] -= 1 - table[underfull, 0]
        if table[overfull, 0] < 1:
            stack[small - 1], large = overfull, large + 1
        else:
            small -= 1
    return total


@inline
def sample_alias_table(table: Vector, fraction: float) -> int:
    """Return the entry that a uniform random number in [0, 1) chooses."""
    point = fraction * len(table)
    entry = int(point)
    return entry if point - entry < table[entry, 0] else int(table[entry, 1])
