"""Observation models: the distribution of the data around their expected values."""

import math
from typing import Protocol

import numpy as np
from scipy.optimize import minimize_scalar
from scipy.special import gammaln, xlogy

from abmepi.base.arrays import Vector

_LEAST_MEAN = 1e-9  # the model may expect nothing where something was seen
MOST_K = 1e7
LOG_K_BOUNDS = math.log(1e-3), math.log(MOST_K)


class ObservationModel(Protocol):
    """The distribution of independent observations, given their means and one dispersion."""

    def residuals(self, observed: Vector, mean: Vector, dispersion: float) -> Vector:
        """Return the deviance residuals. Their squares add up to twice the cost, plus a term free of the mean."""

    def cost(self, observed: Vector, mean: Vector, dispersion: float) -> float:
        """Return the negative log-likelihood."""

    def best_dispersion(self, observed: Vector, mean: Vector) -> float:
        """Return the maximum-likelihood dispersion, given the mean."""

    def draw(self, rng: np.random.Generator, mean: Vector, dispersion: float) -> Vector:
        """Return random observations around the mean."""


class Normal:
    """Normal errors, which give least squares. The dispersion is their variance."""

    def residuals(self, observed: Vector, mean: Vector, dispersion: float) -> Vector:
        return (mean - observed) / math.sqrt(dispersion)

    def cost(self, observed: Vector, mean: Vector, dispersion: float) -> float:
        return float(((mean - observed) ** 2).sum() / dispersion + observed.size * math.log(math.tau * dispersion)) / 2

    def best_dispersion(self, observed: Vector, mean: Vector) -> float:
        # Without a floor, a series of zeros would outweigh all others. Whole numbers have at least their rounding.
        least = (1e-7 * np.abs(observed).max()) ** 2 if (observed % 1).any() else 1 / 12
        return float(max(((mean - observed) ** 2).mean(), least))

    def draw(self, rng: np.random.Generator, mean: Vector, dispersion: float) -> Vector:
        return rng.normal(mean, math.sqrt(dispersion))


class Poisson:
    """Poisson counts. The dispersion is not used."""

    def residuals(self, observed: Vector, mean: Vector, dispersion: float) -> Vector:
        mean = np.maximum(mean, _LEAST_MEAN)
        return _signed_root(xlogy(observed, observed / mean) - observed + mean, mean - observed)

    def cost(self, observed: Vector, mean: Vector, dispersion: float) -> float:
        mean = np.maximum(mean, _LEAST_MEAN)
        return float((mean - xlogy(observed, mean) + gammaln(observed + 1)).sum())

    def best_dispersion(self, observed: Vector, mean: Vector) -> float:
        return 1.0

    def draw(self, rng: np.random.Generator, mean: Vector, dispersion: float) -> Vector:
        return rng.poisson(np.clip(mean, 0, 1e18)).astype(float)


class NegativeBinomial:
    """Negative binomial counts, with variance μ + μ² / k. The dispersion is k."""

    def residuals(self, observed: Vector, mean: Vector, dispersion: float) -> Vector:
        mean = np.maximum(mean, _LEAST_MEAN)
        half_deviance = xlogy(observed, observed / mean) - (observed + dispersion) * np.log1p(
            (observed - mean) / (mean + dispersion)
        )
        return _signed_root(half_deviance, mean - observed)

    def cost(self, observed: Vector, mean: Vector, dispersion: float) -> float:
        mean, k = np.maximum(mean, _LEAST_MEAN), dispersion
        log_coefficient = gammaln(observed + k) - gammaln(k) - gammaln(observed + 1)
        return float((k * np.log1p(mean / k) + observed * np.log1p(k / mean) - log_coefficient).sum())

    def best_dispersion(self, observed: Vector, mean: Vector) -> float:
        best = minimize_scalar(
            lambda u: self.cost(observed, mean, math.exp(u)), bounds=LOG_K_BOUNDS, options={"xatol": 1e-4}
        )
        return MOST_K if self.cost(observed, mean, MOST_K) < best.fun + 1e-4 else math.exp(best.x)

    def draw(self, rng: np.random.Generator, mean: Vector, dispersion: float) -> Vector:
        return Poisson().draw(rng, rng.gamma(dispersion, np.maximum(mean, 0) / dispersion), 1.0)


def _signed_root(half_deviance: Vector, sign: Vector) -> Vector:
    return np.asarray(np.sign(sign) * np.sqrt(2 * np.maximum(half_deviance, 0)))


OBSERVATION_MODELS: dict[str, ObservationModel] = {
    "normal": Normal(),
    "poisson": Poisson(),
    "negbin": NegativeBinomial(),
}
