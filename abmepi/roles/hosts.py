"""Which compartments make up each host.

Compartments between which nobody moves are separate *populations*. Two of them may be one host, as two age classes or
the two sexes are, or two hosts, as people and mosquitoes are.
"""

import itertools
from collections.abc import Callable, Collection
from functools import cached_property
from typing import NamedTuple

import numpy as np

from abmepi.base.arrays import Vector
from abmepi.roles import names
from abmepi.roles.flows import FlowGraph, Move, components, reach
from abmepi.roles.questions import ask, hosts_line, listed
from abmepi.roles.rates import are_equal

# The ratio of two background death rates from which they are not of one species. Groups that infect each other, as sex
# workers and their clients do, can differ more in their turnover.
_OTHER_SPECIES, _OTHER_SPECIES_IF_MIXING = 5, 30
_SHORT_LIVED = 10  # times the length of another host's infection
_TRANSIENT = 30  # carriage that is this much briefer than another host's infection may be on hands or surfaces

Population = frozenset[str]


def individuals_in(graph: FlowGraph, infected: Collection[str], cases: list[Move]) -> frozenset[str]:
    """Return the compartments of all hosts together."""
    return frozenset().union(*_Evidence(graph, infected, cases).populations)


class Hosts(NamedTuple):
    """Each host's compartments, the one to report first. With a `question`, these are the populations."""

    members: dict[str, tuple[str, ...]]
    question: str


def find_hosts(graph: FlowGraph, infected: Collection[str], cases: list[Move], deaths: Collection[Move]) -> Hosts:
    """Return the declared hosts, and those that the remaining populations seem to form."""
    evidence = _Evidence(graph, infected, cases)
    declared = {
        name: graph.in_order({*members}.union(*(p for p in evidence.populations if p.intersection(members))))
        for name, members in graph.declared.hosts.items()
    }
    for name, members in graph.declared.hosts.items():  # what is declared for one host is no other's
        declared |= {
            other: tuple(c for c in each if c not in members) for other, each in declared.items() if other != name
        }
    left = [p for p in evidence.populations if not any(p.intersection(each) for each in graph.declared.hosts.values())]
    verdicts = {pair: evidence.are_one_host(*pair) for pair in itertools.combinations(left, 2)}
    hosts = [*left]
    for first, second in (pair for pair, verdict in verdicts.items() if verdict):
        joined = [host for host in hosts if first <= host or second <= host]
        hosts = [frozenset().union(*joined), *(host for host in hosts if host not in joined)]
    hosts.sort(key=lambda host: graph.system.compartments.index(graph.in_order(host)[0]))
    hosts.sort(key=evidence.rank)

    def named(each: list[Population]) -> dict[str, tuple[str, ...]]:
        labels = (label for number in itertools.count(1) if (label := f"host_{number}") not in declared)
        return declared | {label: graph.in_order(host) for host, label in zip(each, labels, strict=False)}

    if declared or len(hosts) < 2:
        return Hosts(named(hosts), "")
    first, second = hosts[:2]
    in_first = {pair: [population <= first for population in pair] for pair in verdicts}
    is_open = any(verdicts[pair] is None for pair, inside in in_first.items() if sum(inside) == 1)
    if not is_open and evidence.is_clearly_first(first, hosts[1:], deaths):
        return Hosts(named(hosts), "")
    parts = listed([f"({', '.join(graph.in_order(host))})" for host in hosts])
    ambiguity = f"Nobody moves between {parts}. The model does not show whether to add them up, or which to report."
    readings = [[frozenset().union(*hosts)], hosts, [second, first, *hosts[2:]]]
    return Hosts(named(hosts), ask(ambiguity, (hosts_line(named(each)) for each in readings)))


class _Evidence:
    """What the rates and names say about which populations are of one species."""

    def __init__(self, graph: FlowGraph, infected: Collection[str], cases: list[Move]) -> None:
        self._graph, self._infected, self._cases = graph, infected, cases
        ill = {move.target for move in cases} | {a for a, _ in graph.links if a in infected and not self._is_shed(a)}
        # Two populations may share a compartment that nobody leaves, such as D.
        ends = {b for _, b in graph.links} - {move.source for move in graph.moves} - {a for a, _ in graph.links} - ill
        inner = [(a, b) for a, b in graph.links if b not in ends]
        self.populations = [frozenset(reach(part, graph.links)) for part in components(graph.in_order(ill), inner)]

    def _is_shed(self, compartment: str) -> bool:
        part = self._graph.part_of(compartment)
        return any(not move.source and move.target in part for move in self._graph.moves)

    def are_one_host(self, first: Population, second: Population) -> bool | None:
        """Whether two populations are one host, or None where both readings are plausible."""
        both_ways = self._infects(first, second) and self._infects(second, first)
        within = [self._infects(each, each) for each in (first, second)]
        low, high = sorted(float(np.median(self._mortality(each))) for each in (first, second))
        has_one_mortality = low > 0 and are_equal(self._mortality(first), self._mortality(second))
        both_orders = (first, second), (second, first)
        are_human = all(self._is_named(each, names.says_human) for each in (first, second))
        are_human |= any(names.have_subscript(a, "f") and names.have_subscript(b, "m") for a, b in both_orders)
        is_one_an_animal = self._is_an_animal(first) != self._is_an_animal(second)
        by_names = False if is_one_an_animal else True if are_human else None
        if self._is_vector_of(first, second) or self._is_vector_of(second, first):
            # Partnerships between the sexes are often shared among one sex, as bites are among the hosts.
            return by_names if has_one_mortality else None if by_names else False
        mix_freely = both_ways and all(within)
        if high > (_OTHER_SPECIES_IF_MIXING if both_ways else _OTHER_SPECIES) * low:
            return None if mix_freely or by_names else False
        if high > _OTHER_SPECIES * low:
            return by_names
        is_pooled = any(self._divides(move, first) and self._divides(move, second) for move in self._cases)
        has_one_course = (any(within) or not both_ways) and self._have_one_course(first, second)
        if (mix_freely and is_pooled) or first & second or has_one_course or has_one_mortality:
            return None if is_one_an_animal else True
        are_ages = all(self._is_named(each, names.says_human_or_age) for each in (first, second))
        return True if by_names is None and are_ages else by_names

    def rank(self, host: Population) -> tuple[bool, bool, float, bool]:
        """Return a sort key that is least for people: they are no vector, infect no other host, and live longest."""
        others = [population for population in self.populations if not population <= host]
        return (
            any(self._is_vector_of(host, other) for other in others),
            any(self._infects(host, other) for other in others),
            float(f"{np.median(self._mortality(host)):.3g}") if self._has_known_lifespans else 0,
            self._is_an_animal(host),
        )

    @cached_property
    def _has_known_lifespans(self) -> bool:
        """Whether a population with no deaths can be taken as long-lived.

        It can beside one that dies about as fast as its own infections end. Beside one that dies far more slowly, it
        could as well be vectors whose dead are replaced, or the hands of hospital staff.
        """
        mortality = {each: float(np.median(self._mortality(each))) for each in self.populations}
        immortal = [each for each in self.populations if not mortality[each]]
        return self._slowest_exit(immortal) <= _SHORT_LIVED * max(mortality.values())

    def _slowest_exit(self, populations: list[Population]) -> float:
        """Return the least rate per person at which an infected compartment of theirs is left."""
        stages = [c for each in populations for c in each.intersection(self._infected)]
        return float(min((np.median(self._exit_rate(c, self._graph.moves)) for c in stages), default=0))

    def _is_an_animal(self, population: Population) -> bool:
        """Whether its names suggest an animal: by a word, or by a subscript v or m beside another population's h."""
        has_humans = any(names.have_subscript(each, "h") for each in self.populations)
        return self._is_named(population, names.says_animal) or (has_humans and names.have_subscript(population, "vm"))

    def is_clearly_first(self, host: Population, others: list[Population], deaths: Collection[Move]) -> bool:
        """Whether this host is the one to report. It is not if another seems to be the people, as patients do."""
        if self.rank(host) == self.rank(others[0]):
            return False
        if not any(self._infects(host, other) for other in others) or self._is_named(host, names.says_human):
            return True
        dying = {move.source for move in deaths}
        return not any(
            self._is_named(other, names.says_human)
            or (dying & other and not dying & host)
            or self._slowest_exit([host]) > _TRANSIENT * self._slowest_exit([other])
            for other in others
            if not self._is_an_animal(other)
        )

    def _infections_of(self, population: Population) -> list[Move]:
        return [move for move in self._cases if move.source in population]

    def _infects(self, spreaders: Population, population: Population) -> bool:
        """Whether the spreaders infect the population, directly or by what they shed."""
        graph, individuals = self._graph, frozenset().union(*self.populations)
        shed = [(d, m.target) for m in graph.moves if not m.source and m.target not in individuals for d in m.drivers]
        agents = reach(spreaders.intersection(self._infected), [*shed, *graph.links])
        return any(move.drivers & agents for move in self._infections_of(population))

    def _divides(self, move: Move, population: Population) -> bool:
        """Whether that population's size is in the denominator of this infection's rate."""
        susceptible = {each.source for each in self._infections_of(population)}.difference(self._infected)
        return bool(move.source) and self._graph.rates.falls_with(move.transition, move.source, susceptible)

    def _is_vector_of(self, vector: Population, host: Population) -> bool:
        """Whether both infection rates divide by the host's size, as in the Ross–Macdonald model."""
        if self._infects(vector, vector) or not (self._infects(vector, host) and self._infects(host, vector)):
            return False
        meals, bites = self._infections_of(vector), self._infections_of(host)
        by_hosts = all(any(self._divides(move, host) for move in moves) for moves in (meals, bites))
        return by_hosts and not any(self._divides(move, vector) for move in (*meals, *bites))

    def _exit_rate(self, source: str, moves: list[Move]) -> Vector:
        rates = self._graph.rates
        return np.asarray(sum(rates.per_person(m.transition, source) for m in moves if m.source == source))

    def _mortality(self, population: Population) -> Vector:
        """Return the least rate at which the population's susceptible leave the model."""
        exits = [move for move in self._graph.moves if not move.target]
        sources = {move.source for move in self._infections_of(population)}.difference(self._infected)
        return min((self._exit_rate(source, exits) for source in sorted(sources)), key=np.median, default=np.zeros(()))

    def _have_one_course(self, first: Population, second: Population) -> bool:
        """Whether their first infected stages, or their infectious ones, last equally long."""
        stages = {move.target for move in self._cases} | {d for move in self._cases for d in move.drivers}
        own, others = ([self._exit_rate(c, self._graph.moves) for c in each & stages] for each in (first, second))
        return any(a.any() and are_equal(a, b) for a in own for b in others)

    def _is_named(self, population: Population, says: Callable[[str], bool]) -> bool:
        """Whether a compartment or a transition has such a name. An infection's name could mean either host."""
        own = (m.label for m in self._graph.moves if m not in self._cases and {m.source, m.target} & population)
        return any(map(says, [*population, *own]))
