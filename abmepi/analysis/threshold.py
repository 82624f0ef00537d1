"""Whether an outbreak takes off: R0, the growth rate, the chance of extinction, and R(t)."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np

from abmepi.analysis import lives
from abmepi.analysis.branching import extinction_by_state
from abmepi.analysis.generations import MOST_STATES, Generations, rates_per_case
from abmepi.engines.population import whole_counts
from abmepi.errors import InputError
from abmepi.runs import Solution
from abmepi.scenario.expression import COMPARISONS, walk
from abmepi.scenario.flow import parse_flow
from abmepi.scenario.scenario import individuals_of
from abmepi.system import System, lower
from abmepi.system.frozen import Frozen
from abmepi.system.infection import Infection, infection_of
from abmepi.system.opening import Opening, opening_from, opening_of
from abmepi.system.windows import Vector

_MOST_TIMES, _FEWEST_TIMES = 2_001, 13


@dataclass(frozen=True, eq=False)
class Threshold:
    infected: tuple[str, ...] | None  # the compartments
    r0: float | None
    growth_rate: float | None  # per unit of time
    extinction_probability: float | None
    reasons: dict[str, str]


def threshold_of(frozen: Frozen) -> Threshold:
    """Linearised at the start, with the first cases returned to the susceptible."""
    system, results = frozen.system, ("r0", "growth_rate", "extinction_probability")
    infection = infection_of(system)
    if isinstance(infection, str):
        return Threshold(None, None, None, None, dict.fromkeys(("infected", *results), infection))
    names = tuple(system.compartments[index] for index in infection.infected)

    def nothing(reason: str) -> Threshold:
        return Threshold(names, None, None, None, dict.fromkeys(results, reason))

    if len(system.strata) * len(names) > MOST_STATES:
        return nothing(f"It is limited to {MOST_STATES:,} infected counts (places × groups × infected compartments).")
    healthy = infection.without_cases(opening_of(system).counts)
    per_case = rates_per_case(frozen, infection, healthy)
    if not per_case.is_finite:
        return nothing("A rate has no finite slope where there are no cases, as with a power of I below 1.")
    if _switches_at_the_first_case(frozen, infection, healthy):
        return nothing(
            "A rate switches on at the first case, as with (I > 0), so it has no slope there. Leave that out."
        )
    kinds = lives.kinds_of_case(frozen, infection, healthy, per_case)
    if isinstance(kinds, str):
        return nothing(kinds)
    growth: float | str
    if kinds is None:
        generations = Generations.of(frozen, infection, per_case)
        r0, growth = generations.reproduction_number(), generations.growth_rate()
        by_state: Callable[[], Vector | str] = partial(extinction_by_state, frozen, infection, per_case)
    else:
        r0 = lives.reproduction_number(kinds)
        growth, by_state = lives.growth_rate(kinds, r0), partial(lives.extinction_of_first_cases, kinds)
    endless = "Cases never stop being infectious, so there is no end to the number that one would infect."
    if kinds is not None and kinds.by_trait:
        endless = (
            "Some cases stay infectious so long that the mean number whom they infect has no end that can be found."
        )
    found = (endless if r0 is None else r0, growth, _extinction(frozen, infection, healthy, by_state))
    reasons = {name: value for name, value in zip(results, found, strict=True) if isinstance(value, str)}
    r0, rate, extinction = (None if isinstance(value, str) else value for value in found)
    return Threshold(names, r0, rate, extinction, reasons)


def _switches_at_the_first_case(frozen: Frozen, infection: Infection, healthy: Vector) -> bool:
    rates, people = frozen.system.equations.rates, healthy.sum(axis=1, keepdims=True)
    has_switch = np.array([any(node.op in COMPARISONS for node in walk([rate])) for rate in rates])
    seeded = healthy.copy()
    seeded[:, infection.infected] = np.where(people > 10, 1, 1e-6 * people)
    if not has_switch.any():
        return False
    before, after = (frozen.gradients(x)[:, has_switch][..., infection.infected] for x in (healthy, seeded))
    return bool(((before == 0) & (after > 0) & infection.acts_on[has_switch][:, infection.infected]).any())


def _extinction(
    frozen: Frozen, infection: Infection, healthy: Vector, by_state: Callable[[], Vector | str]
) -> float | str:
    system = frozen.system
    try:
        opening = opening_from(system, system.derived(whole_counts).astype(float))
    except InputError:
        return "The first counts are not whole people. Give the population with --scale."
    first = opening.counts[:, infection.infected]
    if not np.allclose(first, first.round(), rtol=0, atol=1e-6) or _draws_cases(system, infection, opening):
        return "An event at the start leaves the number of first cases to chance."
    if (frozen.rates(healthy) @ np.maximum(frozen.changes[:, infection.infected], 0)).any():
        return "Cases arise even when there are none, so the infection never dies out for good."
    if not first.any():
        return "There are no first cases."
    chances = by_state()
    return chances if isinstance(chances, str) else float((chances ** first.round()).prod())


def _draws_cases(system: System, infection: Infection, opening: Opening) -> bool:
    """Whether an event picks people at random, to make cases of them or to remove cases."""
    infected = {system.compartments[index] for index in infection.infected}
    return any(
        source is not None and not infected.isdisjoint((source, target))
        for event in (system.scenario.events[firing.event] for firing in opening.firings)
        if event.flow and (event.fraction is not None or len(event.groups or system.groups) > 1)
        for source, target in parse_flow(event.flow).moves()
    )


def reproduction_over_time(solution: Solution) -> tuple[Vector, Vector]:
    """Times, and the cases that one case would cause if the counts and the rates stayed as they then are.

    The times are the report times, thinned for a large system. R(t) is NaN where it does not exist.
    """
    system = lower(solution.scenario)
    infection, frozen = infection_of(system), Frozen(system, 0, solution.firings)
    if isinstance(infection, str) or (states := len(system.strata) * infection.infected.size) > MOST_STATES:
        return solution.times, np.full(solution.times.size, np.nan)
    most = int(np.clip(2e9 / states**3, _FEWEST_TIMES, _MOST_TIMES))
    reports = np.unique(np.linspace(0, solution.times.size - 1, most).round().astype(int))
    values = np.full(reports.size, np.nan)
    for position, report in enumerate(reports):
        now = frozen.at(solution.times[report])
        per_case = rates_per_case(now, infection, solution.counts[report])
        if per_case.is_finite and individuals_of(system.scenario).stays:
            values[position] = lives.reproduction_number(lives.alike_cases(now, infection, per_case))
        elif per_case.is_finite:
            values[position] = Generations.of(now, infection, per_case).reproduction_number()
    return solution.times[reports], values
