"""The kinds of case that traits make, each with its own rates, and the stays that all of them have."""

from dataclasses import dataclass
from functools import reduce
from typing import NamedTuple

import numpy as np

from abmepi.analysis.theory.general_branching.quadrature import nodes_of, over_a_sojourn
from abmepi.analysis.theory.next_generation import PerCase, rates_per_case
from abmepi.base.arrays import Vector
from abmepi.expressions.graph import substitute
from abmepi.expressions.parser import parse
from abmepi.expressions.quantities import Quantity
from abmepi.ode.autonomous import AutonomousSystem
from abmepi.roles import Infection
from abmepi.scenario.distributions import UnitDistribution
from abmepi.scenario.individuals import Exit
from abmepi.scenario.scenario import individuals_of
from abmepi.system import networks
from abmepi.system.forcing.bound_intervals import values_at

_MOST_TRAITS = 2
_MOST_STATES = 1_000


class Way(NamedTuple):
    """One exit from a stay. The arrays are by the stratum in which the stay begins."""

    transition: int
    distribution: UnitDistribution
    means: Vector
    shares: Vector


class Sojourn(NamedTuple):
    compartment: int  # among the infected
    ways: list[Way]

    def outcome(self, rates: Vector) -> tuple[list[Vector], Vector]:
        """For a process with these rates[..., from, to]: where it is at each exit, and its time in each state."""
        ends, times = [np.zeros(rates.shape) for _ in self.ways], np.zeros(rates.shape)
        for way, end in zip(self.ways, ends, strict=True):
            for mean in np.unique(way.means[way.shares > 0]):
                starts = (way.shares * (way.means == mean))[:, None]
                at_the_end, meanwhile = over_a_sojourn(way.distribution, rates * mean)
                end += starts * at_the_end
                times += starts * mean * meanwhile
        return ends, times


@dataclass(frozen=True, eq=False)
class CaseTypes:
    autonomous: AutonomousSystem
    infection: Infection
    sojourns: list[Sojourn]
    average: PerCase  # of a case with every trait's mean, without the ends of stays
    by_trait: list[PerCase]  # what one more mean of each trait adds
    roaming: int | None  # which of them is the readiness to travel
    values: Vector  # [kind, trait], as multiples of the mean
    among_first_cases: Vector  # [kind]
    among_new_cases: Vector
    means_of_new_cases: Vector  # [trait]

    def rates(self, values: Vector) -> tuple[PerCase, float]:
        """Those of a case with these traits, and its readiness to travel."""
        own, others = self.average
        for more, part in zip(values - 1, self.by_trait, strict=True):
            own = own + more * part.own
            pairs = zip(others, part.through_others, strict=True)
            others = [reach._replace(weights=reach.weights + more * extra.weights) for reach, extra in pairs]
        return PerCase(own, others), 1.0 if self.roaming is None else float(values[self.roaming])


def _way(autonomous: AutonomousSystem, way: Exit) -> Way:
    distinct, now = {id(each): each for each in autonomous.parameters}, np.array([autonomous.time])
    numbers = {key: values_at(substitute([way.mean, way.share], each), now)[:, 0] for key, each in distinct.items()}
    means, shares = np.transpose([numbers[id(each)] for each in autonomous.parameters])
    return Way(autonomous.system.transitions.index(way.transition), way.distribution, means, shares)


def identical_cases(autonomous: AutonomousSystem, infection: Infection, per_case: PerCase) -> CaseTypes:
    """Everyone has the traits' means."""
    system, own = autonomous.system, per_case.own.copy()
    sojourns = individuals_of(system.scenario).sojourns
    found = []
    for position, name in enumerate(system.compartments[index] for index in infection.infected):
        ways = [_way(autonomous, way) for way in sojourns.get(name, ())]
        own[:, [way.transition for way in ways]] = 0
        found += [Sojourn(position, ways)] if ways else []
    return CaseTypes(
        autonomous,
        infection,
        found,
        per_case._replace(own=own),
        [],
        None,
        np.ones((1, 0)),
        np.ones(1),
        np.ones(1),
        np.ones(0),
    )


def case_types_of(
    autonomous: AutonomousSystem, infection: Infection, healthy: Vector, per_case: PerCase
) -> CaseTypes | str | None:
    """Or the reason why they cannot be told; or None if the cases are alike, and leave each state at a steady rate."""
    system, scenario = autonomous.system, autonomous.system.scenario
    if not individuals_of(scenario):
        return None
    alike, infected = (
        identical_cases(autonomous, infection, per_case),
        {system.compartments[c] for c in infection.infected},
    )
    roams = system.routes.destination.size and system.routes.travels[infection.infected].any()
    in_rates = networks.sums_in_rates(scenario).values()
    traits = [
        trait
        for trait in networks.varied_traits(scenario)
        if any((c, trait) in in_rates for c in infected) or (roams and trait == scenario.travel.trait)
    ]
    if (alike.sojourns or traits) and len(system.strata) * len(infected) > _MOST_STATES:
        return f"With durations or traits, it is limited to {_MOST_STATES:,} infected counts."
    if not traits:
        return alike if alike.sojourns else None
    if len(traits) > _MOST_TRAITS:
        return f"It is limited to {_MOST_TRAITS} traits that act on the infected."
    biases = {
        _bias(autonomous, transition, traits) for transition in np.flatnonzero(infection.gains.any(axis=1)).tolist()
    }
    if len(biases) > 1 or None in biases:
        return "A trait acts on the infected and also on who is infected, but not in the same way in every infection."
    by_trait = []
    for trait in traits:
        twice = system.with_network(networks.averaged(scenario, frozenset((c, trait) for c in infected)))
        own, others = rates_per_case(AutonomousSystem(twice, autonomous.time, autonomous.firings), infection, healthy)
        pairs = zip(others, per_case.through_others, strict=True)
        by_trait.append(PerCase(own - per_case.own, [a._replace(weights=a.weights - b.weights) for a, b in pairs]))
    nodes = [nodes_of(individuals_of(scenario).traits[trait].distribution, len(traits) / 12) for trait in traits]
    values = np.stack(np.meshgrid(*(values for values, _ in nodes), indexing="ij"), axis=-1).reshape(-1, len(traits))
    weights, bias = reduce(np.multiply.outer, (weights for _, weights in nodes)).ravel(), biases.pop()
    roaming = traits.index(scenario.travel.trait) if scenario.travel.trait in traits else None
    # Those who are infected in proportion to a trait have more of it than the others.
    biased = weights * values[:, traits.index(bias)] if bias else weights
    means = np.array(
        [1 + individuals_of(scenario).traits[trait].distribution.spread ** 2 * (trait == bias) for trait in traits]
    )
    return CaseTypes(
        autonomous, infection, alike.sojourns, alike.average, by_trait, roaming, values, weights, biased, means
    )


def _bias(autonomous: AutonomousSystem, transition: int, traits: list[str]) -> str | None:
    """Which of these traits that infection picks its people by: "" for none, and None if it is not that simple."""
    system = autonomous.system
    flow = system.equations.flows[transition]
    names = parse(system.scenario.transitions[system.transitions[transition]].rate or 0).names
    taken = flow.inputs - flow.outputs
    weighed = {n.trait for n in names if isinstance(n, Quantity) and n.function == "weighted" and n.argument in taken}
    if weighed.isdisjoint(traits):
        return ""
    return weighed.pop() if len(weighed) == 1 and names.isdisjoint(taken) else None
