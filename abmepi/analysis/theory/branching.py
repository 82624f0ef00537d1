"""The chance that the first cases die out, by the multi-type branching process.

While cases are few, each lives on its own: it progresses, travels, infects and recovers at the rates of the
disease-free state. The chance q that one case's line ends is the least solution of q = G(q), where G is
the generating function of what the case has become after its next event.
"""

import numpy as np

from abmepi.analysis.theory.next_generation import PerCase
from abmepi.base.arrays import Vector
from abmepi.ode.autonomous import AutonomousSystem
from abmepi.roles import Infection


def extinction_by_state(autonomous: AutonomousSystem, infection: Infection, per_case: PerCase) -> Vector:
    """[stratum, infected compartment]"""
    infected, own = infection.infected, per_case.own
    # [transition, the case's compartment, compartment]: the cases that stand in its place afterwards.
    heirs = np.maximum(np.eye(infected.size) + autonomous.stoichiometry[:, None, infected], 0)
    made = np.maximum(autonomous.stoichiometry[:, None, infected], 0)  # and those that it makes in another stratum
    journeys = autonomous.journeys * autonomous.system.routes.travels[infected, None, None]
    pace = own.sum(axis=1) + journeys.sum(axis=2).T
    for compartment, weights, meetings in per_case.through_others:
        pace[:, compartment] += weights.sum(axis=1) @ meetings
    pace[pace == 0] = np.inf  # nothing ever happens to such a case, and its q stays at 0

    def all_end(q: Vector, cases: Vector) -> Vector:
        return np.asarray((q[:, None, None] ** cases).prod(axis=-1))

    def slope_of_all_end(q: Vector, cases: Vector) -> Vector:
        return np.asarray(
            cases * (q[:, None, None, None] ** np.maximum(cases[:, :, None] - np.eye(infected.size), 0)).prod(axis=-1)
        )

    def generate(q: Vector) -> Vector:
        total = (own * all_end(q, heirs)).sum(axis=1) + np.einsum("cab,bc->ac", journeys, q)
        for compartment, weights, meetings in per_case.through_others:
            total[:, compartment] += q[:, compartment] * ((weights * all_end(q, made)[..., 0]).sum(axis=1) @ meetings)
        return np.asarray(total / pace)

    def slopes(q: Vector) -> Vector:
        matrix = autonomous.assemble((own[..., None] * slope_of_all_end(q, heirs)).sum(axis=1), journeys)
        for compartment, weights, meetings in per_case.through_others:
            rows = np.arange(compartment, q.size, infected.size)
            matrix[rows, rows] += (weights * all_end(q, made)[..., 0]).sum(axis=1) @ meetings
            by_target = (weights[..., None] * slope_of_all_end(q, made)[:, :, 0]).sum(axis=1)
            matrix[rows] += q[:, [compartment]] * (meetings.T[..., None] * by_target).reshape(rows.size, -1)
        return np.asarray(matrix / pace.reshape(-1, 1))

    q = np.zeros(pace.shape)
    can_end = np.zeros(q.shape, bool)
    while ((wider := generate(can_end * 1.0) > 0) != can_end).any():
        can_end = wider
    # From 0, Newton's method rises steadily to the least solution (Etessami and Yannakakis, 2009).
    free = np.flatnonzero(can_end)
    for _ in range(100 if free.size else 0):
        residual = (generate(q) - q).ravel()[free]
        if np.abs(residual).max() < 1e-15:
            break
        q.ravel()[free] += np.linalg.solve(np.eye(free.size) - slopes(q)[np.ix_(free, free)], residual)
    # At the threshold the solution is a double root, which is found only to 1e-7.
    return np.where(q > 1 - 1e-6, 1.0, q)
