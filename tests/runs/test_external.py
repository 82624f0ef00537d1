import numpy as np
import pandas as pd
import pytest

from abmepi import AbmepiWarning, InputError, compare, read_runs, simulate
from tests.support import sir

VILLAGE = sir(48, 2, end=60)
TOWNS = sir(end=10).replace(
    places={"=Port": {"initial": {"S": 90, "I": 10}}, "007": {"initial": {"S": 50}}},
    travel={"routes": [{"from": "=Port", "to": "007", "rate": 0.05}]},
    time={"end": 10, "start": "2024-02-25"},
)


@pytest.fixture(scope="module")
def village():
    return simulate(VILLAGE, runs=6, seed=1)


@pytest.fixture(scope="module")
def towns():
    return simulate(TOWNS, runs=4, seed=1)


def test_our_own_table_comes_back_whole(towns, tmp_path):
    towns.to_csv(tmp_path / "runs.csv")
    assert np.array_equal(read_runs(tmp_path / "runs.csv", TOWNS).values, towns.values)


def side_by_side(frame):
    wide = frame.pivot(index=["run", "time"], columns="place", values=["S", "I", "R"])
    return wide.set_axis([f"{place}_{name}" for name, place in wide.columns], axis=1)


@pytest.mark.parametrize(
    ("change", "options"),
    [
        (lambda f: f.sort_values(["run", "I", "place"]), {}),
        (lambda f: f.drop(columns="time"), {}),
        (lambda f: f.rename(columns={"S": "Susceptible", "I": " infected", "run": "Replicate", "place": "City"}), {}),
        (lambda f: f.rename(columns={"I": "ill", "time": "when"}), {"columns": {"I": "ill", "time": "when"}}),
        (lambda f: f.assign(Step=f["time"] * 4).drop(columns=["time", "date"]), {"step_length": 0.25}),
        (lambda f: f.assign(time=f["time"] * (1 + 1e-9)), {}),
        (lambda f: pd.concat([f, f.assign(time=f["time"] + 0.5, I=0)]), {}),
        (lambda f: pd.concat([f, f]), {}),
        (lambda f: f[f["time"] > 0], {}),
        (lambda f: f.replace({"place": {"=Port": "=port."}}), {}),
        (lambda f: pd.concat([f.assign(arm="a"), f.assign(arm="b", I=0)]), {"where": {"arm": "a"}}),
        (side_by_side, {}),
    ],
)
def test_other_layouts_give_the_same_runs(towns, change, options):
    assert np.array_equal(read_runs(change(towns.to_frame()), TOWNS, **options).counts, towns.counts)


@pytest.mark.parametrize(
    ("change", "words"),
    [
        (lambda f: f.drop(index=29), 'run "1" has no row for t = 3 in "007"'),
        (lambda f: f[f["time"] != 4], "no row for t = 4"),
        (lambda f: f[(f["run"] != 2) | (f["time"] < 7)], 'run "2" stops at t = 6, when something could still happen'),
        (lambda f: f.assign(I=f["I"].mask(f.index == 5)), 'row 6, column "I": is blank'),
        (lambda f: f.assign(I=f["I"] - 1), "is not a count"),
        (lambda f: f.assign(run=f["run"] // 2), "same run, time and place"),
        (lambda f: f.drop(columns="R"), "--column R=HEADER"),
        (lambda f: f.drop(columns="run"), "--column run=HEADER"),
        (lambda f: f.drop(columns="place"), "the scenario has 2"),
        (lambda f: f.replace({"place": {"007": "7"}}), '"7" is not a place'),
        (lambda f: f.assign(time=f["time"] + 0.3), "none after 0 is a report time"),
        (lambda f: f.assign(Step=f["time"] * 10).drop(columns=["time", "date"]), "--step-length"),
        (lambda f: f.assign(Beta=1 + f["run"] // 2), 'different values of "Beta"'),
        (lambda f: f.assign(time=f["time"].mask(f.index == 8, 20200104)), "row 9.*lies far beyond"),
        (lambda f: f.to_numpy(), "should be a file"),
    ],
)
def test_what_would_bias_the_mean_is_refused(towns, change, words):
    with pytest.raises(InputError, match=words):
        read_runs(change(towns.to_frame()), TOWNS)


def test_runs_that_stop_when_the_outbreak_is_over_keep_their_last_counts(village):
    frame = village.to_frame()
    short = frame[frame.groupby("run")["I"].shift(fill_value=1) > 0]
    assert short["time"].max() < 60
    with pytest.warns(AbmepiWarning, match=r"6 run\(s\) stop early"):
        assert np.array_equal(read_runs(short, VILLAGE).values, village.values)
    later = {"import": {"flow": "S -> I", "rate": "(t > 59) * S"}}
    with pytest.raises(InputError, match="could still happen"):
        read_runs(short, VILLAGE.replace(transitions={**VILLAGE.transitions, **later}))


@pytest.mark.parametrize(
    ("kept", "times"), [("time % 7 == 0 or time == 60", [*range(0, 60, 7), 60]), ("time <= 3", range(4))]
)
def test_fewer_reports_are_compared_as_they_are(village, kept, times):
    with pytest.warns(AbmepiWarning, match="only those times"):
        runs = read_runs(village.to_frame().query(kept), VILLAGE)
    assert np.array_equal(compare(runs).mean, village.counts[:, list(times)].mean(axis=0))


def test_the_final_size_is_right_without_sound_columns_of_events(village):
    frame = village.to_frame()
    runs = read_runs(frame.assign(infection=frame.groupby("run")["infection"].cumsum()), VILLAGE)
    size = next(outcome for outcome in compare(runs).outcomes if outcome.name == "final size")
    assert size.mean == pytest.approx(village.series("infection").sum(axis=1).mean())


def test_their_table_is_never_overwritten(village, tmp_path):
    for name in ("runs.csv", "ode.csv"):
        village.to_frame().to_csv(tmp_path / name, sep=";")
    before = (tmp_path / "runs.csv").read_text()
    with pytest.raises(InputError, match="would be overwritten"):
        compare(read_runs(tmp_path / "ode.csv", VILLAGE)).save(tmp_path)
    compare(read_runs(tmp_path / "runs.csv", VILLAGE)).save(tmp_path)
    assert (tmp_path / "runs.csv").read_text() == before
