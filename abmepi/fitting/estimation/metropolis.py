"""Sampling the unknowns from the likelihood, by the Metropolis algorithm."""

import math

import numpy as np

from abmepi.base.arrays import Vector
from abmepi.fitting.estimation.optimiser import Likelihood, Point
from abmepi.fitting.observations.models import LEAST_K, MOST_K

_STEPS_FOR_EACH_UNKNOWN = 4  # of the chain, between two draws


def sample_positions(likelihood: Likelihood, best: Point, draws: int, rng: np.random.Generator) -> list[Vector]:
    """By a Metropolis chain on the likelihood, which follows bounds and curved ridges as a normal law would not."""
    size, has_dispersions = likelihood.size, likelihood.kind != "poisson"
    shape = np.diag([0.0] * size + [has_dispersions * math.sqrt(3 / points.size) for points in likelihood.members])
    variances, directions = np.linalg.eigh(likelihood.covariance(best.position))
    shape[:size, :size] = directions * np.sqrt(np.clip(variances, 0, 1))
    limit = [math.log(LEAST_K), math.log(MOST_K)] if likelihood.kind == "negbin" else [-math.inf, math.inf]
    low, high = (
        np.append(ends, [end] * len(likelihood.groups))
        for ends, end in zip((likelihood.low, likelihood.high), limit, strict=True)
    )
    free = size + has_dispersions * len(likelihood.groups)
    between, warm_up = _STEPS_FOR_EACH_UNKNOWN * free, 100 * free
    guess = [unknown.to_scale(unknown.guess) for unknown in likelihood.model.unknowns]
    typical = np.maximum(np.cosh(best.position[:size]), np.cosh(guess))

    def cost_of(position: Vector) -> float:
        """The prior is flat in a value up to its estimate or guess, and flat in its log beyond."""
        if not ((low <= position) & (position <= high)).all():
            return math.inf
        return likelihood.cost(position) - float(np.log(np.minimum(np.cosh(position[:size]), typical)).sum())

    position, cost, stride, chain = best.position, cost_of(best.position), 2.4 / math.sqrt(free), []
    for step in range(warm_up + draws * between):
        trial = position + stride * shape @ rng.standard_normal(position.size)
        trial_cost = cost_of(trial)
        if is_taken := trial_cost - cost < rng.exponential():
            position, cost = trial, trial_cost
        if step < warm_up:
            stride *= math.exp((is_taken - 0.3) / 10)
        else:
            chain.append(position)
    return chain[between - 1 :: between]
