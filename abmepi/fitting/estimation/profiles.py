"""Profile-likelihood intervals: one unknown is moved from its estimate, and the others are fitted again."""

import math

import numpy as np
from scipy.special import ndtri, stdtrit

from abmepi.fitting.estimation.likelihood import Likelihood
from abmepi.fitting.estimation.optimiser import Optimum, minimise
from abmepi.fitting.observations.models import LOG_K_BOUNDS

CONFIDENCE = 0.95
_TOLERANCE = 2e-3  # relative, on the square root of the threshold
_MOST_TRIES = 60


class BetterOptimumFound(Exception):
    """Raised when a profile reaches a lower cost than that of the supposed optimum."""

    def __init__(self, optimum: Optimum) -> None:
        self.optimum = optimum


def profile_threshold(likelihood: Likelihood) -> float:
    """Return how far the cost may rise above its minimum within a confidence interval.

    That is half a χ² quantile. If a dispersion is estimated too, it is widened by Student's t.
    """
    points, tail = likelihood.observed.size, (1 + CONFIDENCE) / 2
    if likelihood.noise == "poisson":
        return float(ndtri(tail) ** 2 / 2)
    degrees_of_freedom = points - likelihood.size - len(likelihood.groups) + 1
    return points * math.log1p(float(stdtrit(degrees_of_freedom, tail)) ** 2 / degrees_of_freedom) / 2


def interval_end(likelihood: Likelihood, best: Optimum, index: int, direction: int) -> float | None:
    """Return the coordinate `index` at which its profile crosses the threshold, or None if it never does.

    `direction` is -1 for the lower end, and 1 for the upper.
    """
    size, target = likelihood.size, math.sqrt(2 * profile_threshold(likelihood))
    tangent = np.zeros(best.position.size)
    if index < size:
        covariance = likelihood.covariance(best.position)
        tangent[:size], error = covariance[index] / covariance[index, index], math.sqrt(covariance[index, index])
        edge = (likelihood.high if direction > 0 else likelihood.low)[index]
    else:
        error, edge = 0.5, LOG_K_BOUNDS[1 if direction > 0 else 0]
    room = abs(edge - best.position[index])

    # The square root of twice the rise in cost is nearly linear in the distance, so the secant method needs few steps.
    # The crossing lies between the distances `inner` and `outer`.
    inner, inner_root, nearest = 0.0, 0.0, best.position
    outer, outer_root = math.inf, math.inf
    distance = min(target * error, 0.5, room)
    for attempt in range(_MOST_TRIES):
        fixed = {index: best.position[index] + direction * distance}
        unmoved, extrapolated = nearest.copy(), nearest + np.clip(tangent * direction * (distance - inner), -3, 3)
        unmoved[index] = extrapolated[index] = fixed[index]
        extrapolated[:size] = np.clip(extrapolated[:size], likelihood.low, likelihood.high)
        optimum = minimise(likelihood, min(unmoved, extrapolated, key=likelihood.cost), fixed, tolerance=1e-7)
        if optimum.cost < best.cost - 0.01:
            raise BetterOptimumFound(optimum)
        root = math.sqrt(2 * max(optimum.cost - best.cost, 0))
        # The profile may jump through the threshold, as where the model can no longer be solved.
        is_at_a_jump = outer - inner < 1e-4 * inner and distance == outer
        if abs(root - target) < _TOLERANCE * target or (is_at_a_jump and root > target):
            return None if _is_at_search_limit(likelihood, optimum, index) else fixed[index]
        if root < target:
            if distance >= room:
                return None
            tangent = (optimum.position - nearest) / (direction * (distance - inner))
            inner, inner_root, nearest = distance, root, optimum.position
            outer = math.inf if distance == outer else outer
        else:
            outer, outer_root = distance, root
        if math.isinf(outer):
            distance = min(distance * min(target / max(root, 1e-9), 3), distance + 2, room)
        elif root < target and (outer_root > 2 * target or outer - inner < 1e-4 * inner) and attempt % 2:
            distance = outer  # it may have looked high only because the others were far from their best
        else:
            is_slow = math.isinf(outer_root) or attempt % 3 == 2
            distance = inner + (0.5 if is_slow else (target - inner_root) / (outer_root - inner_root)) * (outer - inner)
    return float(best.position[index] + direction * min(outer, room))


def _is_at_search_limit(likelihood: Likelihood, optimum: Optimum, index: int) -> bool:
    """Return whether another unknown, which has no bound, is at the limit of the search and so causes the rise."""
    return any(
        math.isinf(bound) and abs(optimum.position[other] - edge) < 1e-2
        for other, unknown in enumerate(likelihood.unknowns)
        if other != index
        for bound, edge in ((unknown.low, likelihood.low[other]), (unknown.high, likelihood.high[other]))
    )
