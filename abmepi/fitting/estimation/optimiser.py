"""Finding the likeliest values, with SciPy's trust-region least squares."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from scipy.optimize import least_squares

from abmepi.base.arrays import Vector
from abmepi.base.errors import InputError
from abmepi.fitting.estimation.predictor import Predictor
from abmepi.fitting.observations.models import NOISES

_NUDGE = 1e-5  # for slopes; the solver's own error is a thousandth of that
_MOST_EVALUATIONS = 200
_MOST_ROUNDS = 30
_MOST_STARTS = 60
_SAMPLES = 8  # points tried for each start
_SPREAD = math.log(10)  # of the starts around the first guess, where there are no bounds


@dataclass(frozen=True, eq=False)
class Point:
    """A position is the unknowns on their search scales, and then the logs of the dispersions."""

    position: Vector
    cost: float
    is_converged: bool


class Likelihood:
    def __init__(self, model: Predictor, noise: str) -> None:
        self.model, self.kind, self.noise, self.size = model, noise, NOISES[noise], len(model.unknowns)
        # Each series has a variance of its own. A k is free of scale, and so the places of a column share one.
        keys = [series.label if noise == "normal" else series.column for series in model.series]
        self.groups = [*dict.fromkeys(keys)]
        self.group_of = [self.groups.index(key) for key in keys]
        self.seen = np.concatenate([series.values for series in model.series])
        of_points = np.repeat(self.group_of, [series.values.size for series in model.series])
        self.members = [np.flatnonzero(of_points == group) for group in range(len(self.groups))]
        self.low = np.array([unknown.to_scale(unknown.low) for unknown in model.unknowns])
        self.high = np.array([unknown.to_scale(unknown.high) for unknown in model.unknowns])
        self.failure = ""
        self._means = lru_cache(maxsize=4 * self.size + 8)(self._solve)

    def values(self, position: Vector) -> Vector:
        return np.array([unknown.from_scale(u) for unknown, u in zip(self.model.unknowns, position, strict=False)])

    def mean(self, position: Vector) -> Vector | None:
        """Of every point, or None where the model makes no sense."""
        return self._means(tuple(position[: self.size].tolist()))

    def _solve(self, position: tuple[float, ...]) -> Vector | None:
        try:
            mean = np.concatenate(self.model.expected(self.values(np.array(position))))
        except InputError as error:
            self.failure = self.failure or str(error)
            return None
        if not (np.abs(mean) < 1e100).all():
            self.failure = self.failure or "an observed quantity is not a finite number."
            return None
        return mean

    def cost(self, position: Vector) -> float:
        if (mean := self.mean(position)) is None:
            return math.inf
        parts = zip(self.members, np.exp(position[self.size :]), strict=True)
        return sum(self.noise.cost(self.seen[points], mean[points], dispersion) for points, dispersion in parts)

    def residuals(self, position: Vector) -> Vector:
        residuals = np.full(self.seen.size, np.inf)
        if (mean := self.mean(position)) is not None:
            for points, dispersion in zip(self.members, np.exp(position[self.size :]), strict=True):
                residuals[points] = self.noise.residuals(self.seen[points], mean[points], dispersion)
        return residuals

    def slopes(self, position: Vector, indices: list[int]) -> Vector:
        """Of the residuals, from whichever side the model makes sense on."""
        here, slopes = self.residuals(position), np.zeros((self.seen.size, len(indices)))
        for column, index in enumerate(indices):
            for step in (_NUDGE, -_NUDGE):
                moved = position.copy()
                moved[index] += step
                if self.low[index] <= moved[index] <= self.high[index] and self.mean(moved) is not None:
                    slopes[:, column] = (self.residuals(moved) - here) / step
                    break
        return slopes

    def covariance(self, position: Vector) -> Vector:
        """Of the unknowns on their scales, from the curvature. What the data leave open gets a variance of 100."""
        _, strengths, directions = np.linalg.svd(self.slopes(position, [*range(self.size)]), full_matrices=False)
        return np.asarray(directions.T / (strengths**2 + 0.01) @ directions)

    def with_best_dispersions(self, position: Vector, held: Mapping[int, float]) -> Vector:
        mean, position = self.mean(position), np.append(position[: self.size], np.zeros(len(self.groups)))
        for index, points in enumerate(self.members if mean is not None else (), self.size):
            assert mean is not None
            position[index] = (
                held[index] if index in held else math.log(self.noise.best_dispersion(self.seen[points], mean[points]))
            )
        return position

    @np.errstate(all="ignore")  # SciPy divides by zero where the cost is flat, and copes with it
    def descend(self, start: Vector, held: Mapping[int, float], tolerance: float = 1e-10) -> Point:
        """Take turns between the unknowns and the dispersions, which hardly depend on each other."""
        position = np.clip(start[: self.size], self.low, self.high)
        for index in held.keys() & range(self.size):
            position[index] = held[index]
        position = self.with_best_dispersions(position, held)
        cost, free = self.cost(position), [index for index in range(self.size) if index not in held]
        if not free or not math.isfinite(cost):
            return Point(position, cost, math.isfinite(cost))

        origin = np.zeros(len(free))

        def with_free(moving: Vector) -> Vector:
            moved = position.copy()
            moved[free] = np.clip(moving, self.low[free], self.high[free])
            return moved

        def residuals(moving: Vector) -> Vector:
            return self.residuals(with_free(moving + origin))

        def slopes(moving: Vector) -> Vector:
            return self.slopes(with_free(moving + origin), free)

        for _ in range(_MOST_ROUNDS):
            # SciPy's first step is as long as its start is large, and it cannot leave a start that is on a bound.
            low, high = self.low[free], self.high[free]
            margin = np.minimum(0.05, (high - low) / 10)
            inside = np.clip(position[free], low + margin, high - margin)
            origin = (inside if self.mean(with_free(inside)) is not None else position[free]) - 1
            found = least_squares(
                residuals,
                np.ones(len(free)),
                jac=slopes,
                bounds=(low - origin, high - origin),
                ftol=tolerance,
                xtol=tolerance,
                gtol=1e-12,
                max_nfev=_MOST_EVALUATIONS,
            )
            position, before = self.with_best_dispersions(with_free(found.x + origin), held), cost
            cost = self.cost(position)
            if before - cost < 1e4 * tolerance or found.status == 0:
                break
        return Point(position, cost, found.status > 0 and before - cost < 1e4 * tolerance)


def from_several_starts(likelihood: Likelihood, wanted: int | None) -> list[Point]:
    """From the scenario's values, and from the best of many points around them. The best comes first."""
    unknowns = likelihood.model.unknowns
    starts = wanted or min(4 + 2 * len(unknowns) ** 2, _MOST_STARTS)
    guess = np.array([unknown.to_scale(unknown.guess) for unknown in unknowns])
    is_boxed = np.array(
        [unknown.kind == "parameter" and math.isfinite(unknown.high - unknown.low) for unknown in unknowns]
    )
    low = np.where(is_boxed, likelihood.low, np.maximum(guess - _SPREAD, likelihood.low))
    high = np.where(is_boxed, likelihood.high, np.minimum(guess + _SPREAD, likelihood.high))
    # A Latin hypercube, with a fixed seed so that a fit can be repeated.
    rng, count = np.random.default_rng(0), _SAMPLES * (starts - 1)
    samples = low + (high - low) * (rng.permuted(np.tile(np.arange(count), (guess.size, 1)), axis=1).T + 0.5) / max(
        count, 1
    )
    likelihood.mean(guess)  # if the model fails, it is best told at the user's own values

    def distance(position: Vector) -> float:
        """On a log scale, where "no outbreak at all" is not the nearest thing to one that is a little early."""
        mean = likelihood.mean(position)
        unit = 1e-3 * np.abs(likelihood.seen).max() or 1.0
        return (
            math.inf
            if mean is None
            else float(((np.arcsinh(mean / unit) - np.arcsinh(likelihood.seen / unit)) ** 2).sum())
        )

    # The very nearest tend to lie in one valley, so the starts are spread over the nearer half.
    chosen = [guess, *sorted(samples, key=distance)[: count // 2 : _SAMPLES // 2]]
    points = sorted((likelihood.descend(start, {}, tolerance=1e-6) for start in chosen), key=lambda point: point.cost)
    if not math.isfinite(points[0].cost):
        raise InputError(f"estimate: the model cannot be solved at any start. At the first, {likelihood.failure}")
    return [likelihood.descend(points[0].position, {}), *points[1:]]
