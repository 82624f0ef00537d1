"""Which ordinary mistake would give a gap of this shape.

Each is made on purpose in the equations, and is judged by how much of the gap it then accounts for.
"""

import math
import warnings
from collections.abc import Callable, Iterator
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
from abmepi.ode.autonomous import AutonomousSystem
from abmepi.roles import Infection
from abmepi.runs.solving import solve_from_whole_people
from abmepi.scenario import Scenario
from abmepi.scenario.values import ByGroup, Steps
from abmepi.system import System, lower

_ENOUGH = 0.8  # of the squared gap, for a mistake to be named
_MOST_PARAMETERS = 12
_MOST_STEPS = 20_000
_WIDEST = math.log(4)

Misfit = Callable[[Callable[[], Vector]], float]


class Mistake(NamedTuple):
    kind: str
    text: str
    share_of_gap: float | None  # of its square, over all points


def likely_mistakes(trajectories: Trajectories, reference: Trajectories) -> list[Mistake]:
    """The best, and another if it does about as well."""
    ode, system = trajectories.ode, trajectories.ode.system
    if start := _other_start(trajectories):
        return [start]
    theirs, ours = trajectories.survivors, reference.survivors
    gap = (theirs.mean - ours.mean) / ode.allowed
    blur, reports = _blur(reference), np.searchsorted(system.times, ode.times * (1 - 1e-12))
    base = blur(ode.counts)

    def misfit(counts: Callable[[], Vector]) -> float:
        try:
            with warnings.catch_warnings():
                warnings.simplefilter("ignore", AbmepiWarning)  # they would be about a model that is wrong on purpose
                change = (blur(counts()[reports]) - base) / ode.allowed
        except InputError:
            return 1e6
        return float(np.nan_to_num(((gap - change) ** 2).sum() / max((gap**2).sum(), 1e-300), nan=1e6))

    if not theirs.is_usable.all() or not ours.is_usable.all():
        return []
    scored = [(misfit(counts), kind, text) for kind, text, counts in _other_models(system, ode.infection)]
    # A fitted factor has a freedom that the others lack, so it has to do clearly better.
    ranked = sorted(
        [*scored, *_other_values(system.scenario, misfit)], key=lambda m: m[0] * (1 + (m[1] == "parameter"))
    )
    return [
        Mistake(kind, f"{text}, which accounts for {percent(1 - left)} of the gap", 1 - left)
        for left, kind, text in ranked[:2]
        if left < min(1 - _ENOUGH, 2 * ranked[0][0] + 0.02)
    ]


def _blur(reference: Trajectories) -> Callable[[Vector], Vector]:
    """Spreads a curve over time as the runs are spread, so that it can stand for their mean."""
    times, delays = reference.ode.times, reference.delays
    shifts = [
        np.quantile(d, np.linspace(0.04, 0.96, 12)) if (d := column[~np.isnan(column)]).size else [0.0]
        for column in delays.T
    ]

    def blur(counts: Vector) -> Vector:
        blurred = np.empty(counts.shape)
        for place, compartment in np.ndindex(counts.shape[1:]):
            earlier = np.subtract.outer(times, shifts[place])
            blurred[:, place, compartment] = np.interp(earlier, times, counts[:, place, compartment]).mean(axis=1)
        return blurred

    return blur


def _other_start(trajectories: Trajectories) -> Mistake | None:
    system, theirs, ours = trajectories.ode.system, trajectories.everything.mean[0], trajectories.ode.counts[0]
    off = np.abs(theirs - ours) / np.maximum(ours, 1)
    if off.max() < 0.02:
        return None
    place, compartment = np.unravel_index(off.argmax(), off.shape)
    text = (
        f"the runs start from other counts. At t = 0, {system.compartments[compartment]}{system.in_place(int(place))} "
        f"averages {amount(theirs[place, compartment])}, not {amount(ours[place, compartment])}"
    )
    if theirs.max() <= 1 < ours.max():
        text += ". They look like fractions, and should be numbers of people"
    elif math.isclose(theirs.sum(), ours.sum(), rel_tol=1e-3):
        text += ". A model that collects its data after each step must also collect once before the first"
    return Mistake("start", text, None)


def _solved(scenario: Scenario, **keys: object) -> Vector:
    return solve_from_whole_people(lower(scenario.replace(**keys))).counts


def _other_models(system: System, infection: Infection | None) -> Iterator[tuple[str, str, Callable[[], Vector]]]:
    scenario, keys, unit = system.scenario, system.scenario.to_dict(), system.scenario.time.unit
    timed = {label: each for label, each in keys.get("transitions", {}).items() if "duration" in each}
    if timed:
        memoryless = {
            n: each | {"duration": {"distribution": "exponential", "mean": each["duration"]["mean"]}}
            for n, each in timed.items()
        }
        text = "each stay ends at a steady rate, and so has the right mean but an exponential distribution"
        yield "duration", text, partial(_solved, scenario, transitions=keys["transitions"] | memoryless)
    for step in () if scenario.events or timed else {1.0, float(scenario.time.step)}:
        if scenario.time.end / step <= _MOST_STEPS and np.allclose(system.times / step, np.round(system.times / step)):
            steps = f"the model moves in whole steps of {step:g} {unit if step == 1 else units(unit)}"
            yield (
                "step",
                f"{steps}, with each rate used as a probability",
                partial(_in_steps, system, step, is_linear=True),
            )
            yield (
                "step",
                f"{steps}, with chances of 1 − exp(−rate × step)",
                partial(_in_steps, system, step, is_linear=False),
            )
    if routes := scenario.travel.routes:
        backwards = [(route.destination, route.origin, route.rate) for route in routes]
        transposed = partial(_solved, scenario, travel=keys["travel"] | {"routes": backwards})
        yield "travel", "travel is transposed, so that each rate is used for the way back", transposed
        yield "travel", "nobody travels", partial(_solved, scenario, travel={})
    if scenario.groups and scenario.groups.contacts:
        turned = keys["groups"] | {"contacts": np.transpose(scenario.groups.contacts).tolist()}
        yield "contacts", "the contact matrix is transposed", partial(_solved, scenario, groups=turned)
    if infection is None:
        return
    driver = system.compartments[infection.infectious[0]]
    for silent in (system.compartments[index] for index in np.setdiff1d(infection.infected, infection.infectious)):
        transitions = {
            label: transition | {"rate": _with_both(transition["rate"], driver, silent)}
            if gains.any() and label not in timed
            else transition
            for (label, transition), gains in zip(keys["transitions"].items(), infection.gains, strict=True)
        }
        yield (
            "transmission",
            f"people in {silent} transmit, as those in {driver} do",
            partial(_solved, scenario, transitions=transitions),
        )


def _with_both(rate: float | str, driver: str, silent: str) -> str:
    """Return the rate with each count or sum of `driver` joined by the same one of `silent`."""
    written = parse(rate)
    both = {n: name(n) + name(with_innermost(n, silent)) for n in written.names if innermost(n) == driver}
    return to_text(substitute([written], both)[0])


def _other_values(scenario: Scenario, misfit: Misfit) -> Iterator[tuple[float, str, str]]:
    values = {
        name: parse(value) for name, value in scenario.parameters.items() if not isinstance(value, Steps | ByGroup)
    }
    constants = [(name, value.value) for name, value in values.items() if value.op == "number" and value.value]

    def at(name: str, value: float, log_factor: float) -> float:
        return misfit(
            partial(_solved, scenario, parameters={**scenario.parameters, name: value * math.exp(log_factor)})
        )

    for label, value in constants[:_MOST_PARAMETERS]:
        best = minimize_scalar(partial(at, label, value), bounds=(-_WIDEST, _WIDEST), options={"xatol": 2e-3})
        factor = math.exp(best.x)
        text = f"{label} is about {value * factor:.3g}, not {value:.3g} ({factor - 1:+.0%})"
        yield float(best.fun), "parameter", text


def _in_steps(system: System, step: float, *, is_linear: bool) -> Vector:
    """The mean field of a model in which everyone draws once a step, from the counts at its start."""
    autonomous, counts = AutonomousSystem(system, 0), [system.initial]
    takes = np.maximum(-autonomous.stoichiometry, 0)
    for index in range(round(system.times[-1] / step)):
        now, x = autonomous.at(index * step), counts[-1]
        rates = now.rates(x)
        hazard = np.maximum(step * (rates @ takes) / np.maximum(x, 1e-300), 1e-300)
        damping = (np.minimum(hazard, 1) if is_linear else -np.expm1(-hazard)) / hazard
        events = step * rates * np.where(takes > 0, damping[:, None], 1).min(axis=-1)
        x = np.maximum(x + events @ autonomous.stoichiometry, 0)
        counts.append(x + step * now.mixing @ x * system.routes.travels)
    return np.take(counts, np.round(system.times / step).astype(int), axis=0)
