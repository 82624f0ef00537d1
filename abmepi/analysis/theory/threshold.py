"""Whether an outbreak takes off: R0, the growth rate and the chance of extinction, for each strain and in all."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from abmepi.analysis.theory.disease_free import DiseaseFree
from abmepi.analysis.theory.floquet import Floquet, period_of
from abmepi.analysis.theory.invasion import Figure, Invasion
from abmepi.analysis.theory.stability import why_r0_is_wrong
from abmepi.ode.autonomous import AutonomousSystem
from abmepi.roles import Infection, Roles, Strain, roles_of
from abmepi.system.initial_state import initial_state_of

_NOT_PERIODIC = "The rates are not sines and cosines with a common period that can be found."
_BY_STRAIN = ("r0", "growth_rate", "r0_disease_free", "r0_periodic", "growth_rate_periodic")


@dataclass(frozen=True, eq=False)
class Figures:
    """A figure that does not exist or is withheld is None, and `reasons` says why, under its name."""

    r0: float | None
    growth_rate: float | None  # per unit of time
    extinction_probability: float | None
    r0_disease_free: float | None
    r0_periodic: float | None
    growth_rate_periodic: float | None
    reasons: dict[str, str]


@dataclass(frozen=True, eq=False)
class StrainFigures(Figures):
    """Those of one strain, as if it were alone."""

    name: str
    compartments: tuple[str, ...]
    status: str  # "present", "can arrive" or "absent"


@dataclass(frozen=True, eq=False)
class Threshold(Figures):
    """The chance of extinction is of all first cases. The rest are the largest among the strains that can occur."""

    infected: tuple[str, ...] | None  # the compartments
    period: float | None  # of the rates
    strains: tuple[StrainFigures, ...]


def _fields(figures: Mapping[str, Figure]) -> dict[str, Any]:
    reasons = {name: figure for name, figure in figures.items() if isinstance(figure, str)}
    return {**figures, **dict.fromkeys(reasons), "reasons": reasons}


def threshold_of(autonomous: AutonomousSystem) -> Threshold:
    """Linearised at the start, with the first cases returned to the susceptible."""
    roles = roles_of(autonomous.system)
    if roles.infection is None:
        nothing = dict.fromkeys(("infected", *_BY_STRAIN, "extinction_probability"), roles.why_no_infection)
        return Threshold(**_fields(nothing), period=None, strains=())
    start = _Start(autonomous, roles, roles.infection)
    by_strain = {strain: start.figures(strain) for strain in roles.strains}
    headline: dict[str, Figure] = {}
    for name in _BY_STRAIN:
        found = [by_strain[strain][name] for strain in roles.occurring]
        headline[name] = next((each for each in found if isinstance(each, str)), None) or max(found)
    doubt = next(filter(None, map(start.doubts.get, roles.occurring)), None)
    if len(roles.strains) == 1 and roles.strains[0].infection.infected.size == len(roles.infected):
        headline["extinction_probability"] = by_strain[roles.strains[0]]["extinction_probability"]
    else:
        headline["extinction_probability"] = doubt or start.invasion(roles.infection).extinction_probability()
    strains = tuple(
        StrainFigures(**_fields(figures), name=strain.name, compartments=strain.compartments, status=strain.status)
        for strain, figures in by_strain.items()
    )
    period = start.period and start.period.length
    return Threshold(**_fields(headline), infected=roles.infected, period=period or None, strains=strains)


class _Start:
    """What the strains share. `doubts` has those whose figures have failed the cross-check, and why."""

    def __init__(self, autonomous: AutonomousSystem, roles: Roles, infection: Infection) -> None:
        self._autonomous, self._roles = autonomous, roles
        self._healthy = infection.without_cases(initial_state_of(autonomous.system).counts)
        disease_free = DiseaseFree(autonomous, infection, self._healthy)
        self._at_rest, self.period = disease_free.equilibrium(), period_of(autonomous.system)
        self._floquet = Floquet(autonomous, roles, self.period, disease_free) if self.period else None
        self.doubts: dict[Strain, str] = {}

    def invasion(self, infection: Infection) -> Invasion:
        return Invasion(self._autonomous, infection, self._healthy)

    def figures(self, strain: Strain) -> dict[str, Figure]:
        at_first = self.invasion(strain.cycle)
        if not at_first.why_not:
            doubt = why_r0_is_wrong(self._autonomous, self._roles, strain.cycle, self._healthy, at_first.generations)
            self.doubts |= {strain: doubt} if doubt else {}
        if why_not := at_first.why_not or self.doubts.get(strain):
            return dict.fromkeys((*_BY_STRAIN, "extinction_probability"), why_not)
        is_whole = strain.cycle.infected.size == strain.infection.infected.size
        periodic = self._floquet.threshold(strain.cycle) if self._floquet else (_NOT_PERIODIC, _NOT_PERIODIC)
        return {
            "r0": at_first.r0,
            "growth_rate": at_first.growth_rate,
            "extinction_probability": (
                at_first if is_whole else self.invasion(strain.infection)
            ).extinction_probability(),
            "r0_disease_free": self._r0_disease_free(strain, at_first),
            "r0_periodic": periodic[0],
            "growth_rate_periodic": periodic[1],
        }

    def _r0_disease_free(self, strain: Strain, at_first: Invasion) -> Figure:
        if isinstance(self._at_rest, str):
            return self._at_rest
        if self._at_rest[1] is self._healthy:
            return at_first.r0
        before, after = (Invasion(self._autonomous, strain.cycle, counts) for counts in self._at_rest)
        if after.why_not:  # it had a slope at the first counts
            return "Without infection a part of the population dies out, and leaves a rate that divides by nobody."
        if isinstance(after.r0, str) or isinstance(before.r0, str):
            return after.r0 if isinstance(after.r0, str) else before.r0
        if not np.isclose(before.r0, after.r0, rtol=1e-7):
            return "Without infection a count that the rates read piles up for ever, so R0 comes to no steady value."
        return (
            why_r0_is_wrong(self._autonomous, self._roles, strain.cycle, self._at_rest[1], after.generations)
            or after.r0
        )
