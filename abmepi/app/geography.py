"""The layout of the places on the page's map."""

from typing import NamedTuple

import numpy as np

from abmepi.base.arrays import Mask, Vector
from abmepi.lowering import System
from abmepi.roles import roles_of
from abmepi.viz.places import positions, spring_layout

WIDTH, HEIGHT = 400, 530
_MARGIN = 26  # for a label
_FILL = 0.3  # the fraction of the map that the discs cover


class Geography(NamedTuple):
    """Each place's disc, in the map's units: `centres` is [place, (x, y)] and `radii` is [place]."""

    centres: Vector
    radii: Vector


def are_people(system: System) -> Mask:
    """Return, by compartment, whether it holds people. The map leaves out counters and reservoirs."""
    return ~np.isin(system.compartments, roles_of(system).not_people)


def lay_out(system: System) -> Geography:
    """Return discs at the places' real positions, or else in a seeded layout, with areas in proportion to people."""
    people = (system.initial * are_people(system)).reshape(len(system.places), -1).sum(axis=1)
    shares = np.maximum(people / (people.sum() or 1), 0.15 / people.size)
    fill = _FILL if people.size <= 4 else _FILL / 2
    radii = np.sqrt(shares / shares.sum() * (0.45 if people.size == 1 else fill) * WIDTH * HEIGHT / np.pi)
    if all(place.position for place in system.scenario.places.values()):
        points = positions(system.scenario) * [1, -1]  # in SVG, y goes downwards
    else:
        points = spring_layout(system.scenario)
        points = points[:, np.argsort(np.ptp(points, axis=0))]  # the longer side goes down the page
    size = np.array([WIDTH, HEIGHT])
    room = size - 2 * (radii.max() + _MARGIN)
    zoom = (room / np.maximum(np.ptp(points, axis=0), 1e-9)).min() if people.size > 1 else 0
    points = size / 2 + zoom * (points - (points.min(axis=0) + points.max(axis=0)) / 2)
    return Geography(_without_overlaps(points, radii), radii)


def _without_overlaps(points: Vector, radii: Vector) -> Vector:
    """Return centres near the points, with overlapping discs pushed apart."""
    gap = 44 if len(points) <= 4 else 22 if len(points) <= 12 else 2
    edge = radii[:, None] + [8, _MARGIN]
    centres = points + np.random.default_rng(0).normal(scale=1e-3, size=points.shape)
    for _ in range(int(np.clip(2e7 / len(points) ** 2, 0, 300))):
        offsets = centres[:, None] - centres
        distances = np.maximum(np.linalg.norm(offsets, axis=2), 1e-9)
        overlaps = np.maximum(radii[:, None] + radii + gap - distances, 0)
        pushes = 0.3 * (offsets * (overlaps / distances)[..., None]).sum(axis=1)
        centres = np.clip(centres + pushes + 0.03 * (points - centres), edge, [WIDTH, HEIGHT] - edge)
    return centres
