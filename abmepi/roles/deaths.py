"""Which moves are deaths from the disease.

The flows rule some out: nobody recovers from death, nobody dies twice, and an exit at the rate of the uninfected is
background mortality. But nothing in the mathematics tells I -> R from I -> D, so there the names decide.
"""

from collections import defaultdict
from collections.abc import Collection
from itertools import compress
from typing import NamedTuple

from abmepi.base.errors import InputError, quote
from abmepi.roles import names
from abmepi.roles.background import Background
from abmepi.roles.flows import NOWHERE, FlowGraph, Move, labels_of, reach, reach_back
from abmepi.roles.questions import ask, line, listed

_MOST_READINGS = 4


class Deaths(NamedTuple):
    """The moves that are deaths from the disease. If some are `unclear`, `question` says why."""

    moves: dict[Move, float]  # each with the share of its events that is not background mortality
    unclear: list[Move]
    question: str
    after_infection: frozenset[str]  # the compartments from infection on, until people are as if never infected


def find_deaths(graph: FlowGraph, individuals: Collection[str], infected: Collection[str], cases: list[Move]) -> Deaths:
    """Return the deaths from the disease, as declared or else as derived from the flows and names."""
    judge = _Judge(graph, individuals, infected, cases)
    if graph.declared.deaths is not None:
        shares = {move: judge.background.mixed.get(move) or 1.0 for move in judge.as_declared(graph.declared.deaths)}
        return Deaths(shares, [], "", judge.after)
    deaths, unclear, mixed = judge.derive()
    if not unclear:
        return Deaths(deaths, [], "", judge.after)
    ambiguity = f"The model does not show whether {listed(labels_of(unclear), 'or')} is a death from the disease."
    if mixed:
        ambiguity += (
            f" If listed, {listed(labels_of(mixed), 'or')} would count in full, so first write any background deaths "
            "that it includes as another transition."
        )
    by_target: dict[str, list[Move]] = defaultdict(list)
    for move in reversed(unclear):
        by_target[move.target].append(move)
    # Of two exits between the same compartments, such as roguing and death, one alone may be meant.
    parallel = [[m] for m in unclear if sum(other.source == m.source for other in by_target[m.target]) > 1]
    readings = [labels_of([*deaths, *moves]) for moves in (*by_target.values(), *parallel)]
    readings = [*[*filter(judge.is_possible, readings)][:_MOST_READINGS], labels_of(deaths)]
    return Deaths(deaths, unclear, ask(ambiguity, (line("deaths", each) for each in readings)), judge.after)


class _Judge:
    """Decides whether the moves of people who have been infected are deaths from the disease."""

    def __init__(
        self, graph: FlowGraph, individuals: Collection[str], infected: Collection[str], cases: list[Move]
    ) -> None:
        self._graph, self._cases, self._infected = graph, cases, infected
        self._susceptible = {move.source for move in cases if move.source and move.source not in infected}
        self._naive = self._never_infected()
        starts = {move.target for move in cases} | {c for c in infected if c in individuals}
        self.after = frozenset(reach(starts - self._naive, graph.links, avoiding=self._naive))
        self._ends = {c for c in graph.system.compartments if not any(move.source == c for move in graph.moves)}
        self._ends -= {*infected} | {source for source, _ in graph.event_moves}
        self._exits = [move for move in graph.moves if move.source in self.after and move not in cases]
        self._counted = [
            move
            for move in graph.moves
            if not move.source and move.target not in individuals and not move.drivers.isdisjoint(self.after)
        ]
        leaving = [m for m in graph.moves if m.source and m not in cases and (not m.target or m.target in self._ends)]
        self.background = Background(graph, leaving, self.after, self._naive)

    def _never_infected(self) -> set[str]:
        """Return the susceptible compartments that people can be in before any infection."""
        graph, system = self._graph, self._graph.system
        initial_counts = dict(zip(system.compartments, system.initial.sum(axis=0), strict=True))
        entries = {(move.source, move.target) for move in self._cases}
        others = [link for link in graph.links if link not in entries and link[0] not in self._infected]
        found = self._susceptible & reach({move.target for move in graph.moves if not move.source}, others)
        for source in sorted(self._susceptible, key=lambda c: (-initial_counts[c], c)):
            if source not in reach(found, graph.links):
                found |= self._susceptible & reach([source], others)
        return found

    def derive(self) -> tuple[dict[Move, float], list[Move], list[Move]]:
        """Return the deaths, the moves that may be deaths, and those of the latter that may hold background deaths."""
        background = self.background
        exits = [move for move in self._exits if move not in background.moves]
        alive, dead = self._alive_and_dead(exits, background.moves)
        verdicts = {move: self._verdict(move, alive, dead) for move in exits}
        shares = {move: background.mixed.get(move, 1.0) for move, verdict in verdicts.items() if verdict}
        deaths = {move: share for move, share in shares.items() if share}
        unclear = [move for move, verdict in verdicts.items() if verdict is not False and move not in deaths]
        if not deaths and not unclear:  # they may be only counted, beside a flow that takes the dead and the recovered
            deaths = {move: 1.0 for move in self._counted if self._is_named_a_death(move)}
        idle = [move for move in self._graph.idle if move.source in self.after and self._is_named_a_death(move)]
        deaths |= {move: 1.0 for move in idle if not self._is_idle_background(move)}
        return deaths, unclear, [move for move in unclear if background.mixed.get(move, 1.0) is None]

    def is_possible(self, deaths: Collection[str]) -> bool:
        try:
            self.as_declared(deaths)
        except InputError:
            return False
        return True

    def _is_named_a_death(self, move: Move) -> bool:
        is_into_the_dead = move.target in self._ends and names.is_symbol_for_dead(move.target)
        is_named = names.says_death(move.label) or names.says_death(move.target)
        return is_named or (is_into_the_dead and not names.says_survival(move.label))

    def _is_idle_background(self, move: Move) -> bool:
        return any(other.source in self._naive and other.target == move.target for other in self._graph.idle)

    def _alive_and_dead(self, exits: list[Move], background: list[Move]) -> tuple[set[str], set[str]]:
        """Return the compartments of the living, and those of the dead. One with conflicting evidence is in neither."""
        links = [(a, b) for a, b in self._graph.links if b not in self._ends]
        stages = self.after - self._ends
        alive = self._susceptible | self._naive | {m.target for m in self._cases} | {m.source for m in background}
        alive |= {c for c in stages if names.says_alive(c)}
        for move in exits:
            if names.says_alive(move.label):
                alive |= {move.source, move.target}
            elif names.says_death(move.label) or names.says_survival(move.target):
                alive.add(move.source)
        alive = reach_back(alive - self._ends - {NOWHERE}, links)
        dead = {c for c in stages if _says_dead_now(c)} | {m.source for m in exits if names.says_burial(m.label)}
        dead |= {m.target for m in exits if names.says_death(m.label) and _says_dead_now(m.label)} & stages
        dead = reach(dead - alive, links)
        # A letter is weaker evidence than a word: D also stands for diagnosed.
        living = {c for c in stages if names.is_symbol_for_ill(c) or names.is_symbol_for_recovered(c)}
        living |= stages - {move.source for move in exits}
        for end in filter(names.is_symbol_for_recovered, self.after):
            # With two routes into R, one may be by burial.
            living |= sources if len(sources := {move.source for move in exits if move.target == end}) == 1 else set()
        living = reach_back(living - dead, links)
        recovering = reach_back(filter(names.is_symbol_for_recovered, self.after), self._graph.links)
        buried = reach({c for c in stages - alive - recovering if names.is_symbol_for_dead(c)}, links)
        return alive | (living - buried - dead), dead | (buried - living)

    def _verdict(self, move: Move, alive: set[str], dead: set[str]) -> bool | None:
        """Return True for a death, False for another move, and None where both are plausible."""
        if move.source in dead:
            return False
        if move.target in alive:
            is_named = _says_dead_now(move.label) or names.says_burial(move.label) or _says_dead_now(move.target)
            return None if is_named or (move.target in self._susceptible and names.says_death(move.label)) else False
        if names.says_death_or_recovery(move.label) or names.says_death_or_recovery(move.target):
            return None
        if move.target in dead:
            verdict: bool | None = True
        elif move.target and move.target not in self._ends:
            verdict = None
        else:
            others = (m for m in self._exits if m.source == move.source and m.target not in (NOWHERE, move.target))
            verdict = _by_names(move, has_other_deaths=any(names.says_death(m.label) for m in others))
        is_from_the_ill = move.source in alive and not names.is_symbol_for_recovered(move.source)
        return None if verdict and not is_from_the_ill else verdict

    def as_declared(self, declared: Collection[str]) -> list[Move]:
        graph, deaths = self._graph, list[Move]()
        # A variant or --set can switch off the only way into a stage, and its deaths are still declared.
        occupied = compress(graph.system.compartments, graph.system.initial.sum(axis=0))
        entered = reach([*occupied, *(move.target for move in graph.moves if not move.source)], graph.links)
        cut_off = reach({move.target for move in graph.idle if move.target}, graph.links) - entered
        for label in declared:
            moves = [move for move in graph.moves if move.label == label]
            if any(move in self._cases and move.target in self._infected for move in moves):
                raise InputError(f"roles.deaths: {quote(label)} is a new infection. It cannot be both.")
            own = sorted((m for m in moves if m in self._exits), key=lambda move: bool(move.target))
            found = (own or [move for move in moves if move in self._counted or move.source in cut_off])[:1]
            if moves and not found:
                raise InputError(
                    f"roles.deaths: {quote(label)} takes nobody who has been infected, so it is no death from the "
                    "disease. Leave out background deaths."
                )
            deaths += found + [move for move in graph.idle if move.label == label][:1]
        for move in (move for move in deaths if move.target and move.target not in self._susceptible):
            onward = reach([move.target], graph.links, avoiding=self._susceptible)
            if move in graph.idle:
                continue
            if again := [other for other in deaths if other.source in onward and other in graph.moves]:
                raise InputError(
                    f"roles.deaths: {quote(again[0].label)} comes after {quote(move.label)}, and nobody dies twice. "
                    "Keep one."
                )
            back = [b for a, b in graph.links if a in onward and b in self._susceptible]
            back += [m.target for m in graph.moves if m.source in onward and m.target and names.says_recovery(m.label)]
            if back:
                raise InputError(
                    f"roles.deaths: after {quote(move.label)}, people go on from {move.target} to {back[0]}, and "
                    "nobody recovers from death."
                )
        return deaths


def _says_dead_now(name: str) -> bool:
    return names.says_corpse(name) and not names.says_will_die(name)


def _by_names(move: Move, *, has_other_deaths: bool) -> bool | None:
    """Judge by its names a move out of the model, or into a compartment that nobody leaves."""
    label, target = move.label, move.target
    if names.says_death(label) or names.says_burial(label):
        return None if names.says_survival(target) else True
    if names.says_corpse(target):
        return None if names.says_survival(label) else True
    if names.says_survival(label) or names.says_survival(target):
        return False
    if names.is_symbol_for_dead(target):  # D also stands for diagnosed, detected and disabled
        return True if names.says_nothing(label) and not has_other_deaths else None
    if names.says_next_stage(label) or names.says_next_stage(target) or names.is_symbol_for_recovered(target):
        return False
    return None
