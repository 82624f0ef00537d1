"""The types of a multi-type branching process: cases with different traits, and the sojourns that they share."""

from dataclasses import dataclass, replace
from functools import reduce
from typing import NamedTuple

import numpy as np

from abmepi.analysis.theory.general_branching.quadrature import expected_exponential, nodes_of
from abmepi.analysis.theory.next_generation import PerCaseRates, rates_per_case
from abmepi.analysis.theory.support import SOJOURNS_AND_TRAITS
from abmepi.base.arrays import Vector
from abmepi.base.unavailable import Unavailable
from abmepi.expressions.graph import substitute
from abmepi.expressions.quantities import Quantity
from abmepi.lowering import System, networks
from abmepi.lowering.features import Feature
from abmepi.lowering.forcing.bound_intervals import values_at
from abmepi.ode.autonomous import AutonomousSystem
from abmepi.roles import Infection
from abmepi.scenario.distributions import UnitDistribution
from abmepi.scenario.individuals import Exit
from abmepi.scenario.scenario import formulas_of, individuals_of

_MAX_TRAITS = 2
_MAX_STATES = 1_000


class SojournExit(NamedTuple):
    """One transition that can end a sojourn. The arrays are by the stratum in which the sojourn begins."""

    transition: int
    distribution: UnitDistribution
    means: Vector
    shares: Vector


class Sojourn(NamedTuple):
    """The time that a case spends in one compartment that has durations."""

    compartment: int  # its position among the infected compartments
    exits: list[SojournExit]

    def outcome(self, generator: Vector) -> tuple[list[Vector], Vector]:
        """Follow a Markov process with the generator [..., from, to] through the sojourn.

        Returns:
            For each exit, the probability of leaving by it in each state; and the mean time spent in each state.
            All have the shape of the generator.
        """
        ends, times = [np.zeros(generator.shape) for _ in self.exits], np.zeros(generator.shape)
        for exit_, end in zip(self.exits, ends, strict=True):
            for mean in np.unique(exit_.means[exit_.shares > 0]):
                starts = (exit_.shares * (exit_.means == mean))[:, None]
                at_the_end, integral = expected_exponential(exit_.distribution, generator * mean)
                end += starts * at_the_end
                times += starts * mean * integral
        return ends, times


@dataclass(frozen=True, eq=False)
class CaseTypes:
    """The types of case. Each is one node of a quadrature over the traits, and rates are linear in the traits.

    Attributes:
        average: the rates of a case with the mean of every trait, without the transitions that end sojourns.
        by_trait: for each trait, what raising it by its mean adds to those rates.
        travel_trait: the position of the trait that multiplies the rates of travel, if there is one.
        values: [type, trait], as multiples of the trait's mean.
        among_initial_cases: [type], the share of each in the population, and so among the initial cases.
        among_new_cases: [type], the share of each among the newly infected.
        means_of_new_cases: [trait], the mean of `values` among the newly infected.
    """

    autonomous: AutonomousSystem
    infection: Infection
    sojourns: list[Sojourn]
    average: PerCaseRates
    by_trait: list[PerCaseRates]
    travel_trait: int | None
    values: Vector
    among_initial_cases: Vector
    among_new_cases: Vector
    means_of_new_cases: Vector

    def rates(self, values: Vector) -> tuple[PerCaseRates, float]:
        """Return the rates of a case with the traits values[trait], and the factor on its rates of travel."""
        local, coupled = self.average
        for excess, slope in zip(values - 1, self.by_trait, strict=True):
            local = local + excess * slope.local
            pairs = zip(coupled, slope.coupled, strict=True)
            coupled = [part._replace(weights=part.weights + excess * extra.weights) for part, extra in pairs]
        return PerCaseRates(local, coupled), 1.0 if self.travel_trait is None else float(values[self.travel_trait])


def _evaluate_exit(autonomous: AutonomousSystem, exit_: Exit) -> SojournExit:
    """Return the exit with its mean and share evaluated in each stratum, at the system's time."""
    distinct, now = {id(each): each for each in autonomous.parameters}, np.array([autonomous.time])
    numbers = {key: values_at(substitute([exit_.mean, exit_.share], each), now)[:, 0] for key, each in distinct.items()}
    means, shares = np.transpose([numbers[id(each)] for each in autonomous.parameters])
    return SojournExit(autonomous.system.transitions.index(exit_.transition), exit_.distribution, means, shares)


def identical_cases(autonomous: AutonomousSystem, infection: Infection, per_case: PerCaseRates) -> CaseTypes:
    """Return a single type of case, which has the mean of every trait."""
    system, local, sojourns = autonomous.system, per_case.local.copy(), []
    for position, index in enumerate(infection.infected):
        if exits := individuals_of(system.scenario).sojourns.get(system.compartments[index]):
            sojourns.append(Sojourn(position, [_evaluate_exit(autonomous, exit_) for exit_ in exits]))
            local[:, [exit_.transition for exit_ in sojourns[-1].exits]] = 0
    return CaseTypes(
        autonomous,
        infection,
        sojourns,
        average=per_case._replace(local=local),
        by_trait=[],
        travel_trait=None,
        values=np.ones((1, 0)),
        among_initial_cases=np.ones(1),
        among_new_cases=np.ones(1),
        means_of_new_cases=np.ones(0),
    )


def case_types_of(
    autonomous: AutonomousSystem, infection: Infection, disease_free: Vector, per_case: PerCaseRates
) -> CaseTypes | Unavailable | None:
    """Return the types of case, or None if no trait or duration acts on the infected."""
    system, scenario = autonomous.system, autonomous.system.scenario
    if SOJOURNS_AND_TRAITS.isdisjoint(system.features):
        return None
    identical = identical_cases(autonomous, infection, per_case)
    infected = {system.compartments[index] for index in infection.infected}
    cases_travel = Feature.TRAVEL in system.features and system.routes.travels[infection.infected].any()
    in_rates = networks.weighted_sums_in_rates(scenario).values()
    traits = [
        trait
        for trait in networks.heterogeneous_traits(scenario)
        if any((c, trait) in in_rates for c in infected) or (cases_travel and trait == scenario.travel.trait)
    ]
    if (identical.sojourns or traits) and len(system.strata) * len(infected) > _MAX_STATES:
        return Unavailable(f"With durations or traits, it is limited to {_MAX_STATES:,} infected counts.")
    if not traits:
        return identical if identical.sojourns else None
    if len(traits) > _MAX_TRAITS:
        return Unavailable(f"It is limited to {_MAX_TRAITS} traits that act on the infected.")
    infections = np.flatnonzero(infection.gains.any(axis=1)).tolist()
    biases = {_susceptibility_trait(system, transition, traits) for transition in infections}
    if len(biases) > 1 or None in biases:
        return Unavailable(
            "A trait acts on the infected and also on who is infected, but not in the same way in every infection."
        )
    by_trait = []
    for trait in traits:
        doubled = system.with_network(networks.mean_field_network(scenario, frozenset((c, trait) for c in infected)))
        local, coupled = rates_per_case(
            AutonomousSystem(doubled, autonomous.time, autonomous.firings), infection, disease_free
        )
        pairs = zip(coupled, per_case.coupled, strict=True)
        by_trait.append(
            PerCaseRates(local - per_case.local, [a._replace(weights=a.weights - b.weights) for a, b in pairs])
        )
    distributions = {trait: individuals_of(scenario).traits[trait].distribution for trait in traits}
    nodes, marginals = zip(*(nodes_of(each, len(traits) / 12) for each in distributions.values()), strict=True)
    values = np.stack(np.meshgrid(*nodes, indexing="ij"), axis=-1).reshape(-1, len(traits))
    weights, bias = reduce(np.multiply.outer, marginals).ravel(), biases.pop()
    return replace(
        identical,
        by_trait=by_trait,
        travel_trait=traits.index(scenario.travel.trait) if scenario.travel.trait in traits else None,
        values=values,
        among_initial_cases=weights,
        # People who are infected in proportion to a trait have its size-biased distribution.
        among_new_cases=weights * values[:, traits.index(bias)] if bias else weights,
        means_of_new_cases=np.array([1 + each.cv**2 if t == bias else 1.0 for t, each in distributions.items()]),
    )


def _susceptibility_trait(system: System, transition: int, traits: list[str]) -> str | None:
    """Return which of the traits the risk of this infection is proportional to.

    It is "" if the risk depends on none of them, and None if it depends on them in any other way.
    """
    flow = system.equations.flows[transition]
    rate = formulas_of(system.scenario).rates.get(system.transitions[transition])
    names = rate.names if rate else frozenset()
    taken = flow.inputs - flow.outputs
    weighting = {n.trait for n in names if isinstance(n, Quantity) and n.function == "weighted" and n.argument in taken}
    if weighting.isdisjoint(traits):
        return ""
    return weighting.pop() if len(weighting) == 1 and names.isdisjoint(taken) else None
