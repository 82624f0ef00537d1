"""Samplers for sojourn times and traits, which run inside a kernel on the run's own random streams.

NumPy's draws would be an eighth of a run's time, and may change between its versions, under a saved model.
The normal is by the ziggurat, and the gamma by squeezed rejection (both Marsaglia and Tsang, 2000).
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
def _gamma(distribution: Any, stream: Stream) -> float:
    """Return a gamma variate of scale 1. A shape below 1 is drawn as that shape plus 1, times a power of a uniform."""
    while True:
        x, u = _normal(stream), uniform(stream)
        cube = (1 + distribution.c * x) ** 3
        if cube > 0 and (u < 1 - 0.0331 * x**4 or np.log(u) < x * x / 2 + distribution.d * (1 - cube + np.log(cube))):
            return float(
                distribution.d
                * cube
                * (math.exp(-exponential(stream) / distribution.shape) if distribution.shape < 1 else 1.0)
            )


@out_of_line
def draw(distribution: Any, stream: Stream) -> float:
    """Return a variate with mean 1, given a record of `distribution_table`."""
    if distribution.kind == _GAMMA:
        return float(distribution.scale * _gamma(distribution, stream))
    if distribution.kind == _LOGNORMAL:
        return float(distribution.scale * math.exp(distribution.shape * _normal(stream)))
    if distribution.kind == _WEIBULL:
        return float(distribution.scale * exponential(stream) ** (1 / distribution.shape))
    return 1.0
