"""A program written for a release keeps working, and what a release stored opens whole. Each folder here is one."""

import json
import warnings
from pathlib import Path

import numpy as np
import pytest

import abmepi
from tests.released import record

FOLDERS = sorted(path.parent for path in Path(__file__).parent.glob("*/facts.json"))
pytestmark = pytest.mark.parametrize("folder", FOLDERS, ids=lambda folder: folder.name)


def facts(folder):
    return json.loads((folder / "facts.json").read_text())


def can_be_called_as_before(old, new):
    """Every old argument keeps its kind, default and position, and every new one may be left out."""
    by_position = [each for each in old if each[1].startswith("POSITIONAL")]
    added = [each for each in new if each not in old]
    are_optional = all(default is not None or kind.startswith("VAR") for _, kind, default in added)
    return all(each in new for each in old) and new[: len(by_position)] == by_position and are_optional


def test_every_name_is_still_there_and_takes_the_same_arguments(folder):
    old, new = facts(folder)["names"], record.names()
    assert old.keys() - new.keys() == set()
    assert [name for name in old if old[name] and not can_be_called_as_before(old[name], new[name])] == []


def test_every_command_has_its_flags(folder):
    new = record.flags()
    assert [(name, flag) for name, old in facts(folder)["flags"].items() for flag in old if flag not in new[name]] == []


@pytest.mark.filterwarnings("ignore::abmepi.AbmepiWarning")
def test_the_json_files_have_their_keys(folder):
    new = record.json_keys()
    assert [
        (name, key) for name, old in facts(folder)["json_keys"].items() for key in old if key not in new[name]
    ] == []


def test_a_scenario_file_means_the_same(folder):
    scenario = abmepi.load(folder / "scenario.toml")
    assert scenario == record.scenario()
    assert abmepi.solve(scenario).values[-1] == pytest.approx(np.array(facts(folder)["ode"]), rel=1e-6)


def test_a_run_folder_opens_whole(folder):
    assert abmepi.RunFolder(folder / "runs").to_ensemble().values.tolist() == facts(folder)["runs"]


def test_a_saved_model_opens_whole_and_runs_to_its_end(folder):
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", ".*was saved by abmepi", abmepi.AbmepiWarning)
        model, old = record.Ward.load(folder / "model.npz"), facts(folder)
    assert (model.history.tolist(), record.onsets(model)) == (old["history"], old["onsets"])
    assert len(model.line_list().to_frame()) == old["moves"] > 0
    model.run_model()
    assert (model.t, len(model.agents), model.history[-1, :, :4].sum()) == (12, 86, 86)
