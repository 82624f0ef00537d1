"""A cross-check of the roles: the disease-free state's stability, from the whole model's Jacobian, needs none."""

import numpy as np

from abmepi.analysis.theory.next_generation import Generations, closure
from abmepi.base.arrays import Mask, Vector
from abmepi.ode.autonomous import AutonomousSystem
from abmepi.roles import Infection, Roles
from abmepi.roles.questions import ask, line


def why_r0_is_wrong(
    autonomous: AutonomousSystem, roles: Roles, cycle: Infection, healthy: Vector, generations: Generations
) -> str:
    """Empty if R0 and the growth rate of this reading agree with the Jacobian at the state `healthy`."""
    block = np.flatnonzero(_feedback(autonomous, roles, cycle, healthy))
    jacobian, as_read = np.nan_to_num(autonomous.jacobian(healthy, block)), generations.new + generations.moves
    slack = 1e-7 * np.abs(jacobian).max()
    if np.array_equal(block, cycle.infected) and np.allclose(jacobian, as_read, rtol=0, atol=slack):
        return ""
    growth, r0 = float(np.linalg.eigvals(jacobian).real.max()), generations.reproduction_number()
    is_on_the_wrong_side = r0 is not None and abs(growth) > slack and (r0 - 1) * np.sign(growth) < -1e-6
    if not is_on_the_wrong_side and abs(growth - generations.growth_rate()) <= slack:
        return ""
    if is_on_the_wrong_side:
        stability = "unstable" if growth > 0 else "stable"
        clash = f"R0 would be {r0:.4g} as the model was read, yet its disease-free state is {stability}"
    else:
        clash = (
            f"Cases would grow at the rate {generations.growth_rate():.4g} as the model was read, yet its equations "
            f"give {growth:.4g}"
        )
    names = [c for index, c in enumerate(autonomous.system.compartments) if index in block or c in roles.infected]
    doubt = f"{clash}. So the reading is wrong."
    return ask(doubt, [line("infected", names)]) if len(names) > len(roles.infected) else f"{doubt} Check [roles]."


def _feedback(autonomous: AutonomousSystem, roles: Roles, cycle: Infection, healthy: Vector) -> Mask:
    """The compartments that both act on the cycle's and are acted on by them, to first order in that state."""
    size, everyone = healthy.shape[1], roles.infection or cycle
    slopes = np.nan_to_num(autonomous.gradients(healthy))
    reads = (slopes[..., :size] != 0).any(axis=0)  # [transition, compartment]
    reads |= (slopes[..., size:] != 0).any(axis=0) @ autonomous.coupling.reads > 0
    is_entry = np.maximum(autonomous.stoichiometry[:, everyone.infected], 0).any(axis=1)
    in_hosts = np.isin(autonomous.system.compartments, [c for host in roles.hosts for c in host.compartments])
    if autonomous.rates(healthy * (everyone.sources.any(axis=0) | ~in_hosts))[:, is_entry].any():
        # Spillover, or an inoculum that nobody sheds into, makes cases depend on the susceptible, and is no part of R0.
        reads[np.ix_(is_entry, np.setdiff1d(np.arange(size), everyone.infected))] = False
    leads, start = (autonomous.stoichiometry != 0).T @ reads, np.isin(np.arange(size), cycle.infected)
    return closure(start, leads) & closure(start, leads.T)
