"""A model's flows as a graph: who moves where, and which compartments drive each move."""

from collections import Counter
from collections.abc import Collection, Iterable, Iterator
from itertools import zip_longest
from typing import NamedTuple

from abmepi.expressions.graph import substitute
from abmepi.expressions.parser import parse
from abmepi.lowering import System
from abmepi.roles import names
from abmepi.roles.rates import Rates, are_equal
from abmepi.scenario.flow import Flow, parse_flow
from abmepi.scenario.parameters import names_in

Edge = tuple[str, str]
NOWHERE = ""


class Move(NamedTuple):
    """One individual's part in a transition. A birth has NOWHERE as its source, and an exit as its target."""

    transition: int
    label: str
    source: str
    target: str
    drivers: frozenset[str]  # the other compartments that raise its rate


class FlowGraph:
    """The moves of a model. A transition whose rate is always 0 has no say in the roles, and its moves are `idle`.

    Attributes:
        event_moves: (source, target) for each move that one of the scenario's events can make.
        births: see `_find_births`.
        links: (source, target) for every move between two compartments, by a transition or by an event. People who
            can only be born into a compartment are linked to the rest as if they had moved there.
    """

    def __init__(self, system: System, rates: Rates) -> None:
        self.system, self.rates, self.declared = system, rates, system.scenario.roles
        self.moves: list[Move] = []
        self.idle: list[Move] = []
        flows = system.equations.flows
        is_active = [bool(rates.at(j).any()) for j in range(len(flows))]
        self._ranks = self._rank_compartments([j for j in range(len(flows)) if is_active[j]])
        for j, (label, flow) in enumerate(zip(system.transitions, flows, strict=True)):
            for (source, target), number in Counter(self._pair(flow)).items():
                drivers = self._drivers(j, flow, source, target) if is_active[j] else frozenset()
                (self.moves if is_active[j] else self.idle).extend([Move(j, label, source, target, drivers)] * number)
        self.event_moves = [*self._event_moves()]
        pairs = [*((move.source, move.target) for move in self.moves), *self.event_moves]
        self.links = [*dict.fromkeys((a, b) for a, b in pairs if a and b)]
        self.births = self._find_births()
        self.links += [link for link, is_sure in self.births.items() if is_sure]
        self.parts = components(system.compartments, self.links)

    def in_order(self, compartments: Collection[str]) -> tuple[str, ...]:
        """Return the compartments in the scenario's order."""
        return tuple(c for c in self.system.compartments if c in compartments)

    def part_of(self, compartment: str) -> frozenset[str]:
        """Return the compartments that moves join to this one, in either direction."""
        return next(part for part in self.parts if compartment in part)

    def happens_without(self, move: Move, compartments: Collection[str]) -> bool:
        """Whether the move's rate can be positive while these compartments, except its source, are empty."""
        if move.drivers.isdisjoint(compartments):
            return True
        return bool(self.rates.at(move.transition, {*compartments} - {move.source}).any())

    def parameters_of(self, moves: Iterable[Move]) -> set[str]:
        """Return the parameters in the moves' rates, with derived parameters replaced by those that define them."""
        scenario, rates = self.system.scenario, (self.system.network.reactions[move.transition].rate for move in moves)
        formulas = {name: parse(text) for name, text in scenario.parameters.items() if isinstance(text, str)}
        found = reach(names_in(rates), [(name, used) for name, formula in formulas.items() for used in formula.names])
        return {name for name in found if name not in formulas or formulas[name].names <= {"t"}} & {
            *scenario.parameters
        }

    def _find_births(self) -> dict[Edge, bool]:
        """Link each compartment that people can only be born into to a susceptible one, and say whether that is sure.

        Unlike a counter or a reservoir, it has the host's mortality, a name such as birth, or a place in `hosts`.
        """
        parts = components(self.system.compartments, self.links)
        contacts = [move for move in self.moves if move.source and move.target and move.drivers]
        found: dict[Edge, bool] = {}
        for part in (p for p in parts if p.isdisjoint({*(m.source for m in contacts), *self.declared.not_people})):
            exits = [move for move in self.moves if move.source in part and not move.target]
            infects = any(move.drivers & part for move in contacts)
            host = next((members for members in self.declared.hosts.values() if part.intersection(members)), ())
            for birth in (move for move in self.moves if exits and not move.source and move.target in part):
                parents = frozenset().union(*(each for each in parts if each & birth.drivers))
                sources = sorted({move.source for move in contacts}, key=lambda c: (c not in parents, c))
                is_named = names.says_birth(birth.label) or names.says_infection(birth.label)
                if kin := [c for c in sources if c in host or (is_named and c in parents)]:
                    found[kin[0], birth.target] = True
                elif not names.says_shedding(birth.label) and (
                    kin := [c for c in sources if self._dies_like(c, exits)]
                ):
                    found.setdefault((kin[0], birth.target), not infects)
        return found

    def _dies_like(self, compartment: str, exits: list[Move]) -> bool:
        own = [move for move in self.moves if move.source == compartment and not move.target]
        rates = [self.rates.per_person(move.transition, compartment) for move in own]
        theirs = (self.rates.per_person(move.transition, move.source) for move in exits)
        is_equal = any(are_equal(rate, each) for rate in theirs for each in (*rates, sum(rates, 0 * rate)))
        return is_equal or bool(self.parameters_of(own) & self.parameters_of(exits))

    def _drivers(self, transition: int, flow: Flow, source: str, target: str) -> frozenset[str]:
        # In X + Y -> 2 Z both react. Neither passes anything on to the other.
        partners = {a for a, b in self._pair(flow) if b == target and target}
        return self.rates.drivers(transition, source or None) - partners

    def _rank_compartments(self, transitions: list[int]) -> dict[str, int]:
        """Return 0 for a state of individuals, 2 for what looks shed or counted, and 1 where the flows do not tell."""
        ranks = {c: 2 if names.says_counter(c) else 1 for c in self.system.compartments}
        moved: set[str] = set()
        for j in transitions:
            flow = self.system.equations.flows[j]
            taken, given = flow.inputs - flow.outputs, flow.outputs - flow.inputs
            if taken.total() == given.total():
                moved |= {*taken, *given}
            elif taken.total() == 1 and given:
                moved |= {*taken}
            for c, number in given.items():
                if (taken and number > taken.total()) or (not taken and self.rates.drivers(j, c)):
                    ranks[c] = 2
        return ranks | dict.fromkeys(moved, 0) | dict.fromkeys(self.declared.not_people, 2)

    def _pair(self, flow: Flow) -> list[Edge]:
        """Pair a flow's inputs with its outputs, individuals first: S -> C + E takes S to E, and adds one to C."""
        taken, given = ([*side.elements()] for side in (flow.inputs - flow.outputs, flow.outputs - flow.inputs))
        if len(taken) == len(given):
            return [*zip(taken, given, strict=True)]
        taken, given = (sorted(side, key=self._ranks.__getitem__) for side in (taken, given))
        if given and self._ranks[given[0]] == 2 and given.count(given[0]) > len(taken):
            given = [NOWHERE] * len(taken) + given  # a cell that bursts does not become one of its virions
        return [*zip_longest(taken, given, fillvalue=NOWHERE)]

    def _event_moves(self) -> Iterator[Edge]:
        system = self.system
        scheduled = {index for _, index in system.schedule}
        settings = {id(values): values for each in system.parameter_sets.parameters for values in each}.values()

        def is_zero(formula: float | str) -> bool:
            amounts = (substitute([parse(formula)], values)[0] for values in settings)
            return all(amount.op == "number" and amount.value == 0 for amount in amounts)

        for index, event in enumerate(system.scenario.events):
            if event.when is None and index not in scheduled:
                continue
            if event.flow and not is_zero(event.count or event.fraction or 0):
                yield from self._pair(parse_flow(event.flow))
            for label, value in (event.set or {}).items():
                if label in system.compartments and not is_zero(value):
                    yield NOWHERE, label


def reach(starts: Iterable[str], edges: Collection[Edge], avoiding: Collection[str] = ()) -> set[str]:
    """Return the starts, and all that the edges lead to from them without entering a compartment in `avoiding`."""
    found = set(starts)
    while more := {b for a, b in edges if a in found and b not in found and b not in avoiding}:
        found |= more
    return found


def reach_back(ends: Iterable[str], edges: Collection[Edge], avoiding: Collection[str] = ()) -> set[str]:
    """Return the ends, and all from which the edges lead to them without passing a compartment in `avoiding`."""
    return reach(ends, [(b, a) for a, b in edges], avoiding)


def components(nodes: Iterable[str], edges: Collection[Edge]) -> list[frozenset[str]]:
    """Return the connected components of the graph, ignoring the edges' direction."""
    both_ways, found = [*edges, *((b, a) for a, b in edges)], list[frozenset[str]]()
    for node in nodes:
        if not any(node in component for component in found):
            found.append(frozenset(reach([node], both_ways)))
    return found


def labels_of(moves: Iterable[Move]) -> tuple[str, ...]:
    """Return the names of the moves' transitions, each once and in the scenario's order."""
    return tuple(dict.fromkeys(move.label for move in sorted(moves, key=lambda move: move.transition)))
