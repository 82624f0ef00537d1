"""The result of `fit`, and the folder that it is saved to."""

from __future__ import annotations

import json
import os
from dataclasses import asdict, dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from abmepi.analysis.theory.reproduction import reproduction_over_time
from abmepi.base.arrays import Vector
from abmepi.base.csv_output import write_table
from abmepi.base.files import check_writable, refuse_to_overwrite, saving_together, write_text
from abmepi.base.version import VERSION
from abmepi.fitting.estimation.estimates import Estimate
from abmepi.fitting.estimation.profiles import CONFIDENCE
from abmepi.fitting.forecast import Forecast
from abmepi.fitting.observations.observed import Observed
from abmepi.roles import roles_of
from abmepi.runs import Solution
from abmepi.runs.summary import QUANTILES
from abmepi.scenario import Scenario
from abmepi.scenario.clock import dates
from abmepi.system import lower

if TYPE_CHECKING:
    from matplotlib.figure import Figure

FORMAT = 1
FILES = ("fit.png", "estimates.csv", "series.csv", "fitted.toml", "fit.json")


@dataclass(frozen=True, eq=False)
class Fit:
    """A scenario fitted to data, as `fit` returns it.

    Attributes:
        estimates: each estimated quantity by name, with its 95% confidence interval.
        scenario: the scenario with the estimates in it. Initial counts are rounded if the original's were whole.
        noise: the name of the observation model.
        source: the name of the table of data.
        solution: the ODE's solution at the estimates, without that rounding.
        observed: the series of data that were fitted.
        fitted: by the label of a series, the model's values at its times.
        forecasts: by the label of a series, its forecast, if one was asked for.
        seed: the seed of the forecast's runs.
        forecast_outcomes: the "cases" and "deaths" that are still to come, each with a value for each run.
    """

    estimates: dict[str, Estimate]
    scenario: Scenario
    noise: str
    log_likelihood: float
    is_converged: bool
    warnings: tuple[str, ...]
    source: str
    solution: Solution = field(repr=False)
    observed: tuple[Observed, ...] = field(repr=False)
    fitted: dict[str, Vector] = field(repr=False)
    forecasts: dict[str, Forecast] = field(repr=False)
    seed: int | None
    forecast_outcomes: dict[str, Vector] = field(default_factory=dict, repr=False)

    @property
    def roles(self) -> dict[str, Any]:
        """How the model was read (what counts as a case or a death), for R(t) and for `forecast_outcomes`."""
        return roles_of(lower(self.solution.scenario)).to_dict()

    @property
    def rms_errors(self) -> dict[str, float]:
        """The root mean square error of each series, by its label."""
        return {s.label: float(np.sqrt(np.mean((self.fitted[s.label] - s.values) ** 2))) for s in self.observed}

    def to_dict(self) -> dict[str, Any]:
        """Return the fit as `abmepi fit --json` prints it."""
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
                | {name: forecast.quantile(q).tolist() for name, q in QUANTILES.items()}
                for label, forecast in self.forecasts.items()
            },
            "forecast_outcomes": {
                outcome: {name: float(np.quantile(runs, q)) for name, q in QUANTILES.items()}
                for outcome, runs in self.forecast_outcomes.items()
            },
            "roles": self.roles,
            "seed": self.seed,
            "scenario": self.scenario.to_toml(),
            "version": VERSION,
        }

    def to_frame(self) -> pd.DataFrame:
        """Return a table with a row for each estimate."""
        return pd.DataFrame([{"name": label, **asdict(estimate)} for label, estimate in self.estimates.items()])

    def series_frame(self) -> pd.DataFrame:
        """Return a table with a row for each point: `observed`, and either `fitted` or the forecast's quantiles."""
        parts = []
        for series in self.observed:
            parts.append(
                {
                    "series": series.label,
                    "time": series.times,
                    "observed": series.values,
                    "fitted": self.fitted[series.label],
                }
            )
            if forecast := self.forecasts.get(series.label):
                quantiles = {name: forecast.quantile(q) for name, q in QUANTILES.items()}
                parts.append({"series": series.label, "time": forecast.times, "observed": forecast.seen, **quantiles})
        frame = pd.concat(map(pd.DataFrame, parts), ignore_index=True)
        if (calendar := dates(self.scenario.time, frame["time"].to_numpy())) is not None:
            frame.insert(2, "date", calendar)
        return frame

    def plot(self, path: str | os.PathLike[str] | None = None) -> Figure:
        """Draw the data, the fit and any forecast, with R(t) on a second axis. Save the figure if given a path."""
        from abmepi.viz.fit import FittedSeries, plot_fit
        from abmepi.viz.style import as_label

        series = [
            FittedSeries(
                f"{as_label(each.label, 30)}: {'change in ' if each.difference_sign else ''}{as_label(each.what)}",
                each.times,
                each.values,
                self.fitted[each.label],
                self.forecasts.get(each.label),
            )
            for each in self.observed
        ]
        times, r_t, _ = reproduction_over_time(self.solution)
        estimates = {name: estimate.value for name, estimate in self.estimates.items()}
        return plot_fit(self.scenario, series, estimates=estimates, noise=self.noise, times=times, r_t=r_t, path=path)

    def save(self, folder: str | os.PathLike[str]) -> list[Path]:
        """Write the figure, the two tables, the fitted scenario and fit.json, and return their paths.

        A file that is open in another program is left, and the new one gets another name, with a warning.
        """
        paths = check_folder(Path(folder), self.source, self.scenario.source)
        figure, estimates, series, scenario, summary = paths
        # fit.json is deleted first and written last, so a folder that has it is complete and from one fit.
        with saving_together([summary]) as written:
            self.plot(figure)
            write_table([self.to_frame()], estimates)
            write_table([self.series_frame()], series)
            write_text(scenario, self.scenario.to_toml(), or_beside=True)
            write_text(summary, json.dumps(self.to_dict(), indent=2, ensure_ascii=False) + "\n", or_beside=True)
        return [written[path] for path in paths]


def check_folder(folder: Path, *inputs: str) -> list[Path]:
    """Return the paths that `Fit.save` writes, after checking that each is writable and is none of the input files."""
    paths = [folder / name for name in FILES]
    for path in paths:
        check_writable(path)
        refuse_to_overwrite(path, *inputs)
    return paths
