"""The chance that the first cases die out, by the multi-type branching process.

While cases are few, each lives on its own: it progresses, travels, infects and recovers at the rates of the
disease-free state. The chance q that one case's line ends is the least solution of q = G(q), where G is
the generating function of what the case has become after its next event.
"""

import numpy as np

from abmepi.analysis.infection import Infection
from abmepi.system.frozen import Frozen
from abmepi.system.windows import Vector


def extinction_by_state(frozen: Frozen, infection: Infection, per_case: Vector) -> Vector:
    """[place, infected compartment]"""
    infected = infection.infected
    # [transition, the case's compartment, compartment]: the cases that stand in its place afterwards.
    heirs = np.maximum(np.eye(infected.size) + frozen.changes[:, None, infected], 0)
    journeys = frozen.journeys * frozen.system.routes.travels[infected, None, None]
    pace = per_case.sum(axis=1) + journeys.sum(axis=2).T
    pace[pace == 0] = np.inf  # nothing ever happens to such a case, and its q stays at 0
    chances, journeys = per_case / pace[:, None], journeys / pace.T[:, :, None]

    def generate(q: Vector) -> Vector:
        ends = (q[:, None, None] ** heirs).prod(axis=-1)
        return np.asarray((chances * ends).sum(axis=1) + np.einsum("cab,bc->ac", journeys, q))

    def slopes(q: Vector) -> Vector:
        lowered = np.maximum(heirs[:, :, None] - np.eye(infected.size), 0)
        by_heir = heirs * (q[:, None, None, None] ** lowered).prod(axis=-1)
        return frozen.assemble((chances[..., None] * by_heir).sum(axis=1), journeys)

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
