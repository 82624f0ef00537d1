"""How data scatter around the model. Each kind has a dispersion: the variance, nothing, or k."""

import math
from typing import Protocol

import numpy as np
from scipy.optimize import minimize_scalar
from scipy.special import gammaln, xlogy

from abmepi.base.arrays import Vector

_LEAST_MEAN = 1e-9  # the model may expect nothing where something was seen
LEAST_K, MOST_K = 1e-3, 1e7


class ObservationModel(Protocol):
    def residuals(self, seen: Vector, mean: Vector, dispersion: float) -> Vector:
        """Their squares add up to twice the cost, but for a part that does not depend on the mean."""

    def cost(self, seen: Vector, mean: Vector, dispersion: float) -> float:
        """Minus the log of the likelihood."""

    def best_dispersion(self, seen: Vector, mean: Vector) -> float: ...

    def draw(self, rng: np.random.Generator, mean: Vector, dispersion: float) -> Vector: ...


class Normal:
    def residuals(self, seen: Vector, mean: Vector, dispersion: float) -> Vector:
        return (mean - seen) / math.sqrt(dispersion)

    def cost(self, seen: Vector, mean: Vector, dispersion: float) -> float:
        return float(((mean - seen) ** 2).sum() / dispersion + seen.size * math.log(math.tau * dispersion)) / 2

    def best_dispersion(self, seen: Vector, mean: Vector) -> float:
        # Without a floor, a series of zeros would outweigh all others. Whole numbers have at least their rounding.
        least = (1e-7 * np.abs(seen).max()) ** 2 if (seen % 1).any() else 1 / 12
        return float(max(((mean - seen) ** 2).mean(), least))

    def draw(self, rng: np.random.Generator, mean: Vector, dispersion: float) -> Vector:
        return rng.normal(mean, math.sqrt(dispersion))


class Poisson:
    def residuals(self, seen: Vector, mean: Vector, dispersion: float) -> Vector:
        mean = np.maximum(mean, _LEAST_MEAN)
        return _signed_root(xlogy(seen, seen / mean) - seen + mean, mean - seen)

    def cost(self, seen: Vector, mean: Vector, dispersion: float) -> float:
        mean = np.maximum(mean, _LEAST_MEAN)
        return float((mean - xlogy(seen, mean) + gammaln(seen + 1)).sum())

    def best_dispersion(self, seen: Vector, mean: Vector) -> float:
        return 1.0

    def draw(self, rng: np.random.Generator, mean: Vector, dispersion: float) -> Vector:
        return rng.poisson(np.clip(mean, 0, 1e18)).astype(float)


class NegativeBinomial:
    """With variance μ + μ² / k."""

    def residuals(self, seen: Vector, mean: Vector, dispersion: float) -> Vector:
        mean = np.maximum(mean, _LEAST_MEAN)
        half = xlogy(seen, seen / mean) - (seen + dispersion) * np.log1p((seen - mean) / (mean + dispersion))
        return _signed_root(half, mean - seen)

    def cost(self, seen: Vector, mean: Vector, dispersion: float) -> float:
        mean, k = np.maximum(mean, _LEAST_MEAN), dispersion
        choices = gammaln(seen + k) - gammaln(k) - gammaln(seen + 1)
        return float((k * np.log1p(mean / k) + seen * np.log1p(k / mean) - choices).sum())

    def best_dispersion(self, seen: Vector, mean: Vector) -> float:
        bounds = math.log(LEAST_K), math.log(MOST_K)
        best = minimize_scalar(lambda u: self.cost(seen, mean, math.exp(u)), bounds=bounds, options={"xatol": 1e-4})
        return MOST_K if self.cost(seen, mean, MOST_K) < best.fun + 1e-4 else math.exp(best.x)

    def draw(self, rng: np.random.Generator, mean: Vector, dispersion: float) -> Vector:
        return Poisson().draw(rng, rng.gamma(dispersion, np.maximum(mean, 0) / dispersion), 1.0)


def _signed_root(half_deviance: Vector, sign: Vector) -> Vector:
    return np.asarray(np.sign(sign) * np.sqrt(2 * np.maximum(half_deviance, 0)))


NOISES: dict[str, ObservationModel] = {"normal": Normal(), "poisson": Poisson(), "negbin": NegativeBinomial()}
