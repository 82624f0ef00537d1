"""The settled roles of a model, and the sentence that says how it was read."""

from collections.abc import Collection, Iterable, Mapping
from dataclasses import dataclass, replace
from itertools import compress
from typing import Any

import numpy as np

from abmepi.base.arrays import Mask, Vector
from abmepi.base.errors import InputError
from abmepi.lowering import System
from abmepi.roles import names
from abmepi.roles.cases import check_none_left_out, entries_into, find_cases
from abmepi.roles.deaths import find_deaths
from abmepi.roles.flows import FlowGraph, Move, labels_of, reach, reach_back
from abmepi.roles.hosts import find_hosts, individuals_in
from abmepi.roles.infected import find_infected
from abmepi.roles.infection import Infection
from abmepi.roles.questions import listed
from abmepi.roles.rates import Rates
from abmepi.roles.strains import Strain, find_cycles, strains_of
from abmepi.scenario import fault

_NO_INFECTION = (
    "Does not apply: no transition is an infection, in which some people raise the rate that others join them."
)


@dataclass(frozen=True, eq=False)
class Host:
    """One species, such as people or mosquitoes. The masks are by compartment, and the vectors by transition."""

    name: str
    compartments: tuple[str, ...]
    infected: Mask
    infectious: Mask  # the infected, if none is infectious; empty in a dead-end host
    cases: Vector  # the cases that one firing of each transition makes
    deaths: Vector
    can_die: Mask  # the compartments from infection up to a death from it
    withheld: frozenset[str]  # "cases", "deaths" and "peak", if those are not known


@dataclass(frozen=True, eq=False)
class Roles:
    """What a model means. Names are in the scenario's order.

    Attributes:
        infection: all the infected compartments together, or None if `why_no_infection` says why there are none.
        hosts: the one to report comes first.
        withheld: for each of "infected", "cases", "deaths" and "hosts" that is left open, the lines that settle it.
        idle: the transitions whose rate is always 0.
        possible_deaths: the moves on account of which the deaths are withheld.
    """

    system: System
    infection: Infection | None
    why_no_infection: str
    infected: tuple[str, ...]
    cases: tuple[Move, ...]
    deaths: Mapping[Move, float]  # each with the share of its events that is not background mortality
    shedding: tuple[Move, ...]  # and any other arrival in an infected compartment that is no case
    not_people: tuple[str, ...]
    hosts: tuple[Host, ...]
    strains: tuple[Strain, ...]
    withheld: dict[str, str]
    idle: frozenset[int]
    possible_deaths: tuple[Move, ...] = ()

    @property
    def occurring(self) -> tuple[Strain, ...]:
        """The strains that are present or can arrive. In a model with no cases at all, every strain."""
        return tuple(strain for strain in self.strains if strain.status != "absent") or self.strains

    @property
    def strain_noun(self) -> str:
        """The word "strain" if the cycles share their susceptible, and otherwise "transmission cycle" instead."""
        sources = np.array([strain.cycle.sources.any(axis=0) for strain in self.strains])
        return "strain" if sources.sum(axis=0).max(initial=0) > 1 else "transmission cycle"

    @property
    def sentence(self) -> str:
        """How the model was read, in plain words."""
        if "infected" in self.withheld:
            return "It is not known which compartments are infected, so all that rests on that is withheld."
        if not self.hosts:
            return "The model was read as having no infection. If it has one, list its compartments as roles.infected."
        parts = [f"the infection is carried by {listed(self.infected)}"] if self.infected else []
        for role, moves, noun in (
            ("cases", self.cases, "new cases"),
            ("deaths", self.deaths, "deaths from the disease"),
        ):
            shares = {move.label: share for move, share in self.deaths.items() if share < 1}
            labels = [n for n in labels_of(moves) if n not in shares]
            labels += [f"{shares[n] * 100:.4g}% of {n}" for n in labels_of(moves) if n in shares]
            if role in self.withheld:
                parts.append(f"it is not known which transitions are {noun}")
            else:
                parts.append(f"{noun} are counted by {listed(labels)}" if labels else f"there are no {noun}")
        if self.not_people:
            parts.append(f"{listed(self.not_people)} {'is' if len(self.not_people) == 1 else 'are'} not people")
        if len(self.hosts) > 1:
            hosts = listed([self.describe(host) for host in self.hosts])
            parts.append(
                f"{hosts} may or may not be one host" if "hosts" in self.withheld else f"the hosts are {hosts}"
            )
        if any(map(names.says_animal, self.system.groups)):
            parts.append(f"the groups {listed(self.system.groups)} are of one host, and their figures are added up")
        if self.system.ages.any() and (ageless := [*compress(self.system.compartments, ~self.system.ages)]):
            parts.append(f"{listed(ageless)} {'does' if len(ageless) == 1 else 'do'} not age")
        if len(self.strains) > 1:
            strains = listed([f"{strain.name} ({strain.status})" for strain in self.strains])
            parts.append(f"the {self.strain_noun}s are {strains}")
        return f"The model was read as follows: {'; '.join(parts)}."

    def without_deaths(self, host: Host, why: str) -> "Roles":
        """Return a copy in which that host's deaths are withheld."""
        hosts = tuple(
            replace(each, withheld=each.withheld | {"deaths"}) if each is host else each for each in self.hosts
        )
        return replace(self, hosts=hosts, withheld=self.withheld | {"deaths": why})

    def describe(self, host: Host) -> str:
        """Return the host's compartments in brackets, after its name if the scenario gives it one."""
        members = f"({', '.join(host.compartments)})"
        return f"{host.name} {members}" if host.name in self.system.scenario.roles.hosts else members

    def to_dict(self) -> dict[str, Any]:
        """Return the `roles` of every result and its JSON. A role that is withheld is None."""
        found: dict[str, Any] = {
            "infected": [*self.infected],
            "cases": [*labels_of(self.cases)],
            "deaths": [*labels_of(self.deaths)],
            "death_shares": {move.label: share for move, share in self.deaths.items() if share < 1},
            "not_people": [*self.not_people],
            "hosts": {host.name: [*host.compartments] for host in self.hosts},
        }
        unknown = ("infected", "cases", "deaths", "hosts") if "infected" in self.withheld else self.withheld
        return {"sentence": self.sentence, **found, **dict.fromkeys(unknown), "withheld": dict(self.withheld)}


def roles_of(system: System) -> Roles:
    """Return the roles of a lowered scenario. Raise InputError if those declared contradict its rates."""
    return system.base_system.derived(_resolve)


def roles_of_variants(systems: Mapping[str, System]) -> dict[str, Roles]:
    """Return the roles of each variant of one model, read as if no variant had switched off a route of infection.

    By itself, a variant with no spillover would lose the host that it protects.
    """
    own = {name: roles_of(system) for name, system in systems.items()}
    cases = {move for roles in own.values() for move in roles.cases}
    lacking = {name: {move.transition for move in cases.difference(roles.cases)} for name, roles in own.items()}
    return {name: _resolve(roles.system, lacking[name]) if lacking[name] else roles for name, roles in own.items()}


def _resolve(system: System, switched_on: Collection[int] = ()) -> Roles:
    try:
        rates = Rates(system, switched_on)
        roles = _infer(FlowGraph(system, rates))
        if _can_spread(roles) or "infected" in roles.withheld or not rates.has_zero_coefficient:
            return _checked(roles)
        # With beta = 0 there is still an infection, whose R0 is 0.
        nonzero = _infer(FlowGraph(system, Rates(system, range(len(system.transitions)))))
        return _checked(nonzero if _can_spread(nonzero) or (nonzero.strains and not roles.strains) else roles)
    except InputError as error:
        raise fault(system.scenario, str(error).removeprefix(f"{system.scenario.source}: ")) from None


def _can_spread(roles: Roles) -> bool:
    return any(strain.status != "absent" for strain in roles.strains)


def _checked(roles: Roles) -> Roles:
    declared = roles.system.scenario.roles
    if declared.infected and not roles.cases:
        raise InputError(f"roles.infected: no transition takes anyone into {listed(declared.infected, 'or')}.")
    if declared.infected and not roles.strains and declared.cases is None:
        raise InputError(
            f"roles.infected: no transition makes new cases at a rate that rises with {listed(roles.infected, 'or')}. "
            "List every stage from infection to the last infectious one. If all are imported, give cases too."
        )
    return roles


def _infer(graph: FlowGraph) -> Roles:
    system, declared = graph.system, graph.declared
    infected, question = find_infected(graph)
    idle = frozenset(move.transition for move in graph.idle)
    cycles = find_cycles(graph, infected, entries_into(graph, infected))
    why_not = question or ("" if cycles else _NO_INFECTION)
    if infected and not cycles:
        why_not = (
            f"Does not apply: no transition makes new cases at a rate that rises with {' or '.join(sorted(infected))}."
        )
    if question or not (cycles or declared.cases or declared.infected):
        withheld = {"infected": question} if question else {}
        return Roles(system, None, why_not, (), (), {}, (), declared.not_people, (), (), withheld, idle)

    cases = find_cases(graph, infected, cycles)
    possible = cases.moves + cases.unclear
    individuals = individuals_in(graph, infected, possible).union(*declared.hosts.values())
    deaths = find_deaths(graph, individuals, infected, possible)
    hosts = find_hosts(graph, infected, possible, [*deaths.moves, *deaths.unclear])
    check_none_left_out(graph, cases.moves, hosts.members.values())
    infection = Infection.of(graph, infected, cases.moves)
    infectious = {driver for move in graph.moves if move.target in infected for driver in move.drivers}
    # By contact or by shedding. Those who only pass it to their offspring count if nobody else does.
    spreading = {driver for move in cases.moves if move.source and move.target in infected for driver in move.drivers}
    shed = [move for move in graph.moves if not move.source and move.target in infected]
    spreading = spreading.union(*(move.drivers - graph.part_of(move.target) for move in shed)) & infected

    def in_the_peak(members: Collection[str], fatal: Iterable[Move]) -> set[str]:
        """Where only carcasses infect, the peak is of the living infected."""
        dead = reach({move.target for move in fatal if move.transition not in idle} & infected, graph.links)
        candidates = (each - {*declared.not_people} for each in (spreading, infectious & infected, infected - dead))
        return {*next((each for each in candidates if (each - dead).intersection(members)), infected)} & {*members}

    def host(name: str, members: tuple[str, ...]) -> Host:
        def own(moves: Iterable[Move]) -> list[Move]:
            return [move for move in moves if _is_of(move, members, individuals)]

        def mask(compartments: Collection[str]) -> Mask:
            return np.array([c in members and c in compartments for c in system.compartments])

        def count(moves: Iterable[Move], shares: Mapping[Move, float]) -> Vector:
            weights = np.zeros(len(system.transitions))
            for move in own(moves):
                weights[move.transition] += shares.get(move, 1)
            return weights

        last_stages = {c for move in own(deaths.moves) for c in ([move.source] if move.source else move.drivers)}
        can_die = reach_back(last_stages, graph.links, {*system.compartments} - deaths.after_infection)
        open_roles = {role for role, found in (("cases", cases), ("deaths", deaths)) if own(found.unclear)}
        shown = in_the_peak(members, deaths.moves)
        if any(in_the_peak(members, [*deaths.moves, move]) != shown for move in deaths.unclear):
            open_roles.add("peak")
        return Host(
            name,
            members,
            mask(infected),
            mask(shown),
            count(cases.moves, {}),
            count(deaths.moves, deaths.moves),
            mask(can_die),
            frozenset(open_roles),
        )

    questions = {"cases": cases.question, "deaths": deaths.question, "hosts": hosts.question}
    arrivals = [m for m in graph.moves if m.target in infected and m.source not in infected and m not in cases.moves]
    return Roles(
        system=system,
        infection=infection if cycles else None,
        why_no_infection=why_not,
        infected=graph.in_order(infected),
        cases=tuple(cases.moves),
        deaths=deaths.moves,
        shedding=tuple(arrivals),
        not_people=graph.in_order({*declared.not_people} | _counters_and_reservoirs(graph, individuals, possible)),
        hosts=tuple(host(name, members) for name, members in hosts.members.items()),
        strains=tuple(strains_of(graph, infected, cycles, cases.moves)),
        withheld={role: text for role, text in questions.items() if text},
        idle=idle,
        possible_deaths=tuple(deaths.unclear),
    )


def _is_of(move: Move, members: tuple[str, ...], individuals: Collection[str]) -> bool:
    """Whether the move is of the host with these members. A move into a counter is of the host that drives it."""
    if move.source or move.target in individuals:
        return (move.source or move.target) in members
    return not move.drivers.isdisjoint(members)


def _counters_and_reservoirs(graph: FlowGraph, individuals: Collection[str], cases: list[Move]) -> set[str]:
    """Return the compartments outside every host that the hosts fill, or that infect them."""
    outside = [part for part in graph.parts if part.isdisjoint(individuals)]
    filled = {move.target for move in graph.moves if not move.source and not move.drivers.isdisjoint(individuals)}
    marked = filled | {driver for move in cases for driver in move.drivers}
    return {compartment for part in outside if part & marked for compartment in part}
