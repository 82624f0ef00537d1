"""A real `dask scheduler` and worker processes, on loopback. The scheduler cannot import abmepi."""

import json
import os
import socket
import subprocess
import sys
import time
from contextlib import ExitStack, contextmanager

import numpy as np
import pytest

import abmepi
from abmepi import InputError, RunFolder, simulate
from tests.support import decay, sir

pytestmark = pytest.mark.slow
_WITHOUT_ABMEPI = "import sys; sys.modules['abmepi'] = None; from dask.__main__ import main; main()"


@contextmanager
def running(folder, workers, *, have_abmepi=True):
    """Yield the scheduler's address, its process, and the workers' processes."""
    from distributed import Client

    with ExitStack() as stack:

        def start(*arguments, has_abmepi):
            loopback = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]
            program = ["-m", "dask"] if has_abmepi else ["-c", _WITHOUT_ABMEPI]
            command = [sys.executable, *program, *arguments, *loopback]
            process = stack.enter_context(subprocess.Popen(command, cwd=folder, stderr=subprocess.DEVNULL))
            stack.callback(process.kill)
            return process

        file = folder / "scheduler.json"
        scheduler = start("scheduler", "--port", "0", "--scheduler-file", file, has_abmepi=False)
        while not (file.exists() and file.read_text().endswith("}")):
            assert scheduler.poll() is None
            time.sleep(0.1)
        address = json.loads(file.read_text())["address"]
        options = "worker", address, "--nthreads", "1", "--no-nanny"
        processes = [start(*options, has_abmepi=have_abmepi) for _ in range(workers)]
        with Client(address) as client:
            client.wait_for_workers(workers, timeout=120)
        yield address, scheduler, processes


@pytest.fixture
def cluster(tmp_path):
    """The scheduler's address, and two workers' processes."""
    with running(tmp_path, 2) as (address, _, workers):
        yield address, workers


def command_for(*arguments):
    return [sys.executable, "-m", "abmepi", "simulate", *map(os.fspath, arguments), "--seed", "1"]


def test_results_equal_local_ones(cluster, tmp_path):
    from distributed import Client

    address, _ = cluster
    for engine in ("agents", "mesa", "counts", "leap"):
        local, remote = (simulate(sir(), runs=70, seed=1, engine=engine, scheduler=s) for s in (None, address))
        assert np.array_equal(local.values, remote.values)
    with Client(address) as client:
        for runs in (None, 5):
            local, remote = (
                abmepi.sweep(sir(), {"beta": [1, 2, 3]}, runs=runs, seed=1, scheduler=s) for s in (None, client)
            )
            assert np.array_equal(local.values, remote.values)
        with pytest.raises(InputError, match="is negative"):
            simulate(decay(-1), runs=9, scheduler=client)
        assert client.status == "running"
    command = [sys.executable, "-m", "abmepi", "simulate", "sir", "--runs", "9", "--seed", "1"]
    local, remote = (subprocess.check_output([*command, *extra]) for extra in ([], ["--scheduler", address]))
    assert local == remote


def test_a_worker_may_be_killed_part_way(cluster):
    (address, workers), scenario, killed_at = cluster, abmepi.load("sird"), []

    def kill_one(done):
        if done >= 40 and not killed_at:
            workers[0].kill()
            killed_at.append(done)

    remote = simulate(scenario, runs=200, seed=1, scheduler=address, progress=kill_one)
    assert killed_at[0] < 100
    assert np.array_equal(remote.values, simulate(scenario, runs=200, seed=1).values)


def test_a_worker_with_other_code_is_refused(tmp_path, monkeypatch):
    monkeypatch.setattr("abmepi.runs.cluster.TASKS_DIGEST", "ours")
    with running(tmp_path, 1) as (address, _, _), pytest.raises(InputError, match=r"other code \(\w+, not ours\)"):
        simulate(sir(), scheduler=address)


def test_a_worker_without_abmepi_is_named(tmp_path):
    with (
        running(tmp_path, 1, have_abmepi=False) as (address, _, _),
        pytest.raises(InputError, match=r"a worker cannot import this abmepi .* pip install"),
    ):
        simulate(sir(), scheduler=address)


TOWN = """
import abmepi
import doses
import locks
from people.careful import Careful

class Town(abmepi.EpidemicModel):
    person_class = Careful

    def step(self):
        assert doses.daily() == 3
        super().step()

class Late(abmepi.EpidemicModel):
    def step(self):
        import late
        super().step()

class Locked(abmepi.EpidemicModel):
    def step(self):
        with locks.LOCK:
            super().step()
"""


def test_a_model_may_import_its_neighbours(tmp_path):
    sir().save(tmp_path / "sir.toml")
    (tmp_path / "model/people").mkdir(parents=True)
    for name, text in {
        "town.py": TOWN,
        "doses.py": "def daily(): return 3",
        "late.py": "",
        "locks.py": "import threading\nLOCK = threading.Lock()",
        "people/careful.py": "import abmepi\nclass Careful(abmepi.Person): pass",
    }.items():
        (tmp_path / "model" / name).write_text(text)

    def run(name, *where):
        command = command_for("sir.toml", "--model", f"model/town.py:{name}", "--runs", "2", *where)
        return subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, check=False)

    unsent = {"late": "Late", "locks": "Locked"}
    with running(tmp_path, 1) as (address, _, _):
        local, remote = run("Town", "--workers", "2"), run("Town", "--scheduler", address)
        refused = {module: run(name, "--scheduler", address) for module, name in unsent.items()}
    assert (local.returncode, remote.returncode, remote.stdout) == (0, 0, local.stdout), local.stderr + remote.stderr
    for module, done in refused.items():
        assert (done.returncode, f'a worker cannot import "{module}"' in done.stderr) == (2, True), done.stderr


def test_after_a_lost_scheduler_the_folder_is_finished_without_it(tmp_path):
    scenario, folder = abmepi.load("sird"), tmp_path / "runs"
    with running(tmp_path, 1) as (address, scheduler, _):
        command = command_for("sird", "--runs", "200", "--folder", folder, "--scheduler", address)
        with subprocess.Popen(command, stderr=subprocess.PIPE, text=True) as process:
            while process.poll() is None and not any(folder.glob("*.parquet")):
                time.sleep(0.005)
            scheduler.kill()
            said = process.communicate()[1]
    assert (process.returncode, "Traceback" in said, "the connection was lost" in said) == (2, False, True), said
    assert 0 < sum(map(len, RunFolder(folder).missing_chunks())) < 200
    finished = abmepi.save_runs(scenario, folder, runs=200).to_ensemble()
    assert np.array_equal(finished.values, simulate(scenario, runs=200, seed=1).values)


def test_a_client_that_is_closed(tmp_path):
    from distributed import Client

    with running(tmp_path, 1) as (address, _, _), Client(address) as client:
        pass
    with pytest.raises(InputError, match="the connection was lost"):
        simulate(sir(), scheduler=client)


def test_a_scheduler_that_is_not_there():
    with socket.socket() as unused:
        unused.bind(("127.0.0.1", 0))
        with pytest.raises(InputError, match="cannot reach"):
            simulate(sir(), scheduler=f"tcp://127.0.0.1:{unused.getsockname()[1]}")


def test_a_missing_extra(monkeypatch):
    monkeypatch.setitem(sys.modules, "distributed", None)
    with pytest.raises(InputError, match=r"\[cluster\]"):
        simulate(sir(), scheduler="tcp://127.0.0.1:1")
