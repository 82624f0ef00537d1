import numpy as np
import pandas as pd
import pytest
from scipy import stats

from abmepi import solve
from abmepi.runs.registry import ENGINES
from tests.fitting.cases import FLU, SCHOOL, TRUTH, exact, fit, scatter
from tests.support import FALSE_ALARM, model, sir


def test_held_back_data_play_no_part_in_the_fit_and_are_scored():
    how = {"observe": {"in_bed": "I"}, "runs": 50, "seed": 1}
    result = fit(SCHOOL, FLU, until="1978-01-29", forecast=8, **how)
    assert result.estimates == fit(SCHOOL, FLU[:8], **how).estimates
    forecast, later = result.forecasts["in_bed"], FLU["in_bed"][8:].to_numpy()
    assert forecast.times.tolist() == list(range(9, 17))
    assert np.array_equal(forecast.samples, fit(SCHOOL, FLU[:8], forecast=8, **how).forecasts["in_bed"].samples)
    samples = forecast.samples[:, :6]
    crps = np.abs(samples - later).mean() - np.abs(samples[:, None] - samples).mean() / 2
    assert (forecast.score.points, forecast.score.crps) == (6, pytest.approx(crps))
    assert forecast.score.error_of_no_change == pytest.approx(np.abs(233 - later).mean())
    assert result.series_frame()["q95"].notna().sum() == 8
    assert "Held back" in [text.get_text() for text in result.plot().legends[0].texts]


@pytest.mark.slow
def test_the_spread_has_parameter_uncertainty_and_process_and_observation_noise():
    """A rate seen as 400 events in 4 days has the variance 25. The run and the noise each add 100 to a day's count."""
    arrivals = model({"X": 0}, {"arrival": ("-> X", "rate")}, parameters={"rate": 1})
    data = pd.DataFrame({"day": [1, 2, 3, 4], "n": 100})
    result = fit(arrivals, data, {"n": "arrival"}, "rate", noise="poisson", forecast=20, runs=1000, seed=1)
    means = result.forecasts["n"].samples.mean(axis=1)
    low, high = stats.chi2.interval(1 - FALSE_ALARM, 500)  # neighbours in the chain count as half
    assert low < 500 * means.var() / (25 + 200 / 20) < high
    assert means.mean() == pytest.approx(100, abs=stats.norm.isf(FALSE_ALARM / 2) * (35 / 500) ** 0.5)


@pytest.mark.slow
def test_forecasts_cover_what_comes_about_as_often_as_they_say():
    rng, data, repeats, covered = np.random.default_rng(1), exact().iloc[2:45:3], 40, 0
    for seed in range(repeats):
        noisy = data.assign(seen=scatter(rng, data["I"], "negbin"))
        result = fit(TRUTH, noisy, {"seen": "I"}, noise="negbin", until=36, runs=60, seed=seed, starts=1)
        forecast = result.forecasts["seen"]
        covered += forecast.quantile(0.25)[-1] <= forecast.seen[-1] <= forecast.quantile(0.75)[-1]
    print(f"the middle 50% held in {covered} of {repeats}")
    assert stats.binomtest(int(covered), repeats, 0.5).pvalue > FALSE_ALARM


def test_a_total_goes_on_from_what_was_reported_and_no_further_than_asked():
    data = exact().assign(total=lambda f: (f["total"] + 9 * f["time"]).round())
    result = fit(TRUTH, data, {"total": "cumulative(infection)"}, until=60, forecast=5, runs=20, seed=1)
    samples = result.forecasts["total"].samples
    assert samples.shape == (20, 5)
    assert (np.diff(samples, prepend=data["total"].iloc[59]) >= 0).all()


@pytest.mark.parametrize(("people", "engine"), [(10**7, "counts"), (10**13, "leap")])
def test_a_forecast_is_exact_unless_that_would_take_long(people, engine, monkeypatch):
    used, start = [], ENGINES[engine].start
    monkeypatch.setattr(ENGINES[engine], "start", lambda *arguments: used.append(engine) or start(*arguments))
    truth = sir(people, people // 1000, end=30)
    data = pd.DataFrame({"day": np.arange(1, 9), "ill": solve(truth).series("I")[1:9].round()})
    result = fit(truth, data, {"ill": "I"}, ["beta", "I"], noise="poisson", forecast=10, runs=3, seed=1, starts=1)
    assert used == [engine] * 3
    assert result.forecasts["ill"].samples[:, -1] == pytest.approx(solve(truth).series("I")[18], rel=0.05)
