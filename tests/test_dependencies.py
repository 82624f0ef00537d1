"""A quick use of the dependencies whose own tests take long. CI also runs these at the lowest allowed versions."""

import runpy
from pathlib import Path

import numpy as np
import pytest

import abmepi
from abmepi.cli import app
from tests.fitting.cases import FLU, SCHOOL
from tests.support import sir

OPTIONS = {"runs": 4, "seed": 1}


def test_the_lowest_versions_are_the_bounds_and_the_pins_become_caps():
    lowest = runpy.run_path(str(Path(__file__).parents[1] / ".ci/lowest_versions.py"))["lowest"]
    project = '[project]\ndependencies = ["a-b[c]>=1.2,<2", "{}"]\noptional-dependencies.more = ["e>=3", "f<2"]'
    assert list(lowest(project.format("d>=4"), "g==5")) == ["a-b==1.2", "d==4", "e==3", "g<=5"]
    with pytest.raises(SystemExit, match='"d" needs a lower bound'):
        list(lowest(project.format("d"), ""))


@pytest.mark.slow
def test_typer_rich_and_scipy_run_a_fit(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    SCHOOL.save("school.toml")
    FLU.to_csv("flu.csv", index=False)
    app(["fit", "--help"], standalone_mode=False)
    assert "--observe" in capsys.readouterr().out
    app(["fit", "school.toml", "flu.csv", "--observe", "in_bed=I", "--estimate", "beta,gamma"], standalone_mode=False)
    assert "1.669" in capsys.readouterr().out


@pytest.mark.slow
def test_loky_runs_mesa_models_in_other_processes():
    here, there = (abmepi.simulate(sir(), engine="mesa", workers=workers, **OPTIONS) for workers in (1, 2))
    assert np.array_equal(here.values, there.values)


@pytest.mark.slow
def test_dask_makes_the_same_runs(tmp_path):
    distributed = pytest.importorskip("distributed")
    loopback = {"protocol": "tcp://", "host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
    with distributed.Client(processes=False, local_directory=str(tmp_path), **loopback) as client:
        there = abmepi.simulate(sir(), scheduler=client, **OPTIONS)
    assert np.array_equal(there.values, abmepi.simulate(sir(), **OPTIONS).values)
