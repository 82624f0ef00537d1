"""Two-sample tests that tell a wrong model from stochastic effects, against abmepi's own runs of the scenario.

Stochastic effects act on both sets of runs alike. So a significant difference between the two is not one of them,
however small the population is.
"""

from typing import NamedTuple

import numpy as np
from scipy import stats

from abmepi.analysis.comparison.causes.cause import Cause
from abmepi.analysis.comparison.causes.mistakes import likely_mistakes
from abmepi.analysis.comparison.causes.trajectories import ReferenceSolution, SampleStatistics, Trajectories
from abmepi.analysis.comparison.verdict import critical_value
from abmepi.base.arrays import Vector
from abmepi.base.wording import amount, percent

FALSE_ALARM = 0.01  # the probability of a false positive, over all the tests together
_TESTS = 4


class Finding(NamedTuple):
    """A significant difference between two sets of runs: a sentence, and the numbers in it."""

    text: str
    figures: dict[str, object]


def difference_from(trajectories: Trajectories, reference: Trajectories, source: str) -> Cause | None:
    """Return an "unexplained" cause if the runs differ from the reference beyond sampling error and the tolerance.

    `source` describes the reference, as in "2,000 exact runs of the scenario".
    """
    if (finding := first_difference(trajectories, reference, is_reference_true=True)) is None:
        return None
    text = f"These runs differ from {source}, so chance is not the reason: there is a bug, or another model. "
    mistakes = likely_mistakes(trajectories, reference)
    text += finding.text + "".join(
        f" {'It could also be that' if rank else 'The likely cause:'} {mistake.text}."
        for rank, mistake in enumerate(mistakes)
    )
    return Cause("unexplained", text, finding.figures | {"likely_mistakes": [m._asdict() for m in mistakes]})


def first_difference(trajectories: Trajectories, reference: Trajectories, *, is_reference_true: bool) -> Finding | None:
    """Return the first significant difference: in the mean or in extinction, in major outbreaks, or once aligned.

    With `is_reference_true`, the wording treats the reference as correct, and the mean comes before extinction.
    """
    ode, against = trajectories.ode, "and should be" if is_reference_true else "against"
    in_the_mean = _in_curves(trajectories.all_runs, reference.all_runs, ode, "", against)
    in_extinction = _in_extinction(trajectories, reference, "and should in" if is_reference_true else against)
    return (
        ((in_the_mean or in_extinction) if is_reference_true else (in_extinction or in_the_mean))
        or _in_curves(
            trajectories.major_outbreaks, reference.major_outbreaks, ode, "Among the runs that took off, ", against
        )
        or _in_curves(trajectories.aligned, reference.aligned, ode, "With the runs aligned in time, ", against)
    )


def resolution(trajectories: Trajectories, reference: Trajectories) -> float:
    """Return the least difference that would be detected at any point, as a fraction of the curve's peak."""
    ode, tested = trajectories.ode, trajectories.major_outbreaks
    widest = ode.as_fraction_of_peak(_half_width(tested, reference.major_outbreaks)).max()
    return max(ode.tolerance, float(widest)) if tested.is_usable.all() else 1.0


def _half_width(tested: SampleStatistics, expected: SampleStatistics) -> Vector:
    """Return the half-width of a simultaneous confidence band for the difference of two means."""
    n, m = np.maximum(tested.size, 2), np.maximum(expected.size, 2)
    # Either sample can miss a rare, large outcome. The larger spread guards against both.
    error = np.sqrt((np.maximum(tested.sd, expected.sd) ** 2 + 1) * (1 / n + 1 / m))
    return np.asarray(critical_value(n + m - 1, error.size, FALSE_ALARM / _TESTS) * error)


def _in_curves(
    tested: SampleStatistics, expected: SampleStatistics, ode: ReferenceSolution, among: str, against: str
) -> Finding | None:
    """Return the largest significant difference between two mean curves. `among` begins its sentence."""
    half_width = _half_width(tested, expected)
    gap = (tested.mean - expected.mean) * tested.is_usable * expected.is_usable
    relative_gap = ode.as_fraction_of_peak(gap) * (np.abs(gap) > np.maximum(half_width, ode.allowed))
    if not relative_gap.any():
        return None
    point = time, stratum, compartment = np.unravel_index(np.abs(relative_gap).argmax(), relative_gap.shape)
    name, system = ode.system.compartments[compartment], ode.system
    text = (
        f"{among}{name}{system.in_stratum(int(stratum))} at t = {ode.times[time]:g} "
        f"averages {amount(tested.mean[point])} {against} {amount(expected.mean[point])} ± "
        f"{amount(half_width[point])}, "
        f"a gap of {percent(abs(relative_gap[point]))} of its peak."
    )
    return Finding(
        text,
        {
            "place": system.strata[stratum],
            "compartment": name,
            "time": float(ode.times[time]),
            "mean": float(tested.mean[point]),
            "expected": float(expected.mean[point]),
            "gap": float(relative_gap[point]),
        },
    )


def _in_extinction(trajectories: Trajectories, reference: Trajectories, against: str) -> Finding | None:
    """Return a difference in the share of runs that die out early, by Fisher's exact test."""
    tested, expected = trajectories.died_out, reference.died_out
    table = np.array([[runs.sum(), (~runs).sum()] for runs in (tested, expected)])
    is_large = abs(tested.mean() - expected.mean()) > trajectories.ode.tolerance
    if is_large and stats.fisher_exact(table).pvalue < FALSE_ALARM / _TESTS:
        text = f"The infection dies out early in {percent(tested.mean())}, {against} {percent(expected.mean())}."
        return Finding(text, {"share": float(tested.mean()), "expected_share": float(expected.mean())})
    return None
