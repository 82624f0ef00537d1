"""The linear noise approximation: the spread of a jump process around its mean field, with no simulation.

Along the path x(t), the covariance follows C' = J C + C Jᵀ + D. J is the Jacobian of the drift, and
D = S diag(rates) Sᵀ for the stoichiometry S. It is exact where the rates are linear in the counts.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from deterministic._field import Function
from deterministic._integrate import integrate
from deterministic._vectors import Vector


@dataclass(frozen=True, eq=False)
class Noise:
    """A solution of the linear noise approximation: `mean[i]` and `covariance[i]` of the counts at `times[i]`."""

    times: Vector
    mean: Vector
    covariance: Vector

    @property
    def sd(self) -> Vector:
        """The standard deviations, as [time, count]."""
        return np.asarray(np.sqrt(np.maximum(np.diagonal(self.covariance, axis1=1, axis2=2), 0)))


def integrate_noise(
    terms: Callable[[float, Vector], tuple[Vector, Any, Vector]],
    x0: ArrayLike,
    times: ArrayLike,
    *,
    covariance: ArrayLike = 0.0,
    **options: Any,
) -> Noise:
    """Solve for the mean and the covariance together, with the `options` of `integrate`.

    Args:
        terms: from (t, x) to the drift, J and D. J may be a sparse matrix.
        covariance: at the start.
    """
    counts = np.asarray(x0, dtype=float)
    if counts.ndim != 1:
        raise ValueError(f"x0 must be a list of counts, not of shape {counts.shape}")

    def slope(t: float, y: Vector) -> Vector:
        drift, jacobian, diffusion = terms(t, y[0])
        carried = jacobian @ y[1:]
        y[0], y[1:] = drift, carried + carried.T + diffusion
        return y

    start = np.vstack([counts, np.broadcast_to(covariance, (counts.size, counts.size))])
    solution = integrate(slope, start, times, **{"rtol": 1e-8, "atol": 1e-9, **options})
    return Noise(solution.times, solution.y[:, 0], solution.y[:, 1:])


def linear_noise(
    stoichiometry: ArrayLike,
    rates: Function,
    x0: ArrayLike,
    times: ArrayLike,
    *,
    gradients: Function | None = None,
    **options: Any,
) -> Noise:
    """Return the linear noise approximation of the flows that `integrate_flows` takes.

    Args:
        gradients: from (t, x) to the derivative of rate j by count i, at [j, i]. By default, differences.
        options: those of `integrate_noise`.
    """
    matrix = np.asarray(stoichiometry, dtype=float)
    if matrix.ndim != 2 or np.shape(x0) != matrix.shape[:1]:
        raise ValueError(f"the stoichiometry has shape {matrix.shape}, and needs a row for each count in x0")

    def differences(t: float, x: Vector) -> Vector:
        steps = np.diag(1e-4 * np.maximum(np.abs(x), 1))
        return np.column_stack([np.subtract(rates(t, x + h), rates(t, x - h)) / (2 * h.sum()) for h in steps])

    def terms(t: float, x: Vector) -> tuple[Vector, Vector, Vector]:
        flows, slopes = np.asarray(rates(t, x), dtype=float), np.asarray((gradients or differences)(t, x), dtype=float)
        return matrix @ flows, matrix @ slopes, (matrix * flows) @ matrix.T

    return integrate_noise(terms, x0, times, **options)
