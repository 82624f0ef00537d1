"""What can be worked out from a scenario alone."""

from __future__ import annotations

import os
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Any

import numpy as np

from abmepi.analysis.theory.equilibria import MOST_COUNTS, Equilibrium, equilibria_of
from abmepi.analysis.theory.reproduction import reproduction_over_time
from abmepi.analysis.theory.threshold import Threshold, threshold_of
from abmepi.base.arrays import Vector
from abmepi.base.errors import InputError
from abmepi.ode.autonomous import AutonomousSystem
from abmepi.roles import check_roles, roles_of
from abmepi.runs import Solution
from abmepi.runs.solving import solve_from
from abmepi.scenario import Scenario
from abmepi.system import System, lower
from abmepi.system.expansions import expansion_of
from abmepi.system.initial_state import initial_state_of
from abmepi.system.networks import varied_traits

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@dataclass(frozen=True, eq=False)
class Analysis(Threshold):
    """A result that does not exist is None, and `reasons` says why, under its name."""

    scenario: Scenario
    time: float
    rates_vary: bool  # if so, everything but R(t) is for the rates as they are at `time`
    times: Vector | None = field(repr=False)
    r_t: Vector | None = field(repr=False)  # along the ODE, at `times`. NaN where cases never end
    equilibria: tuple[Equilibrium, ...] | None
    approximations: tuple[str, ...]  # of the ODE, and so of R(t) and the equilibria alone
    r_t_by_strain: dict[str, Vector] = field(repr=False)  # at `times`, under each strain's name
    roles: dict[str, Any] = field(repr=False)  # how the model was read

    def to_dict(self) -> dict[str, Any]:
        """As `analyze --json` prints it."""
        plain = {
            name: value for name, value in vars(self).items() if name not in ("scenario", "times", "r_t_by_strain")
        }
        plain["r_t"] = self._over_time(self.r_t)
        plain["strains"] = [
            vars(each) | {"r_t": self._over_time(self.r_t_by_strain.get(each.name))} for each in self.strains
        ]
        return plain | {"equilibria": None if self.equilibria is None else [p.to_dict() for p in self.equilibria]}

    def _over_time(self, values: Vector | None) -> dict[str, list[float | None]] | None:
        if self.times is None or values is None:
            return None
        return {"times": self.times.tolist(), "values": [None if np.isnan(each) else each for each in values.tolist()]}

    def plot(self, path: str | os.PathLike[str] | None = None) -> Figure:
        """R(t)."""
        from abmepi.viz.reproduction import plot_reproduction

        if self.times is None or self.r_t is None:
            raise InputError(f"there is no R(t) to draw. {self.reasons['r_t']}")
        return plot_reproduction(self.scenario.time, self.times, self.r_t, path, by_strain=self.r_t_by_strain)


def _solved(scenario: Scenario) -> Solution | str:
    if not scenario.events and (reason := roles_of(lower(scenario)).why_no_infection):
        return reason
    try:
        return solve_from(lower(scenario), lower(scenario).initial)
    except InputError as error:
        return f"The ODE cannot be solved: {error}"


def _approximations(system: System) -> tuple[str, ...]:
    means = (f"The ODE gives everyone the mean of {trait}." for trait in varied_traits(system.scenario))
    return (*expansion_of(system).caveats, *means)


def analyze(scenario: Scenario, *, at: float = 0) -> Analysis:
    """Find R0, R(t), the early growth rate, the chance that the first cases die out, and the equilibria.

    Rates that vary are held at their values at the time `at`, except for R(t).
    """
    system = lower(scenario)
    if not 0 <= at <= scenario.time.end:
        raise InputError(f"at: should be a time from 0 to the scenario's end, {scenario.time.end:g}, not {at:g}.")
    check_roles(system)
    solution = _solved(scenario)
    autonomous = AutonomousSystem(system, at, () if isinstance(solution, str) else solution.firings)
    first_counts = initial_state_of(system).counts
    rates = autonomous.rates(first_counts)
    for place, transition in np.argwhere(~np.isfinite(rates) | (rates < -1e-12 * np.abs(rates).max(initial=0)))[:1]:
        raise system.rate_fault(place, transition, rates[place, transition], at, first_counts[place])

    threshold = threshold_of(autonomous)
    reasons, times, r_t, by_strain = dict(threshold.reasons), None, None, {}
    if threshold.growth_rate is None and threshold.r0 is None:
        reasons["r_t"] = reasons["growth_rate"]
    elif isinstance(solution, str):
        reasons["r_t"] = solution
    else:
        times, r_t, each = reproduction_over_time(solution)
        by_strain = {strain.name: values for strain, values in zip(threshold.strains, each, strict=True)}
    if r_t is not None and np.isnan(r_t).all():
        times, r_t, reasons["r_t"] = None, None, reasons.get("r0", "Cases never stop being infectious.")
    staged = expansion_of(system).system
    equilibria = (
        equilibria_of(AutonomousSystem(staged, at, autonomous.firings)) if staged.initial.size <= MOST_COUNTS else None
    )
    if equilibria is None:
        reasons["equilibria"] = (
            f"The search is limited to {MOST_COUNTS} counts (places × compartments, or their stages)."
        )
    return Analysis(
        **vars(replace(threshold, reasons=reasons)),
        scenario=scenario,
        time=float(at),
        rates_vary=bool(system.timeline.forcing or scenario.events),
        times=times,
        r_t=r_t,
        equilibria=equilibria,
        approximations=_approximations(system),
        r_t_by_strain={} if times is None else by_strain,
        roles=roles_of(system).to_dict(),
    )
