"""The infected counts as a linear system, and its reproduction number by the next-generation matrix."""

from typing import NamedTuple

import numpy as np

from abmepi.analysis.infection import Infection
from abmepi.system.frozen import Frozen
from abmepi.system.windows import Mask, Vector

MOST_STATES = 3_000  # places × infected compartments; the matrices are dense


class Generations(NamedTuple):
    """The infected counts x follow x' = (new + moves) x. A state is place × infected compartments + compartment."""

    new: Vector  # cases
    moves: Vector  # progress, travel, recovery and death

    @classmethod
    def of(cls, frozen: Frozen, infection: Infection, per_case: Vector) -> "Generations":
        infected = infection.infected
        gains, changes = infection.gains[:, infected], frozen.changes[:, infected]
        travel = frozen.mixing * frozen.system.routes.travels[infected, None, None]
        return cls(
            frozen.assemble(gains.T @ per_case, 0 * travel), frozen.assemble((changes - gains).T @ per_case, travel)
        )

    def growth_rate(self) -> float:
        return float(np.linalg.eigvals(self.new + self.moves).real.max())

    def reproduction_number(self) -> float | None:
        """The spectral radius of the next-generation matrix, or None if some cases infect others for ever."""
        entered, flows = np.asarray(self.new.any(axis=1)), self.moves != 0
        # A state that no case reaches, or from which none infects, has no say.
        matters = closure(entered, flows) & closure(np.asarray(self.new.any(axis=0)), flows.T)
        if not matters.any():
            return 0.0
        new, leaving, starts = (
            self.new[np.ix_(matters, matters)],
            -self.moves[np.ix_(matters, matters)],
            entered[matters],
        )
        try:
            stays = np.linalg.solve(leaving, np.eye(len(leaving))[:, starts])
        except np.linalg.LinAlgError:
            return None
        # Rounding turns a stay without end into one of 1e16, of either sign.
        if np.abs(stays).max() * np.abs(leaving).max() > 1e13 or stays.min() < -1e-9 * np.abs(stays).max():
            return None
        return float(np.abs(np.linalg.eigvals(new[starts] @ stays)).max())


def closure(start: Mask, leads: Mask) -> Mask:
    """The states that can be reached from these, where `leads[to, from]`."""
    found, newest = start.copy(), start
    while newest.any():
        newest = leads[:, newest].any(axis=1) & ~found
        found |= newest
    return found


def rates_per_case(frozen: Frozen, infection: Infection, counts: Vector) -> Vector:
    """[place, transition, infected compartment]: each rate, shared out among the cases that it is due to.

    Where there are none, this is the derivative. In β S I / N it is β S / N throughout.
    """
    infected, acts_on = infection.infected, infection.acts_on[:, infection.infected]
    cases, healthy = counts[:, None, infected], counts.copy()
    healthy[:, infected] = 0
    due = frozen.rates(counts) - frozen.rates(healthy)
    with np.errstate(all="ignore"):
        slopes = np.where(acts_on, np.maximum(frozen.gradients(counts, holds_divisors=True)[..., infected], 0), 0)
        is_flat = ((slopes * cases).sum(axis=-1) == 0) & (due > 0)  # as min(I, 100) is, beyond 100
        slopes = np.where(is_flat[..., None], acts_on, slopes)
        shared = (slopes * cases).sum(axis=-1)
        # Beside a steady inflow of cases, the part that a very few are due for is lost in rounding.
        can_share = (shared > 1e-250) & (due > 1e-8 * frozen.rates(counts))
        return np.asarray(slopes * np.where(can_share, due / shared, 1)[..., None])
