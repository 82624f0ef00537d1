"""Commuting, as the matrix P of the fraction of their time that residents of each place spend in each place."""

import numpy as np

from abmepi.base.arrays import Indices, Vector
from abmepi.lowering.coupling import Sparse

_DENSE = 0.3  # the fraction of nonzero entries above which it is quicker to store them all


class Commuters:
    """The commuting routes, and the builder of P. Its sparsity pattern is fixed, so P can be updated in place.

    Route r leads from the place origins[r] to destinations[r], and takes shares[r] of the time of the origin's
    residents.
    """

    def __init__(self, places: int, origins: Indices, destinations: Indices, shares: Vector) -> None:
        self.origins, self.destinations, self._shares, self._places = origins, destinations, shares, places
        cells = np.append(origins * places + destinations, np.arange(places) * (places + 1))
        stored = np.arange(places**2) if cells.size > _DENSE * places**2 else np.sort(cells)
        self._positions, (rows, columns) = np.searchsorted(stored, cells), np.divmod(stored, places)
        self._transposed_order, starts = np.argsort(columns, kind="stable"), np.arange(places + 1)
        self._patterns = (
            (np.searchsorted(rows, starts), columns),
            (np.searchsorted(columns[self._transposed_order], starts), rows[self._transposed_order]),
        )

    def matrices(self, factors: Vector | float = 1.0) -> tuple[Sparse, Sparse]:
        """Return P and its transpose, with each route's share multiplied by its factor. The rest is spent at home."""
        shares, values = self._shares * factors, np.zeros(self._transposed_order.size)
        values[self._positions] = np.append(shares, 1 - np.bincount(self.origins, shares, self._places))
        return Sparse(*self._patterns[0], values), Sparse(*self._patterns[1], values[self._transposed_order])

    def shares_in(self, away: Sparse) -> Vector:
        """Return each route's share in a P that `matrices` returned."""
        return away.value[self._positions[: self.origins.size]]
