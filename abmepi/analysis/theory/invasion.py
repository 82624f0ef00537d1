"""An infection linearised at a disease-free state: its R0, growth rate and extinction probability."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from abmepi.analysis.theory import general_branching
from abmepi.analysis.theory.branching import extinction_by_state
from abmepi.analysis.theory.next_generation import MAX_STATES, InfectedSubsystem, PerCaseRates, rates_per_case
from abmepi.analysis.theory.support import THRESHOLD
from abmepi.base.arrays import Vector
from abmepi.base.errors import InputError
from abmepi.base.unavailable import Unavailable
from abmepi.expressions.graph import JUMPS, walk
from abmepi.lowering import System
from abmepi.lowering.features import why_unsupported
from abmepi.lowering.initial_state import InitialState, initial_state_from, whole_initial_counts
from abmepi.ode.autonomous import AutonomousSystem
from abmepi.roles import Infection
from abmepi.scenario.flow import parse_flow

_NEGLIGIBLE = 1e-4  # of R0, which is printed with four digits


@dataclass(frozen=True, eq=False)
class Invasion:
    """An infection linearised at the counts disease_free[stratum, compartment].

    `case_types` is None if the cases are identical and their sojourn times are exponential, so that they form a
    Markov branching process.
    """

    autonomous: AutonomousSystem
    infection: Infection
    disease_free: Vector
    per_case: PerCaseRates
    case_types: general_branching.CaseTypes | None

    @cached_property
    def subsystem(self) -> InfectedSubsystem:
        """The linear equations of the infected counts, with the mean of each sojourn time and of each trait."""
        return InfectedSubsystem.of(self.autonomous, self.infection, self.per_case)

    @cached_property
    def r0(self) -> float | Unavailable:
        """The basic reproduction number."""
        types = self.case_types
        r0 = self.subsystem.reproduction_number() if types is None else general_branching.reproduction_number(types)
        if r0 is not None:
            return r0
        return Unavailable(
            "Some cases stay infectious so long that the mean number whom they infect has no end that can be found."
            if types is not None and types.by_trait
            else "Cases never stop being infectious, so there is no end to the number that one would infect."
        )

    def growth_rate(self) -> float | Unavailable:
        """Return the early exponential growth rate of cases, per unit of time."""
        if self.case_types is None:
            return self.subsystem.growth_rate()
        return general_branching.growth_rate(self.case_types, None if isinstance(self.r0, Unavailable) else self.r0)


def linearise(autonomous: AutonomousSystem, infection: Infection, disease_free: Vector) -> Invasion | Unavailable:
    """Return the infection linearised at the counts disease_free[stratum, compartment]."""
    if reason := why_unsupported(THRESHOLD, autonomous.system):
        return Unavailable(reason)
    if len(disease_free) * infection.infected.size > MAX_STATES:
        return Unavailable(
            f"It is limited to {MAX_STATES:,} infected counts (places × groups × infected compartments)."
        )
    per_case = rates_per_case(autonomous, infection, disease_free)
    if not per_case.is_finite:
        return Unavailable("A rate has no finite slope where there are no cases, as with a power of I below 1.")
    if _switches_at_the_first_case(autonomous, infection, disease_free):
        return Unavailable(
            "A rate switches on at the first case, as with (I > 0), so it has no slope there. Leave that out."
        )
    if label := _unclear_arrivals(autonomous, infection, disease_free, per_case):
        return Unavailable(
            f"The infected who arrive by {label} come in proportion to the uninfected and the infected alike, so R0 "
            "would count imports as transmission. Give imports a rate with no infected compartment in it, and "
            "infected births a transition of their own."
        )
    types = general_branching.case_types_of(autonomous, infection, disease_free, per_case)
    return types if isinstance(types, Unavailable) else Invasion(autonomous, infection, disease_free, per_case, types)


def extinction_probability(invasion: Invasion | Unavailable, *, ignores_imports: bool = False) -> float | Unavailable:
    """Return the probability that the scenario's initial cases, and all who descend from them, die out.

    If cases are also imported, it is unavailable unless `ignores_imports` is set.
    """
    if isinstance(invasion, Unavailable):
        return invasion
    autonomous, infection, system = invasion.autonomous, invasion.infection, invasion.autonomous.system
    try:
        initial_state = initial_state_from(system, system.derived(whole_initial_counts).astype(float))
    except InputError:
        return Unavailable("The initial counts are not whole people. Give the population with --scale.")
    cases = initial_state.counts[:, infection.infected]
    if not np.allclose(cases, cases.round(), rtol=0, atol=1e-6) or _has_random_cases(system, infection, initial_state):
        return Unavailable("An event at the start leaves the number of first cases to chance.")
    entries = np.maximum(autonomous.stoichiometry[:, infection.infected], 0)
    if not ignores_imports and (autonomous.rates(invasion.disease_free) @ entries).any():
        return Unavailable("Cases arise even when there are none, so the infection never dies out for good.")
    if not cases.any():
        return Unavailable("There are no first cases.")
    by_state = (
        extinction_by_state(autonomous, infection, invasion.per_case)
        if invasion.case_types is None
        else general_branching.extinction_of_initial_cases(invasion.case_types)
    )
    return by_state if isinstance(by_state, Unavailable) else float((by_state ** cases.round()).prod())


def _switches_at_the_first_case(autonomous: AutonomousSystem, infection: Infection, disease_free: Vector) -> bool:
    """Return whether a comparison such as (I > 0) makes a rate's derivative jump from 0 when a case is added."""
    has_switch = np.array(
        [any(node.op in JUMPS for node in walk([rate])) for rate in autonomous.system.equations.rates]
    )
    if not has_switch.any():
        return False
    seeded, people = disease_free.copy(), disease_free.sum(axis=1, keepdims=True)
    seeded[:, infection.infected] = np.where(people > 10, 1, 1e-6 * people)
    before, after = (autonomous.gradients(x)[:, has_switch][..., infection.infected] for x in (disease_free, seeded))
    return bool(((before == 0) & (after > 0) & infection.acts_on[has_switch][:, infection.infected]).any())


def _unclear_arrivals(
    autonomous: AutonomousSystem, infection: Infection, disease_free: Vector, per_case: PerCaseRates
) -> str:
    """Return a transition that imports cases at a rate that both the uninfected and cases raise, if that moves R0."""
    system, infected = autonomous.system, infection.infected
    is_arrival = np.array([not flow.inputs for flow in system.equations.flows]) & autonomous.rates(disease_free).any(0)
    if not (is_arrival := is_arrival & (autonomous.stoichiometry[:, infected] > 0).any(axis=1)).any():
        return ""
    is_arrival &= (np.nan_to_num(autonomous.rates(0 * disease_free)) < autonomous.rates(disease_free)).any(axis=0)
    others = PerCaseRates(
        per_case.local * ~is_arrival[:, None],
        [part._replace(weights=part.weights * ~is_arrival) for part in per_case.coupled],
    )
    whole, rest = (
        InfectedSubsystem.of(autonomous, infection, each).reproduction_number() for each in (per_case, others)
    )
    is_moved = whole is not None and rest is not None and abs(whole - rest) > _NEGLIGIBLE * whole
    return system.transitions[int(is_arrival.argmax())] if is_moved else ""


def _has_random_cases(system: System, infection: Infection, initial_state: InitialState) -> bool:
    """Return whether an intervention at t = 0 picks people at random, to make cases of them or to remove cases."""
    infected = {system.compartments[index] for index in infection.infected}
    return any(
        source is not None and not infected.isdisjoint((source, target))
        for event in (system.scenario.events[firing.event] for firing in initial_state.firings)
        if event.flow and (event.fraction is not None or len(event.groups or system.groups) > 1)
        for source, target in parse_flow(event.flow).moves()
    )
