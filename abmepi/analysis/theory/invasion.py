"""One infection's first cases in a population without any: R0, the growth rate and the chance of extinction."""

from functools import cached_property

import numpy as np

from abmepi.analysis.theory import general_branching
from abmepi.analysis.theory.branching import extinction_by_state
from abmepi.analysis.theory.next_generation import MOST_STATES, Generations, rates_per_case
from abmepi.base.arrays import Vector
from abmepi.base.errors import InputError
from abmepi.expressions.graph import COMPARISONS, walk
from abmepi.ode.autonomous import AutonomousSystem
from abmepi.roles import Infection
from abmepi.scenario.flow import parse_flow
from abmepi.system import System
from abmepi.system.initial_state import InitialState, initial_state_from, whole_counts

Figure = float | str  # a number, or the reason why there is none


class Invasion:
    """The infection, linearised at the counts `healthy`. If that cannot be done, `why_not` is every figure."""

    def __init__(self, autonomous: AutonomousSystem, infection: Infection, healthy: Vector) -> None:
        self._autonomous, self._infection, self._healthy = autonomous, infection, healthy
        self.why_not = self._linearise()

    def _linearise(self) -> str:
        autonomous, infection, healthy = self._autonomous, self._infection, self._healthy
        if len(healthy) * infection.infected.size > MOST_STATES:
            return f"It is limited to {MOST_STATES:,} infected counts (places × groups × infected compartments)."
        self._per_case = rates_per_case(autonomous, infection, healthy)
        if not self._per_case.is_finite:
            return "A rate has no finite slope where there are no cases, as with a power of I below 1."
        if _switches_at_the_first_case(autonomous, infection, healthy):
            return "A rate switches on at the first case, as with (I > 0), so it has no slope there. Leave that out."
        case_types = general_branching.case_types_of(autonomous, infection, healthy, self._per_case)
        if isinstance(case_types, str):
            return case_types
        self._case_types = case_types
        return ""

    @cached_property
    def generations(self) -> Generations:
        """With each duration's mean and each trait's."""
        return Generations.of(self._autonomous, self._infection, self._per_case)

    @cached_property
    def r0(self) -> Figure:
        if self.why_not:
            return self.why_not
        r0 = (
            self.generations.reproduction_number()
            if self._case_types is None
            else general_branching.reproduction_number(self._case_types)
        )
        if r0 is not None:
            return r0
        if self._case_types is not None and self._case_types.by_trait:
            return (
                "Some cases stay infectious so long that the mean number whom they infect has no end that can be found."
            )
        return "Cases never stop being infectious, so there is no end to the number that one would infect."

    @cached_property
    def growth_rate(self) -> Figure:
        if self.why_not:
            return self.why_not
        if self._case_types is None:
            return self.generations.growth_rate()
        return general_branching.growth_rate(self._case_types, None if isinstance(self.r0, str) else self.r0)

    def extinction_probability(self, *, ignores_imports: bool = False) -> Figure:
        """The chance that the scenario's own first cases, and all who descend from them, die out."""
        autonomous, infected, system = self._autonomous, self._infection.infected, self._autonomous.system
        if self.why_not:
            return self.why_not
        try:
            initial_state = initial_state_from(system, system.derived(whole_counts).astype(float))
        except InputError:
            return "The first counts are not whole people. Give the population with --scale."
        first = initial_state.counts[:, infected]
        if not np.allclose(first, first.round(), rtol=0, atol=1e-6) or _draws_cases(
            system, self._infection, initial_state
        ):
            return "An event at the start leaves the number of first cases to chance."
        if (
            not ignores_imports
            and (autonomous.rates(self._healthy) @ np.maximum(autonomous.stoichiometry[:, infected], 0)).any()
        ):
            return "Cases arise even when there are none, so the infection never dies out for good."
        if not first.any():
            return "There are no first cases."
        if self._case_types is None:
            chances: Vector | str = extinction_by_state(autonomous, self._infection, self._per_case)
        else:
            chances = general_branching.extinction_of_first_cases(self._case_types)
        return chances if isinstance(chances, str) else float((chances ** first.round()).prod())


def _switches_at_the_first_case(autonomous: AutonomousSystem, infection: Infection, healthy: Vector) -> bool:
    rates, people = autonomous.system.equations.rates, healthy.sum(axis=1, keepdims=True)
    has_switch = np.array([any(node.op in COMPARISONS for node in walk([rate])) for rate in rates])
    seeded = healthy.copy()
    seeded[:, infection.infected] = np.where(people > 10, 1, 1e-6 * people)
    if not has_switch.any():
        return False
    before, after = (autonomous.gradients(x)[:, has_switch][..., infection.infected] for x in (healthy, seeded))
    return bool(((before == 0) & (after > 0) & infection.acts_on[has_switch][:, infection.infected]).any())


def _draws_cases(system: System, infection: Infection, initial_state: InitialState) -> bool:
    """Whether an event picks people at random, to make cases of them or to remove cases."""
    infected = {system.compartments[index] for index in infection.infected}
    return any(
        source is not None and not infected.isdisjoint((source, target))
        for event in (system.scenario.events[firing.event] for firing in initial_state.firings)
        if event.flow and (event.fraction is not None or len(event.groups or system.groups) > 1)
        for source, target in parse_flow(event.flow).moves()
    )
