"""The reaction networks as which a scenario is lowered. They differ only if it has durations or traits.

`mean_field_network` keeps the scenario's compartments, with each sojourn time and trait at its mean.
`individual_network` is what engines with individuals run. `linear_chain.py` makes the one that the ODE solves.
"""

from typing import NamedTuple

from abmepi.expressions.graph import Expr, name, number, substitute, total
from abmepi.expressions.quantities import weighted_in
from abmepi.scenario import Scenario
from abmepi.scenario.flow import Flow, parse_flow
from abmepi.scenario.individuals import steady_state_rate, weighted_sum_names, with_mean_traits
from abmepi.scenario.parameters import names_in
from abmepi.scenario.scenario import formulas_of, individuals_of
from abmepi.scenario.schema import key_path

UNREPORTED = SAME_GROUP = -1


class Reaction(NamedTuple):
    """One transition of a network, which may be a step between hidden stages."""

    label: str
    flow: Flow
    rate: Expr  # it may name the scenario's compartments, and the network's own
    reported_as: int  # the index of the scenario's transition that counts its events, or UNREPORTED
    to_group: int = SAME_GROUP  # the index of the group in which its outputs land

    @property
    def only_changes_group(self) -> bool:
        """Whether it moves one person to another group, and leaves them in their compartment."""
        return self.to_group != SAME_GROUP and self.flow.inputs == self.flow.outputs

    def moves(self) -> list[tuple[str | None, str | None]]:
        """Return the flow's moves, or the one move of someone who only changes group."""
        return [(c, c) for c in self.flow.inputs] if self.only_changes_group else self.flow.moves()


class ReactionNetwork(NamedTuple):
    """The compartments and reactions to lower.

    Attributes:
        stages: the stages of each of the scenario's compartments. People enter the first.
        weighted_sums: each weighted(compartment, trait) that a run keeps up to date, with its compartment and trait.
        sojourn_parameters: the mean and the share of each exit in turn, from which a run draws sojourn times.
    """

    stages: dict[str, tuple[str, ...]]
    reactions: list[Reaction]
    weighted_sums: dict[str, tuple[str, str]]
    sojourn_parameters: tuple[Expr, ...] = ()

    @property
    def compartments(self) -> tuple[str, ...]:
        """Every stage, in the order of a state's columns."""
        return tuple(stage for stages in self.stages.values() for stage in stages)

    @property
    def sums(self) -> dict[str, Expr]:
        """Each of the scenario's compartments as the sum of its stages, and each weighted sum as its own symbol."""
        counts = {compartment: total(map(name, stages)) for compartment, stages in self.stages.items()}
        return counts | {label: name(label) for label in self.weighted_sums}


def key_of_rate(scenario: Scenario, reaction: Reaction) -> str:
    """Return the scenario's key that a reaction's rate comes from, for a message."""
    if reaction.reported_as == UNREPORTED:
        return "transitions"
    return key_path(
        "transitions", reaction.label, "duration" if scenario.transitions[reaction.label].duration else "rate"
    )


def _as_written(scenario: Scenario) -> ReactionNetwork:
    """Return the scenario's own compartments and transitions. A transition with a duration has the rate 0."""
    rates, groups = formulas_of(scenario).rates, scenario.groups.names if scenario.groups else ()
    reactions = [
        Reaction(
            label,
            parse_flow(transition.flow),
            rates.get(label, number(0)),
            index,
            SAME_GROUP if transition.to_group is None else groups.index(transition.to_group),
        )
        for index, (label, transition) in enumerate(scenario.transitions.items())
    ]
    return ReactionNetwork({compartment: (compartment,) for compartment in scenario.compartments}, reactions, {})


def mean_field_network(scenario: Scenario, doubled: frozenset[tuple[str, str]] = frozenset()) -> ReactionNetwork:
    """Return the network with every trait at its mean, and with each duration as its exit's steady-state rate.

    For each (compartment, trait) in `doubled`, everyone has twice the mean, which shows how the rates depend on it.
    """
    network, sojourns = _as_written(scenario), individuals_of(scenario).sojourns
    steady = {
        exit_.transition: steady_state_rate(source, exits, exit_)
        for source, exits in sojourns.items()
        for exit_ in exits
    }

    def rate(reaction: Reaction) -> Expr:
        written = steady.get(reaction.label, reaction.rate)
        twice = {n: name(n) * 2 for n in written.names if (w := weighted_in(n)) and (w.argument, w.trait) in doubled}
        return with_mean_traits(scenario.traits, substitute([written], twice)[0] if twice else written)

    return network._replace(reactions=[reaction._replace(rate=rate(reaction)) for reaction in network.reactions])


def individual_network(scenario: Scenario) -> ReactionNetwork:
    """Return the network that individuals run. A duration has the rate 0, as each person's exit is scheduled."""
    network, sojourns = _as_written(scenario), individuals_of(scenario).sojourns
    sojourn_parameters = tuple(
        part for exits in sojourns.values() for exit_ in exits for part in (exit_.mean, exit_.share)
    )
    return network._replace(weighted_sums=weighted_sums_in_use(scenario), sojourn_parameters=sojourn_parameters)


def weighted_sums_in_rates(scenario: Scenario) -> dict[str, tuple[str, str]]:
    """Return each weighted(compartment, trait) that a transition's rate reads, with its compartment and trait."""
    named = names_in(formulas_of(scenario).rates.values())
    return {found: (found.argument, found.trait) for found in map(weighted_in, named) if found}


def weighted_sums_in_use(scenario: Scenario) -> dict[str, tuple[str, str]]:
    """Return the weighted sums that the rates read, and those that `travel.trait` needs."""
    travellers = [c for c in scenario.compartments if c not in scenario.travel.stay]
    return weighted_sums_in_rates(scenario) | weighted_sum_names(
        travellers, [scenario.travel.trait] if scenario.travel.trait else []
    )


def heterogeneous_traits(scenario: Scenario) -> list[str]:
    """Return the traits that are not `fixed`, and that a rate or travel uses."""
    traits = individuals_of(scenario).traits
    used = {trait for _, trait in weighted_sums_in_use(scenario).values()} if traits else set()
    return [label for label, trait in traits.items() if label in used and trait.distribution.cv]
