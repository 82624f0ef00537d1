"""A reason for a gap, and the measure of a gap that the reasons share."""

from dataclasses import dataclass
from typing import Any, Literal, NamedTuple

import numpy as np

from abmepi.analysis.comparison.causes.trajectories import ReferenceSolution, Sample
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
BY_CHANCE = ("early extinction", "random timing", "small numbers")


@dataclass(frozen=True)
class Cause:
    """`figures` holds the numbers in the explanation. A gap there is a fraction of its curve's peak."""

    name: Name
    explanation: str
    figures: dict[str, Any]


class Residue(NamedTuple):
    """What is left between some runs and the ODE."""

    by_place: Vector  # the largest gap, as a fraction of its curve's peak
    is_open: bool  # whether somewhere it is beyond the tolerance, and too large to be sampling error
    is_certain: bool  # whether somewhere its whole band is beyond the tolerance

    @classmethod
    def of(cls, sample: Sample, ode: ReferenceSolution) -> "Residue":
        gap = np.abs(sample.mean - ode.counts) * sample.is_usable
        sizes = np.maximum(sample.size, 2)
        half_width = half_width_of(sample.sd, sizes)
        is_open = (gap > np.maximum(ode.allowed, half_width)).any()
        is_certain = (gap - half_width > ode.allowed).any()
        # Means of a few runs, at the ends of aligned curves, would pass their noise off as a gap.
        is_steady = (sample.size >= sample.size.max(axis=0) / 2) | (gap > half_width)
        return cls(ode.as_part_of_peak(gap * is_steady).max(axis=(0, 2)), bool(is_open), bool(is_certain))

    @property
    def largest(self) -> float:
        return float(self.by_place.max())
