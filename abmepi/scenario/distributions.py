"""The distributions of sojourn times and traits. Each has mean 1 here, and is multiplied by the mean that is wanted."""

import math
from dataclasses import dataclass

FAMILIES = ("fixed", "exponential", "gamma", "lognormal", "weibull")
# The range of each family's shape. Beyond it the draws underflow, or the mean rests on draws too rare to be made.
SHAPES = {"gamma": (1e-3, 1e12), "lognormal": (1e-6, 4.0), "weibull": (0.1, 1e6)}


@dataclass(frozen=True)
class UnitDistribution:
    """A distribution with mean 1.

    Attributes:
        family: one of FAMILIES. An exponential distribution is stored as a gamma of shape 1.
        shape: as in SciPy. For a lognormal, it is the standard deviation of the logarithm.
    """

    family: str
    shape: float = math.inf

    @classmethod
    def with_cv(cls, family: str, cv: float) -> "UnitDistribution":
        """Return the family's distribution with this coefficient of variation. Its shape may lie outside SHAPES."""
        if family == "gamma":
            return cls(family, 1 / cv / cv)
        if family == "lognormal":
            return cls(family, math.sqrt(math.log1p(cv * cv)))
        from scipy.optimize import brentq

        low, high = SHAPES[family]
        if not cls(family, high).cv <= cv <= cls(family, low).cv:
            return cls(family, math.inf if cv < 1 else 0)
        return cls(family, brentq(lambda shape: cls(family, shape).cv - cv, low, high))

    @property
    def cv(self) -> float:
        """The coefficient of variation: the standard deviation divided by the mean."""
        if self.family == "lognormal":
            return math.sqrt(math.expm1(self.shape**2))
        if self.family == "weibull":
            return math.sqrt(math.expm1(math.lgamma(1 + 2 / self.shape) - 2 * math.lgamma(1 + 1 / self.shape)))
        return 1 / math.sqrt(self.shape)

    @property
    def erlang_shape(self) -> int | None:
        """The shape k of an Erlang distribution, the sum of k equal exponentials. It is None for any other."""
        is_erlang = self.family == "gamma" and math.isclose(self.shape, round(self.shape), rel_tol=1e-9)
        return round(self.shape) if is_erlang else None

    def __str__(self) -> str:
        return "fixed" if self.family == "fixed" else f"{self.family} of shape {self.shape:.3g}"
