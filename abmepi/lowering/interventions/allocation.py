"""How an intervention's people are divided among the groups of a place."""

from typing import Protocol

import numpy as np

from abmepi.base.arrays import Vector


class Allocation(Protocol):
    """A rule for dividing people among groups. Arrays are [place, group], and `totals` are [place]."""

    def fraction_of(self, present: Vector, probabilities: Vector) -> Vector:
        """Return how many of those present are picked, if each is picked with the group's probability."""

    def some_of(self, present: Vector, totals: Vector) -> Vector:
        """Return how many come from each group when a total is picked from those present, or all if too few are."""

    def split(self, totals: Vector, shares: Vector) -> Vector:
        """Return each total divided among the groups by their shares."""


class ProportionalAllocation:
    """The mean field's allocation: exactly in proportion, in fractions of people."""

    def fraction_of(self, present: Vector, probabilities: Vector) -> Vector:
        return present * probabilities

    def some_of(self, present: Vector, totals: Vector) -> Vector:
        return np.asarray(present * np.minimum(totals / np.maximum(present.sum(axis=1), 1e-300), 1)[:, None])

    def split(self, totals: Vector, shares: Vector) -> Vector:
        return totals[:, None] * shares
