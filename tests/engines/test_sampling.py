"""The samplers of batches. Each assertion has the false-alarm level FALSE_ALARM."""

import numpy as np
import pytest
from scipy import stats

from abmepi.engines.sampling import order_statistic, poisson_from
from abmepi.engines.streams import reseed, streams_for, uniform
from abmepi.jit.decorators import kernel
from tests.support import FALSE_ALARM

DRAWS = 4_000_000
TAILS = np.geomspace(1e-5, 0.005, 8)
EDGES = np.concatenate([TAILS, np.linspace(0.01, 0.99, 99), 1 - TAILS[::-1]])


@kernel
def fill_with_poisson(out, mean, stream, retries):
    for index in range(out.size):
        out[index] = poisson_from(mean, uniform(stream), uniform(stream), retries)


def poisson_p_value(mean, supposed):
    fill_with_poisson(draws := np.empty(DRAWS), mean, *streams_for(1, 0))
    # From 1e10 on, the skewness is too small to show, and SciPy's quantiles fail.
    is_normal = supposed >= 1e10
    law = stats.norm(supposed, supposed**0.5) if is_normal else stats.poisson(supposed)
    edges = np.unique(np.floor(law.ppf(EDGES)))
    edges = edges[law.sf(edges) * DRAWS > 10]
    counts = np.bincount(np.searchsorted(edges, draws), minlength=edges.size + 1)
    return stats.chisquare(counts, DRAWS * np.diff([0, *law.cdf(edges + 0.5 * is_normal), 1])).pvalue


@pytest.mark.parametrize("mean", [1e-4, 0.3, 1.0, 7.7, 23.99, 24.0, 37.5, 500.0, 9_990.0, 1e6 + 0.5, 1e14])
def test_poisson_variates_have_their_distribution_out_to_one_in_100_000(mean):
    assert poisson_p_value(mean, mean) > FALSE_ALARM


@pytest.mark.parametrize("mean", [7.7, 500.0])
def test_a_mean_that_is_a_hundredth_of_a_deviation_off_is_caught(mean):
    assert poisson_p_value(mean + 0.01 * mean**0.5, mean) < FALSE_ALARM


@kernel
def fill_with_order_statistics(out, rank, size, stream):
    for index in range(out.size):
        out[index] = order_statistic(rank, size, stream)


@pytest.mark.parametrize(("rank", "size"), [(1, 1), (1, 9), (9, 9), (3, 7), (40_000, 10**6)])
def test_an_order_statistic_is_beta(rank, size):
    fill_with_order_statistics(draws := np.empty(200_000), rank, size, streams_for(2, 0).events)
    assert stats.kstest(draws, stats.beta(rank, size + 1 - rank).cdf).pvalue > FALSE_ALARM


@kernel
def fill_with_first_draws(out, key, stream):
    for index in range(len(out)):
        reseed(stream, key, 64 + index / 1024)
        out[index, 0], out[index, 1] = uniform(stream), uniform(stream)


def test_batches_that_begin_at_neighbouring_times_are_independent():
    fill_with_first_draws(draws := np.empty((1_000_000, 2)), *streams_for(3, 0))
    cells = (draws.reshape(-1, 4) * 8).astype(int) @ 8 ** np.arange(4)
    assert stats.chisquare(np.bincount(cells, minlength=8**4)).pvalue > FALSE_ALARM
