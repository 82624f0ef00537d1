import numpy as np
import pytest

from deterministic import linear_noise

TIMES = np.linspace(0, 10, 11)


def test_it_is_exact_for_a_chain_of_stays():
    """Each person is in one state, so the counts are multinomial."""
    noise = linear_noise([[-1, 0], [1, -1], [0, 1]], lambda t, x: [0.5 * x[0], 0.3 * x[1]], [200, 0, 0], TIMES)
    first, second = np.exp(-0.5 * TIMES), 2.5 * (np.exp(-0.3 * TIMES) - np.exp(-0.5 * TIMES))
    for probabilities, covariance in zip(
        np.column_stack([first, second, 1 - first - second]), noise.covariance, strict=True
    ):
        assert covariance == pytest.approx(
            200 * (np.diag(probabilities) - np.outer(probabilities, probabilities)), abs=1e-6
        )


def test_it_is_exact_for_births_and_deaths():
    noise = linear_noise(
        [[1, -1]], lambda t, x: [0.3 * x[0], 0.1 * x[0]], [5], TIMES, gradients=lambda t, x: [[0.3], [0.1]]
    )
    growth = np.exp(0.2 * TIMES)
    assert noise.mean[:, 0] == pytest.approx(5 * growth)
    assert noise.sd[:, 0] ** 2 == pytest.approx(5 * 0.4 / 0.2 * growth * (growth - 1))


def test_a_first_covariance_is_carried_along():
    """A Poisson count stays Poisson under arrivals and deaths."""
    noise = linear_noise([[1, -1]], lambda t, x: [2 + np.sin(t), 0.1 * x[0]], [7], TIMES, covariance=[[7]])
    assert noise.sd**2 == pytest.approx(noise.mean)


def test_shapes_must_match():
    with pytest.raises(ValueError, match="a row for each count"):
        linear_noise([[1, -1]], lambda t, x: [1, 1], [1, 2], TIMES)
