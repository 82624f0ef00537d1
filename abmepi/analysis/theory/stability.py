"""A cross-check of R0 against the stability of the disease-free state.

R0 depends on which compartments were read as infected. The whole model's Jacobian does not.
"""

import numpy as np

from abmepi.analysis.theory.invasion import Invasion
from abmepi.analysis.theory.next_generation import reachable
from abmepi.base.arrays import Mask
from abmepi.base.unavailable import Unavailable
from abmepi.roles import Roles, roles_of
from abmepi.roles.questions import ask, line


def cross_check(invasion: Invasion) -> Unavailable | None:
    """Return None if R0 and the growth rate agree with the model's Jacobian, and otherwise how they disagree."""
    autonomous, subsystem, roles = invasion.autonomous, invasion.subsystem, roles_of(invasion.autonomous.system)
    block = np.flatnonzero(_feedback_compartments(invasion, roles))
    jacobian = np.nan_to_num(autonomous.jacobian(invasion.disease_free, block))
    tolerance = 1e-7 * np.abs(jacobian).max()
    if np.array_equal(block, invasion.infection.infected) and np.allclose(
        jacobian, subsystem.transmissions + subsystem.transitions, rtol=0, atol=tolerance
    ):
        return None
    growth, r0 = float(np.linalg.eigvals(jacobian).real.max()), subsystem.reproduction_number()
    if r0 is not None and abs(growth) > tolerance and (r0 - 1) * np.sign(growth) < -1e-6:
        stability = "unstable" if growth > 0 else "stable"
        conflict = f"R0 would be {r0:.4g} as the model was read, yet its disease-free state is {stability}"
    elif abs(growth - subsystem.growth_rate()) <= tolerance:
        return None
    else:
        conflict = (
            f"Cases would grow at the rate {subsystem.growth_rate():.4g} as the model was read, yet its equations "
            f"give {growth:.4g}"
        )
    names = [c for index, c in enumerate(autonomous.system.compartments) if index in block or c in roles.infected]
    problem = f"{conflict}. So the reading is wrong."
    return Unavailable(
        ask(problem, [line("infected", names)]) if len(names) > len(roles.infected) else f"{problem} Check [roles]."
    )


def _feedback_compartments(invasion: Invasion, roles: Roles) -> Mask:
    """Return the compartments that both affect the infected ones and are affected by them, to first order."""
    autonomous, counts, all_strains = invasion.autonomous, invasion.disease_free, roles.infection or invasion.infection
    size, slopes = counts.shape[1], np.nan_to_num(autonomous.gradients(counts))
    reads = (slopes[..., :size] != 0).any(axis=0)  # [transition, compartment]
    reads |= (slopes[..., size:] != 0).any(axis=0) @ autonomous.coupling.reads > 0
    is_entry = np.maximum(autonomous.stoichiometry[:, all_strains.infected], 0).any(axis=1)
    in_hosts = np.isin(autonomous.system.compartments, [c for host in roles.hosts for c in host.compartments])
    if autonomous.rates(counts * (all_strains.sources.any(axis=0) | ~in_hosts))[:, is_entry].any():
        # Spillover, or an inoculum that nobody sheds into, makes cases depend on the susceptible, and is no part of R0.
        reads[np.ix_(is_entry, np.setdiff1d(np.arange(size), all_strains.infected))] = False
    edges, start = (autonomous.stoichiometry != 0).T @ reads, np.isin(np.arange(size), invasion.infection.infected)
    return reachable(start, edges) & reachable(start, edges.T)
