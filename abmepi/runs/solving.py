"""Solving a scenario's mean-field ODEs."""

import math
from fractions import Fraction
from typing import Any

import numpy as np

from abmepi import limits
from abmepi.engines.population import whole_counts
from abmepi.errors import InputError, quote, suggest, warn
from abmepi.runs.result import Solution
from abmepi.scenario import Scenario, fault
from abmepi.scenario.clock import report_times
from abmepi.system import System, lower
from abmepi.system.mean_field import solve_mean_field
from abmepi.system.windows import Vector, values_at
from deterministic import FIXED_STEP_METHODS, METHODS, IntegrationError, Trajectory, step_doubling_error

# The error allowed in one step. Over a whole solution that gives 1e-6 or better.
_TOLERANCE = 1e-8


def solve(
    scenario: Scenario, *, method: str = "adaptive-rk4", dt: float | None = None, estimate_error: bool = False
) -> Solution:
    """Solve the mean-field ODEs.

    Args:
        method: one of `deterministic.METHODS`. The default controls its error to 1e-6 relative or better.
        dt: the step of a fixed-step method; by default, the report step.
        estimate_error: whether to solve again for `Solution.error`: with twice the step, or for a
            method that chooses its own, with a thousandth of the tolerance.

    Raises:
        InputError: if a rate goes wrong, or the method cannot give a trustworthy answer.
    """
    system = lower(scenario)
    return _solve_from(system, system.initial, method, dt, estimate_error=estimate_error)


def solve_from_whole_people(system: System, method: str = "adaptive-rk4", dt: float | None = None) -> Solution:
    """From the counts that the agents start with, which scaling may have rounded."""
    return _solve_from(system, system.derived(whole_counts).astype(float), method, dt)


def _solve_from(
    system: System, counts: Vector, method: str, dt: float | None, *, estimate_error: bool = False
) -> Solution:
    if method not in METHODS:
        raise InputError(f"method: {quote(method)} is not known. {suggest(method, METHODS)}")
    if method in FIXED_STEP_METHODS:
        dt = _checked_step(system, dt)
        longest = 2 * dt if estimate_error else dt
        times = _reports_on_grid(system, longest, "twice dt" if estimate_error else "dt")
        breaks = _breaks_for_fixed_steps(system, dt)
    elif dt is None:
        times, breaks = system.times, system.timeline.tables.edges[1:]
    else:
        raise InputError(f"dt: {method} chooses its own steps. Name a method too: {', '.join(FIXED_STEP_METHODS)}.")
    system.check_output_size(1, times.size)

    def run(context: str = "", **control: Any) -> Trajectory:
        try:
            return solve_mean_field(
                system, counts, times, method=method, breaks=breaks, max_steps=limits.ODE_STEPS, **control
            )
        except IntegrationError as error:
            raise fault(system.scenario, f"{context}{error}.") from None

    answer, error = run(dt=dt, rtol=_TOLERANCE), None
    if estimate_error and dt is None:
        error = run(rtol=_TOLERANCE / 1000).y - answer.y
    elif estimate_error:
        error = step_doubling_error(
            answer.y, run("the error estimate takes twice the step, and ", dt=longest).y, method
        )
    return Solution(system.scenario, answer.times, answer.y, method, dt, answer.evaluations, error)


def _checked_step(system: System, dt: float | None) -> float:
    end = system.scenario.time.end
    dt = float(min(system.scenario.time.step, end) if dt is None else dt)
    if not 0 < dt <= end:
        raise InputError(f"dt: should be a positive number, up to the end at {end:g}, not {dt:g}.")
    if end / dt > limits.ODE_STEPS:
        raise InputError(f"dt: {dt:g} needs {end / dt:.3g} steps, beyond the limit of {limits.ODE_STEPS:,}.")
    return dt


def _reports_on_grid(system: System, dt: float, name: str) -> Vector:
    end, step = system.scenario.time.end, system.scenario.time.step
    if dt > end:
        raise InputError(f"dt: {name} is {dt:g}, which goes past the end at {end:g}. Give a smaller one.")
    ratio = step / dt
    if step >= end or math.isclose(ratio, round(ratio), rel_tol=1e-9):
        return system.times
    # A long step is reported as it falls. A short one is reported where it meets a report time.
    thinned = dt if dt > step else step * Fraction(ratio).limit_denominator(1000).denominator
    problem = f"{name}, {dt:g}, does not divide the report step of {step:g}"
    if dt < step and (thinned > end or not math.isclose(thinned / dt, round(thinned / dt), rel_tol=1e-9)):
        raise InputError(f"{problem}. Choose one that does, such as {step / 10:g}.")
    warn(f"{problem}, so the reports are thinned to every {thinned:g}.")
    return report_times(end, thinned)


def _breaks_for_fixed_steps(system: System, dt: float) -> Vector:
    """The jumps of the rates, and the windows inside any step that would miss a smooth pulse."""
    timeline, edges = system.timeline, system.timeline.tables.edges
    jumps = np.append(timeline.jumps, edges[-1])
    inner = np.setdiff1d(edges[1:-1], jumps)
    if not inner.size:
        return jumps
    # Compare each signal with the straight line across the step, as cut by the jumps.
    segment = np.searchsorted(jumps, inner)
    segment_start = np.append(0.0, jumps)[segment]
    starts = np.maximum(np.floor(inner / dt) * dt, segment_start)
    ends = np.minimum((np.floor(inner / dt) + 1) * dt, jumps[segment])
    first, actual, last = (values_at(timeline.signals, times, segment_start) for times in (starts, inner, ends))
    line = first + (last - first) * (inner - starts) / np.maximum(ends - starts, 1e-300)
    swing = np.ptp(np.hstack([first, actual, last]), axis=1, keepdims=True)
    rise = np.maximum(np.abs(last - first), np.maximum(np.abs(actual - first), np.abs(actual - last)))
    missed = (np.abs(actual - line) > np.maximum(0.5 * rise, 0.05 * swing)).any(axis=0)
    if missed.any():
        warn(
            f"A step of {dt:g} would pass over a quick change of a rate near t = {inner[missed][0]:.4g}, "
            "so it is split there."
        )
    return np.append(jumps, inner[np.isin(starts, starts[missed])])
