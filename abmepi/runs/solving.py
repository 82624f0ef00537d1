"""Solving a scenario's mean-field ODEs."""

import math
from fractions import Fraction

import numpy as np

from abmepi import limits
from abmepi.errors import InputError, quote, suggest, warn
from abmepi.runs.result import Solution
from abmepi.scenario import Scenario, fault
from abmepi.scenario.clock import report_times
from abmepi.system import System, lower
from abmepi.system.mean_field import solve_mean_field
from abmepi.system.windows import Vector, values_at
from deterministic import FIXED_STEP_METHODS, METHODS, IntegrationError


def solve(scenario: Scenario, *, method: str = "adaptive-rk4", dt: float | None = None) -> Solution:
    """Solve the mean-field ODEs.

    Args:
        method: one of `deterministic.METHODS`. The default controls its error to 1e-6 relative or better.
        dt: the step of a fixed-step method; by default, the report step.

    Raises:
        InputError: if a rate goes wrong, or the method cannot give a trustworthy answer.
    """
    system = lower(scenario)
    return solve_from(system, system.initial, method, dt)


def solve_from(system: System, counts: Vector, method: str, dt: float | None) -> Solution:
    if method not in METHODS:
        raise InputError(f"method: {quote(method)} is not known. {suggest(method, METHODS)}")
    if method in FIXED_STEP_METHODS:
        dt = float(system.scenario.time.step if dt is None else dt)
        times = _reports_on_grid(system, dt)
        breaks = _breaks_for_fixed_steps(system, dt)
    elif dt is None:
        times, breaks = system.times, system.timeline.tables.edges[1:]
    else:
        raise InputError(f"dt: {method} chooses its own steps. Name a method too: {', '.join(FIXED_STEP_METHODS)}.")
    system.check_output_size(1, times.size)
    try:
        run = solve_mean_field(system, counts, times, method=method, dt=dt, breaks=breaks, max_steps=limits.ODE_STEPS)
    except IntegrationError as error:
        raise fault(system.scenario, f"{error}.") from None
    return Solution(system.scenario, run.times, run.y, method, dt, run.evaluations)


def _reports_on_grid(system: System, dt: float) -> Vector:
    end, step = system.scenario.time.end, system.scenario.time.step
    if not 0 < dt < math.inf:
        raise InputError(f"dt: should be a positive number, not {dt:g}.")
    if end / dt > limits.ODE_STEPS:
        raise InputError(f"dt: {dt:g} needs {end / dt:.3g} steps, beyond the limit of {limits.ODE_STEPS:,}.")
    ratio = step / dt
    if step >= end or math.isclose(ratio, round(ratio), rel_tol=1e-9):
        return system.times
    # A long step is reported as it falls. A short one is reported where it meets a report time.
    thinned = dt if dt > step else step * Fraction(ratio).limit_denominator(1000).denominator
    if dt < step and (thinned > end or not math.isclose(thinned / dt, round(thinned / dt), rel_tol=1e-9)):
        raise InputError(f"dt: {dt:g} does not divide the report step of {step:g}. Try {step / math.ceil(ratio)!r}.")
    warn(f"dt = {dt:g} does not divide the report step of {step:g}, so the reports are thinned to every {thinned:g}.")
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
