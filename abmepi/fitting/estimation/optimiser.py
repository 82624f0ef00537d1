"""Maximising the likelihood, by SciPy's trust-region least squares from several starts."""

import math
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
from scipy.optimize import least_squares

from abmepi.base.arrays import Vector
from abmepi.base.errors import InputError
from abmepi.fitting.estimation.likelihood import Likelihood

_MOST_EVALUATIONS = 200  # in one round
_MOST_ROUNDS = 30
_MOST_STARTS = 60
_SAMPLES = 8  # positions tried for each start
_SPREAD = math.log(10)  # of the starts around the initial guess, where there are no bounds


@dataclass(frozen=True, eq=False)
class Optimum:
    """Where a local search ended: a position of `Likelihood`, and the negative log-likelihood there."""

    position: Vector
    cost: float
    is_converged: bool


@np.errstate(all="ignore")  # SciPy divides by zero where the cost is flat, and copes with it
def minimise(likelihood: Likelihood, start: Vector, fixed: Mapping[int, float], tolerance: float = 1e-10) -> Optimum:
    """Return the local minimum of the cost, with the coordinates in `fixed` held at those values.

    It alternates between the unknowns and the dispersions, which hardly depend on each other.
    """
    position = np.clip(start[: likelihood.size], likelihood.low, likelihood.high)
    for index in fixed.keys() & range(likelihood.size):
        position[index] = fixed[index]
    position = likelihood.with_best_dispersions(position, fixed)
    cost, free = likelihood.cost(position), [index for index in range(likelihood.size) if index not in fixed]
    if not free or not math.isfinite(cost):
        return Optimum(position, cost, math.isfinite(cost))
    low, high = likelihood.low[free], likelihood.high[free]
    margin = np.minimum(0.05, (high - low) / 10)

    def with_free(coordinates: Vector) -> Vector:
        moved = position.copy()
        moved[free] = np.clip(coordinates, low, high)
        return moved

    def residuals(shifted: Vector) -> Vector:
        return likelihood.residuals(with_free(shifted + origin))

    def jacobian(shifted: Vector) -> Vector:
        return likelihood.jacobian(with_free(shifted + origin), free)

    for _ in range(_MOST_ROUNDS):
        # SciPy cannot leave a start that is on a bound, and its first step is as long as its start is large.
        # So it starts just inside the bounds, in coordinates that are shifted to be 1 there.
        inside = np.clip(position[free], low + margin, high - margin)
        origin = (inside if likelihood.mean(with_free(inside)) is not None else position[free]) - 1
        found = least_squares(
            residuals,
            np.ones(len(free)),
            jac=jacobian,
            bounds=(low - origin, high - origin),
            ftol=tolerance,
            xtol=tolerance,
            gtol=1e-12,
            max_nfev=_MOST_EVALUATIONS,
        )
        position, before = likelihood.with_best_dispersions(with_free(found.x + origin), fixed), cost
        cost = likelihood.cost(position)
        if before - cost < 1e4 * tolerance or found.status == 0:
            break
    return Optimum(position, cost, found.status > 0 and before - cost < 1e4 * tolerance)


def multistart(likelihood: Likelihood, starts: int | None) -> list[Optimum]:
    """Return the optimum from each start, with the best first. By default there are 4 + 2 d² for d unknowns.

    One start is the initial guess. The others are chosen from a Latin hypercube sample around it.
    """
    starts, guess = starts or min(4 + 2 * likelihood.size**2, _MOST_STARTS), likelihood.guess
    is_bounded = [each.kind == "parameter" and math.isfinite(each.high - each.low) for each in likelihood.unknowns]
    low = np.where(is_bounded, likelihood.low, np.maximum(guess - _SPREAD, likelihood.low))
    high = np.where(is_bounded, likelihood.high, np.minimum(guess + _SPREAD, likelihood.high))
    rng, count = np.random.default_rng(0), _SAMPLES * (starts - 1)  # a fixed seed, so that a fit can be repeated
    cells = rng.permuted(np.tile(np.arange(count), (guess.size, 1)), axis=1).T
    samples = low + (high - low) * (cells + 0.5) / max(count, 1)
    likelihood.mean(guess)  # if the model fails, the reason that is kept should be that at the user's own values
    unit = 1e-3 * np.abs(likelihood.observed).max() or 1.0

    def distance(position: Vector) -> float:
        """Return the squared error on a log scale, on which an early outbreak is nearer the data than no outbreak."""
        mean, scaled = likelihood.mean(position), np.arcsinh(likelihood.observed / unit)
        return math.inf if mean is None else float(((np.arcsinh(mean / unit) - scaled) ** 2).sum())

    # The very nearest tend to lie in one basin, so the starts are spread over the nearer half.
    chosen = [guess, *sorted(samples, key=distance)[: count // 2 : _SAMPLES // 2]]
    best, *others = sorted((minimise(likelihood, start, {}, 1e-6) for start in chosen), key=lambda found: found.cost)
    if not math.isfinite(best.cost):
        raise InputError(f"estimate: the model cannot be solved at any start. At the first, {likelihood.failure}")
    return [minimise(likelihood, best.position, {}), *others]
