"""`compare`, which tests an ensemble's mean against the ODE, and the `Comparison` that it returns."""

from __future__ import annotations

import json
import numbers
import os
from dataclasses import asdict
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from abmepi.analysis.comparison.findings import Findings
from abmepi.analysis.comparison.report.tabulation import strata_noun, worst_strata
from abmepi.analysis.comparison.verdict import CONFIDENCE, FEWEST_RUNS_TO_AGREE
from abmepi.base.arrays import Vector
from abmepi.base.csv_output import write_table
from abmepi.base.errors import InputError
from abmepi.base.files import check_writable, refuse_to_overwrite, saving_together, write_text
from abmepi.base.version import VERSION
from abmepi.lowering.initial_state import whole_initial_counts
from abmepi.runs import Ensemble, Solution, Summary
from abmepi.runs.axes import OUTSIDE, EnsembleStatistics
from abmepi.runs.results import time_and_place
from abmepi.runs.solving import solve_from_whole_people
from abmepi.system import lower

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.figure import Figure

FOLDER_FORMAT = 1
FILES = ("report.html", "comparison.png", "comparison.csv", "ode.csv", "runs.csv", "runs-summary.csv", "summary.json")


class Comparison(Findings):
    """The result of `compare`. Its arrays have the shape (times, strata, compartments), and count people.

    Attributes:
        verdict: "agree", "differ" or "inconclusive".
        runs_needed: about how many runs would settle an inconclusive verdict; otherwise None.
        times: the report times that the ensemble and the solution share.
        mean, sd: the mean and the standard deviation of the runs.
        ode: the solution's counts.
        gap: the ensemble's mean minus the ODE.
        half_width: the half-width of the gap's simultaneous 95% confidence band.
        allowed: the tolerance at each point.
        largest_gaps: for each stratum, its worst point and its own verdict.
    """

    def to_dict(self) -> dict[str, Any]:
        """Return the summary, as `abmepi compare --json` prints it."""
        return {
            "format": FOLDER_FORMAT,
            "verdict": self.verdict,
            "explanation": self.explanation,
            "caveat": self.caveat,
            "runs": self.ensemble.runs,
            "runs_needed": self.runs_needed,
            "seed": self.ensemble.seed,
            "engine": self.ensemble.engine,
            "model": self.model_name or None,
            "is_exact": self.ensemble.is_exact,
            "method": self.solution.method,
            "dt": self.solution.dt,
            "tolerance": self.tolerance,
            "confidence": CONFIDENCE,
            "largest_gaps": {label: asdict(gap) for label, gap in self.largest_gaps.items()},
            "causes": [asdict(cause) for cause in self.causes],
            "roles": self.roles,
            "outcomes": [asdict(outcome) for outcome in self.outcomes],
            "spread": asdict(self.spread),
            "scenario": self.ensemble.scenario.to_toml(),
            "version": VERSION,
        }

    def to_frame(self) -> pd.DataFrame:
        """Return a table with a row for each time, stratum and compartment."""
        import pandas as pd

        return pd.DataFrame(self._table())

    def _table(self) -> dict[str, Any]:
        time, stratum, compartment = np.unravel_index(np.arange(self.gap.size), self.gap.shape)
        arrays = {
            "ode": self.ode,
            "mean": self.mean,
            "sd": self.sd,
            "gap": self.gap,
            "half_width": self.half_width,
            "tolerance": self.allowed,
        }
        return (
            time_and_place(self.ensemble.scenario, self.ensemble.times, self._compared_reports[time], stratum)
            | {"compartment": np.array(self.ensemble.scenario.compartments, dtype=object)[compartment]}
            | {name: array.ravel() for name, array in arrays.items()}
        )

    def plot(self, path: str | os.PathLike[str] | None = None) -> Figure:
        """Draw the curves of the worst strata, each with its gap below. Save the figure if given a path."""
        from abmepi.viz.comparison import plot_comparison

        scenario, strata = self.ensemble.scenario, self.ensemble.strata
        shown = sorted(worst_strata(self, 4), key=strata.index)
        heading = f"{self.verdict.capitalize()}. {self.explanation}"
        if len(shown) < len(strata):
            heading += f" Below are the worst {len(shown)} of {len(strata):,} {strata_noun(scenario)}."
        # Outcomes can be slow to work out, and only the map of many places shows them.
        outcomes = self.outcomes if len(shown) < len(strata) and len(scenario.places) > 1 else ()
        return plot_comparison(
            self,
            scenario,
            heading=heading,
            verdicts={label: self.largest_gaps[label].verdict for label in shown},
            band_times=self.ensemble.times,
            bands=[_middle_90(self.ensemble, strata.index(label), len(scenario.compartments)) for label in shown],
            arrivals={outcome.place: outcome.mean for outcome in reversed(outcomes) if outcome.name == "arrival"},
            path=path,
        )

    def plot_runs(self, path: str | os.PathLike[str] | None = None) -> Figure:
        """Draw single runs as they were simulated, and aligned in time. Save the figure if given a path."""
        from abmepi.viz.trajectories import plot_trajectories

        scenario, runs, strata = self.ensemble.scenario, self._trajectories, worst_strata(self, 3)
        worst = scenario.compartments.index(self.largest_gaps[strata[0]].compartment)
        shown = worst if runs.ode.infection is None else runs.ode.infection.infectious[0]
        return plot_trajectories(
            scenario,
            scenario.compartments[shown],
            strata,
            times=runs.ode.times,
            runs=runs.counts[..., shown],
            died_out=runs.died_out,
            delays=runs.delays,
            ode=runs.ode.counts[..., shown],
            means=[np.where(each.is_usable, each.mean, np.nan)[..., shown] for each in (runs.all_runs, runs.aligned)],
            path=path,
        )

    def to_html(self, path: str | os.PathLike[str] | None = None) -> str:
        """Return the report, as one page that needs no other file. Save it if given a path."""
        from abmepi.analysis.comparison.report.page import report_page
        from abmepi.viz.style import to_png

        page = report_page(self, to_png(self.plot()), self.plot_runs)
        if path is not None:
            write_text(Path(path), page, or_beside=True)
        return page

    def save(self, folder: str | os.PathLike[str]) -> list[Path]:
        """Write the report, the figure, the tables and summary.json, and return their paths.

        A `Summary`'s table stands in for that of the runs. Another program's runs are not copied.
        A file that is open in another program is left, and the new one gets another name, with a warning.
        """
        from abmepi.analysis.comparison.report.page import report_page

        check_folder(Path(folder), getattr(self.ensemble, "source", ""))
        paths = report, figure, table, ode, runs, runs_summary, summary = [Path(folder, name) for name in FILES]
        kept, stale = (runs, runs_summary) if isinstance(self.ensemble, Ensemble) else (runs_summary, runs)
        are_ours = self.ensemble.engine != OUTSIDE
        # summary.json is deleted first and written last, so a folder that has it is complete and from one comparison.
        with saving_together([summary, stale] if are_ours else [summary]) as written:
            self.plot(figure)
            write_text(report, report_page(self, written[figure].read_bytes(), self.plot_runs), or_beside=True)
            write_table([self._table()], table)
            self.solution.to_csv(ode)
            if are_ours:
                self.ensemble.to_csv(kept)
            write_text(summary, json.dumps(self.to_dict(), indent=2, ensure_ascii=False) + "\n", or_beside=True)
        return [written[path] for path in paths if path in written]

    def __repr__(self) -> str:
        return f"<Comparison: {self.verdict}. {self.explanation}>"


def compare(ensemble: Ensemble | Summary, solution: Solution | None = None, *, tolerance: float = 0.05) -> Comparison:
    """Judge whether the ensemble's mean agrees with the ODE.

    Args:
        solution: by default, that of the ensemble's own scenario. It may be of another scenario with the
            same places and compartments. If scaling or groups rounded the agents' initial counts, it is solved
            again from those.
        tolerance: the gap that does not matter, as a fraction of each curve's peak in the ODE.
            It is never less than one person.
    """
    if not isinstance(ensemble, Ensemble | Summary) or not isinstance(solution, Solution | None):
        raise TypeError("compare takes the result of simulate or summarize, and then that of solve")
    check_options(ensemble.runs, tolerance)
    system = lower((solution or ensemble).scenario)
    if (system.strata, system.compartments) != (ensemble.strata, ensemble.scenario.compartments):
        raise InputError("the ensemble and the solution must have the same places and compartments, in the same order.")
    if solution is None:
        solution = solve_from_whole_people(system)
    elif not np.array_equal(system.derived(whole_initial_counts), system.initial):
        solution = solve_from_whole_people(system, solution.method, solution.dt)
    return Comparison(ensemble, solution, float(tolerance))


def check_options(runs: int, tolerance: float) -> None:
    """Raise an InputError if there are too few runs to compare, or the tolerance is not a fraction."""
    if runs < 2:
        raise InputError(f"runs: a comparison needs at least 2, and {FEWEST_RUNS_TO_AGREE} to find agreement.")
    if not isinstance(tolerance, numbers.Real) or not 0 < tolerance < 1:
        raise InputError(f"tolerance: should be a fraction between 0 and 1, such as 0.05 for 5%, not {tolerance!r}.")


def check_folder(folder: Path, source: str = "") -> None:
    """Raise an InputError unless `Comparison.save` can write there without overwriting the input file `source`."""
    for name in FILES:
        check_writable(folder / name)
        if not name.startswith("runs"):  # those are not written for runs that were read from a file
            refuse_to_overwrite(folder / name, source)


def _middle_90(ensemble: EnsembleStatistics, stratum: int, compartments: int) -> Vector:
    """Return the 5% and 95% quantiles of one stratum's counts, as [2, time, compartment]."""
    return np.array([ensemble.quantile(q, np.s_[:, stratum, :compartments]) for q in (0.05, 0.95)])
