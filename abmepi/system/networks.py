"""The forms in which a scenario is lowered. They differ only if it has durations or traits.

`averaged` keeps the user's compartments, with each stay's mean and each trait's. It says what flows where.
`of_people` is what the agents run, and chain.py makes the form that the ODE solves.
"""

from typing import NamedTuple

from abmepi.expressions.graph import Expr, name, substitute, total
from abmepi.expressions.parser import parse
from abmepi.expressions.quantities import weighted_in
from abmepi.scenario import Scenario
from abmepi.scenario.flow import Flow, parse_flow
from abmepi.scenario.individuals import steady_rate, weighings, with_mean_traits
from abmepi.scenario.parameters import names_in
from abmepi.scenario.scenario import individuals_of
from abmepi.scenario.schema import key_path

UNREPORTED = -1


class Reaction(NamedTuple):
    label: str
    flow: Flow
    rate: Expr  # it may name the scenario's compartments, and the form's own
    reported_as: int  # one of the scenario's transitions, or UNREPORTED


class ReactionNetwork(NamedTuple):
    stages: dict[str, tuple[str, ...]]  # of each of the scenario's compartments. People enter the first.
    reactions: list[Reaction]
    weighed: dict[str, tuple[str, str]]  # the sums of traits that a run keeps, each with its compartment and trait
    clocks: tuple[Expr, ...] = ()  # the mean and the share of each exit in turn, for a run to read

    @property
    def compartments(self) -> tuple[str, ...]:
        return tuple(stage for stages in self.stages.values() for stage in stages)

    @property
    def sums(self) -> dict[str, Expr]:
        counts = {compartment: total(map(name, stages)) for compartment, stages in self.stages.items()}
        return counts | {label: name(label) for label in self.weighed}


def key_of_rate(scenario: Scenario, reaction: Reaction) -> str:
    if reaction.reported_as == UNREPORTED:
        return "transitions"
    return key_path(
        "transitions", reaction.label, "duration" if scenario.transitions[reaction.label].duration else "rate"
    )


def _as_written(scenario: Scenario) -> ReactionNetwork:
    reactions = [
        Reaction(label, parse_flow(transition.flow), parse(transition.rate or 0), index)
        for index, (label, transition) in enumerate(scenario.transitions.items())
    ]
    return ReactionNetwork({compartment: (compartment,) for compartment in scenario.compartments}, reactions, {})


def averaged(scenario: Scenario, doubled: frozenset[tuple[str, str]] = frozenset()) -> ReactionNetwork:
    """In each `doubled` (compartment, trait), everyone has twice the mean."""
    network, sojourns = _as_written(scenario), individuals_of(scenario).sojourns
    steady = {way.transition: steady_rate(source, exits, way) for source, exits in sojourns.items() for way in exits}

    def rate(reaction: Reaction) -> Expr:
        written = steady.get(reaction.label, reaction.rate)
        twice = {n: name(n) * 2 for n in written.names if (w := weighted_in(n)) and (w.argument, w.trait) in doubled}
        return with_mean_traits(scenario.traits, substitute([written], twice)[0] if twice else written)

    return network._replace(reactions=[reaction._replace(rate=rate(reaction)) for reaction in network.reactions])


def of_people(scenario: Scenario) -> ReactionNetwork:
    """A transition with a duration has no rate here."""
    network, sojourns = _as_written(scenario), individuals_of(scenario).sojourns
    clocks = tuple(part for exits in sojourns.values() for way in exits for part in (way.mean, way.share))
    return network._replace(weighed=sums_in_use(scenario), clocks=clocks)


def sums_in_rates(scenario: Scenario) -> dict[str, tuple[str, str]]:
    named = names_in(parse(transition.rate or 0) for transition in scenario.transitions.values())
    return {found: (found.argument, found.trait) for found in map(weighted_in, named) if found}


def sums_in_use(scenario: Scenario) -> dict[str, tuple[str, str]]:
    travellers = [c for c in scenario.compartments if c not in scenario.travel.stay]
    return sums_in_rates(scenario) | weighings(travellers, [scenario.travel.trait] if scenario.travel.trait else [])


def varied_traits(scenario: Scenario) -> list[str]:
    """Those that differ between people, and that something reads."""
    traits = individuals_of(scenario).traits
    used = {trait for _, trait in sums_in_use(scenario).values()} if traits else set()
    return [label for label, trait in traits.items() if label in used and trait.distribution.spread]
