"""What comparing an ensemble with the ODE finds: the verdict, the largest gaps, their causes, and key outcomes."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from abmepi.analysis.comparison.causes.cause import Cause
from abmepi.analysis.comparison.causes.explaining import explain, with_accurate_ode
from abmepi.analysis.comparison.causes.further_runs import first_runs
from abmepi.analysis.comparison.causes.trajectories import ReferenceSolution, Trajectories
from abmepi.analysis.comparison.spread import Spread, check_spread
from abmepi.analysis.comparison.verdict import CONFIDENCE, FEWEST_RUNS_TO_AGREE, Band, Verdict
from abmepi.analysis.outcomes.summaries import Outcome, summarise_outcomes, with_deaths_checked
from abmepi.base.arrays import Vector
from abmepi.base.errors import InputError
from abmepi.base.user_models import name_of
from abmepi.lowering.expansions import expansion_of
from abmepi.roles import Roles, roles_of
from abmepi.runs import Ensemble, Solution, Summary
from abmepi.runs.axes import OUTSIDE
from abmepi.system import lower


@dataclass(frozen=True)
class Gap:
    """The point at which a stratum's gap is largest relative to its tolerance. Sizes are in people."""

    verdict: Verdict
    compartment: str
    time: float
    ode: float
    mean: float
    gap: float
    half_width: float
    tolerance: float
    fraction_of_peak: float | None  # None where the ODE's curve is always zero


class Findings:
    """The analysis behind a `Comparison`, which documents the attributes and adds the figures and the files.

    The report is made from this class, so that it need not import the one that calls it. The verdict is worked out at
    once, and the costlier findings on first use.
    """

    def __init__(self, ensemble: Ensemble | Summary, solution: Solution, tolerance: float) -> None:
        self.ensemble, self.solution, self.tolerance = ensemble, solution, tolerance
        self.times, self._compared_reports, in_solution = _shared_times(ensemble.times, solution.times)
        self.ode: Vector = solution.counts[in_solution]
        self._peak = solution.counts.max(axis=0)
        compared = np.s_[self._compared_reports, :, : len(ensemble.scenario.compartments)]
        self.mean: Vector = ensemble.mean[compared]
        self.sd: Vector = ensemble.sd[compared]
        self.gap: Vector = self.mean - self.ode
        self.allowed: Vector = np.broadcast_to(np.maximum(tolerance * self._peak, 1.0), self.gap.shape)
        band = Band(self.gap, self.sd, self.allowed, ensemble.runs)
        self.half_width = band.half_width
        self.verdict = band.verdict()
        self.runs_needed = band.runs_needed()
        self.largest_gaps = {
            label: self._largest_gap(stratum, band.verdict((slice(None), stratum)))
            for stratum, label in enumerate(ensemble.strata)
        }

    def _largest_gap(self, stratum: int, verdict: Verdict) -> Gap:
        ratio = np.abs(self.gap[:, stratum]) / self.allowed[:, stratum]
        time, compartment = np.unravel_index(ratio.argmax(), ratio.shape)
        point, peak = (time, stratum, compartment), self._peak[stratum, compartment]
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
        """The reasons why the runs and the ODE do not agree. The first use may make further runs, for some seconds."""
        if self.verdict == "agree":
            return ()
        ensemble, solution = self.ensemble, self.solution
        simulated = ensemble.scenario.replace(time=solution.scenario.time, description=solution.scenario.description)
        is_own_engine = ensemble.engine != OUTSIDE and simulated == solution.scenario
        return explain(
            self._trajectories,
            self._reference_solution,
            solution,
            is_own_engine=is_own_engine,
            is_exact=ensemble.is_exact,
            model=self.model_name,
        )

    @cached_property
    def outcomes(self) -> tuple[Outcome, ...]:
        """The peak's size and time, the final size, deaths and arrival times. A model with no infection has none."""
        if not self._roles.hosts:
            return ()
        return summarise_outcomes(self._roles, self._runs, self.solution, self._trajectories.all_died_out)

    @property
    def roles(self) -> dict[str, Any]:
        """How the model was read (what counts as a case or a death), and why any outcome is withheld."""
        return self._roles.to_dict()

    @cached_property
    def _roles(self) -> Roles:
        return with_deaths_checked(roles_of(lower(self.solution.scenario)), self.solution)

    @cached_property
    def spread(self) -> Spread:
        """The check of the runs' variance against the linear noise approximation."""
        if self.model_name:
            return Spread("not checked", f"The equations know nothing of the code in {self.model_name}.")
        return check_spread(self._trajectories)

    @property
    def model_name(self) -> str:
        """The name of the user's own Mesa class that the runs used, or "" if there was none."""
        return "" if self.ensemble.model is None else name_of(self.ensemble.model)

    @cached_property
    def _runs(self) -> Ensemble:
        """The single runs. A summary has kept none, so its first ones are simulated again."""
        return self.ensemble if isinstance(self.ensemble, Ensemble) else first_runs(self.ensemble)

    @cached_property
    def _reference_solution(self) -> ReferenceSolution:
        return ReferenceSolution(lower(self.solution.scenario), self.times, self.ode, self.allowed[0], self.tolerance)

    @cached_property
    def _trajectories(self) -> Trajectories:
        counts = self._runs.counts
        shared = counts if self.times.size == counts.shape[1] else counts[:, self._compared_reports]
        return Trajectories(with_accurate_ode(self._reference_solution, self.solution), shared)

    @property
    def explanation(self) -> str:
        """The verdict in a sentence."""
        tolerance = f"{self.tolerance * 100:g}% of a curve's peak"
        mean = f"the mean of {self.ensemble.runs:,} {'' if self.ensemble.is_exact else 'approximate '}runs"
        if self.verdict != "inconclusive":
            when = "never" if self.verdict == "agree" else "somewhere"
            return f"With {CONFIDENCE:.0%} confidence, {mean} {when} leaves the ODE by more than {tolerance}."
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
        """The limits of the verdict, in a sentence or more."""
        sentences = [
            f"Outcomes rarer than {min(1, 3 / self.ensemble.runs) * 100:.3g}% (3 / runs) may not have been seen.",
            *expansion_of(lower(self.solution.scenario)).caveats,
        ]
        if self.times.size < self.ensemble.times.size:
            sentences.append(
                f"Only {self.times.size:,} of the {self.ensemble.times.size:,} report times were compared."
            )
        return " ".join(sentences)


def _shared_times(first: Vector, second: Vector) -> tuple[Vector, Any, Any]:
    """Return the report times that the ensemble and the solution share, and their indices in each."""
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
