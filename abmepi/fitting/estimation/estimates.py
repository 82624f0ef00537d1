"""The estimates with their confidence intervals, and the diagnostics of a fit."""

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from abmepi.base.errors import quote
from abmepi.fitting.estimation.likelihood import Likelihood
from abmepi.fitting.estimation.optimiser import Optimum, minimise
from abmepi.fitting.estimation.profiles import BetterOptimumFound, interval_end, profile_threshold
from abmepi.fitting.observations.models import MOST_K

_MOST_RESTARTS = 5
_COLLINEAR = 0.15  # a singular value of the normalised Jacobian below which unknowns offset each other


@dataclass(frozen=True)
class Estimate:
    """An estimate with its 95% profile-likelihood interval.

    Where the data do not limit an end, that end is the bound, or None if there is no bound.
    """

    value: float
    low: float | None
    high: float | None
    is_on_bound: bool = False
    is_limited_by_data: bool = True  # at both ends


def with_intervals(likelihood: Likelihood, best: Optimum) -> tuple[Optimum, dict[str, Estimate]]:
    """Return the optimum, and the estimates by label.

    A profile may find a better optimum, which then replaces `best`. If that keeps happening, the fit counts as not
    converged, and has no intervals.
    """
    for _ in range(_MOST_RESTARTS):
        try:
            return best, dict(_estimates(likelihood, best))
        except BetterOptimumFound as found:
            best = minimise(likelihood, found.optimum.position, {})
    values = zip(likelihood.unknowns, likelihood.values(best.position).tolist(), strict=True)
    without_intervals = {
        unknown.label: Estimate(value, None, None, is_limited_by_data=False) for unknown, value in values
    }
    return Optimum(best.position, best.cost, is_converged=False), without_intervals


def _estimates(likelihood: Likelihood, best: Optimum) -> Iterator[tuple[str, Estimate]]:
    """Yield the label and estimate of each unknown, and then of any negative binomial k."""
    for index, unknown in enumerate(likelihood.unknowns):
        ends = [interval_end(likelihood, best, index, direction) for direction in (-1, 1)]
        low, high = (
            (bound if math.isfinite(bound) else None) if end is None else unknown.from_scale(end)
            for end, bound in zip(ends, (unknown.low, unknown.high), strict=True)
        )
        position = best.position[index]
        is_on_bound = min(position - likelihood.low[index], likelihood.high[index] - position) < 1e-4
        yield unknown.label, Estimate(unknown.from_scale(position), low, high, bool(is_on_bound), None not in ends)
    taken = {
        *likelihood.predictor.system.parameter_sets.parameters[0][0],
        *(unknown.label for unknown in likelihood.unknowns),
    }
    is_called_k = len(likelihood.groups) == 1 and "k" not in taken
    for index, column in enumerate(likelihood.groups if likelihood.noise == "negbin" else (), likelihood.size):
        ends = [interval_end(likelihood, best, index, direction) for direction in (-1, 1)]
        low, high = (None if end is None else math.exp(end) for end in ends)
        k = math.exp(best.position[index])
        yield "k" if is_called_k else f"k({column})", Estimate(k, low or 0.0, high, k > 0.99 * MOST_K, None not in ends)


def diagnostics(
    likelihood: Likelihood, best: Optimum, others: list[Optimum], estimates: dict[str, Estimate]
) -> Iterator[str]:
    """Yield a warning for each reason to distrust the fit. `others` are the optima from the other starts."""
    if not best.is_converged:
        yield "The fit did not converge. Give better initial guesses or bounds, or estimate fewer things."
    yield from _identifiability_warnings(likelihood, best, estimates)
    yield from _multistart_warnings(likelihood, best, others, estimates)
    yield from _residual_warnings(likelihood, best)


def _identifiability_warnings(likelihood: Likelihood, best: Optimum, estimates: dict[str, Estimate]) -> Iterator[str]:
    """Yield a warning for each unknown that is confounded, has no effect, is on a bound or is not limited."""
    labels = [unknown.label for unknown in likelihood.unknowns]
    jacobian = likelihood.jacobian(best.position, [*range(likelihood.size)])
    has_no_effect = np.abs(jacobian).max(axis=0) < 1e-9
    is_imprecise = [
        not e.is_limited_by_data or e.low is None or e.high is None or e.high - e.low > 2 * abs(e.value)
        for e in map(estimates.__getitem__, labels)
    ]
    reported: set[int] = set()
    active = np.flatnonzero(~has_no_effect)
    _, singular_values, directions = np.linalg.svd(
        jacobian[:, active] / np.linalg.norm(jacobian[:, active], axis=0), full_matrices=False
    )
    for direction in directions[singular_values < _COLLINEAR]:
        confounded = [index for index in active[np.abs(direction) > 0.2].tolist() if is_imprecise[index]]
        if len(confounded) > 1 and not reported.issuperset(confounded):
            reported.update(confounded)
            yield (
                f"The data cannot tell {', '.join(labels[index] for index in confounded[:-1])} and "
                f"{labels[confounded[-1]]} apart: a change in one can be made up for by another. "
                "Fix one of them, or observe another series."
            )
    for index, label in enumerate(labels):
        estimate = estimates[label]
        if has_no_effect[index]:
            yield f"{label} has no effect on what is observed, so its estimate means nothing."
        elif estimate.is_on_bound and abs(estimate.value) > 9000 * abs(likelihood.unknowns[index].guess):
            yield (
                f"{label} ran to {estimate.value:.4g}, where the search ends. Give an initial guess that is nearer, "
                "or bounds."
            )
        elif estimate.is_on_bound:
            yield (
                f"{label} sits on a bound, at {estimate.value:.4g}. The best fit may lie beyond it, "
                "and the intervals are approximate."
            )
        elif not estimate.is_limited_by_data and index not in reported and best.is_converged:
            yield f"The data do not limit {label} on both sides. Its interval runs to a bound, or has no end."
    for label in [*estimates][likelihood.size :]:
        if estimates[label].is_on_bound:
            yield f"{label} sits on its upper bound: the data scatter no more than Poisson counts do."


def _multistart_warnings(
    likelihood: Likelihood, best: Optimum, others: list[Optimum], estimates: dict[str, Estimate]
) -> Iterator[str]:
    """Yield a warning if only one start found the optimum, or if one as good lies outside the intervals."""
    if others and all(other.cost > best.cost + 0.05 for other in others):
        yield (
            f"Only one of {len(others) + 1} starts found this fit, so there may be a better. Try more --starts, "
            "or bounds."
        )
    for other in (other for other in others if other.cost < best.cost + 0.9 * profile_threshold(likelihood)):
        values = dict(zip(estimates, likelihood.values(other.position).tolist(), strict=False))
        for label, value in values.items():
            low, high = estimates[label].low, estimates[label].high
            if (low is not None and value < low) or (high is not None and value > high):
                listed = ", ".join(f"{name} = {number:.4g}" for name, number in values.items())
                yield f"Another fit is about as good, and lies outside the intervals: {listed}."
                return


def _residual_warnings(likelihood: Likelihood, best: Optimum) -> Iterator[str]:
    """Yield a warning for each sign that the errors are correlated or overdispersed."""
    all_series, residuals = likelihood.predictor.series, likelihood.residuals(best.position)
    if totals := [quote(series.label) for series in all_series if series.is_cumulative]:
        yield (
            f"{', '.join(totals[:3])}{' and others' if len(totals) > 3 else ''}: "
            "a running total carries each error on into every later point, so these intervals are too narrow. "
            "Fit its changes with --differences, or differences=True in Python."
        )
    overdispersion = (residuals**2).sum() / (residuals.size - likelihood.size)
    if likelihood.noise == "poisson" and overdispersion > max(2, 1 + 4 * math.sqrt(2 / residuals.size)):
        yield (
            f"The data have {overdispersion:.3g} times the variance that Poisson noise allows, "
            "so the intervals are too narrow. "
            "Use --noise negbin."
        )
    parts = np.split(residuals, np.cumsum([series.values.size for series in all_series])[:-1])
    for series, part in zip(all_series, parts, strict=True):
        is_testable = not series.is_cumulative and part.size >= 12 and part @ part > 0.1 * part.size
        if is_testable and (autocorrelation := part[1:] @ part[:-1] / (part @ part)) > max(
            0.5, 3 / math.sqrt(part.size)
        ):
            yield (
                f"The model misses {quote(series.label)} on the same side for long stretches (autocorrelation "
                f"{autocorrelation:.2f}). "
                "It does not have the data's shape, and the intervals are too narrow."
            )
            return
