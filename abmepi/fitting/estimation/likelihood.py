"""The likelihood of the data, with its residuals and their derivatives."""

import math
from collections.abc import Mapping
from functools import lru_cache

import numpy as np

from abmepi.base.arrays import Vector
from abmepi.base.errors import InputError
from abmepi.fitting.estimation.predictor import Predictor
from abmepi.fitting.observations.models import OBSERVATION_MODELS

_DIFFERENCE_STEP = 1e-5  # for the Jacobian; the solver's own error is a thousandth of that


class Likelihood:
    """The likelihood as a function of a position: the unknowns on their search scales, and then log dispersions.

    Attributes:
        noise: the name of the observation model.
        size: the number of unknowns, which leaves out the dispersions.
        groups: a label for each group of series that shares a dispersion.
        group_of: the index of each series' group.
        points_in_group: for each group, the indices of its points in `observed`.
        observed: the points of all the series, end to end.
        guess, low, high: the unknowns' initial guesses and bounds, on their search scales.
        failure: why the model could not be solved, the first time that it could not.
    """

    def __init__(self, predictor: Predictor, noise: str) -> None:
        self.predictor, self.unknowns, self.size = predictor, predictor.unknowns, len(predictor.unknowns)
        self.noise, self.observation_model = noise, OBSERVATION_MODELS[noise]
        # Each series has a variance of its own. A k is free of scale, and so the places of a column share one.
        keys = [series.label if noise == "normal" else series.column for series in predictor.series]
        self.groups = [*dict.fromkeys(keys)]
        self.group_of = [self.groups.index(key) for key in keys]
        self.observed = np.concatenate([series.values for series in predictor.series])
        group_of_point = np.repeat(self.group_of, [series.values.size for series in predictor.series])
        self.points_in_group = [np.flatnonzero(group_of_point == group) for group in range(len(self.groups))]
        self.guess, self.low, self.high = (
            np.array([unknown.to_scale(getattr(unknown, name)) for unknown in self.unknowns])
            for name in ("guess", "low", "high")
        )
        self.failure = ""
        self._cached_mean = lru_cache(maxsize=4 * self.size + 8)(self._solve)

    def values(self, position: Vector) -> Vector:
        """Return the unknowns in their own units."""
        return np.array([unknown.from_scale(u) for unknown, u in zip(self.unknowns, position, strict=False)])

    def mean(self, position: Vector) -> Vector | None:
        """Return the expected value of every point, or None if the model cannot be solved there."""
        return self._cached_mean(tuple(position[: self.size].tolist()))

    def _solve(self, position: tuple[float, ...]) -> Vector | None:
        try:
            mean = np.concatenate(self.predictor.expected(self.values(np.array(position))))
            if not (np.abs(mean) < 1e100).all():
                raise InputError("an observed quantity is not a finite number.")
        except InputError as error:
            self.failure = self.failure or str(error)
            return None
        return mean

    def cost(self, position: Vector) -> float:
        """Return the negative log-likelihood, which is infinite if the model cannot be solved there."""
        if (mean := self.mean(position)) is None:
            return math.inf
        return sum(
            self.observation_model.cost(self.observed[points], mean[points], dispersion)
            for points, dispersion in zip(self.points_in_group, np.exp(position[self.size :]), strict=True)
        )

    def residuals(self, position: Vector) -> Vector:
        """Return the deviance residual of every point. They are infinite if the model cannot be solved there."""
        residuals = np.full(self.observed.size, np.inf)
        if (mean := self.mean(position)) is not None:
            for points, dispersion in zip(self.points_in_group, np.exp(position[self.size :]), strict=True):
                residuals[points] = self.observation_model.residuals(self.observed[points], mean[points], dispersion)
        return residuals

    def jacobian(self, position: Vector, indices: list[int]) -> Vector:
        """Return the residuals' derivatives [point, unknown] by the unknowns at `indices`.

        Each is a forward difference, or a backward one where the step would cross a bound or the model would fail.
        """
        here, jacobian = self.residuals(position), np.zeros((self.observed.size, len(indices)))
        for column, index in enumerate(indices):
            for step in (_DIFFERENCE_STEP, -_DIFFERENCE_STEP):
                moved = position.copy()
                moved[index] += step
                if self.low[index] <= moved[index] <= self.high[index] and self.mean(moved) is not None:
                    jacobian[:, column] = (self.residuals(moved) - here) / step
                    break
        return jacobian

    def covariance(self, position: Vector) -> Vector:
        """Return the Gauss–Newton covariance of the unknowns on their search scales.

        A direction that the data do not constrain gets a variance of 100.
        """
        jacobian = self.jacobian(position, [*range(self.size)])
        _, singular_values, directions = np.linalg.svd(jacobian, full_matrices=False)
        return np.asarray(directions.T / (singular_values**2 + 0.01) @ directions)

    def with_best_dispersions(self, position: Vector, fixed: Mapping[int, float]) -> Vector:
        """Return the position with the likeliest dispersions for its unknowns, but for those that `fixed` gives."""
        if (mean := self.mean(position)) is None:
            return np.append(position[: self.size], np.zeros(len(self.groups)))
        best = self.observation_model.best_dispersion
        log_dispersions = [
            fixed[index] if index in fixed else math.log(best(self.observed[points], mean[points]))
            for index, points in enumerate(self.points_in_group, self.size)
        ]
        return np.append(position[: self.size], log_dispersions)
