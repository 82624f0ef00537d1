"""Fitting a fixed step to a scenario's reports and to the changes of its rates."""

import math
from fractions import Fraction

import numpy as np

from abmepi.base import limits
from abmepi.base.arrays import Vector
from abmepi.base.errors import InputError, warn
from abmepi.lowering import System
from abmepi.lowering.forcing.bound_intervals import curved_parts, values_at
from abmepi.scenario.clock import report_times


def checked_step(system: System, dt: float | None) -> float:
    """Return the fixed step, by default the report step, after checking it."""
    end = system.scenario.time.end
    dt = float(min(system.scenario.time.step, end) if dt is None else dt)
    if not 0 < dt <= end:
        raise InputError(f"dt: should be a positive number, up to the end at {end:g}, not {dt:g}.")
    if end / dt > limits.ODE_STEPS:
        raise InputError(f"dt: {dt:g} needs {end / dt:.3g} steps, beyond the limit of {limits.ODE_STEPS:,}.")
    return dt


def reports_on_grid(system: System, dt: float) -> Vector:
    """Return the report times, thinned with a warning if they do not all lie on the grid of steps."""
    end, step = system.scenario.time.end, system.scenario.time.step
    ratio = step / dt
    if step >= end or math.isclose(ratio, round(ratio), rel_tol=1e-9):
        return system.times
    # With a long step, every step is reported. With a short one, only those that end on a report time are.
    thinned = dt if dt > step else step * Fraction(ratio).limit_denominator(1000).denominator
    problem = f"dt = {dt:g} does not divide the report step of {step:g}"
    if dt < step and (thinned > end or not math.isclose(thinned / dt, round(thinned / dt), rel_tol=1e-9)):
        raise InputError(f"{problem}. Choose one that does, such as {step / 10:g}.")
    warn(f"{problem}, so the reports are thinned to every {thinned:g}.")
    return report_times(end, thinned)


def breaks_for_fixed_steps(system: System, dt: float) -> Vector:
    """Return the times at which fixed steps must be split.

    They are the jumps of the rates, and the bound intervals' edges inside any step that would miss a smooth pulse.
    """
    compiled_forcing, edges = system.compiled_forcing, system.compiled_forcing.tables.edges
    jumps = np.append(compiled_forcing.jumps, edges[-1])
    inner = np.setdiff1d(edges[1:-1], jumps)
    if not inner.size:
        return jumps
    # Compare each forcing function, and each curved part of one, with its chord across the step (as cut by jumps).
    functions = [*compiled_forcing.forcing, *curved_parts(compiled_forcing.forcing)]
    segment = np.searchsorted(jumps, inner)
    segment_start = np.append(0.0, jumps)[segment]
    starts = np.maximum(np.floor(inner / dt) * dt, segment_start)
    ends = np.minimum((np.floor(inner / dt) + 1) * dt, jumps[segment])
    values = np.array([values_at(functions, times, segment_start) for times in (starts, inner, ends)])
    # A part may overflow where the whole function does not, as in 1 / (1 + exp(-t / 0.01)).
    first, actual, last = values[:, (np.abs(values) < 1e100).all(axis=(0, 2))]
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


def is_on_grid(times: Vector, step: float) -> bool:
    """Return whether every time is a multiple of the step, up to rounding."""
    return bool(np.allclose(times / step, np.round(times / step), rtol=1e-12, atol=1e-9))


def with_every_step_halved(breaks: Vector, dt: float) -> Vector:
    """Return `breaks`, which include the end, with a new break in the middle of each step that is taken."""
    cuts = np.union1d(np.arange(0, breaks.max(), dt), breaks)
    return np.append(breaks, (cuts[:-1] + cuts[1:]) / 2)
