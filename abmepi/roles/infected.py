"""Which compartments are infected.

A *contagion* is a move whose rate is raised by a compartment that the person who moves can go on to: by progress,
by shedding, or through another host. Someone is infected from such a move for as long as they can become infectious
without being infected again. That takes in latent stages and those who may relapse.
"""

from collections.abc import Collection
from typing import NamedTuple

import numpy as np

from abmepi.base.arrays import Vector
from abmepi.roles import names
from abmepi.roles.flows import Edge, FlowGraph, Move, labels_of, reach, reach_back
from abmepi.roles.questions import ask, hosts_line, line, listed
from abmepi.roles.rates import are_equal


class Infected(NamedTuple):
    """The infected compartments, which may be none; or else a `question` that says why they are not known."""

    compartments: frozenset[str] = frozenset()
    question: str = ""


def find_infected(graph: FlowGraph) -> Infected:
    """Return the infected compartments, as declared or else as derived from the flows."""
    for (kin, born), is_sure in graph.births.items():
        if not is_sure and not any(sure for (_, other), sure in graph.births.items() if other == born):
            ambiguity = f"{born} is lost as {kin} is, so it could hold people who are born infected, or a reservoir."
            host = graph.in_order(graph.part_of(kin) | graph.part_of(born))
            lines = hosts_line({"host_1": host}), line("not_people", graph.in_order(graph.part_of(born)))
            return Infected(question=ask(ambiguity, lines))
    if graph.system.scenario.infected:
        return Infected(frozenset(graph.system.scenario.infected))
    search = _Search(graph)
    contagions = search.without_undeclared([move for move in graph.moves if search.loop_drivers(move)])
    susceptible, ambiguous = search.susceptible(contagions)
    infected = search.infected(contagions, susceptible)

    def question(ambiguity: str, other: Collection[str]) -> Infected:
        readings = (line("infected", graph.in_order(each)) for each in (infected, other) if each)
        return Infected(question=ask(ambiguity, readings))

    # A move such as vaccination, which needs no contact, into a compartment from which people relapse.
    targets = {move.target for move in contagions}
    entered = {b for a, b in search.progress if a in susceptible and b in infected - targets}
    ambiguous |= {b for b in entered - search.drivers_of(contagions) if not search.is_caught(b, infected)}
    if ambiguous:
        return question(
            f"The model does not show whether people in {listed(graph.in_order(ambiguous))} are still infected and "
            "relapse, or are infected anew from outside.",
            search.infected(contagions, susceptible | ambiguous),
        )
    protected = {move.target for move in graph.moves if names.says_protection(move.label)}
    behaviour = [move for move in contagions if move.target in protected]
    giving_up = {(move.target, move.source) for move in behaviour}
    rest = [move for move in contagions if move not in behaviour and (move.source, move.target) not in giving_up]
    if behaviour and rest and (other := search.infected(rest, search.susceptible(rest)[0])) != infected:
        spreading = listed(labels_of(behaviour))
        return question(f"{spreading} spreads by contact, and could be the infection, a behaviour or a vaccine.", other)
    if not infected and (arising := search.without_susceptibles()):
        ambiguity = "What is named an infection takes nobody from a compartment, so it could also be a birth."
        return Infected(question=ask(ambiguity, [line("infected", graph.in_order(arising))]))
    return Infected(frozenset(infected))


class _Search:
    """The search for transmission cycles.

    Attributes:
        progress: (source, target) for each move that needs no contact.
    """

    def __init__(self, graph: FlowGraph) -> None:
        self._graph, moves = graph, [move for move in graph.moves if move.target]
        self._drives = [*{(driver, move.target) for move in moves for driver in move.drivers}]
        anything = [*graph.links, *self._drives]
        self._contacts = {
            move: move.drivers & reach([move.target], anything, avoiding={move.source})
            for move in moves
            if move.source and move.drivers
        }
        unaided = [m for m in moves if m.source and graph.happens_without(m, self._contacts.get(m, ()))]
        self.progress: list[Edge] = [
            *{(m.source, m.target) for m in unaided} | {e for e in graph.event_moves if all(e)}
        ]
        born = {target for _, target in graph.births}
        arrivals = {(driver, move.target) for move in moves if not move.source for driver in move.drivers}
        self._shedding = [(a, b) for a, b in arrivals if b in born or a not in graph.part_of(b)]

    def loop_drivers(self, move: Move, susceptible: Collection[str] = ()) -> frozenset[str]:
        """Return the move's drivers that its own target leads to, which close a transmission cycle."""
        if move not in self._contacts or move.target in susceptible:
            return frozenset()
        return move.drivers & reach([move.target], [*self.progress, *self._drives], {move.source, *susceptible})

    def drivers_of(self, contagions: list[Move], susceptible: Collection[str] = ()) -> set[str]:
        return {driver for move in contagions for driver in self.loop_drivers(move, susceptible)}

    def is_caught(self, compartment: str, infected: set[str]) -> bool:
        """Whether people enter it by what is named an infection, or by contact with another host's cases."""
        other_hosts = infected - self._graph.part_of(compartment)
        entries = [m for m in self._graph.moves if m.target == compartment and not names.says_protection(m.label)]
        return any(names.says_infection(move.label) or move.drivers & other_hosts for move in entries)

    def without_susceptibles(self) -> set[str]:
        """Return the compartments in a cycle of infections that are written as arrivals, as in -> I or I -> I + E."""
        arrivals = [move for move in self._graph.moves if not move.source and names.says_infection(move.label)]
        onward = [*self.progress, *self._drives]
        loops = (reach([move.target], onward) & reach_back(move.drivers, onward) for move in arrivals)
        return set().union(*loops)

    def without_undeclared(self, contagions: list[Move]) -> list[Move]:
        """Return the contagions, less those that a declared `cases` shows to spread something else.

        One that is named an infection is kept, so that leaving it out is refused.
        """
        declared = [move for move in contagions if move.label in (self._graph.declared.cases or ())]
        hosts = {c for move in declared for c in self._graph.part_of(move.source)}
        declared += [move for move in contagions if names.says_infection(move.label)]
        same = reach_back(self.drivers_of(declared), [*self.progress, *self._shedding], {m.source for m in declared})
        return [move for move in contagions if move in declared or move.source not in hosts or move.target in same]

    def susceptible(self, contagions: list[Move]) -> tuple[set[str], set[str]]:
        """Return the contagions' sources that are not infected themselves, and those of which that is not known."""
        sources, drivers = {move.source for move in contagions}, self.drivers_of(contagions)
        onward = [*self.progress, *self._shedding]
        found = sources - reach_back(drivers, onward)
        # With spillover, everyone can become infectious with no contact. Each host still has someone to infect.
        for part in self._graph.parts:
            if part & sources and not part & found:
                found.add(max(self._graph.in_order(part & sources), key=lambda c: self._naivety(c, contagions)))
        while True:
            left = sources - found - drivers
            more = left - reach_back(drivers, onward, avoiding=found)
            more |= {c for c in left if not self._follows_infection(c, contagions)}
            shares = [share for c in found if (share := self._spillover(c, contagions)).any()]
            more |= {c for c in left if any(are_equal(self._spillover(c, contagions), share) for share in shares)}
            if not more:
                break
            found |= more
        targets = {move.target for move in contagions if move.source in found}
        without_infection = reach(found, self.progress, avoiding=targets | drivers)
        return found, {c for c in left - targets if shares or c in without_infection}

    def _follows_infection(self, compartment: str, contagions: list[Move]) -> bool:
        return compartment in reach({m.target for m in contagions if m.source != compartment}, self._graph.links)

    def _naivety(self, compartment: str, contagions: list[Move]) -> tuple[bool, bool, float]:
        """Return a sort key that is greatest for the compartment in which people begin."""
        system = self._graph.system
        is_born_into = any(not move.source and move.target == compartment for move in self._graph.moves)
        initial_count = system.initial[:, system.compartments.index(compartment)].sum()
        return not self._follows_infection(compartment, contagions), is_born_into, initial_count

    def _spillover(self, source: str, contagions: list[Move]) -> Vector:
        """Return the share of this compartment's infections that would also occur with nobody infectious."""
        rates, own = self._graph.rates, [move for move in contagions if move.source == source]
        targets, drivers = {move.target for move in own}, self.drivers_of(own)
        alike = {m.transition for m in self._graph.moves if m.source == source and m.target in targets}
        unaided, whole = (np.sum([rates.at(j, without) for j in alike], axis=0) for without in (drivers, ()))
        return np.asarray(unaided / np.where(whole > 0, whole, 1))

    def infected(self, contagions: list[Move], susceptible: set[str]) -> set[str]:
        graph = self._graph
        loops = [move for move in contagions if move.source in susceptible and self.loop_drivers(move, susceptible)]
        births = [(driver, m.target) for m in graph.moves if not m.source for driver in m.drivers]
        later = reach({move.target for move in loops}, [*graph.links, *births], avoiding=susceptible)
        onward = [*self.progress, *self._shedding]
        drivers = {driver for move in loops for driver in move.drivers}
        infected = later & reach_back(drivers & later, onward, avoiding=susceptible)
        # So may another host's infection lead into these, as when a zoonosis mutates in people.
        leading = reach_back(infected, self.progress, avoiding=susceptible)
        spilled = {m.target for m in graph.moves if m.source in susceptible and m.drivers & infected} & leading
        infected |= leading & reach(spilled, self.progress, avoiding=susceptible)
        # First cases may have compartments of their own, which nobody else enters.
        filled = reach(susceptible | {m.target for m in graph.moves if not m.source}, graph.links)
        first_cases = {d for move in loops if graph.happens_without(move, infected) for d in move.drivers - filled}
        return infected | reach_back(first_cases & {move.source for move in graph.moves}, self.progress)
