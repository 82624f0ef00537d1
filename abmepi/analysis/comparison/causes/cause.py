"""A cause of a gap between runs and the ODE, and the residual gap by which causes are judged."""

from dataclasses import dataclass
from typing import Any, Literal, NamedTuple

import numpy as np

from abmepi.analysis.comparison.causes.trajectories import ReferenceSolution, SampleStatistics
from abmepi.analysis.comparison.verdict import half_width_of
from abmepi.base.arrays import Vector

Name = Literal[
    "early extinction",
    "random timing",
    "small numbers",
    "individual differences",
    "behaviour",
    "solver error",
    "leap approximation",
    "unexplained",
]
STOCHASTIC_CAUSES = ("early extinction", "random timing", "small numbers")


@dataclass(frozen=True)
class Cause:
    """One reason why the runs' mean departs from the ODE.

    `figures` holds the numbers in the explanation. A gap there is a fraction of its curve's peak.
    """

    name: Name
    explanation: str
    figures: dict[str, Any]


class Residual(NamedTuple):
    """The gap between the mean of some runs and the ODE."""

    by_stratum: Vector  # the largest gap, as a fraction of its curve's peak
    is_significant: bool  # whether somewhere it is beyond the tolerance, and too large to be sampling error
    exceeds_tolerance: bool  # whether somewhere its whole confidence band is beyond the tolerance

    @classmethod
    def of(cls, sample: SampleStatistics, ode: ReferenceSolution) -> "Residual":
        """Return the residual at the points where the sample has enough runs."""
        gap = np.abs(sample.mean - ode.counts) * sample.is_usable
        half_width = half_width_of(sample.sd, np.maximum(sample.size, 2))
        # Means of a few runs, at the ends of aligned curves, would pass their noise off as a gap.
        is_reliable = (sample.size >= sample.size.max(axis=0) / 2) | (gap > half_width)
        return cls(
            by_stratum=ode.as_fraction_of_peak(gap * is_reliable).max(axis=(0, 2)),
            is_significant=bool((gap > np.maximum(ode.allowed, half_width)).any()),
            exceeds_tolerance=bool((gap - half_width > ode.allowed).any()),
        )

    @property
    def largest(self) -> float:
        return float(self.by_stratum.max())
