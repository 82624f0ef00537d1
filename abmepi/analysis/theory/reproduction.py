"""The reproduction number along a solution of the ODE, R(t)."""

from typing import NamedTuple

import numpy as np

from abmepi.analysis.theory import general_branching
from abmepi.analysis.theory.invasion import Invasion
from abmepi.analysis.theory.next_generation import MOST_STATES, Generations, rates_per_case
from abmepi.analysis.theory.stability import why_r0_is_wrong
from abmepi.base.arrays import Vector
from abmepi.ode.autonomous import AutonomousSystem
from abmepi.roles import Infection, Roles, Strain, roles_of
from abmepi.runs import Solution
from abmepi.scenario.scenario import individuals_of
from abmepi.system import lower

_MOST_TIMES, _FEWEST_TIMES = 2_001, 13


class Reproduction(NamedTuple):
    """The cases that one case would cause if the counts and the rates stayed as they then are. NaN if there is none."""

    times: Vector  # the report times, thinned for a large system
    values: Vector  # the largest among the strains that have cases at that time, or else among those that can occur
    by_strain: Vector  # [strain, time]


def reproduction_over_time(solution: Solution) -> Reproduction:
    system = lower(solution.scenario)
    roles, autonomous = roles_of(system), AutonomousSystem(system, 0, solution.firings)
    states = len(system.strata) * max((strain.infection.infected.size for strain in roles.strains), default=0)
    if not 0 < states <= MOST_STATES:
        unknown = np.full((1 + len(roles.strains), solution.times.size), np.nan)
        return Reproduction(solution.times, unknown[0], unknown[1:])
    most = int(np.clip(2e9 / states**3 / len(roles.strains), _FEWEST_TIMES, _MOST_TIMES))
    reports = np.unique(np.linspace(0, solution.times.size - 1, most).round().astype(int))
    times, counts = solution.times[reports], solution.counts[reports]
    by_strain = np.full((len(roles.strains), reports.size), np.nan)
    for strain, values in zip(roles.strains, by_strain, strict=True):
        if not _is_misread(autonomous, roles, strain, counts[0]):
            values[:] = [_at(autonomous.at(t), strain.infection, state) for t, state in zip(times, counts, strict=True)]
    counted = np.array([counts[..., strain.infection.infected].any(axis=(1, 2)) for strain in roles.strains])
    counted |= ~counted.any(axis=0) & np.array([[strain in roles.occurring] for strain in roles.strains])
    return Reproduction(times, np.where(counted, by_strain, 0).max(axis=0), by_strain)


def _is_misread(autonomous: AutonomousSystem, roles: Roles, strain: Strain, counts: Vector) -> bool:
    healthy = (roles.infection or strain.infection).without_cases(counts)
    invasion = Invasion(autonomous, strain.cycle, healthy)
    return not invasion.why_not and bool(
        why_r0_is_wrong(autonomous, roles, strain.cycle, healthy, invasion.generations)
    )


def _at(now: AutonomousSystem, infection: Infection, counts: Vector) -> float | None:
    per_case = rates_per_case(now, infection, counts)
    if not per_case.is_finite:
        return None
    if individuals_of(now.system.scenario).sojourns:
        return general_branching.reproduction_number(general_branching.identical_cases(now, infection, per_case))
    return Generations.of(now, infection, per_case).reproduction_number()
