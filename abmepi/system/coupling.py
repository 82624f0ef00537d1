"""mix() and total(): the values through which one stratum's rates read the others.

With P[n, m] the part of their time that residents of n spend in m,

    mix(X)[n, a] = Σ_b contacts[a, b] Σ_m P[n, m] (Σ_k P[k, m] X[k, b]) / (Σ_k P[k, m] N[k, b])
"""

from typing import NamedTuple

import numpy as np

from abmepi.base.arrays import Indices, Mask, Vector
from abmepi.jit.decorators import inline, kernel, out_of_line


class Sparse(NamedTuple):
    """A matrix in compressed sparse row (CSR) format. Row r has the entries from first[r] up to first[r + 1]."""

    first: Indices
    column: Indices
    value: Vector


class Coupling(NamedTuple):
    """The arrays from which kernels compute each stratum's coupled quantities, its mix() and total()."""

    counted_in_n: Vector  # [compartment]: 1 for those that N adds up
    reads: Vector  # [quantity, column]: 1 for the columns of the state that the quantity's argument adds up
    is_mix: Mask  # [quantity]: whether it is a mix(), and not a total()
    is_needed: Mask  # [quantity]: whether `couple` computes it
    contacts: Vector  # [group, group]
    has_commuting: bool
    time_shares: Sparse  # P
    time_shares_transposed: Sparse  # the transpose of P
    people_present: Vector  # [group, place]: the people present, Σ_k P[k, m] N[k, b], as of the last call of `couple`
    work: Vector  # [2 + groups, place]: scratch space


def with_own_scratch(coupling: Coupling) -> Coupling:
    """Return a copy with its own scratch arrays, so that runs in different threads do not share them."""
    return coupling._replace(people_present=coupling.people_present.copy(), work=coupling.work.copy())


@out_of_line
def _multiply(matrix: Sparse, amounts: Vector, out: Vector, first: int, last: int) -> None:
    """Set out = amounts @ matrix, for the places from `first` up to `last`."""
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
    """Return the dot product of `reads` and one stratum's counts."""
    total = 0.0
    for compartment in range(reads.size):
        total += reads[compartment] * counts[compartment]
    return total


@out_of_line
def couple(coupling: Coupling, state: Vector, out: Vector, offset: int, first: int, last: int) -> None:
    """Write each needed quantity into out[stratum, offset + quantity], for the places from `first` up to `last`.

    With commuting and a mix(), that range must be all the places.
    """
    groups, work, has_population = len(coupling.contacts), coupling.work, False
    for quantity in range(len(coupling.reads)):
        reads = coupling.reads[quantity]
        if not coupling.is_needed[quantity]:
            continue
        for group in range(groups):
            if coupling.is_mix[quantity] and not has_population:
                for place in range(first, last):
                    work[0, place] = count_in(coupling.counted_in_n, state[place * groups + group])
                _multiply(coupling.time_shares, work[0], coupling.people_present[group], first, last)
            counts = work[0] if coupling.is_mix[quantity] else work[2 + group]
            for place in range(first, last):
                counts[place] = count_in(reads, state[place * groups + group])
            if coupling.is_mix[quantity]:
                _multiply(coupling.time_shares, counts, work[1], first, last)
                for place in range(first, last):
                    work[1, place] = work[1, place] / coupling.people_present[group, place] if work[1, place] else 0.0
                _multiply(coupling.time_shares_transposed, work[1], work[2 + group], first, last)
        has_population |= coupling.is_mix[quantity]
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
    """Call `couple` for all places. This is the entry point from Python."""
    couple(coupling, state, out, offset, 0, coupling.people_present.shape[1])


def coupling_jacobian(coupling: Coupling, counts: Vector, quantity: int, *, by_population: bool = False) -> Vector:
    """Return a quantity's Jacobian [stratum, stratum] with respect to the sum that it reads.

    With `by_population`, it is with respect to the N in the quantity's denominator.
    """
    groups, places = coupling.people_present.shape
    if not coupling.is_mix[quantity]:
        return np.kron(np.eye(places), np.full((groups, groups), float(not by_population)))
    time_shares = np.zeros((places, places))
    time_shares[np.repeat(np.arange(places), np.diff(coupling.time_shares.first)), coupling.time_shares.column] = (
        coupling.time_shares.value
    )
    people_present, counts_present = (
        time_shares.T @ x.reshape(places, groups)
        for x in (counts @ coupling.counted_in_n, counts @ coupling.reads[quantity])
    )
    weights = np.divide(1, people_present, out=np.zeros(people_present.shape), where=people_present != 0)
    meetings = np.array(
        [time_shares * w @ time_shares.T for w in (-counts_present * weights**2 if by_population else weights).T]
    )
    return np.asarray(np.einsum("ab,bnk->nakb", coupling.contacts, meetings).reshape(places * groups, -1))
