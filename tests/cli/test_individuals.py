"""`line-list` and `--model`, as real commands."""

import io
import json
from functools import partial
from pathlib import Path

import pandas as pd
import pytest

import abmepi
from abmepi import InputError
from abmepi.base.user_models import as_option
from abmepi.cli.model_loading import load_model
from tests.abm.own_models import Vaccinee
from tests.cli.conftest import abmepi_command  # noqa: F401 - a fixture
from tests.support import sir

MODELS = str(Path(__file__).parents[1] / "abm" / "own_models.py")


@pytest.mark.slow
def test_line_list_prints_the_table_or_writes_a_folder(abmepi_command, tmp_path):  # noqa: F811
    table = pd.read_csv(io.StringIO(abmepi_command("line-list", "sir.toml", "--seed", "1", "--run", "2").stdout))
    assert table["infector"].count() == abmepi.simulate(sir(), runs=3, seed=1).series("infection")[2].sum()
    abmepi_command("line-list", "sir.toml", "--out", "lines")
    assert {"line-list.csv", "tree.graphml", "transmission.png"} < {
        path.name for path in (tmp_path / "lines").iterdir()
    }


@pytest.mark.slow
def test_a_model_from_a_file_runs_in_other_processes(abmepi_command):  # noqa: F811
    options = ["sir.toml", "--model", f"{MODELS}:Vaccinee", "--runs", "30", "--seed", "1", "--workers", "2"]
    table = pd.read_csv(io.StringIO(abmepi_command("simulate", *options).stdout))
    assert table["R"].tolist() == abmepi.simulate(sir(), runs=30, seed=1, model=Vaccinee).series("R").ravel().tolist()
    summary = json.loads(abmepi_command("compare", *options, "--json").stdout)
    assert (summary["model"], summary["causes"][0]["name"]) == ("Vaccinee", "behaviour")
    assert "--folder" in abmepi_command("simulate", *options, "--folder", "runs", status=2).stderr


def test_the_class_is_found_or_asked_for(tmp_path):
    assert load_model(MODELS).__name__ == "Village"
    (tmp_path / "empty.py").write_text("from abmepi import Person\n")
    for option, message in [
        (f"{MODELS}:Vilage", 'Did you mean "Village"'),
        (str(tmp_path / "empty.py"), "It has none"),
        ("Village", "is not a Python file"),
    ]:
        with pytest.raises(InputError, match=message):
            load_model(option)


def test_a_model_knows_its_file_and_an_unused_person_is_pointed_out(tmp_path):
    path = tmp_path / "my model.py"
    path.write_text("import abmepi\nclass Careful(abmepi.Person): pass\nclass Town(abmepi.EpidemicModel): pass\n")
    with pytest.warns(abmepi.AbmepiWarning, match="person_class = Careful"):
        assert as_option(load_model(str(path))) == "'my model.py:Town'"
    assert as_option(partial(Vaccinee)) == "own_models.py:Vaccinee"


def test_a_saved_model_is_not_taken_for_a_scenario(tmp_path):
    abmepi.EpidemicModel(sir(), rng=1).save(tmp_path / "model.npz")
    with pytest.raises(InputError, match="is a saved model"):
        abmepi.load(tmp_path / "model.npz")


def test_an_exception_in_a_model_is_no_failed_check(abmepi_command, tmp_path):  # noqa: F811
    (tmp_path / "typo.py").write_text("coverge\n")
    assert "NameError" in abmepi_command("compare", "sir.toml", "--model", "typo.py", "--check", status=3).stderr
