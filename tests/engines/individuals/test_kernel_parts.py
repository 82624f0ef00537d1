"""The samplers against SciPy, and the trees against a running total. Each statistical assertion has FALSE_ALARM."""

import math

import numpy as np
import pytest
from scipy import stats

from abmepi.engines.agents.membership import LIST
from abmepi.engines.individuals import weight_tree
from abmepi.engines.sampling import distribution_table, draw
from abmepi.engines.streams import streams_for
from abmepi.jit.decorators import kernel
from abmepi.scenario.distributions import UnitDistribution
from tests.support import FALSE_ALARM

DRAWS = 4_000_000
TAILS = np.geomspace(1e-5, 0.005, 8)
EDGES = np.concatenate([TAILS, np.linspace(0.01, 0.99, 99), 1 - TAILS[::-1]])
DISTRIBUTIONS = {
    **{UnitDistribution("gamma", k): stats.gamma(k, scale=1 / k) for k in (0.02, 0.16, 0.999, 1, 2.5, 400, 1e12)},
    **{UnitDistribution("lognormal", s): stats.lognorm(s, scale=math.exp(-s * s / 2)) for s in (1e-6, 1, 4)},
    **{UnitDistribution("weibull", k): stats.weibull_min(k, scale=1 / math.gamma(1 + 1 / k)) for k in (0.1, 2, 1e6)},
}


@kernel
def fill(out, distributions, stream):
    for index in range(out.size):
        out[index] = draw(distributions[0], stream)


def draws_of(distribution, size=DRAWS):
    fill(out := np.empty(size), distribution_table([distribution]), streams_for(1, 0).events)
    return out


@pytest.mark.parametrize("distribution", DISTRIBUTIONS, ids=str)
def test_draws_have_their_distribution_out_to_one_in_100_000(distribution):
    exact = (
        stats.norm(1, 1e-6) if distribution.shape == 1e12 else DISTRIBUTIONS[distribution]
    )  # SciPy's quantiles fail there
    counts = np.bincount(np.searchsorted(exact.ppf(EDGES), draws_of(distribution)), minlength=EDGES.size + 1)
    assert stats.chisquare(counts, DRAWS * np.diff([0, *EDGES, 1])).pvalue > FALSE_ALARM


@pytest.mark.slow
def test_the_normal_has_its_tail_and_no_memory():
    normal = np.log(draws_of(UnitDistribution("lognormal", 1), 5 * DRAWS)) + 0.5
    tail = np.abs(normal[np.abs(normal) > 3.7])
    assert stats.binomtest(tail.size, normal.size, 2 * stats.norm.sf(3.7)).pvalue > FALSE_ALARM
    assert stats.kstest(tail, stats.truncnorm(3.7, np.inf).cdf).pvalue > FALSE_ALARM
    assert 2 * stats.norm.sf(abs(normal[1:] @ normal[:-1]) / normal.size**0.5) > FALSE_ALARM


def test_a_gamma_of_the_least_shape_keeps_its_mean():
    mean = draws_of(UnitDistribution("gamma", 1e-3)).mean()
    assert FALSE_ALARM / 2 < stats.gamma(1e-3 * DRAWS, scale=1e3 / DRAWS).cdf(mean) < 1 - FALSE_ALARM / 2


@kernel
def use_a_tree(tree, layouts, lists, values, points, found, weights):
    layout = layouts[0]
    weight_tree.lay_out(layout, lists[0])
    for rank in range(values.size):
        weight_tree.add_weight(tree, layout, rank, values[rank] + 7)
        weight_tree.add_weight(tree, layout, rank, -7)
    for index in range(points.size):
        rank, point = weight_tree.find_block(tree, layout, values.size, points[index])
        rank, point = weight_tree.find_line(tree, layout, rank, point)
        found[index] = weight_tree.find_person(tree, layout, rank, point)
    for rank in range(values.size):
        weights[rank] = weight_tree.weight_at(tree, layout, rank)


@pytest.mark.parametrize("size", [1, 8, 9, 64, 65, 512, 513, 4097])
@pytest.mark.parametrize("spare", [0, 1, 40_000])
def test_a_tree_finds_every_point_and_keeps_to_its_space(size, spare):
    values = np.random.default_rng(1).integers(3, size=size) + (size == 1)
    start, capacity = 19, max(size + spare, 16)
    tree, own = (
        np.full(weight_tree.NODES_PER_PERSON * (start + capacity) + 64, -1),
        slice(weight_tree.NODES_PER_PERSON * start, -64),
    )
    tree[own] = 0
    lists, layouts = np.array([(start, size, capacity)], LIST), np.zeros(1, weight_tree.LAYOUT)
    found, kept = np.empty(values.sum(), np.int64), np.empty(size, np.int64)
    use_a_tree(tree, layouts, lists, values, np.arange(values.sum()), found, kept)
    assert found.tolist() == np.repeat(np.arange(size), values).tolist()
    assert kept.tolist() == values.tolist()
    assert (np.delete(tree, own) == -1).all()
