import tracemalloc

import numpy as np
import pytest

import abmepi
from abmepi import simulate, summarize
from tests.support import sir


@pytest.mark.parametrize("people", [300, 100_000])
def test_a_summary_matches_the_runs(people):
    options = {"runs": 301, "seed": 1, "engine": "counts"}
    ensemble, summary = (make(sir(people, 1), **options) for make in (simulate, summarize))
    np.testing.assert_allclose(summary.mean, ensemble.values.mean(axis=0), rtol=1e-12)
    np.testing.assert_allclose(summary.sd, ensemble.values.std(axis=0, ddof=1), rtol=1e-9)
    slack = 0 if people < 1000 else 0.002 * np.ptp(ensemble.values, axis=0)
    for q in (0, 0.051, 0.5, 0.95, 1):
        assert (np.abs(summary.quantile(q) - np.quantile(ensemble.values, q, axis=0)) <= slack + 1e-9).all()
    assert summary.quantile(0.05, np.s_[-1, 0, 1]) == 0


def test_it_is_the_same_on_any_number_of_workers():
    one, two = (summarize(sir(9000), runs=100, seed=1, workers=workers).to_frame() for workers in (1, 2))
    assert one.equals(two)
    assert list(one) == ["time", "place", "column", "mean", "sd", "q05", "q25", "median", "q75", "q95"]


@pytest.mark.slow
def test_memory_does_not_grow_with_the_runs():
    def peak(runs):
        tracemalloc.start()
        summarize(sir(20, 2, end=100), runs=runs, seed=1, engine="counts", workers=1)
        most = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        return most

    peak(1)
    assert peak(60_000) < 20e6 < 60_000 * 101 * 5 * 8 / 10


def test_compare_takes_a_summary(tmp_path):
    whole, summed = (abmepi.compare(make(sir(), runs=50, seed=1)) for make in (simulate, summarize))
    assert summed.verdict == whole.verdict
    np.testing.assert_allclose(summed.half_width, whole.half_width)
    whole.save(tmp_path)
    summed.save(tmp_path)
    assert [path.name for path in tmp_path.glob("runs*")] == ["runs-summary.csv"]


@pytest.mark.parametrize("make", [simulate, summarize])
def test_both_have_the_same_axes_run_info_and_statistics(make):
    result, solution = make(sir(), runs=5, seed=1, engine="leap"), abmepi.solve(sir())
    assert (result.strata, result.columns) == (solution.strata, solution.columns)
    assert (result.runs, result.engine, result.seed, result.model, result.is_exact) == (5, "leap", 1, None, False)
    assert result.mean.shape == result.sd.shape == result.quantile(0.5).shape == solution.values.shape
    assert np.array_equal(result.quantile(0.5, np.s_[:, 0, 1]), result.quantile(0.5)[:, 0, 1])
