"""An ensemble set against the ODE."""

from __future__ import annotations

import numbers
import os
from dataclasses import asdict, dataclass
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from abmepi.analysis.comparison.causes.cause import Cause
from abmepi.analysis.comparison.causes.explaining import explain, with_accurate_ode
from abmepi.analysis.comparison.causes.further_runs import first_runs
from abmepi.analysis.comparison.causes.trajectories import ReferenceSolution, Trajectories
from abmepi.analysis.comparison.folder import write_folder
from abmepi.analysis.comparison.spread import Spread, check_spread
from abmepi.analysis.comparison.verdict import CONFIDENCE, FEWEST_RUNS_TO_AGREE, Array, Band, Verdict
from abmepi.analysis.outcomes.summaries import Outcome, cross_checked, key_outcomes
from abmepi.base.errors import InputError
from abmepi.base.files import write_text
from abmepi.base.user_models import name_of
from abmepi.base.version import VERSION
from abmepi.roles import Roles, roles_of
from abmepi.runs import Ensemble, Solution, Summary
from abmepi.runs.axes import OUTSIDE
from abmepi.runs.results import time_and_place
from abmepi.runs.solving import solve_from_whole_people
from abmepi.system import lower
from abmepi.system.expansions import expansion_of
from abmepi.system.initial_state import whole_counts

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.figure import Figure

FOLDER_FORMAT = 1


@dataclass(frozen=True)
class Gap:
    """The point at which a place's gap is the largest part of its tolerance. Sizes are in people."""

    verdict: Verdict
    compartment: str
    time: float
    ode: float
    mean: float
    gap: float
    half_width: float
    tolerance: float
    fraction_of_peak: float | None  # None where the ODE's curve is always zero


class Comparison:
    """The outcome of `compare`. Its arrays have the shape (times, places, compartments), and count people.

    Attributes:
        verdict: "agree", "differ" or "inconclusive".
        runs_needed: about how many runs would settle an inconclusive verdict; otherwise None.
        gap: the ensemble's mean minus the ODE.
        half_width: of the gap's 95% confidence band, which holds at all points at once.
        allowed: the tolerance at each point.
        largest_gaps: for each place, its worst point and its own verdict.
    """

    def __init__(self, ensemble: Ensemble | Summary, solution: Solution, tolerance: float) -> None:
        self.ensemble, self.solution, self.tolerance = ensemble, solution, tolerance
        self.times, self._in_ensemble, in_solution = shared_times(ensemble.times, solution.times)
        self.ode: Array = solution.counts[in_solution]
        self._peak = solution.counts.max(axis=0)
        compared = np.s_[self._in_ensemble, :, : len(ensemble.scenario.compartments)]
        self.mean: Array = ensemble.mean[compared]
        self.sd: Array = ensemble.sd[compared]
        self.gap: Array = self.mean - self.ode
        self.allowed: Array = np.broadcast_to(np.maximum(tolerance * self._peak, 1.0), self.gap.shape)
        band = Band(self.gap, self.sd, self.allowed, ensemble.runs)
        self.half_width = band.half_width
        self.verdict = band.verdict()
        self.runs_needed = band.runs_needed()
        self.largest_gaps = {
            label: self._largest_gap(place, band.verdict((slice(None), place)))
            for place, label in enumerate(ensemble.strata)
        }

    def _largest_gap(self, place: int, verdict: Verdict) -> Gap:
        ratio = np.abs(self.gap[:, place]) / self.allowed[:, place]
        time, compartment = np.unravel_index(ratio.argmax(), ratio.shape)
        point, peak = (time, place, compartment), self._peak[place, compartment]
        return Gap(
            verdict=verdict,
            compartment=self.ensemble.scenario.compartments[compartment],
            time=float(self.times[time]),
            ode=float(self.ode[point]),
            mean=float(self.mean[point]),
            gap=float(self.gap[point]),
            half_width=float(self.half_width[point]),
            tolerance=float(self.allowed[point]),
            fraction_of_peak=float(self.gap[point] / peak) if peak > 1e-300 else None,
        )

    @cached_property
    def causes(self) -> tuple[Cause, ...]:
        """Why they do not agree. The first use may make further runs, for some seconds."""
        if self.verdict == "agree":
            return ()
        ensemble, solution = self.ensemble, self.solution
        model = ensemble.scenario.replace(time=solution.scenario.time, description=solution.scenario.description)
        is_ours = ensemble.engine != OUTSIDE and model == solution.scenario
        return explain(
            self._trajectories,
            self._reference_solution,
            solution,
            is_ours=is_ours,
            is_exact=ensemble.is_exact,
            model=self.model_name,
        )

    @cached_property
    def outcomes(self) -> tuple[Outcome, ...]:
        """The peak's size and time, the final size, deaths and arrivals. A model with no infection has none."""
        if not self._roles.hosts:
            return ()
        return key_outcomes(self._roles, self._runs, self.solution, self._trajectories.all_died_out)

    @property
    def roles(self) -> dict[str, Any]:
        """How the model was read, and why an outcome is withheld if any is."""
        return self._roles.to_dict()

    @cached_property
    def _roles(self) -> Roles:
        return cross_checked(roles_of(lower(self.solution.scenario)), self.solution)

    @cached_property
    def spread(self) -> Spread:
        """The runs' variance against the linear noise approximation."""
        if self.model_name:
            return Spread("not checked", f"The equations know nothing of the code in {self.model_name}.")
        return check_spread(self._trajectories)

    @property
    def model_name(self) -> str:
        """Of the class whose own code the runs had, if any."""
        return "" if self.ensemble.model is None else name_of(self.ensemble.model)

    @cached_property
    def _runs(self) -> Ensemble:
        return self.ensemble if isinstance(self.ensemble, Ensemble) else first_runs(self.ensemble)

    @cached_property
    def _reference_solution(self) -> ReferenceSolution:
        return ReferenceSolution(lower(self.solution.scenario), self.times, self.ode, self.allowed[0], self.tolerance)

    @cached_property
    def _trajectories(self) -> Trajectories:
        counts = self._runs.counts
        shared = counts if self.times.size == counts.shape[1] else counts[:, self._in_ensemble]
        return Trajectories(with_accurate_ode(self._reference_solution, self.solution), shared)

    @property
    def explanation(self) -> str:
        """The verdict in a sentence."""
        tolerance = f"{self.tolerance * 100:g}% of a curve's peak"
        mean = f"the mean of {self.ensemble.runs:,} {'' if self.ensemble.is_exact else 'approximate '}runs"
        if self.verdict == "agree":
            return f"With {CONFIDENCE:.0%} confidence, {mean} never leaves the ODE by more than {tolerance}."
        if self.verdict == "differ":
            return f"With {CONFIDENCE:.0%} confidence, {mean} somewhere leaves the ODE by more than {tolerance}."
        reason = (
            f"Agreement takes at least {FEWEST_RUNS_TO_AGREE} runs."
            if self.ensemble.runs < FEWEST_RUNS_TO_AGREE
            else f"It is not yet clear whether {mean} leaves the ODE by more than {tolerance}."
        )
        if self.runs_needed is None:
            return f"{reason} The gap is too near the tolerance for more runs to settle it."
        return f"{reason} About {self.runs_needed:,} runs should settle it."

    @property
    def caveat(self) -> str:
        rare = f"Outcomes rarer than {min(1, 3 / self.ensemble.runs) * 100:.3g}% (3 / runs) may not have been seen."
        rare = " ".join([rare, *expansion_of(lower(self.solution.scenario)).caveats])
        if self.times.size == self.ensemble.times.size:
            return rare
        return f"{rare} Only {self.times.size:,} of the {self.ensemble.times.size:,} report times were compared."

    def to_dict(self) -> dict[str, Any]:
        """The summary, as `compare --json` prints it."""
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
            "largest_gaps": {place: asdict(gap) for place, gap in self.largest_gaps.items()},
            "causes": [asdict(cause) for cause in self.causes],
            "roles": self.roles,
            "outcomes": [asdict(outcome) for outcome in self.outcomes],
            "spread": asdict(self.spread),
            "scenario": self.ensemble.scenario.to_toml(),
            "version": VERSION,
        }

    def to_frame(self) -> pd.DataFrame:
        """A row for each time, place and compartment."""
        import pandas as pd

        time, place, compartment = np.unravel_index(np.arange(self.gap.size), self.gap.shape)
        arrays = {"ode": self.ode, "mean": self.mean, "sd": self.sd, "gap": self.gap}
        arrays |= {"half_width": self.half_width, "tolerance": self.allowed}
        return pd.DataFrame(
            time_and_place(self.ensemble.scenario, self.ensemble.times, self._in_ensemble[time], place)
            | {"compartment": np.array(self.ensemble.scenario.compartments, dtype=object)[compartment]}
            | {name: array.ravel() for name, array in arrays.items()}
        )

    def plot(self, path: str | os.PathLike[str] | None = None) -> Figure:
        """A panel for each place with its gap below. It is also saved, if a path is given."""
        from abmepi.viz.comparison import plot_comparison

        return plot_comparison(self, path)

    def plot_runs(self, path: str | os.PathLike[str] | None = None) -> Figure:
        """Single runs as they came, and aligned in time."""
        from abmepi.viz.causes import plot_trajectories

        return plot_trajectories(self, self._trajectories, path)

    def to_html(self, path: str | os.PathLike[str] | None = None) -> str:
        """The report, as one page that needs no other file. It is also saved, if a path is given."""
        from abmepi.analysis.comparison.report.page import report_page

        page = report_page(self)
        if path is not None:
            write_text(Path(path), page)
        return page

    def save(self, folder: str | os.PathLike[str]) -> list[Path]:
        """Write the report, the figure, the tables and summary.json, and return their paths.

        A `Summary` stands in for the table of runs. Another program's runs are not copied.
        """
        return write_folder(self, Path(folder))

    def __repr__(self) -> str:
        return f"<Comparison: {self.verdict}. {self.explanation}>"


def compare(ensemble: Ensemble | Summary, solution: Solution | None = None, *, tolerance: float = 0.05) -> Comparison:
    """Judge whether the ensemble's mean agrees with the ODE.

    Args:
        solution: by default, that of the ensemble's own scenario. It may be of another scenario with the
            same places and compartments. If scaling or groups rounded the agents' first counts, it is solved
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
    elif not np.array_equal(system.derived(whole_counts), system.initial):
        solution = solve_from_whole_people(system, solution.method, solution.dt)
    return Comparison(ensemble, solution, float(tolerance))


def check_options(runs: int, tolerance: float) -> None:
    if runs < 2:
        raise InputError(f"runs: a comparison needs at least 2, and {FEWEST_RUNS_TO_AGREE} to find agreement.")
    if not isinstance(tolerance, numbers.Real) or not 0 < tolerance < 1:
        raise InputError(f"tolerance: should be a fraction between 0 and 1, such as 0.05 for 5%, not {tolerance!r}.")


def shared_times(first: Array, second: Array) -> tuple[Array, Any, Any]:
    if first[-1] != second[-1]:
        raise InputError(
            f"the ensemble ends at t = {first[-1]:g} and the solution at {second[-1]:g}. Use one time.end."
        )
    _, in_first, in_second = np.intersect1d(*(np.round(t / t[-1], 12) for t in (first, second)), return_indices=True)
    if in_first.size < min(first.size, second.size):
        raise InputError(
            f"the ensemble is reported every {first[1]:g} and the solution every {second[1]:g}, so they can hardly be "
            "compared. Use a dt that divides the report step."
        )
    return first[in_first], in_first, in_second
