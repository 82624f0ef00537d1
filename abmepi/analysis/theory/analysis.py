"""`analyze`: the theoretical results that follow from a scenario alone, with no runs."""

from __future__ import annotations

import datetime
import os
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Any

import numpy as np

from abmepi.analysis.theory.equilibria import Equilibrium, equilibria_of
from abmepi.analysis.theory.reproduction import Reproduction, reproduction_over_time
from abmepi.analysis.theory.threshold import Threshold, threshold_of
from abmepi.base.arrays import Vector
from abmepi.base.errors import InputError
from abmepi.base.unavailable import Unavailable, reasons_of
from abmepi.lowering import System
from abmepi.lowering.expansions import expansion_of
from abmepi.lowering.features import Feature
from abmepi.lowering.initial_state import initial_state_of
from abmepi.lowering.networks import heterogeneous_traits
from abmepi.ode.autonomous import AutonomousSystem
from abmepi.roles import check_roles, roles_of
from abmepi.runs import Solution
from abmepi.runs.solving import solve_from
from abmepi.scenario import Scenario
from abmepi.scenario.clock import read_moment
from abmepi.system import lower

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@dataclass(frozen=True, eq=False)
class Analysis(Threshold):
    """The result of `analyze`: the threshold quantities, R(t) and the equilibria.

    A result that does not exist is None, and `reasons` says why under its name.

    Attributes:
        rates_vary: whether any rate changes over time. If so, all but R(t) is for the rates as they are at `time`.
        r_t: the effective reproduction number along the ODE's solution, at `times`. NaN where cases never end.
        approximations: a sentence for each approximation in the ODE. They affect only R(t) and the equilibria.
        r_t_by_strain: R(t) at `times`, by the strain's name.
        roles: how the model was read, such as which compartments are infected.
    """

    scenario: Scenario
    time: float
    rates_vary: bool
    times: Vector | None = field(repr=False)
    r_t: Vector | None = field(repr=False)
    equilibria: tuple[Equilibrium, ...] | None
    approximations: tuple[str, ...]
    r_t_by_strain: dict[str, Vector] = field(repr=False)
    roles: dict[str, Any] = field(repr=False)

    def to_dict(self) -> dict[str, Any]:
        """Return the results as `analyze --json` prints them."""
        left_out = ("scenario", "times", "r_t_by_strain")
        return {name: value for name, value in vars(self).items() if name not in left_out} | {
            "r_t": self._over_time(self.r_t),
            "strains": [
                vars(each) | {"r_t": self._over_time(self.r_t_by_strain.get(each.name))} for each in self.strains
            ],
            "equilibria": None if self.equilibria is None else [point.to_dict() for point in self.equilibria],
        }

    def _over_time(self, values: Vector | None) -> dict[str, list[float | None]] | None:
        if self.times is None or values is None:
            return None
        return {"times": self.times.tolist(), "values": [None if np.isnan(each) else each for each in values.tolist()]}

    def plot(self, path: str | os.PathLike[str] | None = None) -> Figure:
        """Return a figure of R(t). It is also saved, if a path is given."""
        from abmepi.viz.reproduction import plot_reproduction

        if self.times is None or self.r_t is None:
            raise InputError(f"there is no R(t) to draw. {self.reasons['r_t']}")
        return plot_reproduction(self.scenario.time, self.times, self.r_t, path, by_strain=self.r_t_by_strain)


def analyze(scenario: Scenario, *, at: float | str | datetime.date = 0) -> Analysis:
    """Find R0, R(t), the early growth rate, the probability that the initial cases die out, and the equilibria.

    Rates that vary are held at their values at the time or date `at`, except for R(t).
    """
    system = lower(scenario)
    at = read_moment(at, scenario.time, "at")
    if not 0 <= at <= scenario.time.end:
        raise InputError(f"at: should be a time from 0 to the scenario's end, {scenario.time.end:g}, not {at:g}.")
    check_roles(system)
    solution = _solve(system)
    autonomous = AutonomousSystem(system, at, () if isinstance(solution, Unavailable) else solution.firings)
    initial = initial_state_of(system).counts
    rates = autonomous.rates(initial)
    if (invalid := np.argwhere(~np.isfinite(rates) | (rates < -1e-12 * np.abs(rates).max(initial=0)))).size:
        stratum, transition = invalid[0]
        raise system.rate_fault(stratum, transition, rates[stratum, transition], at, initial[stratum])

    threshold = threshold_of(autonomous)
    reproduction, equilibria = _reproduction(threshold, solution), equilibria_of(autonomous)
    times, r_t, by_strain = (None, None, ()) if isinstance(reproduction, Unavailable) else reproduction
    reasons = threshold.reasons | reasons_of({"r_t": reproduction, "equilibria": equilibria})
    return Analysis(
        **vars(replace(threshold, reasons=reasons)),
        scenario=scenario,
        time=float(at),
        rates_vary=bool(system.compiled_forcing.forcing) or Feature.INTERVENTIONS in system.features,
        times=times,
        r_t=r_t,
        equilibria=None if isinstance(equilibria, Unavailable) else equilibria,
        approximations=(
            *expansion_of(system).caveats,
            *(f"The ODE gives everyone the mean of {trait}." for trait in heterogeneous_traits(scenario)),
        ),
        r_t_by_strain={threshold.strains[index].name: values for index, values in enumerate(by_strain)},
        roles=roles_of(system).to_dict(),
    )


def _solve(system: System) -> Solution | Unavailable:
    """Return the ODE's solution, which is needed only for R(t) and for the times at which interventions fire."""
    if Feature.INTERVENTIONS not in system.features and (reason := roles_of(system).why_no_infection):
        return Unavailable(reason)
    try:
        return solve_from(system, system.initial)
    except InputError as error:
        return Unavailable(f"The ODE cannot be solved: {error}")


def _reproduction(threshold: Threshold, solution: Solution | Unavailable) -> Reproduction | Unavailable:
    """Return R(t), unless none of its values can be found."""
    if threshold.growth_rate is None and threshold.r0 is None:
        return Unavailable(threshold.reasons["growth_rate"])
    if isinstance(solution, Unavailable):
        return solution
    if np.isnan((reproduction := reproduction_over_time(solution)).values).all():
        return Unavailable(threshold.reasons.get("r0", "Cases never stop being infectious."))
    return reproduction
