"""The ways in which chance takes a correct model's mean away from its ODE."""

import warnings
from collections.abc import Iterator
from functools import lru_cache

import numpy as np

from abmepi.analysis.comparison.causes.cause import Cause, Residue
from abmepi.analysis.comparison.causes.extinction import early_extinction, fade_out
from abmepi.analysis.comparison.causes.further_runs import alike, further_runs
from abmepi.analysis.comparison.causes.trajectories import ReferenceSolution, Sample, Trajectories
from abmepi.base.arrays import Mask
from abmepi.base.errors import AbmepiWarning, InputError, quote
from abmepi.base.wording import amount, percent, units
from abmepi.runs.solving import solve_from_whole_people
from abmepi.scenario import Scenario
from abmepi.system import lower

_NOTABLE = 0.25  # of the tolerance, for a cause to be named
_SCALES = (10, 100, 1_000, 10_000)
_SCALED_RUNS = 200
_SCALED_STAGES = 12  # of a chain, which is then enough to show what chance does
_PLACES_NAMED = 4


def causes_by_chance(
    trajectories: Trajectories, reference: Trajectories, *, is_exact: bool, explains_the_rest: bool = True
) -> Iterator[Cause]:
    """Take away one cause after another, for as long as a gap is left.

    A gap is put down to chance only if the reference, which is known to be of the scenario, has one too.
    """
    ode = trajectories.ode
    left = Residue.of(trajectories.everything, ode)
    if left.is_open and trajectories.died_out.any():
        left = Residue.of(trajectories.survivors, ode)
        if trajectories.died_out.mean() > _NOTABLE * ode.tolerance or not left.is_open:
            yield early_extinction(trajectories, left)
    if not left.is_open:
        return
    aligned, expected = Residue.of(trajectories.aligned, ode), Residue.of(reference.survivors, ode)
    helped = (aligned.by_place < 0.6 * left.by_place) & (left.by_place > ode.tolerance)
    helped &= expected.by_place > left.by_place / 2
    if helped.any():
        before, left = left, Residue.of(trajectories.aligned_in(helped), ode)
        expected = Residue.of(reference.aligned_in(helped), ode)
        yield _timing(trajectories, before, aligned, helped, left.largest)
    if not explains_the_rest:
        return
    # A gap that may yet be within the tolerance is as likely to be a rare, large run as a bias.
    if not (left.is_certain or (left.is_open and (helped.any() or trajectories.died_out.any()))):
        return
    if expected.largest > left.largest / 2:
        yield fade_out(reference, expected) or _small_numbers(ode, expected, is_exact=is_exact)
    elif left.is_certain:
        text = (
            f"A gap of {percent(left.largest)} of a curve's peak is left, where abmepi's own runs leave "
            f"{percent(expected.largest)}. That points to a bug, or to another model."
        )
        yield Cause("unexplained", text, {"gap": left.largest, "expected_gap": expected.largest})


def _timing(trajectories: Trajectories, before: Residue, after: Residue, helped: Mask, left: float) -> Cause:
    system, places = trajectories.ode.system, {}
    for place, label in enumerate(system.strata):
        delays = trajectories.delays[~trajectories.died_out, place]
        if (seen := delays[~np.isnan(delays)]).size > 1:
            places[label] = {
                "mean_delay": float(seen.mean()),
                "delay_sd": float(seen.std(ddof=1)),
                "runs_aligned": seen.size,
                "runs_without_outbreak": delays.size - seen.size,
                "gap_before": float(before.by_place[place]),
                "gap_after": float(after.by_place[place]),
            }
    text = "The runs have the ODE's shape but come at different times, so their mean is flatter."
    named = [label for label, is_helped in zip(system.strata, helped, strict=True) if is_helped]
    for label in sorted(named, key=lambda label: -places[label]["gap_before"])[:_PLACES_NAMED]:
        found, they = places[label], f"In {quote(label)} they" if len(system.strata) > 1 else "They"
        delay, missed = found["mean_delay"], found["runs_without_outbreak"]
        unit, spread = units(system.scenario.time.unit), amount(found["delay_sd"])
        when = f"{amount(abs(delay))} {unit} {'late' if delay > 0 else 'early'}, give or take {spread}"
        when = when if round(delay, 1) else f"on time, give or take {spread} {unit}"
        text += (
            f" {they} are {when}, and aligning them takes the gap from "
            f"{percent(found['gap_before'])} to {percent(found['gap_after'])}"
            f"{f' (without the {missed:,} that had no outbreak there in time)' if missed else ''}."
        )
    return Cause("random timing", text, {"gap_before": before.largest, "gap_after": left, "places": places})


def _small_numbers(ode: ReferenceSolution, left: Residue, *, is_exact: bool) -> Cause:
    gaps: list[dict[str, float]] = []
    for scale in _SCALES:
        if (scaled := _residue_at_scale(ode.system.scenario, ode.tolerance, scale)) is None:
            break
        gaps.append({"scale": scale, "gap": scaled.largest})
        if scaled.largest < left.largest * (0.5 if scaled.is_open else 0.8):
            text = (
                f"A gap of {percent(left.largest)} of a curve's peak comes from chance among few people: the mean of a "
                f"nonlinear rate is not the rate at the mean. With {scale:,} times the people "
                f"it is {percent(scaled.largest)}."
            )
            return Cause("small numbers", text, {"gap": left.largest, "scaled": gaps})
    tried = (
        f"and with {gaps[-1]['scale']:,} times the people it is still {percent(gaps[-1]['gap'])}"
        if gaps
        else "and a larger population could not be run"
    )
    hint = "The ODE may rest on an unstable point, or the model may amplify the smallest noise."
    hint = hint if is_exact else "These runs are approximate: try an exact engine."
    text = f"A gap of {percent(left.largest)} of a curve's peak is left, {tried}. {hint}"
    return Cause("unexplained", text, {"gap": left.largest, "scaled": gaps})


@lru_cache(maxsize=16)
def _residue_at_scale(scenario: Scenario, tolerance: float, scale: int) -> Residue | None:
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", AbmepiWarning)  # they would be about a scenario that is not the user's
            system = lower(alike(scenario, _SCALED_STAGES).scaled(scale))
            ode = solve_from_whole_people(system).counts
        runs = further_runs(system.scenario, _SCALED_RUNS, as_the_ode=True)
    except InputError:
        return None
    allowed = np.maximum(tolerance * ode.max(axis=0), 1.0)
    return Residue.of(Sample.of(runs.counts), ReferenceSolution(system, system.times, ode, allowed, tolerance))
