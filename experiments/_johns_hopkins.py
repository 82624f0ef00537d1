"""The COVID-19 counts of Johns Hopkins CSSE (Dong, Du and Gardner, 2020; CC BY 4.0)."""

import http.client
import urllib.request
from pathlib import Path

import pandas as pd
import platformdirs

import abmepi
from abmepi import InputError
from abmepi.base.files import replacing
from abmepi.tables import read_series, read_table

URL = "https://raw.githubusercontent.com/CSSEGISandData/COVID-19/master/csse_covid_19_data"
LAST_DAY = "2020-06-01"
_FILES = {
    "cases": "csse_covid_19_time_series/time_series_covid19_confirmed_global.csv",
    "deaths": "csse_covid_19_time_series/time_series_covid19_deaths_global.csv",
    "people": "UID_ISO_FIPS_LookUp_Table.csv",
}


def cache_folder() -> Path:
    return platformdirs.user_cache_path("abmepi") / "johns-hopkins"


def download(url: str) -> Path:
    """The folder that has the files. Only those that are not there yet are fetched."""
    folder = cache_folder()
    for name in (name for name in _FILES.values() if not (folder / Path(name).name).exists()):
        try:
            with urllib.request.urlopen(f"{url}/{name}", timeout=30) as response:
                content = response.read()
            # A hotel's log-in page must not be kept as data.
            if b"Country" not in content.partition(b"\n")[0]:
                raise ValueError("what came is not the table")
        except (OSError, ValueError, http.client.HTTPException) as error:
            raise InputError(
                f"{url}/{name} could not be downloaded ({error}). Without a network, give --data DIR for a folder "
                f"that has {', '.join(Path(name).name for name in _FILES.values())}."
            ) from None
        with replacing(folder / Path(name).name) as file:
            file.write(content)
    return folder


def read_place(folder: Path, country: str, province: str = "") -> tuple[pd.DataFrame, int]:
    """The date, cases and deaths from the first case on, and the population."""
    paths = {kind: folder / Path(name).name for kind, name in _FILES.items()}
    where = {"Country/Region": country, "Province/State": province}
    columns = {}
    for kind in ("cases", "deaths"):
        (series,) = read_series(paths[kind], [kind], where=where)
        columns[kind] = pd.Series(series.values, pd.DatetimeIndex(series.times, name="date"))
    counts = pd.DataFrame(columns).reset_index()
    people = read_table(paths["people"]).where(where | {"Admin2": ""}).numbers("Population")
    return counts[(counts["cases"].cummax() > 0) & (counts["date"] <= LAST_DAY)], int(people[0])


def scenario_for(counts: pd.DataFrame, people: int) -> abmepi.Scenario:
    """SEIRD with fading transmission, and the initial count as the infectious. Its beta0 and lambda are guesses."""
    first = int(counts["cases"].iloc[0])
    time = {"end": len(counts) - 1, "start": counts["date"].iloc[0].date()}
    scenario = abmepi.load("seird-fading").replace(initial={"S": people - first, "I": first}, time=time)
    return scenario.with_parameters({"beta0": 1, "lambda": 0.05})
