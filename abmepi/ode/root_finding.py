"""Integrating the mean field from one intervention to the next, with a condition's time found by root finding.

This is what ODE solvers call event location. It is used for every scenario that has `[[events]]`.
"""

from collections.abc import Callable

import numpy as np

from abmepi.base.arrays import Vector
from abmepi.lowering.interventions.actions import Interventions
from abmepi.lowering.interventions.allocation import ProportionalAllocation
from deterministic import IntegrationError, Trajectory

_CHECKS = 500  # of the conditions over the whole time; there are more if the solver's steps are shorter
_FIRST_LOOKAHEAD = 8  # checks in one call of the solver, at first; all that lies beyond a root is thrown away
_SPLITS = 8  # the pieces into which the interval around a root is cut, at each refinement
# As a fraction of the usual spacing of checks. A chain that fills from empty takes many steps in any interval.
_MIN_SPACING = 1e-4


class InterventionSolver:
    """An ODE solver that stops to carry out each intervention. States are [stratum, column].

    *Knots* are the times at which the solution is read: the reports, and the checks of the conditions.

    Args:
        solve: (state, times) → the solution from that state, with the events counted between consecutive times.
        slope: (t, state) → the state's rate of change.
        dt: the fixed step, or None if the method chooses its own.
    """

    def __init__(
        self,
        interventions: Interventions,
        solve: Callable[[Vector, Vector], Trajectory],
        slope: Callable[[float, Vector], Vector],
        dt: float | None,
    ) -> None:
        self._interventions, self._solve, self._slope, self._dt = interventions, solve, slope, dt
        self._compartments = len(interventions.system.compartments)
        self._steps = self._evaluations = 0

    def run(self, state: Vector, times: Vector, on_change: Callable[[Interventions], None]) -> Trajectory:
        """Return the solution at `times`. `on_change` is called whenever interventions have fired or ended."""
        interventions, t, done = self._interventions, float(times[0]), 0
        reports = np.empty((times.size, *state.shape))
        self._spacing = self._widest = (times[-1] - t) / _CHECKS
        self._lookahead = _FIRST_LOOKAHEAD
        while True:
            if interventions.fire_due(t, state, ProportionalAllocation()):
                on_change(interventions)
            if t == times[done]:
                reports[done], done = state, done + 1
                state[:, self._compartments :] = 0
            if done == times.size:
                return Trajectory(times, reports, self._steps, self._evaluations)
            knots, states = self._integrate_to_trigger(
                state, self._knots(t, min(interventions.next_time, times[-1]), times)
            )
            # The events are running totals here. Each report takes those since the one before.
            for knot in np.flatnonzero(np.isin(knots[1:-1], times)) + 1:
                reports[done], done = states[knot], done + 1
                states[knot:, :, self._compartments :] -= states[knot, :, self._compartments :].copy()
            t, state = float(knots[-1]), states[-1].copy()

    def _knots(self, t: float, stop: float, times: Vector) -> Vector:
        """Return the knots of the next call of the solver, which goes from t to `stop` at the latest."""
        checks = np.empty(0)
        if self._interventions.triggers.program.size and self._dt is not None:
            checks = self._dt * np.arange(np.floor(t / self._dt) + 1, stop / self._dt)
        elif self._interventions.triggers.program.size:
            stop = (
                min(stop, t + self._lookahead * self._spacing)
                if stop - t > (self._lookahead + 0.5) * self._spacing
                else stop
            )
            checks = np.union1d(
                np.arange(t, stop, self._spacing), self._interventions.system.compiled_forcing.tables.edges
            )
        fixed = np.unique([t, *times[(times > t) & (times < stop)], stop])
        after = np.clip(np.searchsorted(fixed, checks), 1, fixed.size - 1)
        is_apart = np.minimum(checks - fixed[after - 1], fixed[after] - checks) > 1e-6 * (self._dt or self._spacing)
        return np.union1d(fixed, checks[is_apart])

    def _integrate(self, state: Vector, knots: Vector) -> tuple[Vector, int]:
        """Return the states at the knots, with the events as running totals, and the number of steps taken."""
        solution = self._solve(state, knots)
        self._steps, self._evaluations = self._steps + solution.steps, self._evaluations + solution.evaluations
        events = solution.y[..., self._compartments :]
        events[0] = state[:, self._compartments :]
        np.cumsum(events, axis=0, out=events)
        return solution.y, solution.steps

    def _integrate_to_trigger(self, state: Vector, knots: Vector) -> tuple[Vector, Vector]:
        """Return the knots and the states at them, as far as the time at which a condition first turns true."""
        try:
            states, steps = self._integrate(state, knots)
        except IntegrationError as error:
            # A condition may turn true before the failure and avert it, so go as far as is safe.
            safe = knots[knots < error.time]
            is_at_start = error.time - knots[0] < 1e-9 * self._spacing or (safe.size < 2 and self._dt is not None)
            if is_at_start or not self._interventions.triggers.program.size:
                raise
            return self._integrate_to_trigger(
                state, safe if safe.size > 1 else np.linspace(knots[0], error.time, _SPLITS + 1)[:-1]
            )
        if not self._interventions.triggers.program.size:
            return knots, states
        # The spacing of the checks follows the solver's steps. If it was far too wide, these knots are tried again.
        if self._dt is None and steps > 4 * knots.size + 100 and self._spacing > _MIN_SPACING * self._widest:
            self._spacing = max(self._spacing * 2 * knots.size / steps, _MIN_SPACING * self._widest)
            return knots[:1].repeat(2), states[:1].repeat(2, axis=0)
        if self._dt is None and steps < 1.5 * knots.size and self._spacing < self._widest:
            self._spacing, self._lookahead = (
                min(2 * self._spacing, self._widest),
                max(self._lookahead // 2, _FIRST_LOOKAHEAD),
            )
        turned = self._first_triggered(states)
        self._lookahead = _FIRST_LOOKAHEAD if turned else 2 * self._lookahead
        if not turned:
            return knots, states
        t, found = self._locate_root(knots[turned - 1 : turned + 1], states[turned - 1 : turned + 1])
        return np.append(knots[:turned], t), np.concatenate([states[:turned], found[None]])

    def _first_triggered(self, states: Vector) -> int:
        """Return the index of the first state after the start in which a condition has turned true, or 0 if none."""
        is_true = self._interventions.triggers.is_true
        conditions_hold = np.vstack([is_true, self._interventions.conditions_hold(states[1:])])
        turned = np.flatnonzero((conditions_hold[1:] & ~conditions_hold[:-1]).any(axis=1))
        is_true[:] = conditions_hold[turned[0] if turned.size else -1]
        return int(turned[0]) + 1 if turned.size else 0

    def _locate_root(self, ends: Vector, states: Vector) -> tuple[float, Vector]:
        """Return the time between `ends` at which a condition turns true, and the state then.

        With an adaptive method, the interval is first narrowed by solving again. Bisection then finds the root on the
        cubic Hermite interpolant.
        """
        for _ in range(2 if self._dt is None else 0):
            knots = np.linspace(ends[0], ends[1], _SPLITS + 1)
            if (np.diff(knots) <= 0).any():
                break
            finer = np.concatenate([self._integrate(states[0], knots[:-1])[0], states[1:]])
            turned = self._first_triggered(finer)
            ends, states = knots[turned - 1 : turned + 1], finer[turned - 1 : turned + 1]
        (start, end), length = ends, ends[1] - ends[0]
        rise = states[1] - states[0]
        early, late = (
            length * self._slope(t, y) - rise for t, y in zip((start, np.nextafter(end, start)), states, strict=True)
        )
        low, high, found = 0.0, 1.0, states[1]
        for _ in range(40):
            s = (low + high) / 2
            state = np.maximum(states[0] + s * rise + s * (1 - s) * ((1 - s) * early - s * late), 0)
            has_turned = (
                self._interventions.conditions_hold(state[None])[0] & ~self._interventions.triggers.is_true
            ).any()
            low, high, found = (low, s, state) if has_turned else (s, high, found)
        return float(min(max(start + high * length, np.nextafter(start, end)), end)), found
