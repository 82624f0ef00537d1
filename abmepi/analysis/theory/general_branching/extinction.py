"""The extinction probability for cases with sojourn times or traits.

Let q be the probability that a new case's lineage dies out. That of one case with known traits then follows from
linear equations: it goes from state to state, and each case that it causes contributes a factor of q. The mean over
the traits must give q back, and Newton's method finds the least such fixed point.
"""

import numpy as np

from abmepi.analysis.theory.general_branching.case_types import CaseTypes
from abmepi.base.arrays import Vector
from abmepi.base.unavailable import Unavailable

_MAX_WORK = 3e8  # types × states³
_STEP = 1e-7  # the step of the finite differences


class _GeneratingFunction:
    """The offspring's probability generating function, for each type of case.

    The index of a state is stratum × number of infected compartments + compartment.
    """

    def __init__(self, case_types: CaseTypes) -> None:
        autonomous, infected = case_types.autonomous, case_types.infection.infected
        self._case_types, names = case_types, [autonomous.system.compartments[index] for index in infected]
        # [transition, the case's compartment, compartment]: where the case itself goes, and the other cases that arise.
        self._destination = np.tile(np.eye(infected.size), (len(autonomous.stoichiometry), 1, 1))
        for destination, flow in zip(self._destination, autonomous.system.equations.flows, strict=True):
            for source, target in reversed(flow.moves()):
                if source in names:
                    destination[names.index(source)] = [name == target for name in names]
        self._others = np.maximum(
            np.eye(infected.size) + autonomous.stoichiometry[:, None, infected] - self._destination, 0
        )
        self._caused = np.maximum(autonomous.stoichiometry[:, infected], 0)
        self._rates = [case_types.rates(values) for values in case_types.values]
        ageing = autonomous.movement(infected, mobility=0)
        self._ageing = autonomous.assemble(between=ageing).T
        self._travel = autonomous.assemble(between=autonomous.movement(infected) - ageing).T

    def __call__(self, q: Vector) -> Vector:
        """Return the extinction probability [type, state] of a case that has just entered the state.

        q[stratum, infected compartment] is the extinction probability of each case that it causes.
        """
        (strata, size), autonomous = q.shape, self._case_types.autonomous
        others_die_out = (q[:, None, None] ** self._others).prod(axis=-1)  # [stratum, transition, compartment]
        coupled_survive, leaves = 1 - (q[:, None] ** self._caused).prod(axis=-1), 1 - self._destination.sum(axis=-1)
        rates, ended = np.empty((len(self._rates), q.size, q.size)), np.empty((len(self._rates), q.size, 1))
        for case_type, ((local, coupled), mobility) in enumerate(self._rates):
            total_rate = local.sum(axis=1)
            for compartment, weights, contacts in coupled:
                total_rate[:, compartment] += (weights * coupled_survive).sum(axis=1) @ contacts
            # A case to which nothing ever happens has a lineage that never dies out.
            total_rate += 1e-14 / autonomous.system.times[-1] + 1e-15 * total_rate
            within = np.einsum("sjc,jcd->scd", local * others_die_out, self._destination)
            within -= total_rate[..., None] * np.eye(size)
            rates[case_type] = autonomous.assemble(within) + mobility * self._travel + self._ageing
            ended[case_type, :, 0] = (local * others_die_out * leaves).sum(axis=1).ravel() - self._ageing.sum(axis=1)
        for sojourn in self._case_types.sojourns:
            rows = slice(sojourn.compartment, None, size)
            ends, times = sojourn.outcome(rates[:, rows, rows])
            rates[:, rows], ended[:, rows] = times @ rates[:, rows], times @ ended[:, rows]
            rates[:, rows, rows] = -np.eye(strata)
            for exit_, end in zip(sojourn.exits, ends, strict=True):
                at_exit = end * others_die_out[:, exit_.transition, sojourn.compartment]
                rates[:, rows] += np.kron(at_exit, self._destination[exit_.transition, sojourn.compartment])
                ended[:, rows, 0] += at_exit.sum(axis=-1) * leaves[exit_.transition, sojourn.compartment]
        return np.asarray(np.linalg.solve(-rates, ended)[..., 0])


def extinction_of_initial_cases(case_types: CaseTypes) -> Vector | Unavailable:
    """Return the extinction probability of one initial case, as [stratum, infected compartment]."""
    shape = len(case_types.autonomous.system.strata), case_types.infection.infected.size
    if case_types.autonomous.exports[:, case_types.infection.infected].any():
        return Unavailable("With durations or traits, it does not allow for a to_group that moves the infected.")
    if len(case_types.values) * float(np.prod(shape)) ** 3 > _MAX_WORK:
        return Unavailable(
            "With these durations and traits, it is limited to "
            f"{int((_MAX_WORK / len(case_types.values)) ** (1 / 3))} infected counts."
        )
    from scipy.sparse.linalg import LinearOperator, gmres

    generating_function, q = _GeneratingFunction(case_types), np.zeros(np.prod(shape))

    def residual(q: Vector) -> Vector:
        return np.asarray(case_types.among_new_cases @ generating_function(q.reshape(shape)) - q)

    def descent(direction: Vector) -> Vector:
        """Return minus the residual's derivative in this direction, by a finite difference."""
        step = _STEP / (np.abs(direction).max() or 1)
        return np.asarray((base_residual - residual(base + step * direction)) / step)

    # From 0, Newton's method rises steadily to the least solution.
    for _ in range(100):
        if np.abs(error := residual(q)).max() < 1e-12:
            initial = (case_types.among_initial_cases @ generating_function(q.reshape(shape))).reshape(shape)
            # At the threshold the solution is a double root, which is found less accurately.
            return np.ones(shape) if q.min() > 1 - 1e-5 else np.clip(initial, 0, 1)
        base = np.minimum(q, 1 - _STEP)  # beyond 1, a long tail has no mean
        base_residual = residual(base)
        jacobian = LinearOperator((q.size, q.size), descent, dtype=float)
        q = np.clip(q + gmres(jacobian, error, rtol=1e-4, restart=40, maxiter=1)[0], 0, 1)
    return Unavailable("The search for it did not settle.")
