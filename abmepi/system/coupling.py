"""mix() and total(): the values through which one stratum's rates read the others.

With P[n, m] the part of their time that residents of n spend in m,

    mix(X)[n, a] = Σ_b contacts[a, b] Σ_m P[n, m] (Σ_k P[k, m] X[k, b]) / (Σ_k P[k, m] N[k, b])
"""

from typing import NamedTuple

import numpy as np

from abmepi.base.arrays import Indices, Mask, Vector
from abmepi.jit.decorators import inline, kernel, rarely

_DENSE = 0.3  # the share of entries from which it is quicker to keep them all


class Sparse(NamedTuple):
    """Row r has the entries from first[r] up to first[r + 1]."""

    first: Indices
    column: Indices
    value: Vector


class Coupling(NamedTuple):
    in_n: Vector  # [compartment]: 1 for those that N adds up
    reads: Vector  # [quantity, column]: 1 for those that it counts
    is_mix: Mask  # [quantity]
    is_needed: Mask
    contacts: Vector  # [group, group]
    has_commuting: bool
    away: Sparse  # P
    present: Sparse  # its transpose
    there: Vector  # [group, place]: Σ_k P[k, m] N[k, b], as of the last call
    work: Vector  # [2 + groups, place]


class Commuters:
    """P, for given shares of the residents' time on each route."""

    def __init__(self, places: int, origins: Indices, destinations: Indices, shares: Vector) -> None:
        self.origins, self.destinations, self._shares, self._places = origins, destinations, shares, places
        cells = np.append(origins * places + destinations, np.arange(places) * (places + 1))
        kept = np.arange(places**2) if cells.size > _DENSE * places**2 else np.sort(cells)
        self._positions, (rows, columns) = np.searchsorted(kept, cells), np.divmod(kept, places)
        self._turned, starts = np.argsort(columns, kind="stable"), np.arange(places + 1)
        self._patterns = (
            (np.searchsorted(rows, starts), columns),
            (np.searchsorted(columns[self._turned], starts), rows[self._turned]),
        )

    def matrices(self, factors: Vector | float = 1.0) -> tuple[Sparse, Sparse]:
        """P and its transpose. Time that is not spent on a route is spent at home."""
        shares, values = self._shares * factors, np.zeros(self._turned.size)
        values[self._positions] = np.append(shares, 1 - np.bincount(self.origins, shares, self._places))
        return Sparse(*self._patterns[0], values), Sparse(*self._patterns[1], values[self._turned])

    def shares_in(self, away: Sparse) -> Vector:
        """Of each route, as they are in that P."""
        return away.value[self._positions[: self.origins.size]]


def with_own_work(coupling: Coupling) -> Coupling:
    return coupling._replace(there=coupling.there.copy(), work=coupling.work.copy())


@rarely
def _spread(matrix: Sparse, amounts: Vector, out: Vector, first: int, last: int) -> None:
    """out = amounts @ matrix, among the places from `first` up to `last`."""
    for place in range(first, last):
        out[place] = 0.0
    for row in range(first, last):
        start, end, amount = matrix.first[row], matrix.first[row + 1], amounts[row]
        values = matrix.value[start:end]
        if amount and values.size == out.size:
            for place in range(values.size):
                out[place] += amount * values[place]
        elif amount:
            for entry in range(values.size):
                out[np.uint64(matrix.column[start + entry])] += amount * values[entry]


@inline
def count_in(reads: Vector, counts: Vector) -> float:
    total = 0.0
    for compartment in range(reads.size):
        total += reads[compartment] * counts[compartment]
    return total


@rarely
def couple(coupling: Coupling, state: Vector, out: Vector, offset: int, first: int, last: int) -> None:
    """Write each needed quantity into out[stratum, offset + quantity], for the places from `first` up to `last`.

    With commuting and a mix, that has to be all of them.
    """
    groups, work, has_people = len(coupling.contacts), coupling.work, False
    for quantity in range(len(coupling.reads)):
        reads = coupling.reads[quantity]
        if not coupling.is_needed[quantity]:
            continue
        for group in range(groups):
            if coupling.is_mix[quantity] and not has_people:
                for place in range(first, last):
                    work[0, place] = count_in(coupling.in_n, state[place * groups + group])
                _spread(coupling.away, work[0], coupling.there[group], first, last)
            counts = work[0] if coupling.is_mix[quantity] else work[2 + group]
            for place in range(first, last):
                counts[place] = count_in(reads, state[place * groups + group])
            if coupling.is_mix[quantity]:
                _spread(coupling.away, counts, work[1], first, last)
                for place in range(first, last):
                    work[1, place] = work[1, place] / coupling.there[group, place] if work[1, place] else 0.0
                _spread(coupling.present, work[1], work[2 + group], first, last)
        has_people |= coupling.is_mix[quantity]
        for place in range(first, last):
            for group in range(groups):
                value = 0.0
                for other in range(groups):
                    value += (coupling.contacts[group, other] if coupling.is_mix[quantity] else 1.0) * work[
                        2 + other, place
                    ]
                out[place * groups + group, offset + quantity] = value


@kernel
def couple_everywhere(coupling: Coupling, state: Vector, out: Vector, offset: int) -> None:
    couple(coupling, state, out, offset, 0, coupling.there.shape[1])


def slopes_of(coupling: Coupling, counts: Vector, quantity: int, *, by_people: bool = False) -> Vector:
    """[stratum, stratum]: the quantity's derivative by the count that it reads, or by N in its divisor."""
    groups, places = coupling.there.shape
    if not coupling.is_mix[quantity]:
        return np.kron(np.eye(places), np.full((groups, groups), float(not by_people)))
    away = np.zeros((places, places))
    away[np.repeat(np.arange(places), np.diff(coupling.away.first)), coupling.away.column] = coupling.away.value
    there, cases = (
        away.T @ x.reshape(places, groups) for x in (counts @ coupling.in_n, counts @ coupling.reads[quantity])
    )
    weights = np.divide(1, there, out=np.zeros(there.shape), where=there != 0)
    meetings = np.array([away * w @ away.T for w in (-cases * weights**2 if by_people else weights).T])
    return np.asarray(np.einsum("ab,bnk->nakb", coupling.contacts, meetings).reshape(places * groups, -1))
