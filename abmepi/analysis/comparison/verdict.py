"""The equivalence test between an ensemble's mean and an ODE solution.

A nonlinear model's mean never equals its ODE, so with enough runs a test of equality would reject every
correct model. The question here is whether the gap is within a tolerance.
"""

import math
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np
from scipy.special import stdtrit

from abmepi.base.arrays import Vector

Verdict = Literal["agree", "differ", "inconclusive"]

CONFIDENCE = 0.95
FEWEST_RUNS_TO_AGREE = 30
_MAX_RUNS_TO_SUGGEST = 10**9


def critical_value(runs: Any, points: int, level: float = 1 - CONFIDENCE) -> Any:
    """Return the two-sided critical value of Student's t, with Bonferroni's correction for this many points."""
    sizes, position = np.unique(runs, return_inverse=True)
    return -stdtrit(sizes - 1, level / (2 * points))[position].reshape(np.shape(runs))


def half_width_of(sd: Vector, runs: Any) -> Vector:
    """Return the half-width of a mean's confidence band that holds at all points at once."""
    # Without the added 1, the band would have no width where every run reads zero.
    return np.asarray(critical_value(runs, sd.size) * np.sqrt((sd**2 + 1) / runs))


@dataclass(frozen=True, eq=False)
class Band:
    """A simultaneous confidence band for the gap between an ensemble's mean and the ODE.

    The arrays hold the gap, the runs' standard deviation and the tolerance at each point, all in people.
    """

    gap: Vector
    sd: Vector
    allowed: Vector
    runs: int

    @property
    def half_width(self) -> Vector:
        return half_width_of(self.sd, self.runs)

    def verdict(self, where: tuple[slice | int, ...] = ()) -> Verdict:
        """Return the verdict for all the points, or for those that `where` selects from the same band."""
        size, half_width, allowed = np.abs(self.gap[where]), self.half_width[where], self.allowed[where]
        if (size - half_width > allowed).any():
            return "differ"
        is_within = (size + half_width <= allowed).all()
        return "agree" if is_within and self.runs >= FEWEST_RUNS_TO_AGREE else "inconclusive"

    def runs_needed(self) -> int | None:
        """Return about how many runs would settle an inconclusive test, if the gap and the spread do not change."""
        if self.verdict() != "inconclusive":
            return None
        margin = np.abs(self.gap) - self.allowed
        with np.errstate(divide="ignore"):
            effort = (self.sd**2 + 1) / margin**2
        # To differ takes one point beyond its tolerance. To agree takes every point within it.
        hardest = float(effort[margin > 0].min() if (margin > 0).any() else effort.max())
        runs = max(self.runs + 1, FEWEST_RUNS_TO_AGREE)
        while runs < critical_value(runs, self.gap.size) ** 2 * hardest:
            if runs > _MAX_RUNS_TO_SUGGEST:
                return None
            runs = math.ceil(runs * 1.05)
        unit: int = 10 ** (len(str(runs)) - 2)
        return math.ceil(runs / unit) * unit
