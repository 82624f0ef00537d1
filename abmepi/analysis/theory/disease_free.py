"""Where the counts would settle with no infection: the disease-free equilibrium, or cycle under periodic rates."""

from collections.abc import Callable
from typing import Any

import numpy as np
import scipy

import deterministic
from abmepi.analysis.theory.equilibria import MOST_COUNTS
from abmepi.base.arrays import Mask, Vector
from abmepi.ode.autonomous import AutonomousSystem
from abmepi.roles import Infection, roles_of

_NONE = "Without infection the population comes to no steady state"
_PHASES = 32  # at which periodic rates are averaged, for a first guess


class DiseaseFree:
    """The equations with no infection and no imports, from the counts `healthy` [stratum, compartment]."""

    def __init__(self, autonomous: AutonomousSystem, infection: Infection, healthy: Vector) -> None:
        self._autonomous, self._start, self._scale = autonomous, healthy, float(healthy.sum()) or 1.0
        self._is_infected = np.isin(np.arange(healthy.shape[1]), infection.infected)
        changes = autonomous.stoichiometry.copy()
        changes[[*roles_of(autonomous.system).idle]] = 0
        self._changes = changes * ~changes[:, self._is_infected].any(axis=1, keepdims=True)
        # A compartment that only piles up, as D does with background deaths, never rests.
        self._must_rest = (changes < 0).any(axis=0) & ~self._is_infected
        self._is_source = infection.sources.any(axis=0)

    def _flows(self, autonomous: AutonomousSystem, counts: Vector) -> tuple[Vector, Vector]:
        """The drift, and the sum of the sizes of the flows that make it up."""
        counts = np.maximum(counts.reshape(self._start.shape), 0) * ~self._is_infected
        rates, travellers = np.nan_to_num(autonomous.rates(counts)), counts * autonomous.system.routes.travels
        drift = rates @ self._changes + autonomous.mixing @ travellers
        return drift, np.abs(rates) @ np.abs(self._changes) + np.abs(autonomous.mixing) @ travellers

    def _solve(self, drift: Callable[[float, Vector], Vector], counts: Vector, times: Vector) -> Vector:
        options = {"method": "lsoda", "rtol": 1e-10, "atol": 1e-16 * self._scale, "max_steps": 5_000 + 20 * times.size}
        solved = deterministic.integrate(lambda t, y: drift(t, y).ravel(), counts.ravel(), times, **options)  # type: ignore[arg-type]
        return np.maximum(solved.y, 0).reshape(-1, *counts.shape)

    def equilibrium(self, moments: list[AutonomousSystem] | None = None) -> tuple[Vector, Vector] | str:
        """The counts at rest, at two times between which only what piles up has changed; or why there are none.

        The rates are the mean of those in `moments`, by default just the frozen ones.
        """

        def flows(counts: Vector) -> Vector:
            return np.asarray(np.mean([self._flows(each, counts) for each in moments or [self._autonomous]], axis=0))

        def is_at_rest(counts: Vector, among: Mask) -> bool:
            drift, gross = flows(counts)
            is_gone = (counts < 1e-14 * self._scale) & (drift <= 1e-14 * self._scale * speed)
            return bool(((np.abs(drift) <= 1e-11 * gross) | is_gone)[:, among].all())

        counts = self._start
        speed = float((flows(counts)[1] / np.maximum(counts, 1e-3 * self._scale)).max())
        if is_at_rest(counts, ~self._is_infected):
            return counts, counts
        if counts.size > MOST_COUNTS:
            return f"The search for that state is limited to {MOST_COUNTS} counts (places × compartments)."
        for span in 4.0 ** np.arange(1, 20) / speed:
            was_at_rest = is_at_rest(counts, self._must_rest)
            try:
                before, counts = self._solve(lambda t, y: flows(y)[0], counts, np.array([0, span]))
            except deterministic.IntegrationError:
                break
            if counts[:, self._must_rest].sum() > 1e12 * self._scale:
                break
            if was_at_rest and is_at_rest(counts, self._must_rest):
                is_gone = counts < 1e-12 * self._scale
                has_died_out = self._has_died_out(np.where(is_gone, 0, counts))
                return f"{_NONE}: it dies out." if has_died_out else (before * ~is_gone, counts * ~is_gone)
        return f"{_NONE}: it grows without end, or cycles."

    def _has_died_out(self, counts: Vector) -> bool:
        """Whether the susceptible are gone for another reason than that they moved on, as by vaccination."""
        leaves = self._changes[self._changes.sum(axis=1) < 0] < 0
        return bool(leaves[:, self._is_source].any() and not counts[:, self._must_rest].any())

    def cycle(self, period: float, times: Vector) -> Vector | str:
        """[time, stratum, compartment] on the periodic solution, for times within one period."""
        moments = [self._autonomous.at(t) for t in (np.arange(_PHASES) + 0.5) * period / _PHASES]
        is_forced = any(not np.allclose(each.route_rates, moments[0].route_rates) for each in moments) or any(
            not np.allclose(self._flows(each, self._start + 1), self._flows(moments[0], self._start + 1), atol=0)
            for each in moments
        )
        if isinstance(rest := self.equilibrium(moments if is_forced else None), str):
            return rest
        if not is_forced:
            return np.broadcast_to(rest[1], (times.size, *self._start.shape))

        def solve(counts: Vector, knots: Vector) -> Vector:
            return self._solve(lambda t, y: self._flows(self._autonomous.at(t), y)[0], counts, knots)

        def gain(relative: Vector) -> Vector:
            counts = relative * self._scale
            return np.asarray((solve(counts, np.array([0, period]))[-1] - counts) * self._must_rest / self._scale)

        try:
            start = solve(rest[1], np.array([0, period]))[-1] / self._scale
            # Anderson's acceleration keeps the conserved totals, as Newton's method on its singular matrix would not.
            accelerate: Any = scipy.optimize.anderson  # its stubs take a function with one value
            with np.errstate(invalid="ignore"):  # its own test of convergence divides infinities
                found = accelerate(gain, start, alpha=1, w0=1e-6, f_tol=1e-8, maxiter=30, line_search=None)
            return solve(found * self._scale, np.append(0, times))[1:]
        except (deterministic.IntegrationError, scipy.optimize.NoConvergence):
            return "The population's own periodic cycle, without infection, was not found."
