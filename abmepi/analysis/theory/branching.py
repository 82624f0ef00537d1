"""The extinction probability, by the multi-type Markov branching process.

While cases are few they are independent: each progresses, travels, infects and recovers at the rates of the
disease-free state. The probability q that one case's lineage dies out is the least solution of q = G(q), where G is
the probability generating function of the cases that replace it after its next event.
"""

import numpy as np

from abmepi.analysis.theory.next_generation import PerCaseRates
from abmepi.base.arrays import Vector
from abmepi.lowering.networks import SAME_GROUP
from abmepi.ode.autonomous import AutonomousSystem
from abmepi.roles import Infection


def extinction_by_state(autonomous: AutonomousSystem, infection: Infection, per_case: PerCaseRates) -> Vector:
    """Return q[stratum, infected compartment], the extinction probability of one case in each state."""
    infected, local, system = infection.infected, per_case.local, autonomous.system
    strata, exports = np.arange(len(local)), autonomous.exports[:, None, infected]
    changes = autonomous.stoichiometry[:, None, infected] - exports
    # [transition, the case's compartment, compartment]: the cases that replace it in its stratum after the transition.
    successors = np.maximum(np.eye(infected.size) + changes, 0)
    caused = np.maximum(changes, 0)  # the cases that it causes by coupling, in the stratum of the event
    # [stratum, transition]: where the exports land.
    landing = np.transpose([strata if g == SAME_GROUP else system.landing_strata(g) for g in system.equations.to_group])
    journeys = autonomous.movement(infected).transpose(0, 2, 1)
    leaving, ageing_out = -journeys[:, strata, strata].T, np.maximum(-journeys.sum(axis=2).T, 0)
    ageing_out *= np.outer(autonomous.ageing_rates > 0, system.ages[infected])  # the rest is rounding error
    journeys = np.maximum(journeys, 0)
    total_rate = local.sum(axis=1) + leaving
    for compartment, weights, contacts in per_case.coupled:
        total_rate[:, compartment] += weights.sum(axis=1) @ contacts
    total_rate[total_rate == 0] = np.inf  # nothing ever happens to such a case, and its q stays at 0

    def all_die_out(q: Vector, cases: Vector) -> Vector:
        """Return the probability that the lineages of all these cases die out, given q[stratum, transition, ...]."""
        return np.asarray((q[:, :, None] ** cases).prod(axis=-1))

    def gradient_of_all_die_out(q: Vector, cases: Vector) -> Vector:
        return np.asarray(
            cases * (q[:, :, None, None] ** np.maximum(cases[:, :, None] - np.eye(infected.size), 0)).prod(axis=-1)
        )

    def after_event(q: Vector, cases: Vector) -> Vector:
        """Return [stratum, transition, compartment]: the probability that these cases and the exports die out."""
        return np.asarray(all_die_out(q[:, None], cases) * all_die_out(q[landing], exports))

    def gradient_after_event(q: Vector, rates: Vector, cases: Vector) -> Vector:
        """Return [stratum, compartment, stratum, compartment]: the gradient of `after_event`, summed with the rates."""
        gradient = np.zeros((strata.size, rates.shape[2], *q.shape))
        own = (rates * all_die_out(q[landing], exports))[..., None] * gradient_of_all_die_out(q[:, None], cases)
        gradient[strata, :, strata] = own.sum(axis=1)
        exported = (rates * all_die_out(q[:, None], cases))[..., None] * gradient_of_all_die_out(q[landing], exports)
        for transition in np.flatnonzero(exports.any(axis=(1, 2))):
            gradient[strata, :, landing[:, transition]] += exported[:, transition]
        return gradient

    def generating_function(q: Vector) -> Vector:
        total = (local * after_event(q, successors)).sum(axis=1) + np.einsum("cab,bc->ac", journeys, q) + ageing_out
        for compartment, weights, contacts in per_case.coupled:
            total[:, compartment] += q[:, compartment] * (
                (weights * after_event(q, caused)[..., 0]).sum(axis=1) @ contacts
            )
        return np.asarray(total / total_rate)

    def jacobian(q: Vector) -> Vector:
        matrix = gradient_after_event(q, local, successors).reshape(q.size, -1) + autonomous.assemble(between=journeys)
        for compartment, weights, contacts in per_case.coupled:
            rows = np.arange(compartment, q.size, infected.size)
            matrix[rows, rows] += (weights * after_event(q, caused)[..., 0]).sum(axis=1) @ contacts
            by_target = gradient_after_event(q, weights[..., None], caused).reshape(strata.size, -1)
            matrix[rows] += q[:, [compartment]] * (contacts.T @ by_target)
        return np.asarray(matrix / total_rate.reshape(-1, 1))

    q = np.zeros(total_rate.shape)
    can_die_out = np.zeros(q.shape, bool)
    while ((wider := generating_function(can_die_out * 1.0) > 0) != can_die_out).any():
        can_die_out = wider
    # From 0, Newton's method rises steadily to the least solution (Etessami and Yannakakis, 2009).
    free = np.flatnonzero(can_die_out)
    for _ in range(100 if free.size else 0):
        residual = (generating_function(q) - q).ravel()[free]
        if np.abs(residual).max() < 1e-15:
            break
        q.ravel()[free] += np.linalg.solve(np.eye(free.size) - jacobian(q)[np.ix_(free, free)], residual)
    # At the threshold the solution is a double root, which is found only to 1e-7.
    return np.where(q > 1 - 1e-6, 1.0, q)
