"""Sampling the unknowns from the likelihood, by the Metropolis algorithm."""

import math

import numpy as np

from abmepi.base.arrays import Vector
from abmepi.fitting.estimation.likelihood import Likelihood
from abmepi.fitting.estimation.optimiser import Optimum
from abmepi.fitting.observations.models import LOG_K_BOUNDS

_STEPS_FOR_EACH_UNKNOWN = 4  # of the chain, between two draws


def sample_positions(likelihood: Likelihood, best: Optimum, draws: int, rng: np.random.Generator) -> list[Vector]:
    """Return `draws` positions from a random-walk Metropolis chain that starts at the optimum.

    Unlike a normal approximation, the chain respects bounds and follows curved ridges. During burn-in, its step size
    is tuned towards an acceptance rate of 0.3.
    """
    size, has_dispersions = likelihood.size, likelihood.noise != "poisson"
    proposal_factor = np.diag(
        [0.0] * size + [has_dispersions * math.sqrt(3 / points.size) for points in likelihood.points_in_group]
    )
    variances, directions = np.linalg.eigh(likelihood.covariance(best.position))
    proposal_factor[:size, :size] = directions * np.sqrt(np.clip(variances, 0, 1))
    dispersion_bounds = LOG_K_BOUNDS if likelihood.noise == "negbin" else (-math.inf, math.inf)
    low, high = (
        np.append(ends, [end] * len(likelihood.groups))
        for ends, end in zip((likelihood.low, likelihood.high), dispersion_bounds, strict=True)
    )
    free = size + has_dispersions * len(likelihood.groups)
    thinning, burn_in = _STEPS_FOR_EACH_UNKNOWN * free, 100 * free
    typical = np.maximum(np.cosh(best.position[:size]), np.cosh(likelihood.guess))

    def posterior_cost(position: Vector) -> float:
        """Return the negative log posterior.

        The prior is flat in a value up to its estimate or guess, and flat in its logarithm beyond.
        """
        if not ((low <= position) & (position <= high)).all():
            return math.inf
        return likelihood.cost(position) - float(np.log(np.minimum(np.cosh(position[:size]), typical)).sum())

    position, cost, step_size, chain = best.position, posterior_cost(best.position), 2.4 / math.sqrt(free), []
    for step in range(burn_in + draws * thinning):
        proposal = position + step_size * proposal_factor @ rng.standard_normal(position.size)
        proposal_cost = posterior_cost(proposal)
        if is_accepted := proposal_cost - cost < rng.exponential():
            position, cost = proposal, proposal_cost
        if step < burn_in:
            step_size *= math.exp((is_accepted - 0.3) / 10)
        else:
            chain.append(position)
    return chain[thinning - 1 :: thinning]
