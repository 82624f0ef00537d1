import dataclasses
import json

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import abmepi
from abmepi import InputError, compare, simulate, solve
from abmepi.analysis.comparison.verdict import Band
from tests import by_hand
from tests.support import FALSE_ALARM, decay, model, sir


@pytest.mark.parametrize(("name", "runs"), [("congo-seird", 200), ("congo-hiv", 60)])
@pytest.mark.slow
def test_three_cities_agree_with_the_ode_and_with_the_equations_written_by_hand(name, runs):
    scenario = abmepi.load(name)
    ensemble, solution = simulate(scenario, runs=runs, seed=1), solve(scenario)
    assert compare(ensemble, solution).verdict == "agree"
    assert compare(ensemble, dataclasses.replace(solution, values=by_hand.counts(name))).verdict == "agree"


def test_one_first_case_differs():
    comparison = compare(simulate(abmepi.load("congo-patient-zero"), runs=60, seed=1))
    assert comparison.verdict == "differ"
    assert comparison.largest_gaps["Kinshasa"].fraction_of_peak < -0.3


@pytest.mark.parametrize("wrong", [{"beta": 1.05}, {"gamma": 0.525}])
def test_a_5_percent_error_in_a_rate_is_caught(wrong):
    scenario = sir(49_500, 500)
    assert compare(simulate(scenario, runs=60, seed=1)).verdict == "agree"
    assert compare(simulate(scenario.with_parameters(wrong), runs=60, seed=1), solve(scenario)).verdict == "differ"


CHAIN = model({"E": 200, "I": 0, "R": 0}, {"onset": ("E -> I", "0.5 * E"), "cure": ("I -> R", "0.3 * I")}, 60, 1)


@pytest.mark.parametrize(
    ("scenario", "runs", "repeats"),
    [
        (CHAIN, 30, 400),
        pytest.param(CHAIN, 200, 1000, marks=pytest.mark.slow),
        pytest.param(decay(0.5, people=5000, end=40, step=1), 30, 2000, marks=pytest.mark.slow),
        pytest.param(decay(1, people=3, end=20, step=0.5), 50, 2000, marks=pytest.mark.slow),
    ],
)
def test_the_band_covers_zero_on_a_linear_model_that_runs_empty(scenario, runs, repeats):
    all_runs, solution = simulate(scenario, runs=runs * repeats, seed=1), solve(scenario)
    assert all_runs.counts[:, -1, 0, 0].mean() < 1e-3
    covered = 0
    for values in np.split(all_runs.values, repeats):
        comparison = compare(dataclasses.replace(all_runs, values=values), solution)
        covered += (np.abs(comparison.gap) <= comparison.half_width).all()
    print(f"covered in {covered} of {repeats} repeats")
    assert stats.binom.cdf(covered, repeats, 0.95) > FALSE_ALARM


def band(gap, sd, runs):
    return Band(np.array([0.0, gap]), np.array([0.0, sd]), np.array([10.0, 10.0]), runs)


def test_the_half_width():
    assert band(0, 7, 50).half_width == pytest.approx(stats.t.ppf(1 - 0.05 / 4, 49) * np.array([0.02**0.5, 1]))


@pytest.mark.parametrize(
    ("gap", "sd", "runs", "verdict"),
    [
        (7, 7, 50, "agree"),
        (-8, 7, 50, "inconclusive"),
        (12, 7, 50, "inconclusive"),
        (-13, 7, 50, "differ"),
        (0, 0, 29, "inconclusive"),
        (0, 0, 30, "agree"),
        (50, 1, 5, "differ"),
    ],
)
def test_the_verdict(gap, sd, runs, verdict):
    assert band(gap, sd, runs).verdict() == verdict


@pytest.mark.parametrize(("gap", "verdict"), [(9.5, "agree"), (10.5, "differ")])
def test_the_runs_needed_are_enough_and_not_many_more(gap, verdict):
    needed = band(gap, 7, 50).runs_needed()
    assert band(gap, 7, needed).verdict() == verdict
    assert band(gap, 7, int(needed * 0.8)).verdict() == "inconclusive"
    assert band(10, 7, 50).runs_needed() is None


def test_the_tolerance_is_a_part_of_each_peak_and_at_least_one_person():
    comparison = compare(simulate(decay(1e-4, step=5), runs=2, seed=1), tolerance=0.1)
    assert comparison.allowed[0, 0].tolist() == [100, 1]


def test_the_ode_starts_from_the_rounded_state():
    scenario = sir(0.9865, 0.0135).scaled(200)
    comparison = compare(simulate(scenario, runs=2, seed=1), solve(scenario, method="rk4", dt=0.5))
    assert comparison.ode[0, 0].tolist() == [197, 3, 0]
    assert comparison.solution.method == "rk4"


def test_thinned_reports_are_matched_by_time():
    ensemble = simulate(sir(step=1), runs=3, seed=1)
    comparison = compare(ensemble, solve(sir(step=5)))
    assert "Only 9 of the 41" in comparison.caveat
    assert comparison.times.tolist() == list(range(0, 41, 5))
    assert np.array_equal(comparison.mean, ensemble.counts[:, ::5].mean(axis=0))
    assert comparison.to_frame()["time"].unique().tolist() == comparison.times.tolist()


def test_what_cannot_be_compared():
    ensemble = simulate(sir(), runs=2, seed=1)
    for arguments, words in [
        ({"solution": solve(decay(1))}, "same places and compartments"),
        ({"solution": solve(sir(end=20))}, "time.end"),
        ({"solution": solve(sir(step=1.01))}, "hardly be compared"),
        ({"tolerance": 5}, "fraction"),
        ({"ensemble": simulate(sir(), seed=1)}, "at least 2"),
    ]:
        with pytest.raises(InputError, match=words):
            compare(**{"ensemble": ensemble, **arguments})


def test_the_folder_holds_what_it_takes_to_repeat_the_comparison(tmp_path):
    comparison = compare(simulate(sir().with_parameters(beta=1.5), runs=3))
    comparison.save(tmp_path / "out")
    summary = json.loads((tmp_path / "out/summary.json").read_text())
    (tmp_path / "again.toml").write_text(summary["scenario"])
    again = simulate(abmepi.load(tmp_path / "again.toml"), runs=summary["runs"], seed=summary["seed"])
    assert pd.read_csv(tmp_path / "out/runs.csv")["I"].tolist() == again.series("I").ravel().tolist()
    assert pd.read_csv(tmp_path / "out/comparison.csv")["gap"].to_numpy() == pytest.approx(comparison.gap.ravel())
    assert (tmp_path / "out/comparison.png").read_bytes().startswith(b"\x89PNG")
