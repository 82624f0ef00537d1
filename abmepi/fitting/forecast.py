"""Stochastic runs on from the end of the data, each with its own likely values of the unknowns."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from abmepi.analysis.outcomes.measures import Measure, outcomes_of
from abmepi.base import limits
from abmepi.base.arrays import Vector
from abmepi.base.errors import InputError
from abmepi.engines.interface import State
from abmepi.engines.streams import Purpose, seed_sequence
from abmepi.fitting.estimation.metropolis import sample_positions
from abmepi.fitting.estimation.optimiser import Likelihood, Point
from abmepi.fitting.estimation.predictor import Predictor
from abmepi.fitting.observations.models import NegativeBinomial
from abmepi.fitting.observations.observed import Observed
from abmepi.fitting.observations.periods import following
from abmepi.roles import roles_of
from abmepi.runs.registry import engines_for
from abmepi.scenario.schema import Time
from abmepi.system.expansions import expansion_of
from abmepi.system.features import Feature

_MOST_EXACT_EVENTS = 500_000  # in a run; beyond this it leaps


@dataclass(frozen=True)
class Score:
    """Errors are means over the points held back, in the data's unit."""

    points: int
    within_50: float  # the share of them in the middle 50% of the forecast
    within_90: float
    error: float  # the absolute error of the median
    crps: float  # the continuous ranked probability score, which is that error for a forecast with no spread
    error_of_no_change: float  # had the last fitted value been carried on


@dataclass(frozen=True, eq=False)
class Forecast:
    """What would be observed of one series. `seen` is the data that were held back, and NaN elsewhere."""

    times: Vector = field(repr=False)
    samples: Vector = field(repr=False)  # [run, time]
    seen: Vector = field(repr=False)
    score: Score | None

    def quantile(self, q: float) -> Vector:
        return np.asarray(np.quantile(self.samples, q, axis=0))


def series_ahead(fitted: Observed, held_back: Observed, time: Time, end: float) -> Observed:
    """The points that were held back, and then more at the usual spacing up to `end`."""
    last = max(fitted.times[-1], held_back.times.max(initial=0))
    if (end - last) / fitted.period > limits.REPORTS / 10:
        raise InputError(f"forecast: would have {(end - last) / fitted.period:,.0f} points. Shorten it.")
    times = following(time, last, fitted.period, end)
    count = times.size
    more = {
        "times": times,
        "starts": np.append(last, times)[:-1] if (fitted.starts != fitted.times).any() else times,
        "values": np.full(count, np.nan),
        "rows": np.zeros(count, np.int64),
    }
    return replace(held_back, **{name: np.append(getattr(held_back, name), extra) for name, extra in more.items()})  # type: ignore[arg-type]


def make_forecasts(
    likelihood: Likelihood, best: Point, ahead: Sequence[Observed], runs: int, seed: int
) -> tuple[dict[str, Forecast], dict[str, Vector]]:
    """Each series' forecast; and by run, the "cases" and "deaths" still to come in the first host, where known."""
    rng, fitted = np.random.default_rng(seed_sequence(seed, 0, Purpose.FORECAST)), likelihood.model.series
    # The fitted points are in the model too, so that the last of their times is one of its own.
    model = likelihood.model.for_series([*ahead, *fitted])
    origin = int(np.searchsorted(model.times, likelihood.model.times[-1]))
    samples = [np.empty((runs, series.times.size)) for series in ahead]
    roles = roles_of(model.system_at(likelihood.values(best.position)))
    known = outcomes_of(roles, roles.hosts[0]) if roles.hosts and "hosts" not in roles.withheld else {}
    totals = {
        key: measure for key, name in (("cases", "final size"), ("deaths", "deaths")) if (measure := known.get(name))
    }
    outcomes = {key: np.empty(runs) for key in totals}
    shares_rng = np.random.default_rng(seed_sequence(seed, 0, Purpose.SHARES_OF_EVENTS))
    for run, position in enumerate(sample_positions(likelihood, best, runs, rng)):
        values, dispersions = likelihood.values(position), np.exp(position[likelihood.size :])
        states = _run_on(model, values, origin, seed, run, rng)
        expected, to_come = model.expected(values, states), np.diff(states[None, origin:], axis=1)
        for key, measure in totals.items():
            outcomes[key][run] = _count(measure, model, to_come, shares_rng)
        for index, (table, past, group) in enumerate(zip(samples, fitted, likelihood.group_of, strict=True)):
            if past.is_cumulative:
                table[run] = _total_carried_on(past, expected[len(ahead) + index], expected[index], rng)
            else:
                table[run] = likelihood.noise.draw(rng, expected[index], dispersions[group])
    forecasts = {}
    for series, past, table in zip(ahead, fitted, samples, strict=True):
        if series.times.size:
            table = np.maximum(table, 0) if past.values.min() >= 0 else table
            forecasts[series.label] = Forecast(series.times, table, series.values, _score(table, series.values, past))
    return forecasts, outcomes


def _count(total: Measure, model: Predictor, events: Vector, rng: np.random.Generator) -> int:
    """One run's total. Where only a share of a transition's events counts, each does so by chance."""
    count = 0
    for column, weight in total.terms:
        number = round(Measure("total", (column,)).of(model.system.scenario, model.times, events)[0])
        count += int(weight) * number + rng.binomial(number, weight % 1)
    return count


def _total_carried_on(past: Observed, fitted: Vector, ahead: Vector, rng: np.random.Generator) -> Vector:
    """What has been reported stands. The changes are added to it, and scatter as the past ones did."""
    noise, sign = NegativeBinomial(), 1 if fitted[-1] >= fitted[0] else -1
    k = noise.best_dispersion(np.maximum(sign * np.diff(past.values), 0), sign * np.diff(fitted))
    return np.asarray(past.values[-1] + sign * noise.draw(rng, sign * np.diff(ahead, prepend=fitted[-1]), k).cumsum())


def _run_on(model: Predictor, values: Vector, origin: int, seed: int, run: int, rng: np.random.Generator) -> Vector:
    """The ODE's states up to the report `origin`, and from there a run that starts with its counts."""
    system = model.system_at(values)
    expansion, states = expansion_of(system), model.staged_states(values)
    hidden = len(expansion.system.compartments)
    counts = np.floor(states[origin, :, :hidden] + rng.random(expansion.system.initial.shape))
    journeys = states[origin, :, :hidden].sum() * system.routes.rate.value.max(initial=0) * model.times[-1]
    is_large = (states[-1] - states[origin])[:, hidden:].sum() + journeys > _MOST_EXACT_EVENTS
    engine = engines_for(system, is_exact=not is_large, as_the_ode=True, needs=frozenset({Feature.RESTART}))[0]
    state = State(model.times[origin], counts[None], [model.interventions_until(values, origin)])
    states, size = expansion.collapse(states), len(system.compartments)
    reports = np.empty((1, *states[origin:].shape), np.int64)
    for _ in engine.start(system, seed, range(run, run + 1), state).advance(model.times[origin:], reports):
        pass
    states[origin + 1 :, :, :size] = reports[0, 1:, :, :size]
    states[origin + 1 :, :, size:] = states[origin, :, size:] + reports[0, 1:, :, size:].cumsum(axis=0)
    return states


def _score(samples: Vector, seen: Vector, past: Observed) -> Score | None:
    is_known = ~np.isnan(seen)
    if not is_known.any():
        return None
    ordered, seen = np.sort(samples[:, is_known], axis=0), seen[is_known]
    q05, q25, median, q75, q95 = np.quantile(ordered, [0.05, 0.25, 0.5, 0.75, 0.95], axis=0)
    # Half the mean distance between two samples, from their order.
    own_spread = (2 * np.arange(len(ordered)) - len(ordered) + 1) @ ordered / len(ordered) ** 2
    return Score(
        points=seen.size,
        within_50=float(((q25 <= seen) & (seen <= q75)).mean()),
        within_90=float(((q05 <= seen) & (seen <= q95)).mean()),
        error=float(np.abs(median - seen).mean()),
        crps=float((np.abs(ordered - seen).mean(axis=0) - own_spread).mean()),
        error_of_no_change=float(np.abs(past.values[-1] - seen).mean()),
    )
