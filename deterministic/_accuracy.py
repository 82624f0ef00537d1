"""The error of a fixed-step solution, by step doubling, and the observed order of convergence of a method."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from deterministic._field import CompiledField, Function
from deterministic._fixed import ORDERS
from deterministic._integrate import FIXED_STEP_METHODS, integrate
from deterministic._vectors import Vector


def step_doubling_error(fine: ArrayLike, coarse: ArrayLike, method: str) -> Vector:
    """Estimate exact − fine, from solutions with steps h and 2h read at the same times on the 2h grid.

    That is (fine − coarse) / (2^p − 1), where p is the method's global order: 1 for Euler, 4 for RK4.
    """
    if method not in ORDERS:
        raise ValueError(f"step doubling is for {', '.join(ORDERS)}, not {method!r}")
    if np.shape(fine) != np.shape(coarse):
        raise ValueError("the two solutions must be read at the same times")
    return np.asarray(np.subtract(fine, coarse) / (2 ** ORDERS[method] - 1), dtype=float)


@dataclass(frozen=True)
class Convergence:
    """One method's largest error and its cost, in evaluations of f, at several steps."""

    method: str
    steps: Sequence[float]
    errors: Sequence[float]
    evaluations: Sequence[int]

    @property
    def order(self) -> float:
        """The observed order: the slope of log(error) against log(step)."""
        if len(set(self.steps)) < 2 or min(self.errors) <= 0:
            raise ValueError("an order takes at least two different steps, and errors that are not zero")
        return float(np.polyfit(np.log(self.steps), np.log(self.errors), 1)[0])


def measure_convergence(
    f: Function | CompiledField,
    y0: ArrayLike,
    times: ArrayLike,
    *,
    method: str,
    settings: Sequence[float],
    exact: ArrayLike | None = None,
    **options: Any,
) -> Convergence:
    """Return a method's convergence: its largest error at `times`, and its cost, at each setting.

    Args:
        settings: steps for a fixed-step method. For another they are tolerances, and the mean step is reported.
        exact: the true solution at `times`. By default, one solved to a tolerance of 1e-13.
        options: for `integrate`.
    """
    if exact is None:
        exact = integrate(f, y0, times, **{**options, "rtol": 1e-13, "atol": 1e-15}).y
    is_fixed = method in FIXED_STEP_METHODS
    controls: list[dict[str, Any]] = [{"dt": x} if is_fixed else {"rtol": x, "atol": x} for x in settings]
    solutions = [integrate(f, y0, times, method=method, **{**control, **options}) for control in controls]
    if np.shape(exact) != solutions[0].y.shape:
        raise ValueError(f"exact has shape {np.shape(exact)}, but the solution has shape {solutions[0].y.shape}")
    return Convergence(
        method,
        tuple(settings)
        if is_fixed
        else tuple(float(np.ptp(solution.times)) / solution.steps for solution in solutions),
        tuple(float(np.abs(solution.y - np.asarray(exact, dtype=float)).max()) for solution in solutions),
        tuple(solution.evaluations for solution in solutions),
    )
