"""The gravity and radiation models of mobility, which need only populations and distances.

Each model gives weights, shape (origins, destinations), that are right up to a factor for each origin.
"""

import numpy as np

from abmepi.base.arrays import Vector

_EARTH_RADIUS_KM = 6371.0088
SAME_DISTANCE_KM = 1e-6  # rounding must not decide which of two places is nearer


def distances(positions: Vector) -> Vector:
    """Return the great-circle kilometres between rows of (longitude, latitude), by the haversine formula."""
    longitude, latitude = np.radians(positions).T
    across = np.outer(np.cos(latitude), np.cos(latitude)) * np.sin((longitude[:, None] - longitude) / 2) ** 2
    haversine = np.sin((latitude[:, None] - latitude) / 2) ** 2 + across
    return np.asarray(2 * _EARTH_RADIUS_KM * np.arcsin(np.sqrt(np.minimum(haversine, 1))))


def gravity(populations: Vector, km: Vector, distance_power: float, population_power: float) -> Vector:
    """Return the gravity model's weights, n_j^population_power / d_ij^distance_power."""
    logs = population_power * np.log(populations) - distance_power * np.log(np.maximum(km, SAME_DISTANCE_KM))
    np.fill_diagonal(logs, -np.inf)
    return np.asarray(np.exp(logs - logs.max(axis=1, keepdims=True)))


def radiation(populations: Vector, km: Vector) -> Vector:
    """Return the radiation model's weights, m_i n_j / ((m_i + s_ij)(m_i + n_j + s_ij)).

    s_ij counts the others who live nearer to i than j does. Places at one distance form a ring, which attracts as a
    single place would and shares its visitors by population. See Simini, González, Maritan and Barabási (2012), Nature
    484, 96.
    """
    weights = np.zeros_like(km)
    for origin, m in enumerate(populations):
        others = np.argsort(km[origin], kind="stable")
        others = others[others != origin]
        ring = np.cumsum(np.diff(km[origin, others], prepend=-np.inf) > SAME_DISTANCE_KM) - 1
        n = populations[others]
        within = m + np.concatenate([[0], np.cumsum(np.bincount(ring, n))])
        weights[origin, others] = m * n / (within[ring] * within[ring + 1])
    return weights
