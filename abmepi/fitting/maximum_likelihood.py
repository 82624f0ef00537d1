"""`fit`, which estimates a scenario's unknowns from data by maximum likelihood."""

import datetime
import math
import numbers
import os
from collections.abc import Callable, Iterator, Mapping, Sequence

import numpy as np
import pandas as pd

from abmepi.base.arrays import Vector
from abmepi.base.errors import InputError, check_known, quote, warn, whole_number
from abmepi.engines.streams import choose_seed
from abmepi.expressions.graph import substitute
from abmepi.fitting.estimation.estimates import diagnostics, with_intervals
from abmepi.fitting.estimation.likelihood import Likelihood
from abmepi.fitting.estimation.optimiser import Optimum, multistart
from abmepi.fitting.estimation.predictor import Predictor
from abmepi.fitting.forecast import Forecast, make_forecasts, series_ahead
from abmepi.fitting.observations.data import check_counts, last_fitted_time, read_observed
from abmepi.fitting.observations.models import OBSERVATION_MODELS
from abmepi.fitting.observations.observed import Observed
from abmepi.fitting.observations.periods import Calendar
from abmepi.fitting.result import Fit
from abmepi.fitting.unknowns import Unknown, UnknownsArgument, initial_counts, read_unknowns, scenario_keys
from abmepi.lowering import System
from abmepi.lowering.expansions import expansion_of
from abmepi.lowering.features import individual_feature, require
from abmepi.lowering.initial_state import whole_initial_counts
from abmepi.ode.solver import MEAN_FIELD
from abmepi.runs import solve
from abmepi.scenario import Scenario
from abmepi.scenario.individuals import SHAPE_IN_THE_ODE
from abmepi.scenario.scenario import individuals_of
from abmepi.system import lower
from abmepi.tables.options import TableOptions
from abmepi.tables.reading import source_name
from deterministic import STIFF_METHODS

_METHODS = ("adaptive-rk4", *STIFF_METHODS)


def fit(
    scenario: Scenario,
    data: str | os.PathLike[str] | pd.DataFrame,
    *,
    observe: Mapping[str, str],
    estimate: UnknownsArgument,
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
    line_list: bool = False,
    **format: str | None,
) -> Fit:
    """Estimate parameters and initial counts by maximum likelihood, with profile-likelihood intervals.

    Args:
        observe: for each column, what it measures, such as "I", "0.3 * onset@Kinshasa" or "cumulative(onset) + 444".
        estimate: names such as "beta", "I" (its initial count), "beta@Kinshasa" or "reporting"; or a mapping
            from those to (low, high), either of which may be None. The scenario's values are the initial guess.
        noise: "normal" (least squares), "poisson" or "negbin".
        reporting: the fraction that is reported, of everything that is observed.
        differences: whether to fit running totals by their changes.
        starts: how many points to search from. By default 4 + 2 d² for d unknowns, up to 60.
        until: a time or a date. Later data are held back, and the forecast is scored on them.
        forecast: how long past the fitted data to forecast, with `runs` runs from this `seed`.
        where, time, by, add_rows: the rows to read, the column of times, the column of places, and whether to
            sum several rows for one time.
        period, dated_by: how long a row's count of events covers, and whether its time is the "end" or the "start".
        line_list: whether each row is one case. The columns in `observe` then hold the dates by which they are counted.
        format: `decimal`, `dates`, `weeks`, `separator`, `encoding` or `sheet`, for a file that is ambiguous.

    Raises:
        InputError: if the data or the options cannot be used. A reason to distrust the result is only a
            warning, which the result also keeps.
    """
    _check_options(noise, method, reporting, forecast)
    starts, runs = None if starts is None else whole_number("starts", starts, 1000), whole_number("runs", runs, 100_000)
    system, source, notes = lower(scenario), source_name(data), list[str]()
    require(MEAN_FIELD, system)

    def note(message: str) -> None:
        if message not in notes:
            notes.append(message)
            warn(message)

    last = last_fitted_time(until, scenario.time)
    table_options = TableOptions.checked(format, where, time, by, add_rows, line_list)
    calendar = Calendar(scenario.time, source, period, dated_by, last, not isinstance(until, numbers.Real), note)
    observed, held_back = read_observed(data, observe, system, table_options, calendar, differences=differences)
    unknowns = read_unknowns(estimate, system, reporting)
    _check_no_shapes(scenario, unknowns)
    _check_enough_data(observed, len(unknowns), source)
    if until is not None and not any(series.times.size for series in held_back):
        raise InputError(f"until: {source} has no data after {quote(until)} to hold back.")
    if noise != "normal":
        for series in observed:
            check_counts(series, source, scenario.time, noise, note)
    horizon = max(series.times[-1] for series in observed) + (forecast or 0)
    held_back = [series.take(series.times <= horizon + 1e-9) for series in held_back] if forecast else held_back
    system = _lower_until(scenario, max(horizon, *(series.times.max(initial=0) for series in held_back)))

    likelihood, (best, *others) = _search(
        Predictor(system, unknowns, observed, reporting or 1.0, method), noise, starts
    )
    notes += expansion_of(system).caveats  # solve gives the warnings
    best, estimates = with_intervals(likelihood, best)
    predictor, values = likelihood.predictor, likelihood.values(best.position)
    fitted = predictor.system_at(values).scenario
    for message in (*diagnostics(likelihood, best, others, estimates), *_zero_share_warnings(fitted, unknowns)):
        note(message)
    forecasts, outcomes = dict[str, Forecast](), dict[str, Vector]()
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
            **scenario_keys(system, unknowns, values, _fitted_initial_counts(predictor, values, note))
        ),
        noise=noise,
        log_likelihood=-best.cost,
        is_converged=bool(best.is_converged),
        warnings=tuple(notes),
        source=source,
        solution=solve(fitted, method=method),
        observed=tuple(observed),
        fitted={series.label: mean for series, mean in zip(observed, predictor.expected(values), strict=True)},
        forecasts=forecasts,
        seed=seed if forecasts else None,
        forecast_outcomes=outcomes,
    )


def _check_options(noise: str, method: str, reporting: float | None, forecast: float | None) -> None:
    check_known("noise", noise, OBSERVATION_MODELS)
    if method not in _METHODS:
        raise InputError(f"method: a fit takes one that chooses its own steps: {', '.join(_METHODS)}.")
    if reporting is not None and not 0 < reporting <= 1:
        raise InputError(f"reporting: should be a fraction above 0 and up to 1, not {reporting:g}.")
    if forecast is not None and not 0 < forecast < math.inf:
        raise InputError(f"forecast: should be a positive length of time, not {forecast:g}.")


def _check_no_shapes(scenario: Scenario, unknowns: Sequence[Unknown]) -> None:
    """Refuse to estimate a parameter that decides the shape of a sojourn time's distribution."""
    for unknown in unknowns:
        if unknown.kind == "parameter" and unknown.name in individuals_of(scenario).shape_parameters:
            raise InputError(
                f"estimate: {quote(unknown.name)} {SHAPE_IN_THE_ODE}. "
                "To estimate a mean, give the distribution a shape in place of an sd."
            )


def _zero_share_warnings(fitted: Scenario, unknowns: Sequence[Unknown]) -> Iterator[str]:
    """Yield a warning for each exit whose share comes to 0, in a compartment whose shares are estimated."""
    for exits in individuals_of(fitted).sojourns.values():
        estimated = sorted({unknown.name for unknown in unknowns} & {n for exit_ in exits for n in exit_.share.names})
        distinct = {id(each): each for each in lower(fitted).parameter_sets.parameters[0]}.values() if estimated else ()
        shares = {
            exit_.transition
            for exit_ in exits
            for each in distinct
            if (share := substitute([exit_.share], each)[0]).op == "number" and share.value < 1e-6
        }
        for label in sorted(shares):
            yield (
                f"The share of {label} comes to 0, so {' and '.join(estimated)} is on a bound, "
                "which limits its interval."
            )


def _check_enough_data(observed: Sequence[Observed], unknowns: int, source: str) -> None:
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
    """Return whether the initial counts are not whole people."""
    try:
        system.derived(whole_initial_counts)
    except InputError:
        return True
    return False


def _lower_until(scenario: Scenario, end: float) -> System:
    """Return the lowered scenario, with its end moved to `end` if that is later."""
    if end <= scenario.time.end:
        return lower(scenario)
    return lower(scenario.replace(time={**scenario.to_dict()["time"], "end": int(end) if end % 1 == 0 else float(end)}))


def _search(predictor: Predictor, noise: str, starts: int | None) -> tuple[Likelihood, list[Optimum]]:
    """Return the likelihood and its optima, with the best first.

    If the parametric system proves inaccurate at the best, the search is repeated with a predictor that lowers the
    scenario each time.
    """
    likelihood = Likelihood(predictor, noise)
    optima = multistart(likelihood, starts)
    if predictor.lowers_each_time:
        return likelihood, optima
    # The parametric system keeps the break points of the initial guess, and could step over a pulse that has moved.
    relowering = predictor.for_series(predictor.series)
    relowering.lowers_each_time = True
    values = likelihood.values(optima[0].position)
    pairs = zip(predictor.expected(values), relowering.expected(values), strict=True)
    if all(np.abs(fast - reference).max() <= 1e-5 * np.abs(reference).max() + 1e-12 for fast, reference in pairs):
        return likelihood, optima
    return _search(relowering, noise, starts)


def _fitted_initial_counts(predictor: Predictor, values: Vector, note: Callable[[str], None]) -> Vector:
    """Return the initial counts, in whole people if the scenario's are, so that it can be simulated."""
    system = predictor.system
    if system.scenario.scale != 1 or _is_in_fractions(system):
        return initial_counts(system, predictor.unknowns, values)
    cases = np.array([max(round(value), int(value > 0.1)) for value in values])  # a fraction of a case is not none
    whole = np.where([unknown.kind == "count" for unknown in predictor.unknowns], cases, values)
    for unknown, value, rounded in zip(predictor.unknowns, values, whole, strict=True):
        if abs(rounded - value) > max(0.05 * value, 1e-3):
            note(f"The fitted scenario needs whole people, so it has {unknown.label} = {rounded:g}, not {value:.3g}.")
    return initial_counts(system, predictor.unknowns, whole, is_whole=True)
