"""Means over a distribution: of any smooth function, and of what a Markov process does in a stay."""

from functools import lru_cache
from typing import Any

import numpy as np
import scipy  # its parts load on first use

from abmepi.base.arrays import Vector
from abmepi.scenario.distributions import UnitDistribution

_FARTHEST = 3.25  # leaves out a chance of 1e-17 at either end
_FAR_PART = 1e-7
_WORST_CONDITION = 1e6


@lru_cache(maxsize=32)
def nodes_of(distribution: UnitDistribution, step: float = 1 / 16) -> tuple[Vector, Vector]:
    """Values and their weights, by tanh-sinh quadrature over the quantiles, which suits any tail."""
    if not distribution.spread:
        return np.ones(1), np.ones(1)
    t = np.arange(-_FARTHEST, _FARTHEST + step / 2, step)
    below, above, k = (
        scipy.special.expit(np.pi * np.sinh(t)),
        scipy.special.expit(-np.pi * np.sinh(t)),
        distribution.shape,
    )
    if distribution.family == "gamma":
        values = np.where(t < 0, scipy.special.gammaincinv(k, below), scipy.special.gammainccinv(k, above))
    elif distribution.family == "lognormal":
        values = np.exp(k * np.where(t < 0, scipy.special.ndtri(below), -scipy.special.ndtri(above)))
    else:
        values = np.logaddexp(0, np.pi * np.sinh(t)) ** (1 / k)
    weights = np.cosh(t) * below * above
    return values / np.average(values, weights=weights), weights / weights.sum()


def _of_numbers(distribution: UnitDistribution, z: Any) -> tuple[Any, Any]:
    if distribution.family == "gamma":
        exponent = np.where(
            z.real < distribution.shape, -distribution.shape * scipy.special.log1p(-z / distribution.shape), np.nan
        )
        at_the_end, change = np.exp(exponent), scipy.special.expm1(exponent)
    else:
        values, weights = nodes_of(distribution)
        if distribution.family == "lognormal" or (distribution.family == "weibull" and distribution.shape < 1):
            z = np.where(z.real < 1e-12, z, np.nan)  # no growth is slow enough for so long a tail
        elif distribution.family == "weibull":  # if its far end still counts, so does what lies beyond that
            terms = np.exp(z.real[..., None] * values) * weights
            z = np.where(terms[..., -1] <= _FAR_PART * terms.sum(axis=-1), z, np.nan)
        at_the_end, change = (f(z[..., None] * values) @ weights for f in (np.exp, scipy.special.expm1))
    return at_the_end, np.where(np.abs(z) < 1e-100, 1, change / z)


def over_a_sojourn(distribution: UnitDistribution, matrices: Vector) -> tuple[Vector, Vector]:
    """For each A, the means of exp(A T) and of its integral from 0 to T, where T has the law. NaN if there are none."""
    size, identity = matrices.shape[-1], np.eye(matrices.shape[-1])
    with np.errstate(all="ignore"):
        if not (matrices * (1 - identity)).any():
            ends, integrals = _of_numbers(distribution, matrices.diagonal(axis1=-2, axis2=-1))
            return ends[..., None] * identity, integrals[..., None] * identity
        roots, vectors = np.linalg.eig(matrices)
        inverses = np.linalg.pinv(vectors, rcond=1e-14)
        ends, integrals = (((vectors * f[..., None, :]) @ inverses).real for f in _of_numbers(distribution, roots))
        # One-way routes between like places make a matrix that has too few eigenvectors.
        is_unsound = np.abs(inverses).max(axis=(-2, -1)) > _WORST_CONDITION
        is_unsound |= np.abs(vectors @ inverses - identity).max(axis=(-2, -1)) > 1e-8
        for index in map(tuple, np.argwhere(is_unsound & np.isfinite(ends).all(axis=(-2, -1)))):
            joined = np.block([[matrices[index], identity], [np.zeros((size, 2 * size))]])
            joined[-1, 0] = 1e-300  # SciPy's way with a triangular matrix loses digits where diagonal entries are close
            mean = sum(
                weight * scipy.linalg.expm(value * joined)[:size]
                for value, weight in zip(*nodes_of(distribution), strict=True)
            )
            ends[index], integrals[index] = np.hsplit(mean, 2)
    return ends, integrals
