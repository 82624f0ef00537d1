import errno
import json
import os
import shutil
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import abmepi
from abmepi import InputError, RunFolder, save_runs, simulate
from tests.support import sir

OPTIONS = {"runs": 40, "seed": 1}


def contents(folder):
    return {path.name: path.read_bytes() for path in folder.iterdir()}


def test_the_folder_holds_the_ensemble(tmp_path):
    scenario = sir().replace(time={"end": 9, "start": "2020-01-01"})
    save_runs(scenario, tmp_path, **OPTIONS)
    ensemble, opened = simulate(scenario, **OPTIONS), RunFolder(tmp_path)
    assert (opened.scenario, opened.seed, opened.engine, opened.runs) == (scenario, 1, "agents", 40)
    assert np.array_equal(opened.to_ensemble().values, ensemble.values)
    assert opened.to_summary().to_frame().equals(abmepi.summarize(scenario, **OPTIONS).to_frame())
    pd.testing.assert_frame_equal(pd.read_parquet(tmp_path), ensemble.to_frame(), check_dtype=False)
    manifest = json.loads((tmp_path / "_manifest.json").read_text())
    assert (manifest["format"], manifest["version"]) == (1, abmepi.__version__)


def test_after_a_full_disk_it_resumes_with_its_own_seed(tmp_path, monkeypatch):
    writes, sync = iter(range(6)), os.fsync

    def fill_up(descriptor):
        if next(writes, None) is None:
            raise OSError(errno.ENOSPC, "No space left on device")
        sync(descriptor)

    with monkeypatch.context() as patch:
        patch.setattr(os, "fsync", fill_up)
        with pytest.raises(InputError, match="No space left"):
            save_runs(sir(), tmp_path / "cut", runs=40)
    with pytest.raises(InputError, match="lacks 30 of its 40 runs"):
        RunFolder(tmp_path / "cut").to_ensemble()
    seen = []
    seed = save_runs(sir(), tmp_path / "cut", runs=40, progress=seen.append).seed
    assert seen == list(range(12, 41, 2))
    save_runs(sir(), tmp_path / "whole", runs=40, seed=seed, workers=1)
    assert contents(tmp_path / "cut") == contents(tmp_path / "whole")


@pytest.mark.slow
def test_after_kill_9_the_same_command_finishes_it(tmp_path):
    command = [sys.executable, "-m", "abmepi", "simulate", "sird", "--runs", "100", "--seed", "1", "--folder", "cut"]
    with subprocess.Popen(command, cwd=tmp_path) as process:
        while process.poll() is None and len(list(tmp_path.glob("cut/*.parquet"))) < 2:
            time.sleep(0.005)
        process.kill()
    assert RunFolder(tmp_path / "cut").missing_chunks()
    (tmp_path / "cut" / ".runs-0000000096.parquet.0123abcd.part").write_text("half")
    subprocess.run(command, cwd=tmp_path, check=True)
    save_runs(abmepi.load("sird"), tmp_path / "whole", runs=100, seed=1)
    assert contents(tmp_path / "cut") == contents(tmp_path / "whole")


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"seed": 2}, "seed = 1, not 2"),
        ({"runs": 41}, "runs = 40, not 41"),
        ({"engine": "counts"}, "engine = agents, not counts"),
        ({"scenario": sir(beta=1.01)}, "another scenario"),
        ({"scenario": sir().scaled(2)}, "another scenario"),
    ],
)
def test_a_folder_from_other_inputs_is_refused(tmp_path, change, words):
    save_runs(sir(), tmp_path, **OPTIONS)
    before = contents(tmp_path)
    with pytest.raises(InputError, match=words):
        save_runs(**{"scenario": sir(), "folder": tmp_path, **OPTIONS, **change})
    assert contents(tmp_path) == before


@pytest.mark.parametrize("changed", ["VERSION", "RUNS_DIGEST"])
def test_other_code_may_read_a_folder_but_not_add_to_it(tmp_path, monkeypatch, changed):
    save_runs(sir(), tmp_path, **OPTIONS)
    monkeypatch.setattr(f"abmepi.runs.folder.{changed}", "99")
    assert save_runs(sir(), tmp_path, **OPTIONS).to_ensemble().runs == 40
    (tmp_path / "runs-0000000002.parquet").unlink()
    with pytest.raises(InputError, match="was begun by abmepi"):
        save_runs(sir(), tmp_path, **OPTIONS)


def test_a_folder_with_no_digest_can_be_read_but_not_added_to(tmp_path):
    save_runs(sir(), tmp_path, **OPTIONS)
    manifest = json.loads((tmp_path / "_manifest.json").read_text())
    del manifest["source"]  # which is also how release 0.1.0 sees it
    (tmp_path / "_manifest.json").write_text(json.dumps(manifest))
    assert save_runs(sir(), tmp_path, **OPTIONS).to_ensemble().runs == 40
    (tmp_path / "runs-0000000002.parquet").unlink()
    with pytest.raises(InputError, match="source not recorded"):
        save_runs(sir(), tmp_path, **OPTIONS)


def test_files_that_do_not_belong_are_named(tmp_path):
    folder = save_runs(sir(), tmp_path / "runs", **OPTIONS)
    first, second = sorted(folder.path.glob("*.parquet"))[:2]
    shutil.copy(first, second)
    with pytest.raises(InputError, match=f"{second.name}: cannot be used .*other runs"):
        folder.to_summary()
    first.write_bytes(first.read_bytes()[:100])
    with pytest.raises(InputError, match=f"{first.name}: cannot be used"):
        folder.to_ensemble()
    with pytest.raises(InputError, match="holds other files"):
        save_runs(sir(), tmp_path, **OPTIONS)
    for text, words in [('{"format": 2}', "newer abmepi"), ("[]", "damaged"), ("{", "damaged")]:
        (folder.path / "_manifest.json").write_text(text)
        with pytest.raises(InputError, match=words):
            RunFolder(folder.path)


def test_a_folder_stored_in_format_1_opens_whole():
    folder = RunFolder(Path(__file__).parent / "stored" / "format-1")
    assert (list(folder.scenario.places), folder.scenario.scale, folder.seed) == (["Yaoundé", "B"], 2, 1)
    assert folder.to_ensemble().values[:, -1].tolist() == [[[17, 25, 5], [20, 8, 3]], [[23, 16, 4], [25, 6, 1]]]
