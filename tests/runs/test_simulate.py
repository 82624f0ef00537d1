import csv
import datetime

import numpy as np
import pandas as pd
import pytest

import abmepi
from abmepi import AbmepiWarning, InputError, simulate
from abmepi.base import limits
from abmepi.engines.agents.run import AgentRun
from abmepi.engines.size import estimate_size
from abmepi.system import lower
from tests.support import decay, model, sir, towns


@pytest.mark.parametrize("engine", ["agents", "mesa", "counts", "leap"])
def test_a_run_depends_on_neither_the_workers_nor_the_other_runs(engine):
    scenario = abmepi.load("congo-seird").scaled(0.002)
    one, two = (simulate(scenario, runs=6, seed=1, engine=engine, workers=workers) for workers in (1, 2))
    assert np.array_equal(one.values, two.values)
    assert np.array_equal(one.values[:2], simulate(scenario, runs=2, seed=1, engine=engine, workers=1).values)
    assert len({run.tobytes() for run in one.values}) == 6


def test_a_chosen_seed_repeats_the_runs_and_another_does_not():
    first = simulate(sir(), runs=2)
    assert np.array_equal(first.values, simulate(sir(), runs=2, seed=first.seed).values)
    assert not np.array_equal(first.values[1], simulate(sir(), runs=2, seed=first.seed + 1).values[0])


def test_progress_counts_up_to_the_runs():
    seen = []
    simulate(sir(), runs=5, seed=1, progress=seen.append)
    assert seen == [1, 2, 3, 4, 5]


@pytest.mark.parametrize(
    ("fractions", "scale", "people"),
    [([0.35, 0.65, 0], 1000, [350, 650, 0]), ([1 / 3] * 3, 100, [34, 33, 33]), ([0.26, 0.26, 0.48], 10, [3, 2, 5])],
)
def test_scaling_rounds_by_largest_remainder(fractions, scale, people):
    scenario = model(dict(zip("SIR", fractions, strict=True))).scaled(scale)
    assert simulate(scenario, seed=1).counts[0, 0, 0].tolist() == people


def test_a_count_that_is_scaled_away_is_pointed_out():
    with pytest.warns(AbmepiWarning, match='"I" in "Cameroon" rounds from 0.01 to nobody'):
        simulate(abmepi.load("congo-patient-zero").scaled(0.01), seed=1)


@pytest.mark.parametrize(
    ("scenario", "options", "words"),
    [
        (sir(0.99, 0.01), {}, r"initial\.S: 0\.99 is not a whole number.*--scale"),
        (decay(-0.5), {}, r"transitions\.recovery\.rate: .* is negative \(-500\) at t = 0"),
        (decay("0.1 - t / 50"), {}, r"recovery.* is negative .* at t = 5"),
        (decay({"steps": [[0, 0.1], [3, -1]]}), {"runs": 9}, r"recovery.* is negative .* at t = 3,"),
        (model({"X": 1}, {"birth": ("X -> 3 X", "X * (4 - X)")}), {}, r"birth.* is negative .* with X = 5"),
        (model({"X": 3}, {"death": ("X ->", "X / (X - 1)")}, end=99), {}, r"death.* not a finite number"),
        (model({"X": 9}, {"birth": ("X -> 2 X", "X")}, end=1000), {}, r"transitions\.birth: .* would grow beyond"),
        (model({"X": 9}, {"birth": ("X -> 2 X", "X^2")}), {}, r"transitions\.birth: .* would grow beyond"),
        (model({"S": 9, "I": 0}, {"a": ("S -> I", "1e12 * S"), "b": ("I -> S", "1e12 * I")}), {}, "events"),
        (towns({"A": 1e6, "B": 0}, {"AB": 1e5, "BA": 1e5}), {}, "events"),
        (
            model({"S": 9, "I": 0}, {"a": ("S -> I", "1e12 * S"), "b": ("I -> S", "1e12 * I")}).replace(
                places={str(n): {"initial": {"S": 9}} for n in range(300)}
            ),
            {},
            "would take about",
        ),
        (sir(10**12), {}, "people, beyond"),
        (sir(10**7), {"engine": "mesa"}, "people, beyond"),
        (sir(), {"runs": 10**8}, "rows"),
        (sir(), {"runs": 0}, "runs"),
        (sir(), {"workers": 0}, "workers"),
        (sir(), {"seed": -1}, "seed"),
        (sir(), {"engine": "agent"}, 'Did you mean "agents"'),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_refusal(scenario, options, words):
    with pytest.raises(InputError, match=words):
        simulate(scenario, **{"seed": 1, **options})


@pytest.mark.parametrize("engine", ["counts", "leap"])
def test_every_engine_names_a_rate_that_turns_negative_and_excuses_rounding(engine):
    with pytest.raises(InputError, match=r"birth.* is negative .* with X = 5"):
        simulate(model({"X": 1}, {"birth": ("X -> 3 X", "X * (4 - X)")}), runs=20, seed=1, engine=engine)
    with pytest.raises(InputError, match=r"recovery.* is negative .* at t = 3,"):
        simulate(decay({"steps": [[0, 0.1], [3, -1]]}), seed=1, engine=engine)
    assert 0.3 - 3 * 0.1 < 0
    levelling = model({"X": 1}, {"birth": ("X -> 2 X", "X * (0.3 - X * 0.1)")}, end=500)
    assert (simulate(levelling, runs=20, seed=1, engine=engine).series("X")[:, -1] == 3).all()


def test_a_runaway_that_the_ode_does_not_foresee_is_stopped():
    # The mean field rests at 100. Runs that stray above 105 take off.
    transitions = {"arrival": ("-> X", 100), "death": ("X ->", "X"), "birth": ("X -> 2 X", "5 * X * (X > 105)")}
    with pytest.raises(InputError, match=r"grew by t = .* 50,000 people"):
        list(
            AgentRun(lower(model({"X": 100}, transitions, end=100)), 1, 0, np.zeros((2, 1, 4), int), 50_000).advance(1)
        )


@pytest.mark.parametrize("engine", ["agents", "counts"])
def test_endless_events_that_the_ode_does_not_foresee_are_stopped(monkeypatch, engine):
    monkeypatch.setattr(limits, "STEPS", 100_000)
    scenario = model({"X": 100}, {"a": ("-> X", 100), "b": ("X ->", "X"), "c": ("X -> X", "1e9 * X * (X > 105)")})
    assert estimate_size(lower(scenario)).events < limits.STEPS
    with pytest.raises(InputError, match="has reached only"):
        simulate(scenario, seed=1, engine=engine)


def test_the_table():
    scenario = towns({"A": 5, "B": 0}, {"AB": 1}).replace(
        time={"end": 2, "start": datetime.date(2020, 2, 28)}, transitions={"death": {"flow": "S ->", "rate": "S"}}
    )
    ensemble = simulate(scenario, runs=2, seed=1)
    frame = ensemble.to_frame()
    assert list(frame) == ["run", "time", "date", "place", "S", "death"]
    assert frame.iloc[0].tolist() == [0, 0, pd.Timestamp("2020-02-28"), "A", 5, 0]
    assert frame.iloc[-1].tolist() == [1, 2, pd.Timestamp("2020-03-01"), "B", *ensemble.values[1, 2, 1]]


def test_csv_has_full_precision_and_no_formulas(tmp_path):
    places = {name: {"initial": {"I": 10}} for name in ["=1+1", 'Saint-Denis, "Réunion"']}
    solution = abmepi.solve(decay(0.1).replace(places=places))
    solution.to_csv(tmp_path / "ode.csv")
    with (tmp_path / "ode.csv").open(encoding="utf-8", newline="") as file:
        rows = list(csv.DictReader(file))
    assert [row["place"] for row in rows[:2]] == ["'=1+1", 'Saint-Denis, "Réunion"']
    assert float(rows[-1]["I"]) == solution.counts[-1, -1, 0]


def test_a_long_csv_has_one_header_and_one_form_of_date(tmp_path):
    time = {"end": 50_001, "unit": "hour", "start": "2020-01-01"}
    abmepi.solve(decay(0).replace(time=time)).to_csv(tmp_path / "ode.csv")
    frame = pd.read_csv(tmp_path / "ode.csv")
    assert frame["time"].tolist() == list(range(50_002))
    assert set(frame["date"].str.len()) == {19}


@pytest.mark.parametrize("engine", ["agents", "counts"])
@pytest.mark.parametrize("factor", ["if(B >= 300, -1, 1)", "(1 - 1.5 * floor(B / 300))", "if(B == 300, -1, 1)"])
def test_a_rate_that_jumps_below_zero_at_a_whole_count_is_no_rounding_error(engine, factor):
    with pytest.raises(InputError, match=r"is negative.*B = 300"):
        simulate(model({"A": 1000, "B": 0}, {"change": ("A -> B", f"A * {factor}")}), seed=1, engine=engine)


@pytest.mark.parametrize("rate", ["0.2 * (1 - p - q) * I", "0.2 * rest * I"])
def test_a_rate_that_is_zero_but_for_rounding_never_fires(rate):
    transitions = {"infection": ("S -> I", "S * I / N"), "other": ("-> R", rate)}
    scenario = model({"S": 990, "I": 10, "R": 0}, transitions, parameters={"p": 0.8, "q": 0.2, "rest": "1 - p - q"})
    assert abmepi.solve(scenario).series("other").sum() == pytest.approx(0, abs=1e-9)
    assert simulate(scenario, runs=3, seed=1).series("other").sum() == 0
