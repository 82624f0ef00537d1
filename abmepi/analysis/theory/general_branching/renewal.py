"""R0 and the growth rate by the renewal equation, from the cases that one case is expected to cause."""

import numpy as np
import scipy

from abmepi.analysis.theory.general_branching.case_types import CaseTypes
from abmepi.analysis.theory.next_generation import InfectedSubsystem, spectral_radius
from abmepi.base.arrays import Mask, Vector
from abmepi.base.unavailable import Unavailable
from abmepi.lowering import System
from abmepi.lowering.networks import SAME_GROUP

_TAIL_WEIGHT = 1e-14  # a type of case that is rarer than this is in the far tail of a trait


def _landed(system: System, transition: int, by_stratum: Vector) -> Vector:
    """Return the rows [stratum, ...], each added to that of the stratum in which the transition's outputs land."""
    if (group := system.equations.to_group[transition]) == SAME_GROUP:
        return by_stratum
    landed = np.zeros(by_stratum.shape)
    np.add.at(landed, system.landing_strata(group), by_stratum)
    return landed


def _subsystem(case_types: CaseTypes, values: Vector, discount: float) -> InfectedSubsystem | None:
    """Return the linear equations for cases with the traits values[trait], or None if a sojourn's mean diverges.

    Each sojourn is replaced by the constant rates that give the same time in each stratum, and the same exits.
    """
    autonomous, infected = case_types.autonomous, case_types.infection.infected
    transmissions, transitions = InfectedSubsystem.of(autonomous, case_types.infection, *case_types.rates(values))
    transitions -= discount * np.eye(len(transitions))
    for sojourn in case_types.sojourns:
        rows = slice(sojourn.compartment, None, infected.size)
        ends, times = sojourn.outcome(transitions[rows, rows].T)
        if not np.isfinite(times).all():
            return None
        rates = np.linalg.inv(times)
        transitions[rows, rows] = -rates.T
        for exit_, end in zip(sojourn.exits, ends, strict=True):
            gains = case_types.infection.gains[exit_.transition, infected]
            onward = np.maximum(autonomous.stoichiometry[exit_.transition, infected] - gains, 0)
            for matrix, effect in ((transmissions, gains), (transitions, onward)):
                matrix[:, rows] += np.kron(
                    _landed(autonomous.system, exit_.transition, (rates @ end).T), effect[:, None]
                )
    return InfectedSubsystem(transmissions, transitions)


def _mixture(case_types: CaseTypes) -> tuple[Vector, Vector, Mask]:
    """Return the types to average over: their traits [type, trait], their weights, and which are in the far tail.

    If the traits only scale transmission, one type with their means is enough.
    """
    progression = case_types.autonomous.stoichiometry - case_types.infection.gains
    moves_cases = progression[:, case_types.infection.infected].any(axis=1) | case_types.autonomous.exports.any(axis=1)
    if case_types.travel_trait is None and not any(
        part.local[:, moves_cases].any() or any(each.weights[:, moves_cases].any() for each in part.coupled)
        for part in case_types.by_trait
    ):
        return case_types.means_of_new_cases[None], np.ones(1), np.zeros(1, bool)
    return case_types.values, case_types.among_new_cases, case_types.among_initial_cases < _TAIL_WEIGHT


def reproduction_number(case_types: CaseTypes, discount: float = 0.0) -> float | None:
    """Return R0, counting each new case as exp(−discount × its generation interval), or None if that diverges."""
    expected, from_the_tail = 0.0, 0.0
    for values, weight, is_in_tail in zip(*_mixture(case_types), strict=True):
        subsystem = _subsystem(case_types, values, discount)
        if subsystem is None or (offspring := subsystem.next_generation_matrix()) is None:
            return None
        expected += weight * offspring
        from_the_tail += weight * offspring.sum() * is_in_tail
    # If the last nodes of a trait matter, so does the tail beyond them.
    return None if from_the_tail > 1e-6 * np.sum(expected) else spectral_radius(np.asarray(expected))


def growth_rate(case_types: CaseTypes, r0: float | None) -> float | Unavailable:
    """Return the discount rate at which a case just replaces itself, which solves the Euler–Lotka equation."""
    if r0 == 0:
        return Unavailable("Cases cause no others.")

    def shortfall(discount: float) -> float:
        offspring = reproduction_number(case_types, discount)
        return -1.0 if offspring is None else 2 / (1 + offspring) - 1

    sign = 1 if r0 is None or r0 > 1 else -1
    near, far = 0.0, sign / case_types.autonomous.system.times[-1]
    while sign * shortfall(far) < 0:
        near, far = far, 4 * far
    rate = float(scipy.optimize.brentq(shortfall, near, far, xtol=1e-13 * abs(far), rtol=1e-12))
    if abs(shortfall(rate)) > 1e-6:  # a jump, and no root
        return Unavailable("A few cases last so long that their number changes at no steady rate that can be found.")
    return rate
