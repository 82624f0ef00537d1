"""Whether an outbreak takes off: R0, the growth rate and the extinction probability, by strain and overall."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from abmepi.analysis.theory.disease_free import DiseaseFreeSystem
from abmepi.analysis.theory.floquet import floquet_of, period_of
from abmepi.analysis.theory.invasion import Invasion, extinction_probability, linearise
from abmepi.analysis.theory.stability import cross_check
from abmepi.base.unavailable import Unavailable, reasons_of
from abmepi.lowering.initial_state import initial_state_of
from abmepi.ode.autonomous import AutonomousSystem
from abmepi.roles import Infection, Strain, roles_of

# The quantities whose overall value is the largest among the strains.
_MAXIMISED = ("r0", "growth_rate", "r0_disease_free", "r0_periodic", "growth_rate_periodic")
_QUANTITIES = (*_MAXIMISED, "extinction_probability")


@dataclass(frozen=True, eq=False)
class ThresholdQuantities:
    """R0 and its relatives. One that does not exist or is withheld is None, and `reasons` says why under its name.

    Attributes:
        r0: the basic reproduction number, at the initial counts.
        growth_rate: the early exponential growth rate of cases, per unit of time.
        extinction_probability: the probability that the initial cases cause no major outbreak.
        r0_disease_free: R0 at the disease-free equilibrium that the initial counts lead to.
        r0_periodic: R0 over one period of periodic rates.
        growth_rate_periodic: the Floquet exponent, per unit of time.
    """

    r0: float | None
    growth_rate: float | None
    extinction_probability: float | None
    r0_disease_free: float | None
    r0_periodic: float | None
    growth_rate_periodic: float | None
    reasons: dict[str, str]


@dataclass(frozen=True, eq=False)
class StrainThreshold(ThresholdQuantities):
    """The threshold quantities of one strain, as if it were alone."""

    name: str
    compartments: tuple[str, ...]
    status: str  # "present", "can arrive" or "absent"


@dataclass(frozen=True, eq=False)
class Threshold(ThresholdQuantities):
    """The threshold quantities of a whole scenario.

    The extinction probability is that of all initial cases together. Each other quantity is the largest among the
    strains that can occur.
    """

    infected: tuple[str, ...] | None  # the infected compartments
    period: float | None  # the period of the rates, if they have one
    strains: tuple[StrainThreshold, ...]


def threshold_of(autonomous: AutonomousSystem) -> Threshold:
    """Return the threshold quantities at the initial counts, with the initial cases returned to the susceptible."""
    roles = roles_of(autonomous.system)
    if roles.infection is None:
        nothing = dict.fromkeys(("infected", *_QUANTITIES), Unavailable(roles.why_no_infection))
        return Threshold(**_as_fields(nothing), period=None, strains=())
    analysis = _StrainAnalysis(autonomous, roles.infection)
    by_strain = {strain: analysis.quantities(strain) for strain in roles.strains}
    overall = {name: _largest([by_strain[strain][name] for strain in roles.occurring]) for name in _MAXIMISED}
    if len(roles.strains) == 1 and roles.strains[0].infection.infected.size == len(roles.infected):
        extinction = by_strain[roles.strains[0]]["extinction_probability"]
    else:
        failure = next(filter(None, map(analysis.failed_cross_checks.get, roles.occurring)), None)
        extinction = failure or extinction_probability(analysis.linearise(roles.infection))
    return Threshold(
        **_as_fields(overall | {"extinction_probability": extinction}),
        infected=roles.infected,
        period=analysis.period.length if analysis.period else None,
        strains=tuple(
            StrainThreshold(**_as_fields(own), name=strain.name, compartments=strain.compartments, status=strain.status)
            for strain, own in by_strain.items()
        ),
    )


def _as_fields(results: Mapping[str, float | Unavailable]) -> dict[str, Any]:
    """Return the results as a dataclass's fields: None for each that is unavailable, and `reasons`."""
    reasons = reasons_of(results)
    return {**results, **dict.fromkeys(reasons), "reasons": reasons}


def _largest(values: list[float | Unavailable]) -> float | Unavailable:
    """Return the largest value, or else the first that is unavailable."""
    return max(values, key=lambda value: math.inf if isinstance(value, Unavailable) else value)


class _StrainAnalysis:
    """The analysis of one strain after another, on the disease-free states that they share.

    Attributes:
        failed_cross_checks: the strains so far whose R0 disagrees with the model's Jacobian, and how.
    """

    def __init__(self, autonomous: AutonomousSystem, infection: Infection) -> None:
        self._autonomous, self.period = autonomous, period_of(autonomous.system)
        self._initial = infection.without_cases(initial_state_of(autonomous.system).counts)
        disease_free = DiseaseFreeSystem(autonomous, infection, self._initial)
        self._equilibrium = disease_free.equilibrium()
        self._floquet = floquet_of(autonomous, self.period, disease_free)
        self.failed_cross_checks: dict[Strain, Unavailable] = {}

    def linearise(self, infection: Infection) -> Invasion | Unavailable:
        """Return an infection linearised at the initial counts."""
        return linearise(self._autonomous, infection, self._initial)

    def quantities(self, strain: Strain) -> dict[str, float | Unavailable]:
        """Return the strain's threshold quantities, by the name of their field."""
        if isinstance(invasion := self.linearise(strain.cycle), Unavailable):
            return dict.fromkeys(_QUANTITIES, invasion)
        if failure := cross_check(invasion):
            self.failed_cross_checks[strain] = failure
            return dict.fromkeys(_QUANTITIES, failure)
        is_whole = strain.cycle.infected.size == strain.infection.infected.size
        periodic = (
            (self._floquet,) * 2 if isinstance(self._floquet, Unavailable) else self._floquet.threshold(strain.cycle)
        )
        return {
            "r0": invasion.r0,
            "growth_rate": invasion.growth_rate(),
            "extinction_probability": extinction_probability(
                invasion if is_whole else self.linearise(strain.infection)
            ),
            "r0_disease_free": self._r0_disease_free(invasion),
            "r0_periodic": periodic[0],
            "growth_rate_periodic": periodic[1],
        }

    def _r0_disease_free(self, initial: Invasion) -> float | Unavailable:
        """Return R0 at the disease-free equilibrium, given the same infection linearised at the initial counts."""
        if isinstance(self._equilibrium, Unavailable):
            return self._equilibrium
        if self._equilibrium[1] is self._initial:
            return initial.r0
        earlier, later = (linearise(self._autonomous, initial.infection, counts) for counts in self._equilibrium)
        if isinstance(later, Unavailable):  # although the rates had derivatives at the initial counts
            return Unavailable(
                "Without infection a part of the population dies out, and leaves a rate that divides by nobody."
            )
        earlier_r0 = earlier if isinstance(earlier, Unavailable) else earlier.r0
        if isinstance(later.r0, Unavailable) or isinstance(earlier_r0, Unavailable):
            return later.r0 if isinstance(later.r0, Unavailable) else earlier_r0
        if not np.isclose(earlier_r0, later.r0, rtol=1e-7):
            return Unavailable(
                "Without infection a count that the rates read piles up for ever, so R0 comes to no steady value."
            )
        return cross_check(later) or later.r0
