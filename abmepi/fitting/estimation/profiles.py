"""Profile-likelihood intervals: how far one unknown can be pushed while the others make up for it."""

import math

import numpy as np
from scipy.special import ndtri, stdtrit

from abmepi.fitting.estimation.optimiser import Likelihood, Point
from abmepi.fitting.observations.models import LEAST_K, MOST_K

CONFIDENCE = 0.95
_CLOSE = 2e-3  # of the threshold's root
_MOST_TRIES = 60


class FoundBetter(Exception):
    def __init__(self, point: Point) -> None:
        self.point = point


def allowed_rise(likelihood: Likelihood) -> float:
    """In the cost, within the interval. Where the dispersion is estimated too, it is widened as Student's t is."""
    points, tail = likelihood.seen.size, (1 + CONFIDENCE) / 2
    if likelihood.kind == "poisson":
        return float(ndtri(tail) ** 2 / 2)
    freedom = points - likelihood.size - len(likelihood.groups) + 1
    return points * math.log1p(float(stdtrit(freedom, tail)) ** 2 / freedom) / 2


def interval_end(likelihood: Likelihood, best: Point, index: int, direction: int) -> float | None:
    """The position at which the profile rises through the threshold, or None if it never does."""
    size, target = likelihood.size, math.sqrt(2 * allowed_rise(likelihood))
    path = np.zeros(best.position.size)
    if index < size:
        covariance = likelihood.covariance(best.position)
        path[:size], error = covariance[index] / covariance[index, index], math.sqrt(covariance[index, index])
        edge = (likelihood.high if direction > 0 else likelihood.low)[index]
    else:
        error, edge = 0.5, math.log(MOST_K if direction > 0 else LEAST_K)
    room = abs(edge - best.position[index])

    # The root of twice the rise is nearly straight in the distance, so a few secants find the crossing.
    inner, inner_root, nearest = 0.0, 0.0, best.position
    outer, outer_root = math.inf, math.inf
    distance = min(target * error, 0.5, room)
    for attempt in range(_MOST_TRIES):
        held = {index: best.position[index] + direction * distance}
        plain, ahead = nearest.copy(), nearest + np.clip(path * direction * (distance - inner), -3, 3)
        plain[index] = ahead[index] = held[index]
        ahead[:size] = np.clip(ahead[:size], likelihood.low, likelihood.high)
        point = likelihood.descend(min(plain, ahead, key=likelihood.cost), held, tolerance=1e-7)
        if point.cost < best.cost - 0.01:
            raise FoundBetter(point)
        root = math.sqrt(2 * max(point.cost - best.cost, 0))
        is_cornered = outer - inner < 1e-4 * inner and distance == outer  # at a cliff, or the edge of what makes sense
        if abs(root - target) < _CLOSE * target or (is_cornered and root > target):
            return None if _has_run_off(likelihood, point, index) else held[index]
        if root < target:
            if distance >= room:
                return None
            path = (point.position - nearest) / (direction * (distance - inner))
            inner, inner_root, nearest = distance, root, point.position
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


def _has_run_off(likelihood: Likelihood, point: Point, index: int) -> bool:
    """Whether the rise comes only from another unknown meeting the end of the search, where it has no bound."""
    return any(
        math.isinf(bound) and abs(point.position[other] - edge) < 1e-2
        for other, unknown in enumerate(likelihood.model.unknowns)
        if other != index
        for bound, edge in ((unknown.low, likelihood.low[other]), (unknown.high, likelihood.high[other]))
    )
