"""Drawing how many people of each group an intervention moves in a stochastic run."""

import numpy as np

from abmepi.base.arrays import Vector
from abmepi.engines.streams import Purpose, seed_sequence
from abmepi.scenario import Scenario, fault


class RandomAllocation:
    """The `Allocation` of the stochastic engines, which gives whole numbers of people.

    It has its own random stream, so an intervention shifts no other draw. Arrays are [place, group], and `totals`
    has one number for each place.
    """

    def __init__(self, scenario: Scenario, seed: int, run: int) -> None:
        self._scenario, self.rng = scenario, np.random.default_rng(seed_sequence(seed, run, Purpose.INTERVENTIONS))

    def fraction_of(self, present: Vector, probabilities: Vector) -> Vector:
        """Return binomial draws from those present."""
        return self.rng.binomial(present.astype(np.int64), probabilities).astype(float)

    def some_of(self, present: Vector, totals: Vector) -> Vector:
        """Return a multivariate hypergeometric draw of each place's total, or everyone if fewer are present."""
        taken, left = np.zeros(present.shape), np.minimum(self._round(totals), present.sum(axis=1)).astype(np.int64)
        others = present.sum(axis=1).astype(np.int64)
        for group, here in enumerate(present.T[:-1].astype(np.int64)):
            others -= here
            # NumPy's hypergeometric is limited to a billion people, where the draw is very nearly binomial.
            is_huge = np.maximum(here, others) >= 10**9
            few = self.rng.hypergeometric(*(np.where(is_huge, 0, x) for x in (here, others, left)))
            many = np.clip(self.rng.binomial(left * is_huge, here / np.maximum(here + others, 1)), left - others, here)
            taken[:, group] = np.where(is_huge, many, few)
            left -= taken[:, group].astype(np.int64)
        taken[:, -1] = left
        return taken

    def split(self, totals: Vector, shares: Vector) -> Vector:
        """Divide each total by systematic sampling: a group gets its share on average, and to within one person."""
        whole = self._round(totals)
        edges = np.cumsum(whole[:, None] * shares, axis=1)
        edges[:, -1] = whole
        return np.diff(
            np.floor(np.minimum(edges, edges[:, -1:]) + self.rng.random((len(edges), 1)) * (1 - 1e-6)),
            axis=1,
            prepend=0,
        )

    def _round(self, totals: Vector) -> Vector:
        """Return whole totals. A scaled scenario's are rounded stochastically, so that their mean is the ODE's."""
        whole = np.round(totals)
        if np.allclose(totals, whole, rtol=1e-12, atol=1e-9):
            return whole
        if self._scenario.scale == 1:
            raise fault(
                self._scenario, f"events: a count of {totals[totals != whole][0]:g} is not a whole number of people."
            )
        return np.floor(totals + self.rng.random(totals.shape))
