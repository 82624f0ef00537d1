"""The search for a common modelling mistake that would give a gap of the observed shape.

Each candidate mistake is made on purpose in the ODE, and is scored by how much of the gap it then accounts for.
"""

import math
import warnings
from collections.abc import Callable, Iterator, Mapping
from functools import partial
from typing import NamedTuple

import numpy as np
from scipy.optimize import minimize_scalar

from abmepi.analysis.comparison.causes.trajectories import Trajectories
from abmepi.base.arrays import Vector
from abmepi.base.errors import AbmepiWarning, InputError
from abmepi.base.wording import amount, percent, units
from abmepi.expressions.graph import name, substitute
from abmepi.expressions.parser import parse
from abmepi.expressions.printer import to_text
from abmepi.expressions.quantities import innermost, with_innermost
from abmepi.lowering import System
from abmepi.lowering.features import Feature
from abmepi.ode.autonomous import AutonomousSystem
from abmepi.roles import Infection
from abmepi.runs.solving import solve_from_whole_people
from abmepi.scenario import Scenario
from abmepi.scenario.series import Series
from abmepi.scenario.values import ByGroup
from abmepi.system import lower

_MIN_SHARE = 0.8  # a mistake is named if it accounts for this fraction of the squared gap
_MAX_PARAMETERS = 12
_MAX_STEPS = 20_000
_MAX_LOG_FACTOR = math.log(4)
# The features that `_in_discrete_time` can follow. With any other, that mistake is not tried.
_DISCRETE_TIME_FEATURES = frozenset(
    {
        Feature.TRAVEL,
        Feature.COUPLING,
        Feature.AGEING,
        Feature.GROUP_CHANGES,
        Feature.STEP_FORCING,
        Feature.SMOOTH_FORCING,
        Feature.TRAITS,
    }
)


class Mistake(NamedTuple):
    """A mistake that would explain a gap."""

    kind: str
    text: str
    share_of_gap: float | None  # the fraction of the squared gap, summed over all points, that it accounts for


def likely_mistakes(trajectories: Trajectories, reference: Trajectories) -> list[Mistake]:
    """Return the mistake that best explains the gap, if any does, and a second if it is about as good."""
    ode, system = trajectories.ode, trajectories.ode.system
    if start := _wrong_initial_counts(trajectories):
        return [start]
    tested, expected = trajectories.major_outbreaks, reference.major_outbreaks
    gap = (tested.mean - expected.mean) / ode.allowed
    smooth, reports = _delay_smoother(reference), np.searchsorted(system.times, ode.times * (1 - 1e-12))
    base = smooth(ode.counts)

    def misfit(counts: Callable[[], Vector]) -> float:
        """Return the fraction of the squared gap that is left by a candidate, whose solution `counts` returns."""
        try:
            with warnings.catch_warnings():
                warnings.simplefilter("ignore", AbmepiWarning)  # they would be about a model that is wrong on purpose
                change = (smooth(counts()[reports]) - base) / ode.allowed
        except InputError:
            return 1e6
        return float(np.nan_to_num(((gap - change) ** 2).sum() / max((gap**2).sum(), 1e-300), nan=1e6))

    if not tested.is_usable.all() or not expected.is_usable.all():
        return []
    scored = [(misfit(counts), kind, text) for kind, text, counts in _structural_mistakes(system, ode.infection)]
    # A fitted factor has a freedom that the others lack, so it has to do clearly better.
    ranked = sorted(
        [*scored, *_parameter_mistakes(system.scenario, misfit)], key=lambda m: m[0] * (1 + (m[1] == "parameter"))
    )
    return [
        Mistake(kind, f"{text}, which accounts for {percent(1 - unexplained)} of the gap", 1 - unexplained)
        for unexplained, kind, text in ranked[:2]
        if unexplained < min(1 - _MIN_SHARE, 2 * ranked[0][0] + 0.02)
    ]


def _delay_smoother(reference: Trajectories) -> Callable[[Vector], Vector]:
    """Return a function that averages counts[time, stratum, compartment] over the runs' delays, as their mean does."""
    times, delays = reference.ode.times, reference.delays
    shifts = [
        np.quantile(d, np.linspace(0.04, 0.96, 12)) if (d := column[~np.isnan(column)]).size else [0.0]
        for column in delays.T
    ]

    def smooth(counts: Vector) -> Vector:
        smoothed = np.empty(counts.shape)
        for stratum, compartment in np.ndindex(counts.shape[1:]):
            earlier = np.subtract.outer(times, shifts[stratum])
            smoothed[:, stratum, compartment] = np.interp(earlier, times, counts[:, stratum, compartment]).mean(axis=1)
        return smoothed

    return smooth


def _wrong_initial_counts(trajectories: Trajectories) -> Mistake | None:
    """Return the mistake if the runs' initial counts are not the scenario's."""
    system, tested, expected = trajectories.ode.system, trajectories.all_runs.mean[0], trajectories.ode.counts[0]
    off = np.abs(tested - expected) / np.maximum(expected, 1)
    if off.max() < 0.02:
        return None
    stratum, compartment = np.unravel_index(off.argmax(), off.shape)
    text = (
        f"the runs start from other counts. At t = 0, "
        f"{system.compartments[compartment]}{system.in_stratum(int(stratum))} "
        f"averages {amount(tested[stratum, compartment])}, not {amount(expected[stratum, compartment])}"
    )
    if tested.max() <= 1 < expected.max():
        text += ". They look like fractions, and should be numbers of people"
    elif math.isclose(tested.sum(), expected.sum(), rel_tol=1e-3):
        text += ". A model that collects its data after each step must also collect once before the first"
    return Mistake("start", text, None)


def _solved(scenario: Scenario, **keys: object) -> Vector:
    """Return the ODE's counts for the scenario with these keys replaced."""
    return solve_from_whole_people(lower(scenario.replace(**keys))).counts


def _structural_mistakes(
    system: System, infection: Infection | None
) -> Iterator[tuple[str, str, Callable[[], Vector]]]:
    """Yield each candidate mistake in the model's structure: its kind, its text, and a function that solves it."""
    scenario, keys, unit = system.scenario, system.scenario.to_dict(), system.scenario.time.unit
    timed = {label: each for label, each in keys.get("transitions", {}).items() if "duration" in each}
    if timed:
        memoryless = {
            n: each | {"duration": {"distribution": "exponential", "mean": each["duration"]["mean"]}}
            for n, each in timed.items()
        }
        text = "each sojourn ends at a constant rate, and so has the right mean but an exponential distribution"
        yield "duration", text, partial(_solved, scenario, transitions=keys["transitions"] | memoryless)
    for step in {1.0, float(scenario.time.step)}:
        is_on_grid = np.allclose(system.times / step, np.round(system.times / step))
        if system.features.keys() <= _DISCRETE_TIME_FEATURES and scenario.time.end / step <= _MAX_STEPS and is_on_grid:
            steps = f"the model moves in whole steps of {step:g} {unit if step == 1 else units(unit)}"
            solve = partial(_in_discrete_time, system, step)
            yield "step", f"{steps}, with each rate used as a probability", partial(solve, is_linear=True)
            yield "step", f"{steps}, with probabilities of 1 − exp(−rate × step)", partial(solve, is_linear=False)
    if routes := scenario.travel.routes:
        backwards = [(route.destination, route.origin, route.rate) for route in routes]
        yield (
            "travel",
            "travel is transposed, so that each rate is used for the way back",
            partial(_solved, scenario, travel=keys["travel"] | {"routes": backwards}),
        )
        yield "travel", "nobody travels", partial(_solved, scenario, travel={})
    if scenario.groups and scenario.groups.all_settings:
        settings = {
            label or "all": {"contacts": np.transpose(each.contacts).tolist(), "factor": each.factor}
            for label, each in scenario.groups.all_settings.items()
        }
        turned = keys["groups"] | {"contacts": None, "settings": settings}
        yield "contacts", "the contact matrix is transposed", partial(_solved, scenario, groups=turned)
    if infection is None:
        return
    driver = system.compartments[infection.infectious[0]]
    for silent in (system.compartments[index] for index in np.setdiff1d(infection.infected, infection.infectious)):
        transitions = {
            label: transition | {"rate": _with_both(transition["rate"], scenario.variables, driver, silent)}
            if gains.any() and label not in timed
            else transition
            for (label, transition), gains in zip(keys["transitions"].items(), infection.gains, strict=True)
        }
        yield (
            "transmission",
            f"people in {silent} transmit, as those in {driver} do",
            partial(_solved, scenario, transitions=transitions),
        )


def _with_both(rate: float | str, definitions: Mapping[str, float | str], driver: str, silent: str) -> str:
    """Return the rate with `driver` + `silent` in place of `driver`, and likewise for mix(), total() and the like."""
    written, variables = parse(rate), {label: parse(formula) for label, formula in definitions.items()}
    while not written.names.isdisjoint(variables):
        (written,) = substitute([written], variables)
    both = {n: name(n) + name(with_innermost(n, silent)) for n in written.names if innermost(n) == driver}
    return to_text(substitute([written], both)[0])


def _parameter_mistakes(
    scenario: Scenario, misfit: Callable[[Callable[[], Vector]], float]
) -> Iterator[tuple[float, str, str]]:
    """Yield, for each constant parameter, the misfit, kind and text of its best value within a factor of 4."""
    values = {
        name: parse(value) for name, value in scenario.parameters.items() if not isinstance(value, Series | ByGroup)
    }
    constants = [(name, value.value) for name, value in values.items() if value.op == "number" and value.value]

    def at(name: str, value: float, log_factor: float) -> float:
        return misfit(
            partial(_solved, scenario, parameters={**scenario.parameters, name: value * math.exp(log_factor)})
        )

    for label, value in constants[:_MAX_PARAMETERS]:
        best = minimize_scalar(
            partial(at, label, value), bounds=(-_MAX_LOG_FACTOR, _MAX_LOG_FACTOR), options={"xatol": 2e-3}
        )
        factor = math.exp(best.x)
        text = f"{label} is about {value * factor:.3g}, not {value:.3g} ({factor - 1:+.0%})"
        yield float(best.fun), "parameter", text


def _in_discrete_time(system: System, step: float, *, is_linear: bool) -> Vector:
    """Return the mean-field counts of a discrete-time model, in which each step's rates are those at its start.

    The probability of a move is rate × step with `is_linear`, and otherwise 1 − exp(−rate × step).
    """
    autonomous, counts = AutonomousSystem(system, 0), [system.initial]
    takes = np.maximum(autonomous.exports - autonomous.stoichiometry, 0)
    for index in range(round(system.times[-1] / step)):
        now, x = autonomous.at(index * step), counts[-1]
        rates = now.rates(x)
        hazard = np.maximum(step * (rates @ takes) / np.maximum(x, 1e-300), 1e-300)
        damping = (np.minimum(hazard, 1) if is_linear else -np.expm1(-hazard)) / hazard
        events = step * rates * np.where(takes > 0, damping[:, None], 1).min(axis=-1)
        x = np.maximum(x + now.change_from(events), 0)
        counts.append(x + step * now.net_arrivals(x))
    return np.take(counts, np.round(system.times / step).astype(int), axis=0)
