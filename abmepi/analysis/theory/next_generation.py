"""The infected counts as a linear system, and its reproduction number by the next-generation matrix."""

from typing import NamedTuple

import numpy as np

from abmepi.base.arrays import Mask, Vector
from abmepi.ode.autonomous import AutonomousSystem
from abmepi.roles import Infection
from abmepi.system.coupling import slopes_of

MOST_STATES = 3_000  # places × infected compartments; the matrices are dense


class Reach(NamedTuple):
    """A case in stratum k sets off transition j in stratum n at the rate weights[n, j] × meetings[n, k]."""

    compartment: int  # among the infected
    weights: Vector
    meetings: Vector


class PerCase(NamedTuple):
    own: Vector  # [stratum, transition, infected compartment]
    through_others: list[Reach]

    @property
    def is_finite(self) -> bool:
        return bool(
            np.isfinite(self.own).all() and all(np.isfinite(reach.weights).all() for reach in self.through_others)
        )


class Generations(NamedTuple):
    """The infected counts x follow x' = (new + moves) x. A state is stratum × infected compartments + compartment."""

    new: Vector  # cases
    moves: Vector  # progress, travel, recovery and death

    @classmethod
    def of(
        cls, autonomous: AutonomousSystem, infection: Infection, per_case: PerCase, roaming: float = 1.0
    ) -> "Generations":
        infected = infection.infected
        gains, changes = infection.gains[:, infected], autonomous.stoichiometry[:, infected]
        travel = roaming * autonomous.mixing * autonomous.system.routes.travels[infected, None, None]

        def matrix(effects: Vector, between: Vector) -> Vector:
            flat = autonomous.assemble(effects.T @ per_case.own, between)
            for compartment, weights, meetings in per_case.through_others:
                flat[:, compartment :: infected.size] += ((weights @ effects)[..., None] * meetings[:, None]).reshape(
                    len(flat), -1
                )
            return flat

        return cls(matrix(gains, 0 * travel), matrix(changes - gains, travel))

    def growth_rate(self) -> float:
        return float(np.linalg.eigvals(self.new + self.moves).real.max())

    def reproduction_number(self) -> float | None:
        offspring = self.next_generation()
        return None if offspring is None else spectral_radius(offspring)

    def next_generation(self) -> Vector | None:
        """[new case, case], or None if some cases infect others for ever."""
        entered, flows = np.asarray(self.new.any(axis=1)), self.moves != 0
        # A state that no case reaches, or from which none infects, has no say.
        matters = closure(entered, flows) & closure(np.asarray(self.new.any(axis=0)), flows.T)
        offspring = np.zeros(self.new.shape)
        if not matters.any():
            return offspring
        new, leaving, starts = (
            self.new[np.ix_(matters, matters)],
            -self.moves[np.ix_(matters, matters)],
            entered[matters],
        )
        try:
            sojourns = np.linalg.solve(leaving, np.eye(len(leaving))[:, starts])
        except np.linalg.LinAlgError:
            return None
        # Rounding turns a stay without end into one of 1e16, of either sign.
        if np.abs(sojourns).max() * np.abs(leaving).max() > 1e13 or sojourns.min() < -1e-9 * np.abs(sojourns).max():
            return None
        offspring[np.ix_(matters & entered, matters & entered)] = new[starts] @ sojourns
        return offspring


def spectral_radius(offspring: Vector) -> float:
    is_born = np.asarray(offspring.any(axis=1))
    return float(np.abs(np.linalg.eigvals(offspring[np.ix_(is_born, is_born)])).max(initial=0))


def closure(start: Mask, leads: Mask) -> Mask:
    """The states that can be reached from these, where `leads[to, from]`."""
    found, newest = start.copy(), start
    while newest.any():
        newest = leads[:, newest].any(axis=1) & ~found
        found |= newest
    return found


def rates_per_case(autonomous: AutonomousSystem, infection: Infection, counts: Vector) -> PerCase:
    """Each rate, shared out among the cases that it is due to.

    Where there are none, this is the derivative. In β S I / N it is β S / N throughout.
    """
    equations, infected, healthy = autonomous.system.equations, infection.infected, counts.copy()
    healthy[:, infected] = 0
    names, size = [autonomous.system.compartments[index] for index in infected], counts.shape[1]
    reading = [(q, names.index(n.argument)) for q, n in enumerate(equations.quantities) if n.argument in names]
    # A rate's inputs are the stratum's own infected counts, and then the coupled quantities that read one.
    leaves = [*names, *(equations.coupled[q].value for q, _ in reading)]
    takes_a_case = (autonomous.stoichiometry[:, infected] < 0).any(axis=1, keepdims=True)
    acts_on = infection.acts_on[:, infected]
    acts_on = np.hstack([acts_on, acts_on[:, [c for _, c in reading]] & ~takes_a_case])
    acts_on &= np.array([[leaf in rate.names for leaf in leaves] for rate in equations.rates])
    cases = np.hstack([counts[:, infected], autonomous.coupled(counts)[:, [q for q, _ in reading]]])[:, None]
    due = autonomous.rates(counts) - autonomous.rates(healthy)
    with np.errstate(all="ignore"):
        slopes = autonomous.gradients(counts, holds_divisors=True)[..., [*infected, *(size + q for q, _ in reading)]]
        slopes = np.where(acts_on, np.maximum(slopes, 0), 0)
        is_flat = ((slopes * cases).sum(axis=-1) == 0) & (due > 0)  # as min(I, 100) is, beyond 100
        slopes = np.where(is_flat[..., None], acts_on, slopes)
        shared = (slopes * cases).sum(axis=-1)
        # Beside a steady inflow of cases, the part that a very few are due for is lost in rounding.
        can_share = (shared > 1e-250) & (due > 1e-8 * autonomous.rates(counts))
        slopes = slopes * np.where(can_share, due / shared, 1)[..., None]
    others = [
        Reach(c, slopes[..., i], slopes_of(autonomous.coupling, counts, q))
        for i, (q, c) in enumerate(reading, infected.size)
    ]
    return PerCase(slopes[..., : infected.size], others)
