"""The linearised equations of the infected counts, and their reproduction number by the next-generation matrix."""

from typing import NamedTuple

import numpy as np

from abmepi.base.arrays import Mask, Vector
from abmepi.lowering.coupling import coupling_jacobian
from abmepi.ode.autonomous import AutonomousSystem
from abmepi.roles import Infection

MAX_STATES = 3_000  # strata × infected compartments; the matrices are dense


class CoupledRates(NamedTuple):
    """The rates that a case causes through mix() or total().

    A case in stratum k causes transition j in stratum n at the rate weights[n, j] × contacts[n, k].
    """

    compartment: int  # the case's, as a position among the infected compartments
    weights: Vector
    contacts: Vector


class PerCaseRates(NamedTuple):
    """The rate of each transition that is due to one case: in its own stratum, and through coupling."""

    local: Vector  # [stratum, transition, infected compartment]
    coupled: list[CoupledRates]

    @property
    def is_finite(self) -> bool:
        return bool(np.isfinite(self.local).all() and all(np.isfinite(part.weights).all() for part in self.coupled))


class InfectedSubsystem(NamedTuple):
    """The linear equations x' = (transmissions + transitions) x of the infected counts x.

    The index of a state in x is stratum × number of infected compartments + compartment.
    """

    transmissions: Vector  # new cases
    transitions: Vector  # progression, travel, ageing, recovery and death

    @classmethod
    def of(
        cls, autonomous: AutonomousSystem, infection: Infection, per_case: PerCaseRates, mobility: float = 1.0
    ) -> "InfectedSubsystem":
        """Return the equations for cases with these rates, whose rates of travel are multiplied by `mobility`."""
        infected = infection.infected
        gains, stoichiometry = infection.gains[:, infected], autonomous.stoichiometry[:, infected]
        exports = autonomous.exports[:, infected]
        exported_gains = np.minimum(gains, exports)

        def matrix(effects: Vector) -> Vector:
            flat = autonomous.assemble(within=effects.T @ per_case.local)
            for compartment, weights, contacts in per_case.coupled:
                flat[:, compartment :: infected.size] += ((weights @ effects)[..., None] * contacts[:, None]).reshape(
                    len(flat), -1
                )
            return flat

        progression = autonomous.spread_over_groups(matrix, stoichiometry - gains, exports - exported_gains)
        return cls(
            autonomous.spread_over_groups(matrix, gains, exported_gains),
            progression + autonomous.assemble(between=autonomous.movement(infected, mobility)),
        )

    def growth_rate(self) -> float:
        """Return the largest real part of an eigenvalue, per unit of time."""
        return float(np.linalg.eigvals(self.transmissions + self.transitions).real.max())

    def reproduction_number(self) -> float | None:
        """Return the spectral radius of the next-generation matrix, or None if it is infinite."""
        return None if (offspring := self.next_generation_matrix()) is None else spectral_radius(offspring)

    def next_generation_matrix(self) -> Vector | None:
        """Return the next-generation matrix [new case, case], or None if some cases infect others for ever."""
        is_entry, flows = np.asarray(self.transmissions.any(axis=1)), self.transitions != 0
        # A state that no case reaches, or from which none infects, does not affect the matrix.
        is_relevant = reachable(is_entry, flows) & reachable(np.asarray(self.transmissions.any(axis=0)), flows.T)
        offspring = np.zeros(self.transmissions.shape)
        if not is_relevant.any():
            return offspring
        transmissions, leaving, starts = (
            self.transmissions[np.ix_(is_relevant, is_relevant)],
            -self.transitions[np.ix_(is_relevant, is_relevant)],
            is_entry[is_relevant],
        )
        try:
            sojourns = np.linalg.solve(leaving, np.eye(len(leaving))[:, starts])
        except np.linalg.LinAlgError:
            return None
        # Rounding turns an infinite sojourn time into one of 1e16, of either sign.
        if np.abs(sojourns).max() * np.abs(leaving).max() > 1e13 or sojourns.min() < -1e-9 * np.abs(sojourns).max():
            return None
        offspring[np.ix_(is_relevant & is_entry, is_relevant & is_entry)] = transmissions[starts] @ sojourns
        return offspring


def spectral_radius(offspring: Vector) -> float:
    """Return the largest absolute eigenvalue of a next-generation matrix."""
    is_entry = np.asarray(offspring.any(axis=1))
    return float(np.abs(np.linalg.eigvals(offspring[np.ix_(is_entry, is_entry)])).max(initial=0))


def reachable(start: Mask, edges: Mask) -> Mask:
    """Return the states that can be reached from those in `start`, along edges[to, from]."""
    found, frontier = start.copy(), start
    while frontier.any():
        frontier = edges[:, frontier].any(axis=1) & ~found
        found |= frontier
    return found


def rates_per_case(autonomous: AutonomousSystem, infection: Infection, counts: Vector) -> PerCaseRates:
    """Return each rate at counts[stratum, compartment], divided among the cases that cause it.

    Where there are no cases, this is the derivative. For β S I / N it is β S / N at any number of cases.
    """
    equations, infected, disease_free = autonomous.system.equations, infection.infected, counts.copy()
    disease_free[:, infected] = 0
    names, size = [autonomous.system.compartments[index] for index in infected], counts.shape[1]
    quantities = [(q, names.index(n.argument)) for q, n in enumerate(equations.quantities) if n.argument in names]
    # A rate's inputs are the stratum's own infected counts, and then the coupled quantities that read one.
    leaves = [*names, *(equations.coupled[q].value for q, _ in quantities)]
    takes_a_case = ((autonomous.stoichiometry - autonomous.exports)[:, infected] < 0).any(axis=1, keepdims=True)
    acts_on = infection.acts_on[:, infected]
    acts_on = np.hstack([acts_on, acts_on[:, [c for _, c in quantities]] & ~takes_a_case])
    acts_on &= np.array([[leaf in rate.names for leaf in leaves] for rate in equations.rates])
    cases = np.hstack([counts[:, infected], autonomous.coupled(counts)[:, [q for q, _ in quantities]]])[:, None]
    due_to_cases = autonomous.rates(counts) - autonomous.rates(disease_free)
    inputs = [*infected, *(size + q for q, _ in quantities)]
    with np.errstate(all="ignore"):
        slopes = np.where(acts_on, autonomous.gradients(counts, fixed_denominators=True)[..., inputs], 0)
        is_dropped = slopes < 0
        if quantities and is_dropped.any():
            # In total(I) - I, the second term takes back cases that the first has counted, so it must be kept.
            reads = np.eye(infected.size, dtype=bool)[[*range(infected.size), *(c for _, c in quantities)]]
            is_offset = (slopes > 0) @ (reads @ reads.T)
            is_dropped &= ~(is_offset & (autonomous.gradients(disease_free, fixed_denominators=True)[..., inputs] < 0))
        slopes = np.where(is_dropped, 0, slopes)
        is_flat = ((slopes * cases).sum(axis=-1) == 0) & (due_to_cases > 0)  # as min(I, 100) is, beyond 100
        slopes = np.where(is_flat[..., None], acts_on, slopes)
        shared = (slopes * cases).sum(axis=-1)
        # Beside a steady inflow of cases, the part that is due to a very few cases is lost in rounding.
        can_share = (shared > 1e-250) & (due_to_cases > 1e-8 * autonomous.rates(counts))
        slopes = slopes * np.where(can_share, due_to_cases / shared, 1)[..., None]
    return PerCaseRates(
        slopes[..., : infected.size],
        [
            CoupledRates(c, slopes[..., i], coupling_jacobian(autonomous.coupling, counts, q))
            for i, (q, c) in enumerate(quantities, infected.size)
        ],
    )
