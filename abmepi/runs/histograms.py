"""Running means, variances and histograms of whole numbers, one for each cell of a table.

A cell's bins are 2^shift wide and start at multiples of that, with the least shift at which its range
fits. So they depend only on the numbers seen, not on their order, and are exact while the range is small.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from abmepi.base.arrays import Indices, Vector
from abmepi.jit.decorators import inline, kernel

_MEMORY = 500_000_000  # bytes, beyond which there are fewer bins


class Histograms(NamedTuple):
    mean: Vector
    squares: Vector  # of the deviations from the mean
    least: Indices
    most: Indices
    shift: Indices
    bins: NDArray[np.uint32]  # [cell]: x is counted in bin (x >> shift) modulo their number
    spare: NDArray[np.uint32]


def empty_histograms(cells: int) -> Histograms:
    bins = next((size for size in (1024, 512, 256, 128) if 4 * size * cells <= _MEMORY), 64)
    mean, squares = np.zeros((2, cells))
    least, most, shift = np.zeros((3, cells), np.int64)
    return Histograms(mean, squares, least, most, shift, np.zeros((cells, bins), np.uint32), np.zeros(bins, np.uint32))


@inline
def _widen(table: Histograms, cell: int, least: int, most: int) -> None:
    bins, old, mask = table.bins[cell], table.shift[cell], table.spare.size - 1
    new = old
    while (most >> new) - (least >> new) > mask:
        new += 1
    if new > old:
        for i in range(bins.size):
            table.spare[i], bins[i] = bins[i], 0
        for index in range(table.least[cell] >> old, (table.most[cell] >> old) + 1):
            bins[(index >> (new - old)) & mask] += table.spare[index & mask]
    table.least[cell], table.most[cell], table.shift[cell] = least, most, new


@kernel
def add_runs(table: Histograms, runs: Indices, seen: int) -> None:
    """`runs` is [run, cell], and `seen` is how many came before. The moments follow Welford's method."""
    mask = table.spare.size - 1
    for cell in range(runs.shape[1]):
        if not seen:
            table.least[cell] = table.most[cell] = runs[0, cell]
        for run in range(len(runs)):
            x = runs[run, cell]
            deviation = x - table.mean[cell]
            table.mean[cell] += deviation / (seen + run + 1)
            table.squares[cell] += deviation * (x - table.mean[cell])
            if not table.least[cell] <= x <= table.most[cell]:
                _widen(table, cell, min(x, table.least[cell]), max(x, table.most[cell]))
            table.bins[cell, (x >> table.shift[cell]) & mask] += 1


@kernel
def order_statistics(table: Histograms, cells: Indices, rank: int, out: Vector) -> None:
    """The value with `rank` others below it in each cell, taking those of a bin to be spread evenly over it."""
    mask = table.spare.size - 1
    for position, cell in enumerate(cells):
        shift, below = table.shift[cell], 0
        index = table.least[cell] >> shift
        while below + table.bins[cell, index & mask] <= rank:
            below += table.bins[cell, index & mask]
            index += 1
        low, high = max(index << shift, table.least[cell]), min(((index + 1) << shift) - 1, table.most[cell])
        # A pile at the very least, as of runs that died out at zero, should read as that.
        part = 0.0 if low == table.least[cell] else (rank - below + 0.5) / table.bins[cell, index & mask]
        out[position] = low + (high - low) * part
