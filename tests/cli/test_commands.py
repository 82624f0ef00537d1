import contextlib
import io
import json
import os
import re
import signal
import subprocess
import sys
import time
from types import SimpleNamespace

import pandas as pd
import pytest

import abmepi
from abmepi.cli import app
from abmepi.runs.registry import ENGINES
from tests.fitting.cases import FLU, SCHOOL
from tests.support import sir


def table(done):
    return pd.read_csv(io.StringIO(done.stdout))


def test_help_loads_nothing_heavy():
    script = "import sys, abmepi.cli; abmepi.cli.app(['--help'], standalone_mode=False); print(*sys.modules)"
    loaded = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, check=True).stdout.split()
    assert not {"numpy", "numba", "mesa", "pandas", "matplotlib", "pydantic"} & set(loaded)


@pytest.mark.parametrize("command", ["simulate", "compare", "sweep", "variants"])
def test_a_new_engine_appears_in_the_help(command, monkeypatch, capsys):
    monkeypatch.setitem(ENGINES, "network", SimpleNamespace(summary="on a contact graph"))
    app([command, "--help"], standalone_mode=False)
    text = " ".join(capsys.readouterr().out.split())
    assert [name for name, engine in ENGINES.items() if f"{name}: {engine.summary}" not in text] == []


def test_list_names_every_builtin(abmepi_command):
    assert [line.split()[0] for line in abmepi_command("list").stdout.splitlines()] == abmepi.builtin_names()


def test_new_writes_a_commented_copy_and_never_overwrites(abmepi_command, tmp_path):
    abmepi_command("new", "mine", "--from", "congo-hiv")
    assert abmepi.load(tmp_path / "mine.toml") == abmepi.load("congo-hiv")
    assert "\n# " in (tmp_path / "mine.toml").read_text()
    assert "already exists" in abmepi_command("new", "mine.toml", status=2).stderr
    assert abmepi.load(tmp_path / "mine.toml") == abmepi.load("congo-hiv")


def test_solve_prints_the_table(abmepi_command):
    done = abmepi_command("solve", "sir.toml", "--set", "beta=3/2", "--scale", "2", "--method", "rk4", "--dt", "0.5")
    expected = abmepi.solve(sir(beta=1.5).scaled(2), method="rk4", dt=0.5)
    assert table(done)["I"].tolist() == pytest.approx(expected.series("I"), rel=1e-14)


def test_simulate_reports_the_seed_that_it_chose(abmepi_command, tmp_path):
    first = abmepi_command("simulate", "sir.toml", "--runs", "3")
    seed = re.search(r"--seed (\d+)", first.stderr)[1]
    assert not abmepi_command("simulate", "sir.toml", "--runs", "3", "--seed", seed, "--out", "again.csv").stdout
    assert (tmp_path / "again.csv").read_text() == first.stdout
    assert list(table(first)) == ["run", "time", "place", "S", "I", "R", "infection", "recovery"]


def test_compare_prints_a_verdict_and_writes_its_files(abmepi_command, tmp_path):
    done = abmepi_command("compare", "sir.toml", "--scale", "50", "--runs", "50", "--seed", "1", "--check")
    assert "Verdict: agree" in done.stdout
    names = {"report.html", "comparison.png", "comparison.csv", "ode.csv", "runs.csv", "summary.json"}
    assert {path.name for path in (tmp_path / "results/sir").iterdir()} == names


@pytest.mark.slow
def test_check_fails_on_anything_but_agreement(abmepi_command):
    done = abmepi_command("compare", "sir.toml", "--runs", "5", "--seed", "1", "--json", "--check", status=1)
    summary = json.loads(done.stdout)
    assert summary["verdict"] == "inconclusive"
    assert summary["runs_needed"] >= 30


@pytest.mark.slow
def test_compare_judges_another_programs_runs(abmepi_command, tmp_path):
    runs = abmepi.simulate(sir(9900, 100, gamma=0.4), runs=50, seed=1).to_frame().rename(columns={"I": "ill"})
    runs.to_csv(tmp_path / "theirs.csv", sep=";", decimal=",", index=False)
    options = ["--scale", "10", "--ensemble", "theirs.csv", "--column", "I=ill", "--check"]
    printed = " ".join(abmepi_command("compare", "sir.toml", *options, status=1).stdout.split())
    assert "Unexplained." in printed
    assert "The likely cause: gamma is about 0." in printed


@pytest.mark.slow
def test_fit_reads_a_spreadsheets_file_and_writes_its_folder(abmepi_command, tmp_path):
    SCHOOL.save(tmp_path / "school.toml")
    rows = "".join(f"{date:%d.%m.%Y};{count},0\n" for date, count in FLU.itertuples(index=False))
    (tmp_path / "flu.csv").write_text(f"Influenza, spring term;\n;\nDate;In_Bed\n{rows};\n", encoding="utf-8-sig")
    arguments = ["fit", "school.toml", "flu.csv", "--observe", "in_bed=I", "--estimate", "beta=0.1:,gamma"]
    estimates = json.loads(abmepi_command(*arguments, "--json").stdout)["estimates"]
    assert (estimates["beta"]["value"], estimates["gamma"]["value"]) == pytest.approx(
        (1.66922633, 0.44345024), rel=1e-5
    )
    assert (tmp_path / "results/school-fit/fitted.toml").exists()
    assert "error of no change" in abmepi_command(*arguments, "--until", "1978-01-29", "--runs", "20").stdout


@pytest.mark.slow
def test_a_place_name_is_printed_as_text(abmepi_command, tmp_path):
    sir().replace(places={"[bold]x[/red]": {"initial": {"S": 5}}}).save(tmp_path / "odd.toml")
    assert "[bold]x[/red]" in abmepi_command("compare", "odd.toml", "--runs", "2").stdout


def test_a_windows_pipe_gets_an_escape_for_what_it_cannot_carry(abmepi_command, monkeypatch):
    monkeypatch.setenv("PYTHONIOENCODING", "cp1252")
    assert "Wrote \\u03b2.toml" in abmepi_command("new", "β", "--from", "sir").stdout


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        (["solve", "sir.tom"], 'Did you mean "sir.toml"'),
        (["solve", "sir.toml", "--set", "bta=1"], 'Did you mean "beta"'),
        (["solve", "sir.toml", "--set", "beta"], "NAME=VALUE"),
        (["solve", "sir.toml", "--set", "beta=nan"], "sir.toml: parameters.beta"),
        (["solve", "sir.toml", "--scale", "-1"], "--scale"),
        (["solve", "sir.toml", "--out", "sir.toml"], "CSV"),
        (["simulate", "sir.toml", "--set", "gamma=-1", "--out", "runs.csv"], "sir.toml: transitions.recovery.rate"),
        (["simulate", "sir.toml", "--runs", "many"], "--runs"),
        (["compare", "sir.toml", "--out", "sir.toml"], "not a folder"),
        (["compare", "sir.toml", "--ensemble", "runs.csv", "--runs", "9"], "--runs: is for making runs"),
        (["solve", "sir.toml", "--out", "x" * 300 + ".csv"], "cannot be written"),
        (["new", "x", "--from", "congo-hvi"], 'Did you mean "congo-hiv"'),
    ],
)
def test_bad_input_gets_status_2_and_leaves_nothing(abmepi_command, tmp_path, arguments, words):
    done = abmepi_command(*arguments, status=2)
    assert words in done.stderr
    assert not done.stdout
    assert [path.name for path in tmp_path.iterdir()] == ["sir.toml"]


@pytest.mark.slow
@pytest.mark.skipif(os.name != "posix", reason="sends a POSIX signal")
def test_ctrl_c_while_writing_keeps_the_old_file(tmp_path):
    sir(50, 5, end=20_000).save(tmp_path / "long.toml")
    (tmp_path / "runs.csv").write_text("old")
    command = [sys.executable, "-m", "abmepi", "simulate", "long.toml", "--runs", "400", "--out", "runs.csv"]
    with subprocess.Popen(command, cwd=tmp_path, stderr=subprocess.PIPE, text=True) as process:
        while process.poll() is None and not list(tmp_path.glob(".*.part")):
            time.sleep(0.01)
        process.send_signal(signal.SIGINT)
        assert process.communicate()[1].endswith("Stopped.\n")
    assert process.returncode == 130
    assert (tmp_path / "runs.csv").read_text() == "old"
    assert not list(tmp_path.glob(".*.part"))


@pytest.mark.slow
def test_solve_estimates_its_error_and_draws(abmepi_command, tmp_path):
    done = abmepi_command("solve", "sir.toml", "--method", "heun", "--dt", "0.5", "--estimate-error", "--plot", "a.svg")
    assert f"Largest estimated error in I: {table(done)['error(I)'].abs().max():.4g}" in done.stderr
    assert "<svg" in (tmp_path / "a.svg").read_text()


@pytest.mark.slow
def test_simulate_draws(abmepi_command, tmp_path):
    abmepi_command("simulate", "lotka-volterra", "--scale", "1000", "--plot", "runs.png", "--out", "runs.csv")
    assert (tmp_path / "runs.png").read_bytes().startswith(b"\x89PNG")


def test_analyze_prints_the_equilibria(abmepi_command):
    printed = abmepi_command("analyze", "lotka-volterra-logistic").stdout
    assert "1. stable spiral (the solution comes here)\n   X = 1, Y = 1\n   eigenvalues: -0.125 ± 0.9922i" in printed
    summary = json.loads(abmepi_command("analyze", "sis", "--json").stdout)
    assert (summary["r0"], summary["growth_rate"]) == pytest.approx((5, 0.04))
    assert "Does not apply" in printed
    assert summary["equilibria"][0]["counts"]["all"]["I"] == pytest.approx(80_000)


@pytest.mark.slow
def test_sweep_prints_a_table_and_draws(abmepi_command, tmp_path):
    arguments = ["--vary", "beta=0.6:1.2:3", "--runs", "4", "--engine", "leap", "--plot", "sweep.png"]
    done = abmepi_command("sweep", "sir.toml", *arguments)
    assert table(done)["beta"].tolist() == [0.6, 0.9, 1.2]
    assert "approximate" in done.stderr
    assert (tmp_path / "sweep.png").exists()
    assert "LOW:HIGH:N" in abmepi_command("sweep", "sir.toml", "--vary", "beta=1:2", status=2).stderr


@pytest.mark.slow
def test_simulate_summarises_a_folder(abmepi_command):
    done = abmepi_command("simulate", "sir.toml", "--runs", "9", "--seed", "1", "--folder", "runs", "--summary")
    assert table(done)["mean"].tolist() == pytest.approx(abmepi.simulate(sir(), runs=9, seed=1).mean.ravel())


@pytest.mark.slow
@pytest.mark.skipif(os.name != "posix", reason="needs a pseudo-terminal")
def test_a_terminal_is_told_of_compiling_only_when_it_happens(tmp_path):
    def told():
        ours, theirs = os.openpty()
        environment = os.environ | {"ABMEPI_CACHE_DIR": str(tmp_path)}
        command, text = [sys.executable, "-m", "abmepi", "simulate", "sir", "--seed", "1"], b""
        with subprocess.Popen(command, stdout=subprocess.DEVNULL, stderr=theirs, env=environment) as process:
            os.close(theirs)
            with contextlib.suppress(OSError):  # which is how Linux ends a terminal's output
                while more := os.read(ours, 1000):
                    text += more
        os.close(ours)
        assert process.returncode == 0
        return b"Compiling" in text

    assert [told(), told()] == [True, False]


def test_end_and_step_replace_the_scenarios_times(abmepi_command):
    rows = abmepi_command("solve", "dengue", "--end", "2024-01-15", "--step", "7").stdout.splitlines()[1:]
    assert [row.split(",")[1] for row in rows] == ["2024-01-01", "2024-01-08", "2024-01-15"]
    assert "--step: should be greater than 0" in abmepi_command("solve", "sir", "--step", "0", status=2).stderr
    assert "--end: should be a time, or a date" in abmepi_command("analyze", "sir", "--end", "May", status=2).stderr
