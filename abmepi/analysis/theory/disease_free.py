"""The disease-free equilibrium, and the disease-free cycle under periodic rates."""

from collections.abc import Callable
from typing import Any

import numpy as np
import scipy

import deterministic
from abmepi.analysis.theory.equilibria import MAX_COUNTS
from abmepi.base.arrays import Mask, Vector
from abmepi.base.unavailable import Unavailable
from abmepi.ode.autonomous import AutonomousSystem
from abmepi.roles import Infection, roles_of

_NO_STEADY_STATE = "Without infection the population comes to no steady state"
_PHASES = 32  # the times in a period over which the rates are averaged, for a first guess at the cycle


class DiseaseFreeSystem:
    """The ODE with no infection and no imports, starting from the counts initial[stratum, compartment]."""

    def __init__(self, autonomous: AutonomousSystem, infection: Infection, initial: Vector) -> None:
        self._autonomous, self._initial, self._scale = autonomous, initial, float(initial.sum()) or 1.0
        self._is_infected = np.isin(np.arange(initial.shape[1]), infection.infected)
        stoichiometry = autonomous.stoichiometry.copy()
        stoichiometry[[*roles_of(autonomous.system).idle]] = 0
        self._happens = np.asarray(~stoichiometry[:, self._is_infected].any(axis=1))
        self._happens[[*roles_of(autonomous.system).idle]] = False
        self._stoichiometry = stoichiometry * self._happens[:, None]
        self._ages = autonomous.system.ages & autonomous.ageing_rates.any()
        # A compartment that only accumulates, as D does with background deaths, never settles.
        self._must_settle = ((stoichiometry - autonomous.exports < 0).any(axis=0) | self._ages) & ~self._is_infected
        self._is_source = infection.sources.any(axis=0)

    def _flows(self, autonomous: AutonomousSystem, counts: Vector) -> tuple[Vector, Vector]:
        """Return the drift, and the sum of the absolute flows that make it up, each as [stratum, compartment]."""
        counts = np.maximum(counts.reshape(self._initial.shape), 0) * ~self._is_infected
        rates, exports = np.nan_to_num(autonomous.rates(counts)) * self._happens, autonomous.exports
        sizes = np.abs(autonomous.stoichiometry - exports) + exports
        gross = autonomous.spread_over_groups(lambda changes: np.abs(rates) @ changes, sizes, exports)
        drift = autonomous.change_from(rates) + autonomous.net_arrivals(counts)
        return drift, gross + autonomous.net_arrivals(counts, gross=True)

    def _solve(self, drift: Callable[[float, Vector], Vector], counts: Vector, times: Vector) -> Vector:
        options = {"method": "lsoda", "rtol": 1e-10, "atol": 1e-16 * self._scale, "max_steps": 5_000 + 20 * times.size}
        solved = deterministic.integrate(lambda t, y: drift(t, y).ravel(), counts.ravel(), times, **options)  # type: ignore[arg-type]
        return np.maximum(solved.y, 0).reshape(-1, *counts.shape)

    def equilibrium(self, phases: list[AutonomousSystem] | None = None) -> tuple[Vector, Vector] | Unavailable:
        """Return the counts at equilibrium, at two times between which only accumulating compartments have changed.

        The rates are averaged over `phases`, if those are given.
        """

        def flows(counts: Vector) -> Vector:
            return np.asarray(np.mean([self._flows(each, counts) for each in phases or [self._autonomous]], axis=0))

        def is_steady(counts: Vector, among: Mask) -> bool:
            drift, gross = flows(counts)
            is_gone = (counts < 1e-14 * self._scale) & (drift <= 1e-14 * self._scale * speed)
            return bool(((np.abs(drift) <= 1e-11 * gross) | is_gone)[:, among].all())

        counts = self._initial
        speed = float((flows(counts)[1] / np.maximum(counts, 1e-3 * self._scale)).max())
        if is_steady(counts, ~self._is_infected):
            return counts, counts
        if counts.size > MAX_COUNTS:
            return Unavailable(f"The search for that state is limited to {MAX_COUNTS} counts (places × compartments).")
        for span in 4.0 ** np.arange(1, 20) / speed:
            was_steady = is_steady(counts, self._must_settle)
            try:
                before, counts = self._solve(lambda t, y: flows(y)[0], counts, np.array([0, span]))
            except deterministic.IntegrationError:
                break
            if counts[:, self._must_settle].sum() > 1e12 * self._scale:
                break
            if was_steady and is_steady(counts, self._must_settle):
                is_gone = counts < 1e-12 * self._scale
                before, counts = before * ~is_gone, counts * ~is_gone
                if self._has_died_out(counts):
                    return Unavailable(f"{_NO_STEADY_STATE}: it dies out{self._without_infected_births()}.")
                if self._ages.any() and not counts[:: self._autonomous.system.group_count, self._ages].any():
                    return Unavailable("Nobody is born into the youngest group, so ageing would in the end empty it.")
                return before, counts
        return Unavailable(f"{_NO_STEADY_STATE}: it grows without end, or cycles.")

    def _without_infected_births(self) -> str:
        """Return a clause for the message, if people would enter the infected compartments even with no infection."""
        is_birth = (self._autonomous.stoichiometry >= 0).all(axis=1) & ~self._happens
        has_any = np.nan_to_num(self._autonomous.rates(self._initial))[:, is_birth].any()
        return ", once births and imports into the infected compartments are left out" if has_any else ""

    def _has_died_out(self, counts: Vector) -> bool:
        """Return whether a host has died out, and not merely left the susceptible as by vaccination."""
        system, leaves = self._autonomous.system, self._stoichiometry[self._stoichiometry.sum(axis=1) < 0] < 0
        leaves = np.vstack([leaves, self._ages & (self._autonomous.ageing_rates[system.group_count - 1] > 0)])
        hosts = (np.isin(system.compartments, host.compartments) for host in roles_of(system).hosts)
        return any(leaves[:, self._is_source & h].any() and not counts[:, self._must_settle & h].any() for h in hosts)

    def cycle(self, period: float, times: Vector) -> Vector | Unavailable:
        """Return counts[time, stratum, compartment] on the periodic solution, at times within one period."""
        phases = [self._autonomous.at(t) for t in (np.arange(_PHASES) + 0.5) * period / _PHASES]
        is_forced = any(not np.allclose(each.route_rates, phases[0].route_rates) for each in phases) or any(
            not np.allclose(self._flows(each, self._initial + 1), self._flows(phases[0], self._initial + 1), atol=0)
            for each in phases
        )
        if isinstance(equilibrium := self.equilibrium(phases if is_forced else None), Unavailable):
            return equilibrium
        if not is_forced:
            return np.broadcast_to(equilibrium[1], (times.size, *self._initial.shape))

        def solve(counts: Vector, report_times: Vector) -> Vector:
            return self._solve(lambda t, y: self._flows(self._autonomous.at(t), y)[0], counts, report_times)

        def change_over_a_period(relative: Vector) -> Vector:
            counts = relative * self._scale
            return np.asarray((solve(counts, np.array([0, period]))[-1] - counts) * self._must_settle / self._scale)

        try:
            start = solve(equilibrium[1], np.array([0, period]))[-1] / self._scale
            # Anderson's acceleration keeps the conserved totals, as Newton's method on its singular matrix would not.
            accelerate: Any = scipy.optimize.anderson  # its stubs take a function with one value
            with np.errstate(invalid="ignore"):  # its own test of convergence divides infinities
                found = accelerate(
                    change_over_a_period, start, alpha=1, w0=1e-6, f_tol=1e-8, maxiter=30, line_search=None
                )
            return solve(found * self._scale, np.append(0, times))[1:]
        except (deterministic.IntegrationError, scipy.optimize.NoConvergence):
            return Unavailable("The population's own periodic cycle, without infection, was not found.")
