"""How many whole people a scenario's event takes."""

import numpy as np

from abmepi.base.arrays import Vector
from abmepi.engines.streams import Purpose, seed_sequence
from abmepi.scenario import Scenario, fault


class RandomAllocation:
    """It has a stream of its own, so an event shifts no other draw."""

    def __init__(self, scenario: Scenario, seed: int, run: int) -> None:
        self._scenario, self.rng = scenario, np.random.default_rng(seed_sequence(seed, run, Purpose.INTERVENTIONS))

    def fraction_of(self, present: Vector, chances: Vector) -> Vector:
        return self.rng.binomial(present.astype(np.int64), chances).astype(float)

    def some_of(self, present: Vector, totals: Vector) -> Vector:
        taken, left = np.zeros(present.shape), np.minimum(self._whole(totals), present.sum(axis=1)).astype(np.int64)
        others = present.sum(axis=1).astype(np.int64)
        for group, here in enumerate(present.T[:-1].astype(np.int64)):
            others -= here
            # NumPy's hypergeometric ends at a billion, where the draw is all but binomial.
            is_huge = np.maximum(here, others) >= 10**9
            few = self.rng.hypergeometric(*(np.where(is_huge, 0, x) for x in (here, others, left)))
            many = np.clip(self.rng.binomial(left * is_huge, here / np.maximum(here + others, 1)), left - others, here)
            taken[:, group] = np.where(is_huge, many, few)
            left -= taken[:, group].astype(np.int64)
        taken[:, -1] = left
        return taken

    def split(self, totals: Vector, shares: Vector) -> Vector:
        """Each group gets its share on average, and to within one person."""
        whole = self._whole(totals)
        edges = np.cumsum(whole[:, None] * shares, axis=1)
        edges[:, -1] = whole
        return np.diff(
            np.floor(np.minimum(edges, edges[:, -1:]) + self.rng.random((len(edges), 1)) * (1 - 1e-6)),
            axis=1,
            prepend=0,
        )

    def _whole(self, totals: Vector) -> Vector:
        """A scaled count is rounded by chance, so that many firings add up to what the ODE has."""
        whole = np.round(totals)
        if np.allclose(totals, whole, rtol=1e-12, atol=1e-9):
            return whole
        if self._scenario.scale == 1:
            raise fault(
                self._scenario, f"events: a count of {totals[totals != whole][0]:g} is not a whole number of people."
            )
        return np.floor(totals + self.rng.random(totals.shape))
