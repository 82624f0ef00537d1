"""Expectations over a distribution: of any smooth function, and of a matrix exponential over a sojourn time."""

from functools import lru_cache
from typing import Any

import numpy as np
import scipy  # its parts load on first use

from abmepi.base.arrays import Vector
from abmepi.scenario.distributions import UnitDistribution

_HALF_RANGE = 3.25  # leaves out a probability of 1e-17 at either end
_MAX_TAIL_SHARE = 1e-7  # the largest share of an expectation that the last node may hold
_MAX_CONDITION = 1e6


@lru_cache(maxsize=32)
def nodes_of(distribution: UnitDistribution, step: float = 1 / 16) -> tuple[Vector, Vector]:
    """Return nodes and their weights, by tanh-sinh quadrature over the quantiles, which suits any tail."""
    if not distribution.cv:
        return np.ones(1), np.ones(1)
    t = np.arange(-_HALF_RANGE, _HALF_RANGE + step / 2, step)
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


def _moment_generating_function(distribution: UnitDistribution, z: Any) -> tuple[Any, Any]:
    """Return the moment generating function M(z), and (M(z) − 1) / z. They are NaN where they diverge."""
    if distribution.family == "gamma":
        exponent = np.where(
            z.real < distribution.shape, -distribution.shape * scipy.special.log1p(-z / distribution.shape), np.nan
        )
        at_the_end, change = np.exp(exponent), scipy.special.expm1(exponent)
    else:
        values, weights = nodes_of(distribution)
        if distribution.family == "lognormal" or (distribution.family == "weibull" and distribution.shape < 1):
            z = np.where(z.real < 1e-12, z, np.nan)  # with a heavy tail, it diverges for every z > 0
        elif distribution.family == "weibull":  # if the last node matters, so does the tail beyond it
            terms = np.exp(z.real[..., None] * values) * weights
            z = np.where(terms[..., -1] <= _MAX_TAIL_SHARE * terms.sum(axis=-1), z, np.nan)
        at_the_end, change = (f(z[..., None] * values) @ weights for f in (np.exp, scipy.special.expm1))
    return at_the_end, np.where(np.abs(z) < 1e-100, 1, change / z)


def expected_exponential(distribution: UnitDistribution, matrices: Vector) -> tuple[Vector, Vector]:
    """Return, for each matrix A, the expectations of exp(A T) and of the integral of exp(A t) from 0 to T.

    T has the given distribution. An expectation that diverges is NaN.
    """
    size, identity = matrices.shape[-1], np.eye(matrices.shape[-1])
    with np.errstate(all="ignore"):
        if not (matrices * (1 - identity)).any():
            ends, integrals = _moment_generating_function(distribution, matrices.diagonal(axis1=-2, axis2=-1))
            return ends[..., None] * identity, integrals[..., None] * identity
        eigenvalues, vectors = np.linalg.eig(matrices)
        inverses = np.linalg.pinv(vectors, rcond=1e-14)
        ends, integrals = (
            ((vectors * f[..., None, :]) @ inverses).real
            for f in _moment_generating_function(distribution, eigenvalues)
        )
        # One-way routes between identical strata make a defective matrix, which has too few eigenvectors.
        is_defective = np.abs(inverses).max(axis=(-2, -1)) > _MAX_CONDITION
        is_defective |= np.abs(vectors @ inverses - identity).max(axis=(-2, -1)) > 1e-8
        for index in map(tuple, np.argwhere(is_defective & np.isfinite(ends).all(axis=(-2, -1)))):
            augmented = np.block([[matrices[index], identity], [np.zeros((size, 2 * size))]])
            augmented[-1, 0] = (
                1e-300  # SciPy's method for a triangular matrix loses digits if its eigenvalues are close
            )
            mean = sum(
                weight * scipy.linalg.expm(value * augmented)[:size]
                for value, weight in zip(*nodes_of(distribution), strict=True)
            )
            ends[index], integrals[index] = np.hsplit(mean, 2)
    return ends, integrals
