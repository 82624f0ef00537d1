"""Which moves are new infections."""

from collections.abc import Collection, Iterable
from typing import NamedTuple

import numpy as np

from abmepi.base.arrays import Vector
from abmepi.base.errors import InputError, quote
from abmepi.roles import names
from abmepi.roles.flows import FlowGraph, Move, labels_of, reach
from abmepi.roles.questions import ask, line, listed
from abmepi.roles.strains import Cycle

_MOST_READINGS = 4


class Cases(NamedTuple):
    """The moves that are new infections. If some are `unclear`, `question` says why."""

    moves: list[Move]
    unclear: list[Move]
    question: str


def entries_into(graph: FlowGraph, infected: Collection[str]) -> list[Move]:
    """Return the moves by which an individual becomes infected. Shedding, as into water, is not one."""
    entries = [move for move in graph.moves if move.target in infected and move.source not in infected]
    caught = {move.target for move in entries if move.source} or {*infected} - {*graph.declared.not_people}
    return [move for move in entries if graph.part_of(move.target) & caught]


def find_cases(graph: FlowGraph, infected: frozenset[str], cycles: list[Cycle]) -> Cases:
    """Return the cases: entries into the infected compartments, reinfections, and infections of dead-end hosts."""
    judge = _Judge(graph, infected, cycles)
    if graph.declared.cases is not None:
        return Cases(judge.as_declared(graph.declared.cases), [], "")
    protections = [move for move in judge.entries if judge.may_be_protection(move)]
    cases, unclear = [move for move in judge.entries if move not in protections], [*protections]
    # An infection in a dead-end host can drive another, in a further host.
    while verdicts := judge.others(cases, unclear):
        cases += [move for move, verdict in verdicts.items() if verdict]
        unclear += [move for move, verdict in verdicts.items() if verdict is None]
    if not unclear:
        return Cases(cases, [], "")
    ambiguities, driven = [], [move for move in unclear if move not in protections]
    if protections:
        ambiguities.append(
            f"Those who enter {listed(graph.in_order({move.target for move in protections}))} by "
            f"{listed(labels_of(protections))} can become infectious later, and may or may not be new cases."
        )
    if driven:
        ambiguities.append(
            f"The infectious raise the rate of {listed(labels_of(driven))}, which may or may not be a new infection."
        )
    if mixed := labels_of(move for move in driven if graph.happens_without(move, infected)):
        ambiguities.append(f"If only a part of {listed(mixed)} is one, write that part as a transition of its own.")
    readings = [cases + unclear, *([*cases, move] for move in unclear[:_MOST_READINGS]), cases]
    return Cases(cases, unclear, ask(" ".join(ambiguities), (line("cases", labels_of(each)) for each in readings)))


def check_none_left_out(graph: FlowGraph, cases: Collection[Move], hosts: Iterable[Collection[str]]) -> None:
    """Refuse a `cases` that has some of a host's infections by contact and not the others."""
    declared = graph.declared.cases or ()
    for members in hosts:
        own = [move for move in cases if move.target in members]
        missing = [move for move in own if move.label not in declared and move.source and move.drivers]
        if missing and any(move.label in declared for move in own):
            raise InputError(
                f"roles.cases: leaves out {quote(missing[0].label)}, in which people of {missing[0].source} are "
                f"infected by {listed(graph.in_order(missing[0].drivers))}. Add it, or give them a host of their own, "
                "or leave what they catch out of roles.infected."
            )


class _Judge:
    """Decides whether moves are cases. A verdict is True for a case, False for another move, and None if unclear."""

    def __init__(self, graph: FlowGraph, infected: frozenset[str], cycles: list[Cycle]) -> None:
        self._graph, self._infected, self._cycles = graph, infected, cycles
        self.entries = entries_into(graph, infected)
        self._contagions = [move for move in self.entries if move.source and move.drivers & infected]
        self._susceptible = {move.source for move in self._contagions}
        self._infectious = {driver for move in self.entries for driver in move.drivers & infected}
        self._later = reach(infected, graph.links, avoiding=self._susceptible)

    def may_be_protection(self, entry: Move) -> bool:
        """Whether an entry that needs no infection may be a vaccination, as into a recovered class that can relapse."""
        graph = self._graph
        if not self._contagions or not graph.happens_without(entry, self._infected):
            return False
        latent = {move.target for move in self._contagions} - self._infectious
        before_illness = reach(latent, graph.links, avoiding=self._infectious)
        is_after_illness = entry.target in reach(self._infectious, graph.links) - self._infectious - before_illness
        is_named_a_case = names.says_import(entry.label) or names.says_infection(entry.label)
        return not is_named_a_case and (is_after_illness or names.says_protection(entry.label))

    def others(self, cases: list[Move], unclear: list[Move]) -> dict[Move, bool | None]:
        """Return the moves, beyond those already found, that are or may be cases."""
        graph, verdicts = self._graph, dict[Move, bool | None]()
        dead_ends = reach({move.target for move in cases} - self._later, graph.links, {move.source for move in cases})
        for move in graph.moves:
            if not move.target or move in cases or move in unclear:
                continue
            if not move.source:
                verdict = self._arrival(move)
            elif move.source in self._infected:
                verdict = self._reinfection(move)
            elif move.drivers & self._infectious or move.drivers & dead_ends - self._graph.part_of(move.source):
                verdict = self._dead_end(move)
            else:
                verdict = False
            if verdict is not False:
                verdicts[move] = verdict
        return verdicts

    def _arrival(self, move: Move) -> bool | None:
        """Judge the birth or import of someone who will infect nobody, such as an infant or a case in quarantine."""
        graph, onward = self._graph, reach([move.target], self._graph.links)
        if graph.part_of(move.target).isdisjoint(self._susceptible) or move.target in self._susceptible:
            return False
        if not graph.happens_without(move, self._infected) and onward.isdisjoint(self._susceptible):
            return True if names.says_infection(move.label) else None
        is_ill = move.target in self._later and not names.is_symbol_for_recovered(move.target)
        return None if is_ill and (names.says_import(move.label) or names.says_infection(move.label)) else False

    def _reinfection(self, move: Move) -> bool | None:
        if move.target not in self._infected or move.drivers.isdisjoint(self._infectious):
            return False
        is_another_strain = any(
            move.drivers & cycle.compartments and move.target in cycle.carriers and move.source not in cycle.carriers
            for cycle in self._cycles
        )
        is_named_otherwise = names.says_tracing(move.label) or names.says_protection(move.label)
        if self._graph.happens_without(move, self._infectious):  # as (k + p β I / N) L does
            may_be = names.says_infection(move.label) or (self._follows_the_force(move) and not is_named_otherwise)
            return None if may_be or is_another_strain else False
        if is_another_strain or names.says_infection(move.label):
            return True
        return False if is_named_otherwise else None

    def _follows_the_force(self, move: Move) -> bool:
        """Whether the part of its rate that the infectious add is a multiple of a force of infection."""
        rates = self._graph.rates

        def force(of: Move, sample: int) -> Vector:
            whole = rates.per_person(of.transition, of.source, sample=sample)
            return whole - rates.per_person(of.transition, of.source, self._infectious - {of.source}, sample)

        first, second = force(move, 0), force(move, 1)
        matches = (np.isclose(first * force(m, 1), second * force(m, 0), rtol=1e-6, atol=0) for m in self._contagions)
        # In the smallest states the part that is added is lost in rounding.
        return any(match[first * second > 0].sum() > (first * second > 0).sum() / 2 for match in matches)

    def _dead_end(self, move: Move) -> bool | None:
        """Judge a move between uninfected compartments, such as vaccination or an infection in quarantine."""
        graph, says_infection = self._graph, names.says_infection(move.label)
        if move.target in self._susceptible - self._later_susceptible or move.source in self._later:
            return None if says_infection else False
        onward = reach([move.target], graph.links, avoiding=self._susceptible | {move.source})
        if self._graph.part_of(move.source).isdisjoint(self._infected):  # another host, which passes nothing on
            return None if names.says_protection(move.label) else True
        if says_infection or names.says_silent_infection(move.label):
            return True
        if names.says_protection(move.label):
            return False
        if names.says_tracing(move.label):
            # Those who go on to the later stages were infected. The others come back as they were.
            comes_back = any(a in onward - self._later and b in self._susceptible for a, b in graph.links)
            return False if onward.isdisjoint(self._later) else None if comes_back else True
        return None

    @property
    def _later_susceptible(self) -> set[str]:
        """The susceptible compartments that people return to after an infection."""
        return {b for a, b in self._graph.links if a in self._later and b in self._susceptible}

    def as_declared(self, declared: Collection[str]) -> list[Move]:
        """Return the declared cases, the derived ones of any population with none, and every infection by contact."""
        graph, cases = self._graph, list[Move]()
        for label in declared:
            moves = [move for move in graph.moves if move.label == label]
            found = [move for move in moves if move in self.entries] or [m for m in moves if m.source and m.target][:1]
            found = found or [m for m in moves if m.target and any(other.source == m.target for other in graph.moves)]
            if moves and (problem := self._why_no_case(found)):
                raise InputError(f"roles.cases: {quote(label)} cannot be a new infection: {problem}.")
            cases += found
        hosts = {compartment for move in cases for compartment in self._graph.part_of(move.target)}
        return cases + [m for m in self.entries if m not in cases and (m.target not in hosts or m in self._contagions)]

    def _why_no_case(self, moves: list[Move]) -> str:
        if not moves:
            return "it takes nobody into another state"
        move = moves[0]
        if move.source in self._infected and move.target not in self._infected:
            return f"it takes people from {move.source}, which is infected, to {move.target}, which is not"
        if move.source in self._infected and move.drivers.isdisjoint(self._infected):
            return f"people in {move.source} are infected already, and nobody else raises its rate"
        return ""
