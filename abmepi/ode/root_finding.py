"""The mean field through a scenario's events: from one to the next, with a condition's moment found as a root."""

from collections.abc import Callable
from typing import Any

import numpy as np

from abmepi.base.arrays import Mask, Vector
from abmepi.system.interventions.actions import Interventions
from abmepi.system.interventions.allocation import ProportionalAllocation
from deterministic import Trajectory

Solve = Callable[[Vector, Vector], Trajectory]  # from a state, over these times; its events are per interval

_LOOKS = 500  # at the conditions, over the whole time, unless the solver's steps are shorter
_AHEAD = 8  # looks at a go at first; what lies beyond a root is thrown away
_SPLITS = 8
_CLOSEST = 1e-4  # of the usual spacing. A chain that fills from empty takes many steps in any interval.


class Failure(Exception):
    """The solver's error, and the time up to which all was well."""

    def __init__(self, error: Exception, time: float) -> None:
        self.error, self.time = error, time


class InterventionSolver:
    def __init__(
        self, interventions: Interventions, solve: Solve, slope: Callable[[float, Vector], Vector], dt: float | None
    ) -> None:
        self._events, self._solve, self._slope, self._dt = interventions, solve, slope, dt
        self._size = len(interventions.system.compartments)
        self._steps = self._evaluations = 0

    def run(self, state: Vector, times: Vector, on_change: Callable[[], None]) -> Trajectory:
        events, t, done = self._events, float(times[0]), 0
        reports = np.empty((times.size, *state.shape))
        self._spacing = self._widest = (times[-1] - t) / _LOOKS
        self._ahead = _AHEAD
        while True:
            fired = len(events.firings)
            events.settle(t, state, ProportionalAllocation())
            if len(events.firings) > fired:
                on_change()
            if t == times[done]:
                reports[done], done = state, done + 1
                state[:, self._size :] = 0
            if done == times.size:
                return Trajectory(times, reports, self._steps, self._evaluations)
            knots, states = self._onward(state, self._knots(t, min(events.next_time, times[-1]), times))
            # The events are running totals here. Each report takes those since the one before.
            for knot in np.flatnonzero(np.isin(knots[1:-1], times)) + 1:
                reports[done], done = states[knot], done + 1
                states[knot:, :, self._size :] -= states[knot, :, self._size :].copy()
            t, state = float(knots[-1]), states[-1].copy()

    def _knots(self, t: float, stop: float, times: Vector) -> Vector:
        looks = np.empty(0)
        if self._events.triggers.program.size and self._dt is not None:
            looks = self._dt * np.arange(np.floor(t / self._dt) + 1, stop / self._dt)
        elif self._events.triggers.program.size:
            stop = (
                min(stop, t + self._ahead * self._spacing) if stop - t > (self._ahead + 0.5) * self._spacing else stop
            )
            looks = np.union1d(np.arange(t, stop, self._spacing), self._events.system.timeline.tables.edges)
        fixed = np.unique([t, *times[(times > t) & (times < stop)], stop])
        after = np.clip(np.searchsorted(fixed, looks), 1, fixed.size - 1)
        is_apart = np.minimum(looks - fixed[after - 1], fixed[after] - looks) > 1e-6 * (self._dt or self._spacing)
        return np.union1d(fixed, looks[is_apart])

    def _follow(self, state: Vector, knots: Vector) -> tuple[Vector, int]:
        run = self._solve(state, knots)
        self._steps, self._evaluations = self._steps + run.steps, self._evaluations + run.evaluations
        events = run.y[..., self._size :]
        events[0] = state[:, self._size :]
        np.cumsum(events, axis=0, out=events)
        return run.y, run.steps

    def _onward(self, state: Vector, knots: Vector) -> tuple[Vector, Vector]:
        """The knots and the states, as far as the first condition that turns true."""
        try:
            states, steps = self._follow(state, knots)
        except Failure as failure:
            # An event may yet come first, and avert it.
            if not self._events.triggers.program.size or failure.time - knots[0] < 1e-9 * self._spacing:
                raise failure.error from None
            safe = knots[knots < failure.time]
            if safe.size < 2 and self._dt is not None:
                raise failure.error from None
            return self._onward(state, safe if safe.size > 1 else np.linspace(knots[0], failure.time, _SPLITS + 1)[:-1])
        if not self._events.triggers.program.size:
            return knots, states
        if self._dt is None and steps > 4 * knots.size + 100 and self._spacing > _CLOSEST * self._widest:
            self._spacing = max(self._spacing * 2 * knots.size / steps, _CLOSEST * self._widest)
            return knots[:1].repeat(2), states[:1].repeat(2, axis=0)
        if self._dt is None and steps < 1.5 * knots.size and self._spacing < self._widest:
            self._spacing, self._ahead = min(2 * self._spacing, self._widest), max(self._ahead // 2, _AHEAD)
        turned = self._first_turned(states)
        self._ahead = _AHEAD if turned else 2 * self._ahead
        if not turned:
            return knots, states
        t, found = self._root(knots[turned - 1 : turned + 1], states[turned - 1 : turned + 1])
        return np.append(knots[:turned], t), np.concatenate([states[:turned], found[None]])

    def _first_turned(self, states: Vector) -> int:
        """The first of these states, after the start, in which a condition has turned true; or 0."""
        is_true = self._events.triggers.is_true
        truths = np.vstack([is_true, self._events.truths(states[1:])])
        turned = np.flatnonzero((truths[1:] & ~truths[:-1]).any(axis=1))
        is_true[:] = truths[turned[0] if turned.size else -1]
        return int(turned[0]) + 1 if turned.size else 0

    def _root(self, ends: Vector, states: Vector) -> tuple[float, Vector]:
        """By bisection on the cubic through both ends' states and slopes, once the interval is short enough for it."""
        for _ in range(2 if self._dt is None else 0):
            knots = np.linspace(ends[0], ends[1], _SPLITS + 1)
            if (np.diff(knots) <= 0).any():
                break
            finer = np.concatenate([self._follow(states[0], knots[:-1])[0], states[1:]])
            turned = self._first_turned(finer)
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
            low, high, found = (low, s, state) if self._has_turned(state).any() else (s, high, found)
        return float(min(max(start + high * length, np.nextafter(start, end)), end)), found

    def _has_turned(self, state: Any) -> Mask:
        return np.asarray(self._events.truths(state[None])[0] & ~self._events.triggers.is_true)
