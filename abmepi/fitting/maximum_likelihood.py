"""Fitting a scenario's ODE to data."""

import datetime
import math
import os
from collections.abc import Callable, Iterator, Mapping, Sequence

import numpy as np
import pandas as pd

from abmepi.base.arrays import Vector
from abmepi.base.errors import InputError, quote, suggest, warn, whole_number
from abmepi.engines.streams import choose_seed
from abmepi.expressions.graph import substitute
from abmepi.fitting.estimation.estimates import diagnostics, with_intervals
from abmepi.fitting.estimation.optimiser import Likelihood, Point, from_several_starts
from abmepi.fitting.estimation.predictor import Predictor
from abmepi.fitting.forecast import Forecast, make_forecasts, series_ahead
from abmepi.fitting.observations.data import Reading, check_counts, cutoff, name_of, read_observed
from abmepi.fitting.observations.models import NOISES
from abmepi.fitting.observations.observed import Observed
from abmepi.fitting.result import Fit
from abmepi.fitting.unknowns import Unknown, Wanted, first_counts, read_unknowns, scenario_keys
from abmepi.runs import solve
from abmepi.scenario import Scenario
from abmepi.scenario.individuals import SHAPE_IN_THE_ODE
from abmepi.scenario.scenario import individuals_of
from abmepi.system import System, lower
from abmepi.system.expansions import expansion_of
from abmepi.system.features import individual_feature
from abmepi.system.initial_state import whole_counts
from abmepi.tables import Format
from deterministic import STIFF_METHODS

_METHODS = ("adaptive-rk4", *STIFF_METHODS)


def fit(
    scenario: Scenario,
    data: str | os.PathLike[str] | pd.DataFrame,
    *,
    observe: Mapping[str, str],
    estimate: Wanted,
    noise: str = "normal",
    reporting: float | None = None,
    differences: bool = False,
    starts: int | None = None,
    method: str = "adaptive-rk4",
    until: float | str | datetime.date | None = None,
    forecast: float | None = None,
    runs: int = 200,
    seed: int | None = None,
    where: Mapping[str, str] | None = None,
    time: str | None = None,
    by: str | None = None,
    add_rows: bool = False,
    period: float | None = None,
    dated_by: str | None = None,
    **format: str | None,
) -> Fit:
    """Estimate parameters and first counts by maximum likelihood, with profile-likelihood intervals.

    Args:
        observe: for each column, what it measures, such as "I", "0.3 * onset@Kinshasa" or "cumulative(onset) + 444".
        estimate: names such as "beta", "I" (its first count), "beta@Kinshasa" or "reporting"; or a mapping
            from those to (low, high), either of which may be None. The scenario's values are the first guess.
        noise: "normal" (least squares), "poisson" or "negbin".
        reporting: the fraction that is reported, of everything that is observed.
        differences: whether to fit running totals by their changes.
        starts: how many points to search from. By default 4 + 2 d² for d unknowns, up to 60.
        until: a time or a date. Later data are held back, and the forecast is scored on them.
        forecast: how long past the fitted data to forecast, with `runs` runs from this `seed`.
        where, time, by, add_rows: the rows to read, the column of times, the column of places, and whether to
            sum several rows for one time.
        period, dated_by: how long a row's count of events covers, and whether its time is the "end" or the "start".
        format: `decimal`, `dates`, `separator`, `encoding` or `sheet`, for a file that is ambiguous.

    Raises:
        InputError: if the data or the options cannot be used. Doubts about a result are warnings, which it also keeps.
    """
    _check_options(noise, method, reporting, forecast)
    starts, runs, notes, source = (
        None if starts is None else whole_number("starts", starts, 1000),
        whole_number("runs", runs, 100_000),
        [],
        name_of(data),
    )

    def note(message: str) -> None:
        if message not in notes:
            notes.append(message)
            warn(message)

    rows = {column: str(value) for column, value in (where or {}).items()}
    last = cutoff(until, scenario.time)
    reading = Reading(rows, time, by, add_rows, period, dated_by, differences, last, Format(**format))
    everything = read_observed(data, observe, lower(scenario), reading, note)
    observed, held_back = ([s.take((s.times <= last + 1e-9) == keep) for s in everything] for keep in (True, False))
    unknowns = read_unknowns(estimate, lower(scenario), reporting)
    _check_no_shapes(scenario, unknowns)
    _check_enough(observed, len(unknowns), source)
    if until is not None and not any(series.times.size for series in held_back):
        raise InputError(f"until: {source} has no data after {quote(until)} to hold back.")
    for series in observed if noise != "normal" else ():
        check_counts(series, source, scenario.time, noise, note)
    horizon = max(series.times[-1] for series in observed) + (forecast or 0)
    held_back = [series.take(series.times <= horizon + 1e-9) for series in held_back] if forecast else held_back
    system = _reaching(scenario, max(horizon, *(series.times.max(initial=0) for series in held_back)))

    likelihood, (best, *others) = _search(
        Predictor(system, unknowns, observed, reporting or 1.0, method), noise, starts
    )
    notes += expansion_of(system).caveats  # solve gives the warnings
    best, estimates = with_intervals(likelihood, best)
    for doubt in diagnostics(likelihood, best, others, estimates):
        note(doubt)
    model, values, forecasts = likelihood.model, likelihood.values(best.position), dict[str, Forecast]()
    outcomes: dict[str, Vector] = {}
    for doubt in _shares_on_a_bound(model.system_at(values).scenario, unknowns):
        note(doubt)
    if forecast or until is not None:
        seed = choose_seed(seed)
        ahead = [
            series_ahead(*pair, scenario.time, horizon if forecast else 0)
            for pair in zip(observed, held_back, strict=True)
        ]
        _check_can_forecast(system, ahead)
        if lacking := individual_feature(system):
            note(f"The forecast's runs are of the ODE's model, and leave out {lacking}.")
        forecasts, outcomes = make_forecasts(likelihood, best, ahead, runs, seed)
    return Fit(
        estimates=estimates,
        scenario=system.scenario.replace(
            **scenario_keys(system, unknowns, values, _as_the_scenario_counts(model, values, note))
        ),
        noise=noise,
        log_likelihood=-best.cost,
        is_converged=bool(best.is_converged),
        warnings=tuple(notes),
        source=source,
        solution=solve(model.system_at(values).scenario, method=method),
        observed=tuple(observed),
        fitted={series.label: mean for series, mean in zip(observed, model.expected(values), strict=True)},
        forecasts=forecasts,
        seed=seed if forecasts else None,
        forecast_outcomes=outcomes,
    )


def _check_options(noise: str, method: str, reporting: float | None, forecast: float | None) -> None:
    if noise not in NOISES:
        raise InputError(f"noise: {quote(noise)} is not known. {suggest(noise, NOISES)}")
    if method not in _METHODS:
        raise InputError(f"method: a fit takes one that chooses its own steps: {', '.join(_METHODS)}.")
    if reporting is not None and not 0 < reporting <= 1:
        raise InputError(f"reporting: should be a fraction above 0 and up to 1, not {reporting:g}.")
    if forecast is not None and not 0 < forecast < math.inf:
        raise InputError(f"forecast: should be a positive length of time, not {forecast:g}.")


def _check_no_shapes(scenario: Scenario, unknowns: Sequence[Unknown]) -> None:
    for unknown in (each for each in unknowns if each.kind == "parameter"):
        if unknown.name in individuals_of(scenario).shaping:
            raise InputError(
                f"estimate: {quote(unknown.name)} {SHAPE_IN_THE_ODE}. "
                "To estimate a mean, give the distribution a shape in place of an sd."
            )


def _shares_on_a_bound(fitted: Scenario, unknowns: Sequence[Unknown]) -> Iterator[str]:
    for exits in individuals_of(fitted).sojourns.values():
        estimated = sorted({unknown.name for unknown in unknowns} & {n for way in exits for n in way.share.names})
        distinct = {id(each): each for each in lower(fitted).settings.parameters[0]}.values() if estimated else ()
        shares = {
            way.transition
            for way in exits
            for each in distinct
            if (share := substitute([way.share], each)[0]).op == "number" and share.value < 1e-6
        }
        for label in sorted(shares):
            yield (
                f"The share of {label} comes to 0, so {' and '.join(estimated)} is on a bound, "
                "which limits its interval."
            )


def _check_enough(observed: Sequence[Observed], unknowns: int, source: str) -> None:
    for series in observed:
        if not (series.times > 0).any():
            raise InputError(
                f"{source}: {quote(series.label)} has no value to fit after the scenario's start. "
                "Check time.start, and --until."
            )
    if (points := sum(series.values.size for series in observed)) < unknowns + len(observed):
        raise InputError(f"{source}: {points} point(s) are too few to estimate {unknowns} thing(s) and their errors.")


def _check_can_forecast(system: System, ahead: Sequence[Observed]) -> None:
    if not any(series.times.size for series in ahead):
        raise InputError(f"forecast: is shorter than the data's spacing of {ahead[0].period:g}.")
    if system.scenario.scale == 1 and _is_in_fractions(system):
        raise InputError(
            "forecast: runs need whole people. For a model in fractions, give the population with --scale."
        )


def _is_in_fractions(system: System) -> bool:
    try:
        system.derived(whole_counts)
    except InputError:
        return True
    return False


def _reaching(scenario: Scenario, end: float) -> System:
    if end <= scenario.time.end:
        return lower(scenario)
    return lower(scenario.replace(time={**scenario.to_dict()["time"], "end": int(end) if end % 1 == 0 else float(end)}))


def _search(model: Predictor, noise: str, starts: int | None) -> tuple[Likelihood, list[Point]]:
    likelihood = Likelihood(model, noise)
    points = from_several_starts(likelihood, starts)
    if model.lowers_each_time:
        return likelihood, points
    # The quick way steps through the windows of the first guess, and could miss a pulse that has moved since.
    careful = model.for_series(model.series)
    careful.lowers_each_time = True
    values = likelihood.values(points[0].position)
    pairs = zip(model.expected(values), careful.expected(values), strict=True)
    if all(np.abs(quick - sure).max() <= 1e-5 * np.abs(sure).max() + 1e-12 for quick, sure in pairs):
        return likelihood, points
    return _search(careful, noise, starts)


def _as_the_scenario_counts(model: Predictor, values: Vector, note: Callable[[str], None]) -> Vector:
    """The first counts, in whole people if the scenario's are, so that it can be simulated."""
    system = model.system
    if system.scenario.scale != 1 or _is_in_fractions(system):
        return first_counts(system, model.unknowns, values)
    cases = np.array([max(round(value), int(value > 0.1)) for value in values])  # a fraction of a case is not none
    whole = np.where([unknown.kind == "count" for unknown in model.unknowns], cases, values)
    for unknown, value, rounded in zip(model.unknowns, values, whole, strict=True):
        if abs(rounded - value) > max(0.05 * value, 1e-3):
            note(f"The fitted scenario needs whole people, so it has {unknown.label} = {rounded:g}, not {value:.3g}.")
    return first_counts(system, model.unknowns, whole, is_whole=True)
