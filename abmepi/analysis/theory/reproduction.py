"""The effective reproduction number R(t), along a solution of the ODE."""

from typing import NamedTuple

import numpy as np

from abmepi.analysis.theory import general_branching
from abmepi.analysis.theory.invasion import linearise
from abmepi.analysis.theory.next_generation import MAX_STATES, InfectedSubsystem, rates_per_case
from abmepi.analysis.theory.stability import cross_check
from abmepi.analysis.theory.support import SOJOURNS, THRESHOLD
from abmepi.base.arrays import Vector
from abmepi.base.unavailable import Unavailable
from abmepi.lowering.features import why_unsupported
from abmepi.ode.autonomous import AutonomousSystem
from abmepi.roles import Infection, roles_of
from abmepi.runs import Solution
from abmepi.system import lower

_MAX_TIMES, _MIN_TIMES = 2_001, 13


class Reproduction(NamedTuple):
    """R(t): the cases that one case would cause if the counts and the rates stayed as they are at t.

    A value that cannot be found is NaN.
    """

    times: Vector  # the report times, thinned for a large system
    values: Vector  # the largest among the strains that have cases at that time, or else among those that can occur
    by_strain: Vector  # [strain, time]


def reproduction_over_time(solution: Solution) -> Reproduction:
    """Return R(t) along the solution. It is all NaN with no infection, too many states or an unsupported feature."""
    system = lower(solution.scenario)
    roles, autonomous = roles_of(system), AutonomousSystem(system, 0, solution.firings)
    states = len(system.strata) * max((strain.infection.infected.size for strain in roles.strains), default=0)
    if not 0 < states <= MAX_STATES or why_unsupported(THRESHOLD, system):
        unknown = np.full((1 + len(roles.strains), solution.times.size), np.nan)
        return Reproduction(solution.times, unknown[0], unknown[1:])
    max_times = int(np.clip(2e9 / states**3 / len(roles.strains), _MIN_TIMES, _MAX_TIMES))
    reports = np.unique(np.linspace(0, solution.times.size - 1, max_times).round().astype(int))
    times, counts = solution.times[reports], solution.counts[reports]
    by_strain = np.full((len(roles.strains), reports.size), np.nan)
    for strain, values in zip(roles.strains, by_strain, strict=True):
        invasion = linearise(autonomous, strain.cycle, (roles.infection or strain.infection).without_cases(counts[0]))
        # A rate can have no derivative at the disease-free state, and still have one where there are cases.
        if isinstance(invasion, Unavailable) or cross_check(invasion) is None:
            values[:] = [_r_at(autonomous.at(t), strain.infection, x) for t, x in zip(times, counts, strict=True)]
    counted = np.array([counts[..., strain.infection.infected].any(axis=(1, 2)) for strain in roles.strains])
    counted |= ~counted.any(axis=0) & np.array([[strain in roles.occurring] for strain in roles.strains])
    return Reproduction(times, np.where(counted, by_strain, 0).max(axis=0), by_strain)


def _r_at(autonomous: AutonomousSystem, infection: Infection, counts: Vector) -> float | None:
    """Return the reproduction number at counts[stratum, compartment], or None if it is not finite."""
    per_case = rates_per_case(autonomous, infection, counts)
    if not per_case.is_finite:
        return None
    if SOJOURNS.isdisjoint(autonomous.system.features):
        return InfectedSubsystem.of(autonomous, infection, per_case).reproduction_number()
    return general_branching.reproduction_number(general_branching.identical_cases(autonomous, infection, per_case))
