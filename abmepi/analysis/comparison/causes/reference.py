"""Telling a wrong model from chance, by setting the runs against abmepi's own runs of the scenario.

Whatever chance does to a correct model, it does to both. So any difference between the two is no chance
effect, however few the people are.
"""

import itertools
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy import stats

from abmepi.analysis.comparison.causes.cause import Cause
from abmepi.analysis.comparison.causes.mistakes import likely_mistakes
from abmepi.analysis.comparison.causes.trajectories import Sample, Trajectories
from abmepi.analysis.comparison.verdict import critical_value
from abmepi.base.arrays import Vector
from abmepi.base.wording import amount, percent

FALSE_ALARM = 0.01  # for all the tests together
_TESTS = 4


class Finding(NamedTuple):
    text: str
    figures: dict[str, object]


def difference_from(trajectories: Trajectories, reference: Trajectories, source: str) -> Cause | None:
    """The unexplained cause, if the runs differ from the reference beyond both sampling error and the tolerance."""
    finding = first_difference(trajectories, reference, is_a_fault=True)
    if finding is None:
        return None
    text = f"These runs differ from {source}, so chance is not the reason: there is a bug, or another model. "
    mistakes = likely_mistakes(trajectories, reference)
    text += finding.text + "".join(
        f" {'It could also be that' if rank else 'The likely cause:'} {mistake.text}."
        for rank, mistake in enumerate(mistakes)
    )
    return Cause("unexplained", text, finding.figures | {"likely_mistakes": [m._asdict() for m in mistakes]})


def first_difference(trajectories: Trajectories, reference: Trajectories, *, is_a_fault: bool) -> Finding | None:
    against = "and should be" if is_a_fault else "against"
    in_the_mean = _in_curves(trajectories.everything, reference.everything, trajectories, "", against)
    in_extinction = _in_extinction(trajectories, reference, "and should in" if is_a_fault else against)
    findings = itertools.chain(
        *((in_the_mean, in_extinction) if is_a_fault else (in_extinction, in_the_mean)),
        _in_curves(
            trajectories.survivors, reference.survivors, trajectories, "among the runs that took off, ", against
        ),
        _in_curves(trajectories.aligned, reference.aligned, trajectories, "with the runs aligned in time, ", against),
    )
    return next(findings, None)


def resolution(trajectories: Trajectories, reference: Trajectories) -> float:
    """The least difference that would be found wherever it lay, as a fraction of the curve's peak."""
    ode, theirs = trajectories.ode, trajectories.survivors
    widest = ode.as_part_of_peak(_half_width(theirs, reference.survivors)).max()
    return max(ode.tolerance, float(widest)) if theirs.is_usable.all() else 1.0


def _half_width(theirs: Sample, ours: Sample) -> Vector:
    n, m = np.maximum(theirs.size, 2), np.maximum(ours.size, 2)
    # Either sample can miss a rare, large outcome. The larger spread guards against both.
    error = np.sqrt((np.maximum(theirs.sd, ours.sd) ** 2 + 1) * (1 / n + 1 / m))
    return np.asarray(critical_value(n + m - 1, error.size, FALSE_ALARM / _TESTS) * error)


def _in_curves(theirs: Sample, ours: Sample, trajectories: Trajectories, among: str, against: str) -> Iterator[Finding]:
    ode, half_width = trajectories.ode, _half_width(theirs, ours)
    gap = (theirs.mean - ours.mean) * theirs.is_usable * ours.is_usable
    part = ode.as_part_of_peak(gap) * (np.abs(gap) > np.maximum(half_width, ode.allowed))
    if not part.any():
        return
    point = time, place, compartment = np.unravel_index(np.abs(part).argmax(), part.shape)
    name, system = ode.system.compartments[compartment], ode.system
    text = (
        f"{among}{name}{system.in_place(int(place))} at t = {ode.times[time]:g} "
        f"averages {amount(theirs.mean[point])} {against} {amount(ours.mean[point])} ± "
        f"{amount(half_width[point])}, "
        f"a gap of {percent(abs(part[point]))} of its peak."
    )
    where = {"place": system.strata[place], "compartment": name, "time": float(ode.times[time])}
    sizes_found = {"mean": float(theirs.mean[point]), "expected": float(ours.mean[point]), "gap": float(part[point])}
    yield Finding(text[0].upper() + text[1:] if among else text, {**where, **sizes_found})


def _in_extinction(trajectories: Trajectories, reference: Trajectories, against: str) -> Iterator[Finding]:
    theirs, ours = trajectories.died_out, reference.died_out
    gap = float(theirs.mean() - ours.mean())
    if abs(gap) > trajectories.ode.tolerance:
        table = [[runs.sum(), (~runs).sum()] for runs in (theirs, ours)]
        if stats.fisher_exact(np.array(table)).pvalue < FALSE_ALARM / _TESTS:
            text = f"The infection dies out early in {percent(theirs.mean())}, {against} {percent(ours.mean())}."
            yield Finding(text, {"share": float(theirs.mean()), "expected_share": float(ours.mean())})
