"""Samplers that run inside a kernel on the run's own random streams: for sojourn times, traits and batches.

NumPy's draws would take much of a run's time, and may change between its versions, under a saved model. The normal is
by the ziggurat, and the gamma by squeezed rejection (both Marsaglia and Tsang, 2000). The Poisson is by inversion or,
for a large mean, by transformed rejection (PTRS; Hörmann, 1993).
"""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from abmepi.base.arrays import Vector
from abmepi.engines.streams import Stream, exponential, next_word, uniform
from abmepi.jit.decorators import inline, out_of_line
from abmepi.scenario.distributions import FAMILIES, UnitDistribution

_GAMMA, _LOGNORMAL, _WEIBULL = map(FAMILIES.index, ("gamma", "lognormal", "weibull"))
# d and c are the constants of Marsaglia and Tsang's gamma method.
_DISTRIBUTION = np.dtype([("kind", "i8"), ("shape", "f8"), ("scale", "f8"), ("d", "f8"), ("c", "f8")])
_LAYERS = 256
_TAIL = 3.6541528853610088  # where the tail begins, if that many layers of equal area just cover the density


def _layer_widths() -> Vector:
    """Return the widths of the ziggurat's layers, from the bottom up. The lowest includes the tail's area."""
    height = math.exp(-(_TAIL**2) / 2)
    area = _TAIL * height + math.sqrt(math.pi / 2) * math.erfc(_TAIL / math.sqrt(2))
    widths = [area / height, _TAIL]
    while len(widths) < _LAYERS:
        height += area / widths[-1]
        widths.append(math.sqrt(-2 * math.log(height)))
    return np.array([*widths, 0.0])


_WIDTHS = _layer_widths()
_HEIGHTS = np.exp(-(_WIDTHS**2) / 2)
_LARGE_MEAN = 24  # from which rejection is quicker than inversion
_RECIPROCALS = 1 / np.arange(1, 81)  # below that mean, the probability of more than 80 is under 1e-18
# log k! less Stirling's formula, for k from 1 to 15. Beyond those, four terms of its series are exact to 1e-14.
_STIRLING_ERRORS = np.array(
    [0.0, *(math.lgamma(k + 1) - (k + 0.5) * math.log(k) + k - math.log(math.tau) / 2 for k in range(1, 16))]
)


def distribution_table(distributions: Sequence[UnitDistribution]) -> Any:
    """Return a record for each distribution, for `draw`. Its `scale` brings the mean to 1."""
    table = np.zeros(len(distributions), _DISTRIBUTION)
    for row, distribution in zip(table, distributions, strict=True):
        row["kind"], row["shape"] = FAMILIES.index(distribution.family), distribution.shape
        if distribution.family == "gamma":
            d = distribution.shape + (distribution.shape < 1) - 1 / 3
            row["scale"], row["d"], row["c"] = 1 / distribution.shape, d, 1 / math.sqrt(9 * d)
        elif distribution.family == "lognormal":
            row["scale"] = math.exp(-(distribution.shape**2) / 2)
        elif distribution.family == "weibull":
            row["scale"] = 1 / math.gamma(1 + 1 / distribution.shape)
    return table


@inline
def _normal(stream: Stream) -> float:
    """Return a standard normal variate."""
    while True:
        word = next_word(stream)
        layer = np.int64(word) & (_LAYERS - 1)
        x = ((np.int64(word) >> 11) + 0.5) * 2.0**-52 * _WIDTHS[layer]
        if abs(x) < _WIDTHS[layer + 1]:
            return float(x)
        if layer == 0:
            beyond = exponential(stream) / _TAIL
            while beyond * beyond > 2 * exponential(stream):
                beyond = exponential(stream) / _TAIL
            return math.copysign(_TAIL + beyond, x)
        if _HEIGHTS[layer] + uniform(stream) * (_HEIGHTS[layer + 1] - _HEIGHTS[layer]) < math.exp(-x * x / 2):
            return float(x)


@inline
def _gamma(d: float, c: float, stream: Stream) -> float:
    """Return a gamma variate of scale 1 and a shape of d + 1/3, which must be at least 1. c is 1 / √(9 d)."""
    while True:
        x, u = _normal(stream), uniform(stream)
        cube = (1 + c * x) ** 3
        if cube > 0 and (u < 1 - 0.0331 * x**4 or np.log(u) < x * x / 2 + d * (1 - cube + np.log(cube))):
            return d * cube


@out_of_line
def draw(distribution: Any, stream: Stream) -> float:
    """Return a variate with mean 1, given a record of `distribution_table`."""
    if distribution.kind == _GAMMA:
        # A shape below 1 is drawn as that shape plus 1, times a power of a uniform.
        variate = _gamma(distribution.d, distribution.c, stream)
        power = math.exp(-exponential(stream) / distribution.shape) if distribution.shape < 1 else 1.0
        return float(distribution.scale * (variate * power))
    if distribution.kind == _LOGNORMAL:
        return float(distribution.scale * math.exp(distribution.shape * _normal(stream)))
    if distribution.kind == _WEIBULL:
        return float(distribution.scale * exponential(stream) ** (1 / distribution.shape))
    return 1.0


@out_of_line
def order_statistic(rank: int, size: int, stream: Stream) -> float:
    """Return the number at this rank, from 1, among `size` sorted uniform ones. It is a beta variate."""
    below = total = 0.0
    for shape in (rank, size + 1 - rank):
        below, d = total, shape - 1 / 3
        total += _gamma(d, 1 / math.sqrt(9 * d), stream)
    return below / total


@inline
def _is_under_poisson(height: float, k: float, mean: float) -> bool:
    """Return whether a height is under the Poisson probability of k, in a form that keeps its digits for any mean."""
    if k == 0:
        return height <= math.exp(-mean)
    r = 1 / (k * k)
    error = _STIRLING_ERRORS[int(k)] if k < 16 else (1 / 12 - r * (1 / 360 - r * (1 / 1260 - r / 1680))) / k
    excess = mean - k
    log_ratio = math.log(mean / k) if k < 1e4 else math.log1p(excess / k)
    return bool(math.log(height * math.sqrt(2 * math.pi * k)) <= k * log_ratio - excess - error)


@inline
def _inverse_poisson(mean: float, u: float) -> float:
    """Return the least k at which the distribution function passes u. Four terms at a time spare most branches."""
    term = total = math.exp(-mean)
    passed = 0
    for k in range(0, _RECIPROCALS.size, 4):
        first, second = mean * _RECIPROCALS[np.uint64(k)], mean * _RECIPROCALS[np.uint64(k + 1)]
        third, fourth = mean * _RECIPROCALS[np.uint64(k + 2)], mean * _RECIPROCALS[np.uint64(k + 3)]
        second *= first
        third *= second
        passed += (total <= u) + (total + term * first <= u) + (total + term * (first + second) <= u)
        passed += total + term * (first + second + third) <= u
        total, term = total + term * (first + second + third + third * fourth), term * (third * fourth)
        if total > u:
            break
    return float(passed)


@inline
def poisson_from(mean: float, u: float, v: float, retries: Stream) -> float:
    """Return a Poisson variate from two uniform numbers, and from more of `retries` if those are rejected.

    It rises with u, so that variants which share u and v get similar variates from similar means.
    """
    if u < 1 - mean:
        return 0.0
    return _inverse_poisson(mean, u) if mean < _LARGE_MEAN else _poisson_by_rejection(mean, u, v, retries)


@inline
def _poisson_by_rejection(mean: float, u: float, v: float, retries: Stream) -> float:
    b = 0.931 + 2.53 * math.sqrt(mean)
    a = -0.059 + 0.02483 * b
    while True:
        edge = 0.5 - abs(u - 0.5)
        k = float(np.floor((2 * a / edge + b) * (u - 0.5) + mean + 0.43))
        if edge >= 0.07 and (0.9277 - v) * (b - 2) >= 3.6224:
            return k
        if k >= 0 and (edge >= 0.013 or v <= edge):
            height = v * (1.1239 + 1.1328 / (b - 3.4)) / (a / (edge * edge) + b)
            if _is_under_poisson(height, k, mean):
                return k
        u, v = uniform(retries), uniform(retries)
