"""How many people of each group an event takes."""

from typing import Protocol

import numpy as np

from abmepi.base.arrays import Vector


class Allocation(Protocol):
    """The arrays are [place, group], and a total is one for each place."""

    def fraction_of(self, present: Vector, chances: Vector) -> Vector: ...

    def some_of(self, present: Vector, totals: Vector) -> Vector: ...

    def split(self, totals: Vector, shares: Vector) -> Vector: ...


class ProportionalAllocation:
    """As the mean field does."""

    def fraction_of(self, present: Vector, chances: Vector) -> Vector:
        return present * chances

    def some_of(self, present: Vector, totals: Vector) -> Vector:
        return np.asarray(present * np.minimum(totals / np.maximum(present.sum(axis=1), 1e-300), 1)[:, None])

    def split(self, totals: Vector, shares: Vector) -> Vector:
        return totals[:, None] * shares
