"""The stochastic effects that take a correct model's mean away from its ODE: extinction, timing and small numbers."""

import warnings
from collections.abc import Iterator
from functools import lru_cache

import numpy as np

from abmepi.analysis.comparison.causes.cause import Cause, Residual
from abmepi.analysis.comparison.causes.extinction import early_extinction, fade_out
from abmepi.analysis.comparison.causes.further_runs import further_runs, with_ode_approximation
from abmepi.analysis.comparison.causes.trajectories import ReferenceSolution, SampleStatistics, Trajectories
from abmepi.base.arrays import Mask
from abmepi.base.errors import AbmepiWarning, InputError, quote
from abmepi.base.wording import amount, percent, units
from abmepi.runs.solving import solve_from_whole_people
from abmepi.scenario import Scenario
from abmepi.system import lower

_NOTABLE = 0.25  # extinction is named if the share of runs that died out is over this fraction of the tolerance
_SCALES = (10, 100, 1_000, 10_000)
_SCALED_RUNS = 200
_SCALED_STAGES = 12  # a linear chain of this many stages is enough to show the stochastic effects
_STRATA_NAMED = 4


def stochastic_causes(
    trajectories: Trajectories, reference: Trajectories, *, is_exact: bool, explains_the_rest: bool = True
) -> Iterator[Cause]:
    """Yield one cause after another, removing the effect of each, for as long as a significant gap is left.

    A gap counts as stochastic only if the reference, which is known to be of the scenario, has one too. Without
    `explains_the_rest`, what extinction and timing leave is taken to have another cause.
    """
    ode = trajectories.ode
    residual = Residual.of(trajectories.all_runs, ode)
    if residual.is_significant and trajectories.died_out.any():
        residual = Residual.of(trajectories.major_outbreaks, ode)
        if trajectories.died_out.mean() > _NOTABLE * ode.tolerance or not residual.is_significant:
            yield early_extinction(trajectories, residual)
    if not residual.is_significant:
        return
    aligned, expected = Residual.of(trajectories.aligned, ode), Residual.of(reference.major_outbreaks, ode)
    helped = (
        (aligned.by_stratum < 0.6 * residual.by_stratum)
        & (residual.by_stratum > ode.tolerance)
        & (expected.by_stratum > residual.by_stratum / 2)
    )
    if helped.any():
        before, residual = residual, Residual.of(trajectories.aligned_in(helped), ode)
        expected = Residual.of(reference.aligned_in(helped), ode)
        yield _timing(trajectories, before, aligned, helped, residual.largest)
    if not explains_the_rest:
        return
    # A gap that may yet be within the tolerance is as likely to be a rare, large run as a bias.
    if not (residual.exceeds_tolerance or (residual.is_significant and (helped.any() or trajectories.died_out.any()))):
        return
    if expected.largest > residual.largest / 2:
        yield fade_out(reference, expected) or _small_numbers(ode, expected, is_exact=is_exact)
    elif residual.exceeds_tolerance:
        text = (
            f"A gap of {percent(residual.largest)} of a curve's peak is left, where abmepi's own runs leave "
            f"{percent(expected.largest)}. That points to a bug, or to another model."
        )
        yield Cause("unexplained", text, {"gap": residual.largest, "expected_gap": expected.largest})


def _timing(trajectories: Trajectories, before: Residual, after: Residual, helped: Mask, residual: float) -> Cause:
    """Return the cause for outbreaks at random times. `helped` has the strata where alignment narrows the gap."""
    system, by_label = trajectories.ode.system, {}
    for stratum, label in enumerate(system.strata):
        delays = trajectories.delays[~trajectories.died_out, stratum]
        if (seen := delays[~np.isnan(delays)]).size > 1:
            by_label[label] = {
                "mean_delay": float(seen.mean()),
                "delay_sd": float(seen.std(ddof=1)),
                "runs_aligned": seen.size,
                "runs_without_outbreak": delays.size - seen.size,
                "gap_before": float(before.by_stratum[stratum]),
                "gap_after": float(after.by_stratum[stratum]),
            }
    text = "The runs have the ODE's shape but come at different times, so their mean is flatter."
    named = [label for label, is_helped in zip(system.strata, helped, strict=True) if is_helped]
    for label in sorted(named, key=lambda label: -by_label[label]["gap_before"])[:_STRATA_NAMED]:
        found, subject = by_label[label], f"In {quote(label)} they" if len(system.strata) > 1 else "They"
        delay, missed = found["mean_delay"], found["runs_without_outbreak"]
        unit, spread = units(system.scenario.time.unit), amount(found["delay_sd"])
        when = (
            f"{amount(abs(delay))} {unit} {'late' if delay > 0 else 'early'}, give or take {spread}"
            if round(delay, 1)
            else f"on time, give or take {spread} {unit}"
        )
        text += (
            f" {subject} are {when}, and aligning them takes the gap from "
            f"{percent(found['gap_before'])} to {percent(found['gap_after'])}"
            f"{f' (without the {missed:,} that had no outbreak there in time)' if missed else ''}."
        )
    return Cause("random timing", text, {"gap_before": before.largest, "gap_after": residual, "places": by_label})


def _small_numbers(ode: ReferenceSolution, residual: Residual, *, is_exact: bool) -> Cause:
    """Return "small numbers" if the gap shrinks in a larger population, and otherwise "unexplained"."""
    gaps: list[dict[str, float]] = []
    for scale in _SCALES:
        if (scaled := _residual_at_scale(ode.system.scenario, ode.tolerance, scale)) is None:
            break
        gaps.append({"scale": scale, "gap": scaled.largest})
        if scaled.largest < residual.largest * (0.5 if scaled.is_significant else 0.8):
            text = (
                f"A gap of {percent(residual.largest)} of a curve's peak comes from chance among few people: the mean "
                f"of a nonlinear rate is not the rate at the mean. With {scale:,} times the people "
                f"it is {percent(scaled.largest)}."
            )
            return Cause("small numbers", text, {"gap": residual.largest, "scaled": gaps})
    tried = (
        f"and with {gaps[-1]['scale']:,} times the people it is still {percent(gaps[-1]['gap'])}"
        if gaps
        else "and a larger population could not be run"
    )
    hint = (
        "The ODE may rest on an unstable point, or the model may amplify the smallest noise."
        if is_exact
        else "These runs are approximate: try an exact engine."
    )
    text = f"A gap of {percent(residual.largest)} of a curve's peak is left, {tried}. {hint}"
    return Cause("unexplained", text, {"gap": residual.largest, "scaled": gaps})


@lru_cache(maxsize=16)
def _residual_at_scale(scenario: Scenario, tolerance: float, scale: int) -> Residual | None:
    """Return the residual of new runs with `scale` times the population, or None if they cannot be made."""
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", AbmepiWarning)  # they would be about a scenario that is not the user's
            system = lower(with_ode_approximation(scenario, _SCALED_STAGES).scaled(scale))
            ode = solve_from_whole_people(system).counts
        runs = further_runs(system.scenario, _SCALED_RUNS, ode_approximation=True)
    except InputError:
        return None
    allowed = np.maximum(tolerance * ode.max(axis=0), 1.0)
    return Residual.of(
        SampleStatistics.of(runs.counts), ReferenceSolution(system, system.times, ode, allowed, tolerance)
    )
