"""mix() and total(): the values through which one stratum's rates read the others.

With P[n, m] the part of their time that residents of n spend in m, and w the weight of each stratum,

    mix(w X)[n, a] = Σ_b contacts[a, b] Σ_m P[n, m] (Σ_k P[k, m] w[k, b] X[k, b]) / (Σ_k P[k, m] N[k, b])

For the compartments in `commuting.stay`, P is the identity.
"""

from typing import NamedTuple

import numpy as np

from abmepi.base.arrays import Indices, Mask, Vector
from abmepi.jit.decorators import inline, kernel_unless, out_of_line

NO_COEFFICIENT = -1


class Sparse(NamedTuple):
    """A matrix in compressed sparse row (CSR) format. Row r has the entries from first[r] up to first[r + 1]."""

    first: Indices
    column: Indices
    value: Vector


class Coupling(NamedTuple):
    """The arrays from which kernels compute each stratum's coupled quantities, its mix() and total()."""

    commuting_in_n: Vector  # [compartment]: 1 for those that N adds up, and that are not in `commuting.stay`
    staying_in_n: Vector  # [compartment]: 1 for the others that N adds up
    reads: Vector  # [quantity, column]: 1 for the columns of the state that the quantity's argument adds up
    is_mix: Mask  # [quantity]: whether it is a mix(), and not a total()
    is_needed: Mask  # [quantity]: whether `couple` computes it
    source_stays: Mask  # [quantity]: whether the people whom it adds up stay at home
    target_stays: Mask  # [quantity]: whether those who are exposed to them do
    weight_of: Indices  # [quantity]: the coefficient that is its weight, or NO_COEFFICIENT
    contacts: Vector  # [quantity, group that is met, group that is exposed], and 1 for a total()
    has_commuting: bool
    has_stayers: bool
    time_shares: Sparse  # P
    time_shares_transposed: Sparse  # the transpose of P
    weights: Vector  # [stratum, quantity]: the caller of `couple` keeps these up to date
    people_present: Vector  # [group, place]: the people present, Σ_k P[k, m] N[k, b], as of the last call of `couple`
    prevalence: Vector  # [quantity, group, place]: a mix's share of those people, as of the same call
    work: Vector  # [1 + groups, place]: scratch space
    exposure: Vector  # [group]: scratch space


def with_own_scratch(coupling: Coupling) -> Coupling:
    """Return a copy with its own scratch arrays, so that runs in different threads do not share them."""
    return coupling._replace(
        **{
            name: getattr(coupling, name).copy()
            for name in ("weights", "people_present", "prevalence", "work", "exposure")
        }
    )


@inline
def share_of(matrix: Sparse, row: int, entry: int, stays: bool) -> float:
    """Return an entry of P or of its transpose, or for people who stay at home that of the identity."""
    return (1.0 if matrix.column[entry] == row else 0.0) if stays else float(matrix.value[entry])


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


@inline
def _count_present(coupling: Coupling, state: Vector, first: int, last: int) -> None:
    """Fill `people_present`."""
    groups, present = len(coupling.people_present), coupling.people_present
    for group in range(groups):
        residents = coupling.work[0] if coupling.has_commuting else present[group]
        for place in range(first, last):
            residents[place] = count_in(coupling.commuting_in_n, state[place * groups + group])
        if coupling.has_commuting:
            _multiply(coupling.time_shares, residents, present[group], first, last)
        for place in range(first, last if coupling.has_stayers else first):
            present[group, place] += count_in(coupling.staying_in_n, state[place * groups + group])


@inline
def _meet_commuters(coupling: Coupling, quantity: int, group: int, first: int, last: int) -> None:
    """Turn a group's sums in `work`, which are by home, into the prevalence that each place's residents meet."""
    by_home, by_venue = coupling.work[1 + group], coupling.prevalence[quantity, group]
    if coupling.source_stays[quantity]:
        for place in range(first, last):
            by_venue[place] = by_home[place]
    else:
        _multiply(coupling.time_shares, by_home, by_venue, first, last)
    for place in range(first, last):
        by_venue[place] = by_venue[place] / coupling.people_present[group, place] if by_venue[place] else 0.0
        by_home[place] = by_venue[place]
    if not coupling.target_stays[quantity]:
        _multiply(coupling.time_shares_transposed, by_venue, by_home, first, last)


@inline
def _add_up_groups(coupling: Coupling, quantity: int, place: int, out: Vector, column: int) -> None:
    """Write a place's quantity into that column of `out`, from each group's part of it in `work`."""
    groups, exposure, total = len(coupling.people_present), coupling.exposure, 0.0
    for group in range(groups):
        exposure[group] = 0.0
    for other in range(groups):
        part, contacts = coupling.work[1 + other, place], coupling.contacts[quantity, other]
        total += part
        for group in range(groups if coupling.is_mix[quantity] else 0):
            exposure[group] += contacts[group] * part
    for group in range(groups):
        out[place * groups + group, column] = exposure[group] if coupling.is_mix[quantity] else total


@out_of_line
def couple(coupling: Coupling, state: Vector, out: Vector, offset: int, first: int, last: int) -> None:
    """Write each needed quantity into out[stratum, offset + quantity], for the places from `first` up to `last`.

    With commuting and a mix(), that range must be all the places.
    """
    groups, has_population = len(coupling.people_present), False
    for quantity in range(len(coupling.reads)):
        reads, is_mix = coupling.reads[quantity], coupling.is_mix[quantity]
        if not coupling.is_needed[quantity]:
            continue
        if is_mix and not has_population:
            _count_present(coupling, state, first, last)
            has_population = True
        is_local_mix = is_mix and not coupling.has_commuting
        for place in range(first, last):
            for group in range(groups):
                stratum = np.uint64(place * groups + group)
                count = coupling.weights[stratum, quantity] * count_in(reads, state[stratum])
                coupling.work[1 + group, place] = coupling.prevalence[quantity, group, place] = (
                    count / coupling.people_present[group, place] if is_local_mix and count else count
                )
        for group in range(groups if is_mix and coupling.has_commuting else 0):
            _meet_commuters(coupling, quantity, group, first, last)
        for place in range(first, last):
            _add_up_groups(coupling, quantity, place, out, offset + quantity)


@kernel_unless(lambda coupling, states, *_: states.size + len(states) * coupling.time_shares.value.size <= 20_000)
def couple_each(coupling: Coupling, states: Vector, weights: Vector, out: Vector) -> None:
    """Fill out[i, stratum, quantity] for states[i, stratum, column] and weights[i, stratum, quantity].

    This is the entry point from Python.
    """
    for i in range(len(states)):
        for stratum in range(len(coupling.weights)):
            for quantity in range(len(coupling.reads)):
                coupling.weights[stratum, quantity] = weights[i, stratum, quantity]
        couple(coupling, states[i], out[i], 0, 0, coupling.people_present.shape[1])


def coupling_jacobian(coupling: Coupling, counts: Vector, quantity: int) -> Vector:
    """Return a quantity's Jacobian [stratum, stratum] with respect to the sum that it reads."""
    groups, places = coupling.people_present.shape
    if not coupling.is_mix[quantity]:
        return np.kron(np.eye(places), np.ones((groups, groups))) * coupling.weights[:, quantity]
    per_person = _per_person_present(coupling, counts)
    return _meetings(coupling, quantity, per_person, coupling.source_stays[quantity]) * coupling.weights[:, quantity]


def population_jacobian(coupling: Coupling, counts: Vector, quantity: int) -> Vector:
    """Return a quantity's Jacobian [stratum, stratum, compartment] through the N in its denominator."""
    groups, places = coupling.people_present.shape
    jacobian = np.zeros((len(counts), *counts.shape))
    if coupling.is_mix[quantity]:
        summed = (coupling.weights[:, quantity] * (counts @ coupling.reads[quantity])).reshape(places, groups)
        present = _dense(coupling, coupling.source_stays[quantity]).T @ summed
        slopes = -present * _per_person_present(coupling, counts) ** 2
        for stays, counted in ((False, coupling.commuting_in_n), (True, coupling.staying_in_n)):
            if counted.any():
                jacobian += _meetings(coupling, quantity, slopes, stays)[..., None] * counted
    return jacobian


def _dense(coupling: Coupling, stays: bool) -> Vector:
    """Return P, or the identity for people who stay at home."""
    places, shares = coupling.people_present.shape[1], coupling.time_shares
    if stays:
        return np.eye(places)
    matrix = np.zeros((places, places))
    matrix[np.repeat(np.arange(places), np.diff(shares.first)), shares.column] = shares.value
    return matrix


def _per_person_present(coupling: Coupling, counts: Vector) -> Vector:
    """Return one over the people present [place, group], or 0 where there are none."""
    commuting, staying = (
        (counts @ each).reshape(-1, len(coupling.people_present))
        for each in (coupling.commuting_in_n, coupling.staying_in_n)
    )
    present = _dense(coupling, stays=False).T @ commuting + staying
    return np.asarray(np.divide(1, present, out=np.zeros(present.shape), where=present != 0))


def _meetings(coupling: Coupling, quantity: int, by_venue: Vector, stays: bool) -> Vector:
    """Return [stratum, stratum]: the contacts between two strata, each counted by_venue[place, group] where it is."""
    exposed, others = _dense(coupling, coupling.target_stays[quantity]), _dense(coupling, stays)
    meetings = np.array([exposed * weights @ others.T for weights in by_venue.T])
    return np.asarray(np.einsum("ba,bnk->nakb", coupling.contacts[quantity], meetings).reshape(by_venue.size, -1))
