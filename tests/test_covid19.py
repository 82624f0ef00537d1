"""The COVID-19 study and its download, on made-up files from a server on loopback."""

import socket
import subprocess
import sys
import threading
from functools import partial
from http.server import SimpleHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import abmepi
from experiments import _johns_hopkins as source

SCRIPT = Path(__file__).parent.parent / "experiments" / "covid19.py"
PLACES = [("Hubei", "China"), *(("", country) for country in ("Norway", "Sweden", "Italy", "Cameroon"))]


@pytest.fixture
def site(tmp_path):
    """Yields the address, and the paths that have been asked for."""
    scenario = abmepi.load("seird-fading").replace(initial={"S": 49_990, "I": 10}, time={"end": 60})
    solution = abmepi.solve(scenario.with_parameters({"beta0": 1.5, "lambda": 0.1}))
    days = [f"{day.month}/{day.day}/{day:%y}" for day in pd.date_range("2020-01-22", periods=64)]
    (folder := tmp_path / "site" / "csse_covid_19_time_series").mkdir(parents=True)
    for kind, counts in [("confirmed", 10 + solution.series("onset").cumsum()), ("deaths", solution.series("D"))]:
        rows = [[*place, 0, 0, 0, *np.round(counts).astype(int)] for place in PLACES]
        table = pd.DataFrame(rows, columns=["Province/State", "Country/Region", *days])
        table.to_csv(folder / f"time_series_covid19_{kind}_global.csv", index=False)
    people = pd.DataFrame(
        [("", *p, 50_000) for p in PLACES], columns=["Admin2", "Province_State", "Country_Region", "Population"]
    )
    people.to_csv(folder.parent / "UID_ISO_FIPS_LookUp_Table.csv", index=False)
    asked = []

    class Handler(SimpleHTTPRequestHandler):
        def log_message(self, *_):
            asked.append(self.path)

    with ThreadingHTTPServer(("127.0.0.1", 0), partial(Handler, directory=folder.parent)) as server:
        threading.Thread(target=server.serve_forever, args=[0.01]).start()
        yield f"http://127.0.0.1:{server.server_port}", asked
        server.shutdown()


@pytest.fixture
def cache(tmp_path, monkeypatch):
    monkeypatch.setenv("no_proxy", "127.0.0.1")
    monkeypatch.setattr(source, "cache_folder", lambda: tmp_path / "cache")
    return tmp_path / "cache"


def test_the_files_are_fetched_once(site, cache):
    url, asked = site
    assert source.download(url) == source.download(url) == cache
    assert len(asked) == 3
    counts, people = source.read_place(cache, "Norway")
    assert (people, len(counts), counts["cases"].iloc[0], str(counts["date"].iloc[0].date())) == (
        50_000,
        61,
        10,
        "2020-01-25",
    )


def test_without_a_network_it_names_the_option(cache):
    with socket.socket() as closed:
        closed.bind(("127.0.0.1", 0))
        with pytest.raises(abmepi.InputError, match=r"could not be downloaded.*--data DIR"):
            source.download(f"http://127.0.0.1:{closed.getsockname()[1]}")


def test_a_page_that_is_not_the_table_is_not_kept(site, cache, tmp_path):
    next((tmp_path / "site").rglob("*confirmed*")).write_text("<html>Please log in</html>")
    with pytest.raises(abmepi.InputError, match="not the table"):
        source.download(site[0])
    assert not cache.exists()


@pytest.mark.slow
def test_the_study_recovers_the_values_that_made_the_data(site, cache, tmp_path):
    command = [
        sys.executable,
        SCRIPT,
        "--quick",
        "--data",
        source.download(site[0]),
        "--url",
        site[0],
        "--out",
        tmp_path,
    ]
    printed = subprocess.run(command, capture_output=True, text=True, check=True).stdout
    beta0, fading, fatality = map(float, next(line for line in printed.splitlines() if "Italy" in line).split()[1:4])
    assert (beta0, fading, fatality) == pytest.approx((1.5, 0.1, 0.05), rel=0.01)
    assert {"data", "fits", "Hubei-cases", "Norway-agents"} <= {path.stem for path in tmp_path.glob("*.png")}
