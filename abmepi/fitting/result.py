"""What `fit` returns."""

from __future__ import annotations

import json
import os
from dataclasses import asdict, dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from abmepi.base.arrays import Vector
from abmepi.base.csv_output import write_table
from abmepi.base.files import check_writable, refuse_to_overwrite, write_text
from abmepi.base.version import VERSION
from abmepi.fitting.estimation.estimates import Estimate
from abmepi.fitting.estimation.profiles import CONFIDENCE
from abmepi.fitting.forecast import Forecast
from abmepi.fitting.observations.observed import Observed
from abmepi.roles import roles_of
from abmepi.runs import Solution
from abmepi.scenario import Scenario
from abmepi.scenario.clock import dates
from abmepi.system import lower

if TYPE_CHECKING:
    from matplotlib.figure import Figure

FORMAT = 1
FILES = ("fit.png", "estimates.csv", "series.csv", "fitted.toml", "fit.json")
_QUANTILES = {"q05": 0.05, "q25": 0.25, "median": 0.5, "q75": 0.75, "q95": 0.95}


@dataclass(frozen=True, eq=False)
class Fit:
    """`fitted`, `rms_errors` and `forecasts` have each series under its label."""

    estimates: dict[str, Estimate]
    scenario: Scenario  # with the estimates in it, and whole people if the scenario had them
    noise: str
    log_likelihood: float
    is_converged: bool
    warnings: tuple[str, ...]
    source: str
    solution: Solution = field(repr=False)  # at the estimates as they are
    observed: tuple[Observed, ...] = field(repr=False)
    fitted: dict[str, Vector] = field(repr=False)
    forecasts: dict[str, Forecast] = field(repr=False)
    seed: int | None  # of the forecast
    forecast_outcomes: dict[str, Vector] = field(default_factory=dict, repr=False)  # "cases" and "deaths", by run

    @property
    def roles(self) -> dict[str, Any]:
        """How the model was read, for R(t) and for `forecast_outcomes`."""
        return roles_of(lower(self.solution.scenario)).to_dict()

    @property
    def rms_errors(self) -> dict[str, float]:
        return {s.label: float(np.sqrt(np.mean((self.fitted[s.label] - s.values) ** 2))) for s in self.observed}

    def to_dict(self) -> dict[str, Any]:
        """As `fit --json` prints it."""
        errors = self.rms_errors
        return {
            "format": FORMAT,
            "estimates": {label: asdict(estimate) for label, estimate in self.estimates.items()},
            "confidence": CONFIDENCE,
            "noise": self.noise,
            "log_likelihood": self.log_likelihood,
            "is_converged": self.is_converged,
            "warnings": list(self.warnings),
            "series": {
                s.label: {"what": s.what, "place": s.place, "is_differenced": bool(s.difference_sign)}
                | {"points": s.values.size, "rms_error": errors[s.label]}
                for s in self.observed
            },
            "forecasts": {
                label: {"times": forecast.times.tolist(), "score": forecast.score and asdict(forecast.score)}
                | {name: forecast.quantile(q).tolist() for name, q in _QUANTILES.items()}
                for label, forecast in self.forecasts.items()
            },
            "forecast_outcomes": {
                outcome: {name: float(np.quantile(runs, q)) for name, q in _QUANTILES.items()}
                for outcome, runs in self.forecast_outcomes.items()
            },
            "roles": self.roles,
            "seed": self.seed,
            "scenario": self.scenario.to_toml(),
            "version": VERSION,
        }

    def to_frame(self) -> pd.DataFrame:
        """A row for each estimate."""
        return pd.DataFrame([{"name": label, **asdict(estimate)} for label, estimate in self.estimates.items()])

    def series_frame(self) -> pd.DataFrame:
        """A row for each point, with `observed`, and either `fitted` or the forecast's quantiles."""
        parts = []
        for series in self.observed:
            label = series.label
            parts.append(
                {"series": label, "time": series.times, "observed": series.values, "fitted": self.fitted[label]}
            )
            if forecast := self.forecasts.get(label):
                quantiles = {name: forecast.quantile(q) for name, q in _QUANTILES.items()}
                parts.append({"series": label, "time": forecast.times, "observed": forecast.seen, **quantiles})
        frame = pd.concat(map(pd.DataFrame, parts), ignore_index=True)
        if (calendar := dates(self.scenario.time, frame["time"].to_numpy())) is not None:
            frame.insert(2, "date", calendar)
        return frame

    def plot(self, path: str | os.PathLike[str] | None = None) -> Figure:
        """The data, the fit and any forecast, with R(t) on a second axis."""
        from abmepi.viz.fit import plot_fit

        return plot_fit(self, path)

    def save(self, folder: str | os.PathLike[str]) -> list[Path]:
        """Write the figure, the two tables, the fitted scenario and fit.json, and return their paths."""
        paths = check_folder(Path(folder), self.source, self.scenario.source)
        figure, estimates, series, scenario, summary = paths
        # The summary goes first and comes back last, so a folder that has one is whole and from one fit.
        summary.unlink(missing_ok=True)
        self.plot(figure)
        write_table([self.to_frame()], estimates)
        write_table([self.series_frame()], series)
        self.scenario.save(scenario)
        write_text(summary, json.dumps(self.to_dict(), indent=2, ensure_ascii=False) + "\n")
        return paths


def check_folder(folder: Path, *inputs: str) -> list[Path]:
    paths = [folder / name for name in FILES]
    for path in paths:
        check_writable(path)
        refuse_to_overwrite(path, *inputs)
    return paths
