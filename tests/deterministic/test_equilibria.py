import numpy as np
import pytest

from deterministic import find_equilibria
from deterministic._stability import classify


@pytest.mark.parametrize(
    ("matrix", "kind", "stable"),
    [
        ([[-1, 0], [1, -2]], "stable node", True),
        ([[-1, 1], [0, -1]], "stable node", True),
        ([[-1, 2], [-2, -1]], "stable spiral", True),
        ([[1, 0], [1, 2]], "unstable node", False),
        ([[1, 2], [-2, 1]], "unstable spiral", False),
        ([[1, 0], [0, -1]], "saddle", False),
        ([[0, 1], [-1, 0]], "centre", None),
    ],
)
def test_the_kinds_of_a_linear_system(matrix, kind, stable):
    (point,) = find_equilibria(lambda y: np.dot(matrix, y - [3, -4]), [1, 1])
    assert point.y == pytest.approx([3, -4])
    assert (point.kind, point.stable, point.isolated, point.reached) == (kind, stable, True, stable is True)


def test_every_rest_point_of_a_bistable_system():
    points = find_equilibria(lambda y: y * (y - 20) * (1 - y / 100), [30], nonnegative=True)
    assert [(round(point.y[0], 6), point.stable, point.reached) for point in points] == [
        (100, True, True),
        (0, True, False),
        (20, False, False),
    ]


def test_a_conserved_total_is_factored_out():
    (point,) = find_equilibria(lambda y: [2 * y[1] - y[0], y[0] - 2 * y[1]], [9, 0])
    assert point.y == pytest.approx([6, 3])
    assert point.eigenvalues == pytest.approx([-3])


def test_a_double_root_is_degenerate_and_not_a_continuum():
    (point,) = find_equilibria(lambda y: [-(y[0] ** 2), -y[1]], [1, 1])
    assert (point.kind, point.isolated) == ("degenerate", True)


def test_the_edges_of_a_continuum_are_not_listed_as_points_of_their_own():
    def two_towns(y):
        s, i, _ = y.reshape(3, 2)
        infections = 0.5 * s * (np.array([[0.9, 0.1], [0.01, 0.99]]) @ (i / [1e4, 1e5]))
        return np.concatenate([-infections, infections - 0.25 * i, 0.25 * i])

    points = find_equilibria(two_towns, [9900, 1e5, 100, 0, 0, 0], nonnegative=True)
    assert [(point.reached, point.isolated) for point in points] == [(True, False), (False, False)]


def test_a_system_that_never_rests():
    assert find_equilibria(lambda y: 1 + y**2, [0.5]) == []
    assert find_equilibria(lambda y: np.ones(1), [0.5]) == []
    assert find_equilibria(lambda y: 1 / (1 + y), [0.5], nonnegative=True) == []


@pytest.mark.parametrize(("third", "kind"), [(-0.1, "stable node"), (-3, "stable spiral"), (1, "spiral saddle")])
def test_the_slowest_eigenvalue_tells_a_node_from_a_spiral(third, kind):
    assert classify(np.array([-1 + 2j, -1 - 2j, third]), 0)[0] == kind
