"""Choosing among fixed weights in constant time, by alias tables (Vose, 1991)."""

from abmepi.base.arrays import Indices, Vector
from abmepi.jit.decorators import inline, rarely


@rarely
def make_alias(table: Vector, stack: Indices) -> float:
    """Turn the weights in column 0 into (the chance of staying, the alias), and return their sum."""
    size, total = len(table), 0.0
    for entry in range(size):
        total += table[entry, 0]
    small, large = 0, size  # two stacks, from either end
    for entry in range(size):
        table[entry, 0], table[entry, 1] = table[entry, 0] * size / total if total else 1.0, entry
        if table[entry, 0] < 1:
            stack[small], small = entry, small + 1
        else:
            stack[large - 1], large = entry, large - 1
    while small and large < size:
        poor, rich = stack[small - 1], stack[large]
        table[poor, 1] = rich
        table[rich, 0] -= 1 - table[poor, 0]
        if table[rich, 0] < 1:
            stack[small - 1], large = rich, large + 1
        else:
            small -= 1
    return total


@inline
def pick(table: Vector, fraction: float) -> int:
    point = fraction * len(table)
    entry = int(point)
    return entry if point - entry < table[entry, 0] else int(table[entry, 1])
