"""Saving over files that are open in another program, which Windows can neither replace nor remove."""

import base64
import os
from pathlib import Path

import pytest

import abmepi
from abmepi import AbmepiWarning, InputError
from abmepi.cli import app
from tests.fitting.cases import FLU, SCHOOL, fit
from tests.support import sir


@pytest.fixture
def hold_open(monkeypatch):
    """Fills files with "old", and from then on refuses to replace or remove them."""
    held, replace, unlink = set(), os.replace, os.unlink

    def check(path):
        if Path(path).resolve() in held:
            raise PermissionError(13, "Access is denied")

    monkeypatch.setattr(os, "replace", lambda source, target: check(target) or replace(source, target))
    monkeypatch.setattr(os, "unlink", lambda path, **options: check(path) or unlink(path, **options))

    def hold_open(*paths):
        for path in paths:
            path.write_text("old")
            held.add(path.resolve())

    return hold_open


def comparison():
    return abmepi.compare(abmepi.simulate(sir(9900, 100), runs=40, seed=1))


def test_a_table_takes_the_first_free_name_and_says_so(hold_open, tmp_path):
    hold_open(tmp_path / "ode.csv")
    (tmp_path / "ode-2.csv").write_text("mine")
    with pytest.warns(AbmepiWarning, match=r"ode\.csv cannot be replaced.*ode-3\.csv") as caught:
        abmepi.solve(sir()).to_csv(tmp_path / "ode.csv")
    assert caught[0].filename == __file__
    found = {path.name: path.read_text()[:4] for path in tmp_path.iterdir()}
    assert found == {"ode.csv": "old", "ode-2.csv": "mine", "ode-3.csv": "time"}


@pytest.mark.slow
@pytest.mark.parametrize(
    "make",
    [comparison, lambda: fit(SCHOOL, FLU, {"in_bed": "I"}), lambda: abmepi.line_list(sir(), seed=1)],
    ids=["comparison", "fit", "line list"],
)
def test_every_file_of_a_result_is_saved_and_its_true_path_is_returned(hold_open, tmp_path, make):
    result = make()
    usual = result.save(tmp_path)
    contents = [path.read_bytes() for path in usual]
    hold_open(*usual)
    with pytest.warns(AbmepiWarning, match="cannot be replaced") as caught:
        written = result.save(tmp_path)
    assert written == [path.with_stem(f"{path.stem}-2") for path in usual]
    assert len(caught) == len(usual)
    assert [path.read_bytes() for path in written] == contents
    assert {path.read_text() for path in usual} == {"old"}
    assert set(tmp_path.iterdir()) == {*usual, *written}


@pytest.mark.slow
def test_compare_keeps_its_summary_and_names_what_it_wrote(hold_open, tmp_path, capsys):
    hold_open(tmp_path / "runs.csv", tmp_path / "comparison.png")
    with pytest.warns(AbmepiWarning, match="cannot be replaced"):
        app(["compare", "sir", "--runs", "2", "--seed", "1", "--json", "--out", str(tmp_path)], standalone_mode=False)
    names = "report.html, comparison-2.png, comparison.csv, ode.csv, runs-2.csv, summary.json"
    assert f"Wrote {tmp_path}: {names}" in capsys.readouterr().err
    assert all((tmp_path / name).exists() for name in names.split(", "))
    assert base64.b64encode((tmp_path / "comparison-2.png").read_bytes()) in (tmp_path / "report.html").read_bytes()


def test_a_stale_file_that_stays_is_not_said_to_be_written(hold_open, tmp_path):
    hold_open(tmp_path / "seeding.csv")  # a single place has none
    with pytest.warns(AbmepiWarning, match=r"seeding\.csv cannot be removed.*earlier result"):
        written = abmepi.line_list(sir(), seed=1).save(tmp_path)
    assert set(tmp_path.iterdir()) - set(written) == {tmp_path / "seeding.csv"}


def test_a_run_folders_file_is_never_renamed(hold_open, tmp_path):
    folder = abmepi.save_runs(sir(), tmp_path, runs=1, seed=1)
    reports, before = folder.to_ensemble().values, set(tmp_path.iterdir())
    hold_open(*tmp_path.glob("*.parquet"))
    with pytest.raises(InputError, match="cannot be written: Access is denied"):
        folder.commit(range(1), reports)
    assert set(tmp_path.iterdir()) == before
