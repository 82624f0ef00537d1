"""The distributions of stays and traits. Each has mean 1 here, and is multiplied by the mean that is wanted."""

import math
from dataclasses import dataclass

FAMILIES = ("fixed", "exponential", "gamma", "lognormal", "weibull")
# Beyond these the draws underflow, or the mean rests on draws too rare ever to be made.
SHAPES = {"gamma": (1e-3, 1e12), "lognormal": (1e-6, 4.0), "weibull": (0.1, 1e6)}


@dataclass(frozen=True)
class UnitDistribution:
    """`shape` is as in SciPy: for a lognormal, it is the standard deviation of the logarithm."""

    family: str
    shape: float = math.inf

    @classmethod
    def with_spread(cls, family: str, spread: float) -> "UnitDistribution":
        if family == "gamma":
            return cls(family, 1 / spread / spread)
        if family == "lognormal":
            return cls(family, math.sqrt(math.log1p(spread * spread)))
        from scipy.optimize import brentq

        low, high = SHAPES[family]
        if not cls(family, high).spread <= spread <= cls(family, low).spread:
            return cls(family, math.inf if spread < 1 else 0)
        return cls(family, brentq(lambda shape: cls(family, shape).spread - spread, low, high))

    @property
    def spread(self) -> float:
        """The standard deviation, as a part of the mean."""
        if self.family == "lognormal":
            return math.sqrt(math.expm1(self.shape**2))
        if self.family == "weibull":
            return math.sqrt(math.expm1(math.lgamma(1 + 2 / self.shape) - 2 * math.lgamma(1 + 1 / self.shape)))
        return 1 / math.sqrt(self.shape)

    @property
    def whole_shape(self) -> int | None:
        """If it is the sum of that many equal exponentials."""
        if self.family == "gamma" and math.isclose(self.shape, round(self.shape), rel_tol=1e-9):
            return round(self.shape)
        return None

    def __str__(self) -> str:
        return "fixed" if self.family == "fixed" else f"{self.family} of shape {self.shape:.3g}"
