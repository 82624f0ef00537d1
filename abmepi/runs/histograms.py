"""Running means, variances and histograms of whole numbers, one for each cell of a table.

A cell's bins are 2^shift wide and start at multiples of that, with the least shift at which its range
fits. So they depend only on the numbers seen, not on their order, and are exact while the range is small.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from abmepi.base.arrays import Indices, Vector
from abmepi.jit.decorators import inline, kernel

_MEMORY = 500_000_000  # bytes, beyond which there are fewer bins


class Histograms(NamedTuple):
    """The running statistics of every cell. Each array but `scratch` has the cell as its first axis."""

    mean: Vector
    squares: Vector  # the sum of squared deviations from the mean
    minimum: Indices
    maximum: Indices
    shift: Indices
    bins: NDArray[np.uint32]  # [cell, bin]: x is counted in bin (x >> shift) modulo the number of bins
    scratch: NDArray[np.uint32]  # [bin]: a copy of one cell's bins while they are merged


def empty_histograms(cells: int) -> Histograms:
    """Return statistics of no runs, with 1,024 bins a cell, or as few as 64 if memory is short."""
    bins = next((size for size in (1024, 512, 256, 128) if 4 * size * cells <= _MEMORY), 64)
    mean, squares = np.zeros((2, cells))
    minimum, maximum, shift = np.zeros((3, cells), np.int64)
    return Histograms(
        mean, squares, minimum, maximum, shift, np.zeros((cells, bins), np.uint32), np.zeros(bins, np.uint32)
    )


@inline
def _widen(table: Histograms, cell: int, minimum: int, maximum: int) -> None:
    """Extend a cell's range to [minimum, maximum], and merge its bins if that no longer fits."""
    bins, old, mask = table.bins[cell], table.shift[cell], table.scratch.size - 1
    new = old
    while (maximum >> new) - (minimum >> new) > mask:
        new += 1
    if new > old:
        for i in range(bins.size):
            table.scratch[i], bins[i] = bins[i], 0
        for index in range(table.minimum[cell] >> old, (table.maximum[cell] >> old) + 1):
            bins[(index >> (new - old)) & mask] += table.scratch[index & mask]
    table.minimum[cell], table.maximum[cell], table.shift[cell] = minimum, maximum, new


@kernel
def add_runs(table: Histograms, runs: Indices, seen: int) -> None:
    """Add runs[run, cell] to the statistics of `seen` earlier runs. The moments follow Welford's method."""
    mask = table.scratch.size - 1
    for cell in range(runs.shape[1]):
        if not seen:
            table.minimum[cell] = table.maximum[cell] = runs[0, cell]
        for run in range(len(runs)):
            x = runs[run, cell]
            deviation = x - table.mean[cell]
            table.mean[cell] += deviation / (seen + run + 1)
            table.squares[cell] += deviation * (x - table.mean[cell])
            if not table.minimum[cell] <= x <= table.maximum[cell]:
                _widen(table, cell, min(x, table.minimum[cell]), max(x, table.maximum[cell]))
            table.bins[cell, (x >> table.shift[cell]) & mask] += 1


@kernel
def order_statistics(table: Histograms, cells: Indices, rank: int, out: Vector) -> None:
    """Fill `out` with each cell's value that has `rank` others below it. A bin's values count as evenly spread."""
    mask = table.scratch.size - 1
    for position, cell in enumerate(cells):
        shift, below = table.shift[cell], 0
        index = table.minimum[cell] >> shift
        while below + table.bins[cell, index & mask] <= rank:
            below += table.bins[cell, index & mask]
            index += 1
        low, high = max(index << shift, table.minimum[cell]), min(((index + 1) << shift) - 1, table.maximum[cell])
        # The lowest bin reads as the minimum itself, so that runs that died out at zero read as zero.
        fraction = 0.0 if low == table.minimum[cell] else (rank - below + 0.5) / table.bins[cell, index & mask]
        out[position] = low + (high - low) * fraction


def quantiles_of(table: Histograms, runs: int, q: float, cells: Indices) -> Vector:
    """Return a quantile of each of those cells. It interpolates between order statistics, as `numpy.quantile` does."""
    position = q * (runs - 1)
    below, above = np.empty((2, cells.size))
    order_statistics(table, cells.flatten(), math.floor(position), below)
    order_statistics(table, cells.flatten(), math.ceil(position), above)
    return np.asarray(below + position % 1 * (above - below)).reshape(cells.shape)
