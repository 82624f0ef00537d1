"""Forecasts: stochastic runs from the end of the data, each with its own sample of the unknowns."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from abmepi.analysis.outcomes.measures import Measure, outcomes_of
from abmepi.base import limits
from abmepi.base.arrays import Vector
from abmepi.base.errors import InputError
from abmepi.engines.interface import Engine, State
from abmepi.engines.streams import Purpose, seed_sequence
from abmepi.fitting.estimation.likelihood import Likelihood
from abmepi.fitting.estimation.metropolis import sample_positions
from abmepi.fitting.estimation.optimiser import Optimum
from abmepi.fitting.estimation.predictor import Predictor
from abmepi.fitting.observations.models import NegativeBinomial
from abmepi.fitting.observations.observed import Observed
from abmepi.fitting.observations.periods import periods_after
from abmepi.lowering import System
from abmepi.lowering.expansions import expansion_of
from abmepi.lowering.features import Feature
from abmepi.roles import roles_of
from abmepi.runs.registry import engines_for
from abmepi.scenario.schema import Time

_MOST_EXACT_STEPS = 2_000_000  # the work of one run, as in `Engine.steps`; beyond this, an approximate engine is used


@dataclass(frozen=True)
class Score:
    """How well a forecast matched the data that were held back. Errors are means over those, in the data's unit."""

    points: int
    within_50: float  # the share of the points that lie in the middle 50% of the forecast
    within_90: float
    error: float  # the absolute error of the median
    crps: float  # the continuous ranked probability score, which is that error for a forecast with no spread
    error_of_no_change: float  # that of the persistence forecast, which repeats the last fitted value


@dataclass(frozen=True, eq=False)
class Forecast:
    """Samples of one series' future observations. `seen` has the data that were held back, and NaN elsewhere."""

    times: Vector = field(repr=False)
    samples: Vector = field(repr=False)  # [run, time]
    seen: Vector = field(repr=False)
    score: Score | None

    def quantile(self, q: float) -> Vector:
        """Return a quantile over the runs, at each time."""
        return np.asarray(np.quantile(self.samples, q, axis=0))


def series_ahead(fitted: Observed, held_back: Observed, time: Time, end: float) -> Observed:
    """Return the points to forecast: those held back, and then more at the usual spacing up to `end`."""
    last = max(fitted.times[-1], held_back.times.max(initial=0))
    if (end - last) / fitted.period > limits.REPORTS / 10:
        raise InputError(f"forecast: would have {(end - last) / fitted.period:,.0f} points. Shorten it.")
    times = periods_after(time, last, fitted.period, end)
    more = {
        "times": times,
        "starts": np.append(last, times)[:-1] if (fitted.starts != fitted.times).any() else times,
        "values": np.full(times.size, np.nan),
        "rows": np.zeros(times.size, np.int64),
    }
    return replace(held_back, **{name: np.append(getattr(held_back, name), extra) for name, extra in more.items()})  # type: ignore[arg-type]


def make_forecasts(
    likelihood: Likelihood, best: Optimum, ahead: Sequence[Observed], runs: int, seed: int
) -> tuple[dict[str, Forecast], dict[str, Vector]]:
    """Return each series' forecast by label, and each run's future "cases" and "deaths".

    The samples include the uncertainty of the unknowns, the randomness of the epidemic and the observation noise.
    Cases and deaths are those of the first host, and are left out if the scenario's roles do not identify them.
    """
    rng, fitted = np.random.default_rng(seed_sequence(seed, 0, Purpose.FORECAST)), likelihood.predictor.series
    # The fitted points are predicted too, so that the forecast's origin is among the predictor's times.
    predictor = likelihood.predictor.for_series([*ahead, *fitted])
    origin = int(np.searchsorted(predictor.times, likelihood.predictor.times[-1]))
    samples = [np.empty((runs, series.times.size)) for series in ahead]
    roles = roles_of(system := predictor.system_at(likelihood.values(best.position)))
    engine = _engine_for(system, predictor.expanded_states(likelihood.values(best.position))[origin:])
    known = outcomes_of(roles, roles.hosts[0]) if roles.hosts and "hosts" not in roles.withheld else {}
    totals = {
        key: measure for key, name in (("cases", "final size"), ("deaths", "deaths")) if (measure := known.get(name))
    }
    outcomes = {key: np.empty(runs) for key in totals}
    shares_rng = np.random.default_rng(seed_sequence(seed, 0, Purpose.SHARES_OF_EVENTS))
    for run, position in enumerate(sample_positions(likelihood, best, runs, rng)):
        values, dispersions = likelihood.values(position), np.exp(position[likelihood.size :])
        states = _simulate_from(predictor, engine, values, origin, seed, run, rng)
        expected, future_events = predictor.expected(values, states), np.diff(states[None, origin:], axis=1)
        for key, measure in totals.items():
            outcomes[key][run] = _outcome_total(measure, predictor, future_events, shares_rng)
        for index, (draws, past, group) in enumerate(zip(samples, fitted, likelihood.group_of, strict=True)):
            if past.is_cumulative:
                draws[run] = _continue_total(past, expected[len(ahead) + index], expected[index], rng)
            else:
                draws[run] = likelihood.observation_model.draw(rng, expected[index], dispersions[group])
    forecasts = {}
    for series, past, draws in zip(ahead, fitted, samples, strict=True):
        if series.times.size:
            draws = np.maximum(draws, 0) if past.values.min() >= 0 else draws
            forecasts[series.label] = Forecast(series.times, draws, series.values, _score(draws, series.values, past))
    return forecasts, outcomes


def _outcome_total(total: Measure, predictor: Predictor, events: Vector, rng: np.random.Generator) -> int:
    """Return one run's total of an outcome. If only a share of a transition's events counts, it is binomial."""
    count = 0
    for column, weight in total.terms:
        number = round(Measure("total", (column,)).of(predictor.system.scenario, predictor.times, events)[0])
        count += int(weight) * number + rng.binomial(number, weight % 1)
    return count


def _continue_total(past: Observed, fitted: Vector, ahead: Vector, rng: np.random.Generator) -> Vector:
    """Return one sample of a running total, continued from its last reported value.

    Its changes are negative binomial, with the k that best fits the past changes.
    """
    observation_model, sign = NegativeBinomial(), 1 if fitted[-1] >= fitted[0] else -1
    k = observation_model.best_dispersion(np.maximum(sign * np.diff(past.values), 0), sign * np.diff(fitted))
    changes = observation_model.draw(rng, sign * np.diff(ahead, prepend=fitted[-1]), k)
    return np.asarray(past.values[-1] + sign * changes.cumsum())


def _engine_for(system: System, states: Vector) -> Engine:
    """Return the fastest engine that can restart. It is exact unless the ODE's states[time] ahead mean a long run."""
    exact, approximate = (
        engines_for(system, is_exact=is_exact, ode_approximation=True, needs=frozenset({Feature.RESTART}))
        for is_exact in (True, False)
    )
    expanded = expansion_of(system).system
    size, steps = len(expanded.compartments), exact[0].steps(expanded)
    journeys = states[0, :, :size].sum() * system.routes.rate.value.max(initial=0) * system.times[-1]
    # The part ahead takes no more steps than the whole run, or than it has events.
    is_large = min(steps, (states[-1] - states[0])[:, size:].sum() + journeys) > _MOST_EXACT_STEPS
    return approximate[0] if is_large and approximate else exact[0]


def _simulate_from(
    predictor: Predictor, engine: Engine, values: Vector, origin: int, seed: int, run: int, rng: np.random.Generator
) -> Vector:
    """Return states[time, stratum, column]: the ODE's up to the report `origin`, and from there a stochastic run's.

    The run starts from the ODE's counts, rounded at random, and its interventions.
    """
    system = predictor.system_at(values)
    expansion, states = expansion_of(system), predictor.expanded_states(values)
    expanded_size = len(expansion.system.compartments)
    counts = np.floor(states[origin, :, :expanded_size] + rng.random(expansion.system.initial.shape))
    state = State(predictor.times[origin], counts[None], [predictor.interventions_until(values, origin)])
    states, size = expansion.collapse(states), len(system.compartments)
    reports = np.empty((1, *states[origin:].shape), np.int64)
    batch = engine.start(system, seed, range(run, run + 1), state)
    for _ in batch.advance(predictor.times[origin:], reports):
        pass
    if Feature.TRIGGERS in system.features:
        (predictor.firings,) = batch.firings()
    states[origin + 1 :, :, :size] = reports[0, 1:, :, :size]
    states[origin + 1 :, :, size:] = states[origin, :, size:] + reports[0, 1:, :, size:].cumsum(axis=0)
    return states


def _score(samples: Vector, seen: Vector, past: Observed) -> Score | None:
    """Return the score of samples[run, time] on the values of `seen` that are not NaN, or None if all are."""
    is_known = ~np.isnan(seen)
    if not is_known.any():
        return None
    ordered, seen = np.sort(samples[:, is_known], axis=0), seen[is_known]
    q05, q25, median, q75, q95 = np.quantile(ordered, [0.05, 0.25, 0.5, 0.75, 0.95], axis=0)
    # Half the mean absolute difference between two samples, from the order statistics.
    half_spread = (2 * np.arange(len(ordered)) - len(ordered) + 1) @ ordered / len(ordered) ** 2
    return Score(
        points=seen.size,
        within_50=float(((q25 <= seen) & (seen <= q75)).mean()),
        within_90=float(((q05 <= seen) & (seen <= q95)).mean()),
        error=float(np.abs(median - seen).mean()),
        crps=float((np.abs(ordered - seen).mean(axis=0) - half_spread).mean()),
        error_of_no_change=float(np.abs(past.values[-1] - seen).mean()),
    )
