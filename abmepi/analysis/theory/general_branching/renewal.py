"""R0 and the growth rate, from the cases that one case is expected to cause over its life."""

import numpy as np
import scipy

from abmepi.analysis.theory.general_branching.case_types import CaseTypes
from abmepi.analysis.theory.next_generation import Generations, spectral_radius
from abmepi.base.arrays import Mask, Vector

_RAREST = 1e-14


def _generations(case_types: CaseTypes, values: Vector, discount: float) -> Generations | None:
    """With each stay replaced by the steady rates that give the same time in each stratum, and the same exits."""
    autonomous, infected = case_types.autonomous, case_types.infection.infected
    new, moves = Generations.of(autonomous, case_types.infection, *case_types.rates(values))
    moves -= discount * np.eye(len(moves))
    for sojourn in case_types.sojourns:
        own = slice(sojourn.compartment, None, infected.size)
        ends, times = sojourn.outcome(moves[own, own].T)
        if not np.isfinite(times).all():
            return None
        paces = np.linalg.inv(times)
        moves[own, own] = -paces.T
        for way, end in zip(sojourn.ways, ends, strict=True):
            gains = case_types.infection.gains[way.transition, infected]
            onward = np.maximum(autonomous.stoichiometry[way.transition, infected] - gains, 0)
            for matrix, effect in ((new, gains), (moves, onward)):
                matrix[:, own] += np.kron((paces @ end).T, effect[:, None])
    return Generations(new, moves)


def _mixture(case_types: CaseTypes) -> tuple[Vector, Vector, Mask]:
    """The kinds, their weights, and which are far out. Traits that only scale the infections need only their mean."""
    changes = (case_types.autonomous.stoichiometry - case_types.infection.gains)[:, case_types.infection.infected].any(
        axis=1
    )
    if case_types.roaming is None and not any(
        part.own[:, changes].any() or any(reach.weights[:, changes].any() for reach in part.through_others)
        for part in case_types.by_trait
    ):
        return case_types.means_of_new_cases[None], np.ones(1), np.zeros(1, bool)
    return case_types.values, case_types.among_new_cases, case_types.among_first_cases < _RAREST


def reproduction_number(case_types: CaseTypes, discount: float = 0.0) -> float | None:
    """Each new case counts for exp(−discount × its delay). None if that has no end that can be found."""
    expected, of_the_rarest = 0.0, 0.0
    for values, weight, is_far_out in zip(*_mixture(case_types), strict=True):
        generations = _generations(case_types, values, discount)
        if generations is None or (offspring := generations.next_generation()) is None:
            return None
        expected += weight * offspring
        of_the_rarest += weight * offspring.sum() * is_far_out
    # If the far ends of a trait still count, so does what lies beyond them.
    return None if of_the_rarest > 1e-6 * np.sum(expected) else spectral_radius(np.asarray(expected))


def growth_rate(case_types: CaseTypes, r0: float | None) -> float | str:
    """The discount at which a case just replaces itself (the Euler–Lotka equation), or why there is none."""
    if r0 == 0:
        return "Cases cause no others."

    def shortfall(discount: float) -> float:
        offspring = reproduction_number(case_types, discount)
        return -1.0 if offspring is None else 2 / (1 + offspring) - 1

    sign = 1 if r0 is None or r0 > 1 else -1
    near, far = 0.0, sign / case_types.autonomous.system.times[-1]
    while sign * shortfall(far) < 0:
        near, far = far, 4 * far
    rate = float(scipy.optimize.brentq(shortfall, near, far, xtol=1e-13 * abs(far), rtol=1e-12))
    if abs(shortfall(rate)) > 1e-6:  # a jump, and no root
        return "A few cases last so long that their number changes at no steady rate that can be found."
    return rate
