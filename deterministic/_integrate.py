"""`integrate`, which runs any of the methods and turns a failure into an error."""

import itertools
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from deterministic import _fixed, _leapfrog, _march, _stiff
from deterministic._adaptive import march_adaptive
from deterministic._errors import InadmissibleState, IntegrationError, TooManySteps
from deterministic._field import CompiledField, Function, as_flat_function, bind
from deterministic._march import IntegrationState, Plan
from deterministic._vectors import Vector

ADAPTIVE = "adaptive-rk4"
FIXED_STEP_METHODS = tuple(_fixed.CODES)
STIFF_METHODS = tuple(_stiff.SOLVERS)
METHODS = (ADAPTIVE, *FIXED_STEP_METHODS, *STIFF_METHODS)

_WORK_BETWEEN_PAUSES = 200_000  # components × steps; compiled loops pause so that Ctrl-C is heard
_FIRST_STEPS = 64


@dataclass(frozen=True, eq=False)
class Trajectory:
    """A solution at the report times: `y[i]` is the state at `times[i]`."""

    times: Vector
    y: Vector
    steps: int
    evaluations: int


def integrate(
    f: Function | CompiledField,
    y0: ArrayLike,
    times: ArrayLike,
    *,
    method: str = ADAPTIVE,
    dt: float | None = None,
    origin: float | None = None,
    rtol: float = 1e-9,
    atol: ArrayLike = 1e-12,
    breaks: ArrayLike = (),
    nonnegative: ArrayLike = False,
    tallies: ArrayLike = False,
    describe: Callable[[int], str] = "y[{}]".format,
    max_steps: int = 10_000_000,
) -> Trajectory:
    """Solve y' = f(t, y) from y(times[0]) = y0, and report y at `times`.

    Args:
        f: takes a time and an array of y0's shape, and returns the same shape.
        method: one of `METHODS`.
        dt: the step of the `FIXED_STEP_METHODS`. Their grid is origin + k dt, and a step is split
            at a report time or a break inside it.
        origin: by default times[0]. Give it to go on with the grid of an earlier solution.
        rtol, atol: the error allowed in one step of the other methods is atol + rtol |y|.
        breaks: times that steps must land on: where f jumps, and around a narrow pulse. f must
            give the new value at the jump itself; the step before reads it an instant earlier.
        nonnegative: which components are counts. It is an error for one to go negative, and the
            default method holds one that falls to its relative tolerance, however small it gets.
        tallies: which components start again from zero after each report.
        describe: names a component in messages, from its index in the flattened state.
        max_steps: the most steps to try.

    Raises:
        ValueError: for arguments that make no sense.
        IntegrationError: when the method cannot give a trustworthy answer.
    """
    start, report_times = np.array(y0, dtype=float), np.array(times, dtype=float)
    _check(start, report_times, method, dt, rtol, atol)

    def per_component(values: ArrayLike, dtype: type) -> Any:
        broadcast: Any = np.empty(start.shape, dtype)
        broadcast[...] = values
        return broadcast.ravel()

    span = report_times[-1] - report_times[0]
    if dt is not None and span / dt > max_steps:
        raise ValueError(f"dt = {dt:g} needs {span / dt:.3g} steps, and the limit is {max_steps:,}")
    plan = Plan(
        *_march.make_knots(report_times, np.array(breaks, dtype=float).ravel()),
        nonnegative=per_component(nonnegative, bool),
        tallies=per_component(tallies, bool),
        rtol=float(rtol),
        atol=per_component(atol, float),
        dt=float(span / 100 if dt is None else dt),
        origin=float(report_times[0] if origin is None or dt is None else origin),
    )
    march = _march.start(plan, start.ravel())
    progress = march.progress[0]
    ripples = np.zeros((report_times.size if method == "leapfrog" else 0, 3, start.size))
    # The first stretches are short, so that a `jit` may begin by running the loop as Python.
    longest = 1 + min(_WORK_BETWEEN_PAUSES // start.size, max_steps)
    budgets = (min(_FIRST_STEPS << min(call, 16), longest) for call in itertools.count())
    pace = _march.StepBudget(plan, march, 20_000 if method in STIFF_METHODS else 200_000, max_steps)
    statuses: Iterator[int]
    if method == ADAPTIVE:
        statuses = map(partial(bind(f, start.shape, march_adaptive), plan, march), budgets)
    elif method in FIXED_STEP_METHODS:
        loop = bind(f, start.shape, _fixed.march_fixed)
        statuses = (loop(plan, march, budget, _fixed.CODES[method], ripples) for budget in budgets)
    else:
        flat, admits = as_flat_function(f, start.shape), bind(f, start.shape, _stiff.admits)
        statuses = (_stiff.march_stiff(flat, admits, plan, march, method, pace) for _ in budgets)

    # A trial step may overflow. The loops look for that themselves.
    with np.errstate(all="ignore"):
        status = next(statuses)
        while status == _march.PAUSED:
            status = _march.TOO_MANY_STEPS if dt is None and pace.will_be_exceeded() else next(statuses)
    if method == "leapfrog":
        _refuse_parasitic_mode(status, plan, march, ripples, describe)
    if status != _march.DONE:
        raise _failure(status, method, plan, march, describe)
    y = march.reports.reshape(report_times.size, *start.shape)
    return Trajectory(report_times, y, int(progress["steps"]), int(progress["evaluations"]))


def _check(y0: Vector, times: Vector, method: str, dt: float | None, rtol: float, atol: ArrayLike) -> None:
    """Raise a ValueError for arguments of `integrate` that make no sense."""
    if method not in METHODS:
        raise ValueError(f"unknown method {method!r}; choose from {', '.join(METHODS)}")
    if not y0.size or not np.isfinite(y0).all():
        raise ValueError("y0 must hold at least one number, and only finite ones")
    if times.ndim != 1 or times.size < 2 or not np.isfinite(times).all() or (times[1:] <= times[:-1]).any():
        raise ValueError("times must be at least two finite numbers, in increasing order")
    if method not in FIXED_STEP_METHODS and dt is not None:
        raise ValueError(f"{method} chooses its own steps; dt is for {', '.join(FIXED_STEP_METHODS)}")
    if method in FIXED_STEP_METHODS and (dt is None or not 0 < dt < np.inf):
        raise ValueError(f"{method} needs a positive step dt, not {dt}")
    if not (0 < rtol < 1 and (np.asarray(atol) > 0).all()):
        raise ValueError("rtol must lie between 0 and 1, and atol must be positive")


def _damage(march: IntegrationState, describe: Callable[[int], str]) -> str:
    """Return words for the component that went wrong, such as "y[2] negative (-0.1) at t = 3"."""
    culprit, t = int(march.progress[0]["culprit"]), march.progress[0]["t"]
    value = march.y[culprit]
    problem = f"negative ({value:.3g})" if np.isfinite(value) else "infinite or undefined"
    return f"{describe(culprit)} {problem} at t = {t:.10g}"


def _failure(
    status: int, method: str, plan: Plan, march: IntegrationState, describe: Callable[[int], str]
) -> Exception:
    """Return the error for a loop that ended with this status."""
    t = float(march.progress[0]["t"])
    if status == _march.INADMISSIBLE:
        return InadmissibleState(f"the model is not defined at t = {t:.10g}", t, march.y)
    if status == _march.STALLED:
        message = f"no step is short enough at t = {t:.10g}: the solution blows up or is undefined there"
    elif status == _march.TOO_MANY_STEPS:
        message = f"{method} reached only t = {t:.6g} in {march.progress[0]['steps']:,} steps"
        advice = ". If the equations are stiff, the method lsoda will suit them" if method == ADAPTIVE else ""
        return TooManySteps(message + advice, t, march.y)
    elif method in FIXED_STEP_METHODS:
        message = (
            f"{method} with a step of {plan.dt:g} made {_damage(march, describe)}. "
            f"Try a smaller step, such as {plan.dt / 10:g}, or the default method"
        )
    elif method in STIFF_METHODS:
        message = f"{method} made {_damage(march, describe)}. The default method follows small counts better"
    else:
        message = f"the equations make {_damage(march, describe)}"
    return IntegrationError(message, t, march.y)


def _refuse_parasitic_mode(
    status: int, plan: Plan, march: IntegrationState, ripples: Vector, describe: Callable[[int], str]
) -> None:
    """Raise an IntegrationError if leapfrog's parasitic mode has grown large enough to corrupt a report."""
    progress = march.progress[0]
    done = progress["report"]
    times, states, ripples = plan.knots[plan.is_report][:done], march.reports[:done], ripples[:done]
    if status == _march.BROKEN:
        latest = march.work[None, _leapfrog.RIPPLE : _leapfrog.FIRST_RIPPLE + 1]
        times, ripples = np.append(times, progress["t"]), np.concatenate([ripples, latest])
        states = np.vstack([states, march.work[_leapfrog.PREVIOUS]])
    spoilt = _leapfrog.first_spoilt(states, ripples, plan.nonnegative, plan.tallies)
    if spoilt is None:
        return
    report, component = spoilt
    ending = f", and made {_damage(march, describe)}" if status == _march.BROKEN else ""
    raise IntegrationError(
        "leapfrog is unstable here. Its parasitic mode, a false solution that changes sign at every step, "
        f"grew past {_leapfrog.SPOILT:.0%} of {describe(component)} by t = {times[report]:.10g}{ending}. "
        f"A smaller step than {plan.dt:g} only delays this: use rk4, or end earlier",
        float(times[report]),
        states[report],
    )
