"""A real `dask scheduler` with two worker processes, on loopback."""

import json
import socket
import subprocess
import sys
import time
from contextlib import ExitStack

import numpy as np
import pytest

import abmepi
from abmepi import InputError, simulate
from tests.support import decay, sir

pytestmark = pytest.mark.slow


@pytest.fixture
def cluster(tmp_path):
    """The scheduler's address, and the workers' processes."""
    from distributed import Client

    with ExitStack() as stack:

        def start(*arguments):
            loopback = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]
            command = [sys.executable, "-m", "dask", *arguments, *loopback]
            process = stack.enter_context(subprocess.Popen(command, cwd=tmp_path, stderr=subprocess.DEVNULL))
            stack.callback(process.kill)
            return process

        file = tmp_path / "scheduler.json"
        scheduler = start("scheduler", "--port", "0", "--scheduler-file", file)
        while not (file.exists() and file.read_text().endswith("}")):
            assert scheduler.poll() is None
            time.sleep(0.1)
        address = json.loads(file.read_text())["address"]
        workers = [start("worker", address, "--nthreads", "1", "--no-nanny") for _ in range(2)]
        with Client(address) as client:
            client.wait_for_workers(2, timeout=120)
        yield address, workers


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


def test_a_scheduler_that_is_not_there():
    with socket.socket() as unused:
        unused.bind(("127.0.0.1", 0))
        with pytest.raises(InputError, match="cannot reach"):
            simulate(sir(), scheduler=f"tcp://127.0.0.1:{unused.getsockname()[1]}")


def test_a_missing_extra(monkeypatch):
    monkeypatch.setitem(sys.modules, "distributed", None)
    with pytest.raises(InputError, match=r"\[cluster\]"):
        simulate(sir(), scheduler="tcp://127.0.0.1:1")
