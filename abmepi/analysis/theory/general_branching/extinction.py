"""The chance that a case's line ends, where cases have durations or traits.

Given the chance q for a new case, that for one case of known traits follows from linear equations: it is worth
q for each case that it makes, while it goes from state to state. The mean over the traits gives q back.
"""

import numpy as np

from abmepi.analysis.theory.general_branching.case_types import CaseTypes
from abmepi.base.arrays import Vector

_MOST_WORK = 3e8  # kinds × states³
_NUDGE = 1e-7


class _Lines:
    """A state is stratum × infected compartments + compartment."""

    def __init__(self, case_types: CaseTypes) -> None:
        autonomous, infected = case_types.autonomous, case_types.infection.infected
        self._case_types, names = case_types, [autonomous.system.compartments[index] for index in infected]
        # [transition, the case's compartment, compartment]: where the case goes on, and the others that are made.
        self._itself = np.tile(np.eye(infected.size), (len(autonomous.stoichiometry), 1, 1))
        for itself, flow in zip(self._itself, autonomous.system.equations.flows, strict=True):
            for source, target in reversed(flow.moves()):
                if source in names:
                    itself[names.index(source)] = [name == target for name in names]
        self._others = np.maximum(np.eye(infected.size) + autonomous.stoichiometry[:, None, infected] - self._itself, 0)
        self._made = np.maximum(autonomous.stoichiometry[:, infected], 0)
        self._rates = [case_types.rates(values) for values in case_types.values]
        self._travel = autonomous.assemble(
            np.zeros((len(autonomous.journeys), infected.size, infected.size)),
            autonomous.mixing.T * autonomous.system.routes.travels[infected, None, None],
        )

    def chances(self, q: Vector) -> Vector:
        """[kind, state], for a case that has just entered the state."""
        (strata, size), autonomous = q.shape, self._case_types.autonomous
        worth = (q[:, None, None] ** self._others).prod(axis=-1)  # [stratum, transition, compartment]
        lost_elsewhere, leaves = 1 - (q[:, None] ** self._made).prod(axis=-1), 1 - self._itself.sum(axis=-1)
        rates, ended = np.empty((len(self._rates), q.size, q.size)), np.empty((len(self._rates), q.size, 1))
        for kind, ((own, through_others), roaming) in enumerate(self._rates):
            pace = own.sum(axis=1)
            for compartment, weights, meetings in through_others:
                pace[:, compartment] += (weights * lost_elsewhere).sum(axis=1) @ meetings
            # A case to which nothing ever happens has a line that never ends.
            pace += 1e-14 / autonomous.system.times[-1] + 1e-15 * pace
            within = np.einsum("sjc,jcd->scd", own * worth, self._itself) - pace[..., None] * np.eye(size)
            rates[kind] = autonomous.assemble(within, np.zeros((size, strata, strata))) + roaming * self._travel
            ended[kind, :, 0] = (own * worth * leaves).sum(axis=1).ravel()
        for sojourn in self._case_types.sojourns:
            rows = slice(sojourn.compartment, None, size)
            ends, times = sojourn.outcome(rates[:, rows, rows])
            rates[:, rows], ended[:, rows] = times @ rates[:, rows], times @ ended[:, rows]
            rates[:, rows, rows] = -np.eye(strata)
            for way, end in zip(sojourn.ways, ends, strict=True):
                at_exit = end * worth[:, way.transition, sojourn.compartment]
                rates[:, rows] += np.kron(at_exit, self._itself[way.transition, sojourn.compartment])
                ended[:, rows, 0] += at_exit.sum(axis=-1) * leaves[way.transition, sojourn.compartment]
        return np.asarray(np.linalg.solve(-rates, ended)[..., 0])


def extinction_of_first_cases(case_types: CaseTypes) -> Vector | str:
    """[stratum, infected compartment], or the reason why it was not found."""
    shape = len(case_types.autonomous.system.strata), case_types.infection.infected.size
    if len(case_types.values) * float(np.prod(shape)) ** 3 > _MOST_WORK:
        return (
            f"With these durations and traits, it is limited to {int((_MOST_WORK / len(case_types.values)) ** (1 / 3))} "
            "infected counts."
        )
    from scipy.sparse.linalg import LinearOperator, gmres

    lines, q = _Lines(case_types), np.zeros(np.prod(shape))

    def residual(q: Vector) -> Vector:
        return np.asarray(case_types.among_new_cases @ lines.chances(q.reshape(shape)) - q)

    def fall(direction: Vector) -> Vector:
        nudge = _NUDGE / (np.abs(direction).max() or 1)
        return np.asarray((there - residual(inside + nudge * direction)) / nudge)

    # From 0, Newton's method rises steadily to the least solution.
    for _ in range(100):
        left = residual(q)
        if np.abs(left).max() < 1e-12:
            first = (case_types.among_first_cases @ lines.chances(q.reshape(shape))).reshape(shape)
            return np.ones(shape) if q.min() > 1 - 1e-5 else np.clip(first, 0, 1)  # a double root is found only so well
        inside = np.minimum(q, 1 - _NUDGE)  # beyond 1, a long tail has no mean
        there = residual(inside)
        slopes = LinearOperator((q.size, q.size), fall, dtype=float)
        q = np.clip(q + gmres(slopes, left, rtol=1e-4, restart=40, maxiter=1)[0], 0, 1)
    return "The search for it did not settle."
