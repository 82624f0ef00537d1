"""The estimates with their intervals, and what a user should know before trusting them."""

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from abmepi.base.errors import quote
from abmepi.fitting.estimation.optimiser import Likelihood, Point
from abmepi.fitting.estimation.profiles import FoundBetter, allowed_rise, interval_end
from abmepi.fitting.observations.models import MOST_K

_MOST_RESTARTS = 5
_ALIKE = 0.15  # what is left of the unknowns' effects when they offset each other, as a part of one's


@dataclass(frozen=True)
class Estimate:
    """With its 95% interval. Where the data set no limit, an end is the bound, or None if there is none."""

    value: float
    low: float | None
    high: float | None
    is_on_bound: bool = False
    is_limited_by_data: bool = True  # at both ends


def with_intervals(likelihood: Likelihood, best: Point) -> tuple[Point, dict[str, Estimate]]:
    """A profile may come upon a better point, which then takes the place of the best."""
    for _ in range(_MOST_RESTARTS):
        try:
            return best, dict(_estimates(likelihood, best))
        except FoundBetter as found:
            best = likelihood.descend(found.point.position, {})
    values = zip(likelihood.model.unknowns, likelihood.values(best.position).tolist(), strict=True)
    unsettled = {unknown.label: Estimate(value, None, None, is_limited_by_data=False) for unknown, value in values}
    return Point(best.position, best.cost, is_converged=False), unsettled


def _estimates(likelihood: Likelihood, best: Point) -> Iterator[tuple[str, Estimate]]:
    unknowns = likelihood.model.unknowns
    for index, unknown in enumerate(unknowns):
        ends = [interval_end(likelihood, best, index, direction) for direction in (-1, 1)]
        low, high = (
            (bound if math.isfinite(bound) else None) if end is None else unknown.from_scale(end)
            for end, bound in zip(ends, (unknown.low, unknown.high), strict=True)
        )
        position = best.position[index]
        is_on_bound = min(position - likelihood.low[index], likelihood.high[index] - position) < 1e-4
        yield unknown.label, Estimate(unknown.from_scale(position), low, high, bool(is_on_bound), None not in ends)
    taken = {*likelihood.model.system.settings.parameters[0][0], *(unknown.label for unknown in unknowns)}
    is_plain = len(likelihood.groups) == 1 and "k" not in taken
    for index, column in enumerate(likelihood.groups if likelihood.kind == "negbin" else (), likelihood.size):
        ends = [interval_end(likelihood, best, index, direction) for direction in (-1, 1)]
        k, low, high = (None if end is None else math.exp(end) for end in (best.position[index], *ends))
        assert k is not None
        yield "k" if is_plain else f"k({column})", Estimate(k, low or 0.0, high, k > 0.99 * MOST_K, None not in ends)


def diagnostics(
    likelihood: Likelihood, best: Point, others: list[Point], estimates: dict[str, Estimate]
) -> Iterator[str]:
    if not best.is_converged:
        yield "The fit did not converge. Give better first values or bounds, or estimate fewer things."
    yield from _on_what_the_data_leave_open(likelihood, best, estimates)
    yield from _on_other_starts(likelihood, best, others, estimates)
    yield from _on_the_noise(likelihood, best)


def _on_what_the_data_leave_open(likelihood: Likelihood, best: Point, estimates: dict[str, Estimate]) -> Iterator[str]:
    unknowns = likelihood.model.unknowns
    labels = [unknown.label for unknown in unknowns]
    slopes = likelihood.slopes(best.position, [*range(likelihood.size)])
    is_idle = np.abs(slopes).max(axis=0) < 1e-9
    is_vague = [
        not e.is_limited_by_data or e.low is None or e.high is None or e.high - e.low > 2 * abs(e.value)
        for e in map(estimates.__getitem__, labels)
    ]
    told: set[int] = set()
    active = np.flatnonzero(~is_idle)
    _, strengths, directions = np.linalg.svd(
        slopes[:, active] / np.linalg.norm(slopes[:, active], axis=0), full_matrices=False
    )
    for direction in directions[strengths < _ALIKE]:
        tied = [index for index in active[np.abs(direction) > 0.2].tolist() if is_vague[index]]
        if len(tied) > 1 and not told.issuperset(tied):
            told.update(tied)
            yield (
                f"The data cannot tell {', '.join(labels[index] for index in tied[:-1])} and {labels[tied[-1]]} apart: "
                "a change in one can be made up for by another. Fix one of them, or observe another series."
            )
    for index, label in enumerate(labels):
        estimate = estimates[label]
        if is_idle[index]:
            yield f"{label} has no effect on what is observed, so its estimate means nothing."
        elif estimate.is_on_bound and abs(estimate.value) > 9000 * abs(unknowns[index].guess):
            yield (
                f"{label} ran to {estimate.value:.4g}, where the search ends. Give a first guess that is nearer, "
                "or bounds."
            )
        elif estimate.is_on_bound:
            yield (
                f"{label} sits on a bound, at {estimate.value:.4g}. The best fit may lie beyond it, "
                "and the intervals are approximate."
            )
        elif not estimate.is_limited_by_data and index not in told and best.is_converged:
            yield f"The data do not limit {label} on both sides. Its interval runs to a bound, or has no end."
    for label in [*estimates][likelihood.size :]:
        if estimates[label].is_on_bound:
            yield f"{label} sits on its upper bound: the data scatter no more than Poisson counts do."


def _on_other_starts(
    likelihood: Likelihood, best: Point, others: list[Point], estimates: dict[str, Estimate]
) -> Iterator[str]:
    if others and all(point.cost > best.cost + 0.05 for point in others):
        yield (
            f"Only one of {len(others) + 1} starts found this fit, so there may be a better. Try more --starts, "
            "or bounds."
        )
    for point in (point for point in others if point.cost < best.cost + 0.9 * allowed_rise(likelihood)):
        values = dict(zip(estimates, likelihood.values(point.position).tolist(), strict=False))
        for label, value in values.items():
            low, high = estimates[label].low, estimates[label].high
            if (low is not None and value < low) or (high is not None and value > high):
                listed = ", ".join(f"{name} = {number:.4g}" for name, number in values.items())
                yield f"Another fit is about as good, and lies outside the intervals: {listed}."
                return


def _on_the_noise(likelihood: Likelihood, best: Point) -> Iterator[str]:
    all_series, residuals = likelihood.model.series, likelihood.residuals(best.position)
    if totals := [quote(series.label) for series in all_series if series.is_cumulative]:
        yield (
            f"{', '.join(totals[:3])}{' and others' * (len(totals) > 3)}: "
            "a running total carries each error on into every "
            "later point, so these intervals are too narrow. Fit its changes with --differences, "
            "or differences=True in Python."
        )
    scatter = (residuals**2).sum() / (residuals.size - likelihood.size)
    if likelihood.kind == "poisson" and scatter > max(2, 1 + 4 * math.sqrt(2 / residuals.size)):
        yield (
            f"The data have {scatter:.3g} times the variance that Poisson noise allows, "
            "so the intervals are too narrow. "
            "Use --noise negbin."
        )
    parts = np.split(residuals, np.cumsum([series.values.size for series in all_series])[:-1])
    for series, part in zip(all_series, parts, strict=True):
        is_telling = not series.is_cumulative and part.size >= 12 and part @ part > 0.1 * part.size
        if is_telling and (linked := part[1:] @ part[:-1] / (part @ part)) > max(0.5, 3 / math.sqrt(part.size)):
            yield (
                f"The model misses {quote(series.label)} on the same side for long stretches (autocorrelation "
                f"{linked:.2f}). "
                "It does not have the data's shape, and the intervals are too narrow."
            )
            return
