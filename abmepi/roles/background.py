"""Background mortality: the exits of the infected that the uninfected have too, at the same rate per person."""

import itertools
from collections import defaultdict
from collections.abc import Collection
from functools import partial

import numpy as np

from abmepi.base.arrays import Vector
from abmepi.roles import names
from abmepi.roles.flows import FlowGraph, Move, reach_back
from abmepi.roles.rates import are_equal

_MOST_EXITS = 10  # of a compartment to one destination, for their subsets to be tried


class Background:
    """Sorts the exits from the compartments `after` infection, out of the model or into those that nobody leaves.

    Attributes:
        moves: those that are background alone.
        mixed: those that combine background and disease mortality, as (mu + alpha) * I does. Each has the share of
            its events that is beyond the background, or None if that is not known.
    """

    def __init__(self, graph: FlowGraph, exits: list[Move], after: Collection[str], naive: Collection[str]) -> None:
        self._graph, self._after_infection, self._naive = graph, {*after}, {*naive}
        self.moves: list[Move] = []
        self.mixed: dict[Move, float | None] = {}
        by_ends: dict[tuple[str, str], list[Move]] = defaultdict(list)
        for move in exits:
            by_ends[move.source, move.target].append(move)
        for (source, target), own in by_ends.items():
            if source in after:
                nearest, others = (
                    [by_ends[c, target] for c in each if (c, target) in by_ends]
                    for each in self._uninfected_counterparts(source)
                )
                self._classify(own, nearest, others)
        self._classify_carcasses(by_ends)
        self.moves += [move for move in graph.moves if move.source in after and names.says_background_death(move.label)]
        self.moves += self._turnover()
        # Where the rate says one thing and the name another, neither decides.
        conflicts = [move for move in self.moves if names.says_disease_death(move.label)]
        self.moves = [move for move in self.moves if move not in conflicts]
        self.mixed = {move: share for move, share in self.mixed.items() if move not in self.moves}
        self.mixed |= dict.fromkeys(conflicts)

    def _uninfected_counterparts(self, compartment: str) -> tuple[tuple[str, ...], tuple[str, ...]]:
        """Return the nearest susceptible compartments before this one, and its host's other uninfected compartments."""
        graph, before = self._graph, {compartment}
        while not before & self._naive and (more := {a for a, b in graph.links if b in before} - before):
            before |= more
        return graph.in_order(before & self._naive), graph.in_order(
            graph.part_of(compartment) - self._after_infection - before
        )

    def _classify(self, own: list[Move], nearest: list[list[Move]], others: list[list[Move]]) -> None:
        part = self._graph.part_of(own[0].source)
        if part <= self._after_infection and any(not move.source and move.target in part for move in self._graph.moves):
            # Cases arrive from outside the model, so there are no uninfected to compare with.
            self.mixed |= dict.fromkeys(m for m in own if not m.target and not names.says_disease_death(m.label))
            return
        if matched := self._matching(own, nearest + others):
            self.moves += matched
            return
        missing = [[move for move in each if not self._matching(own, [[move]])] for each in nearest]
        matched = [move for each in nearest + others for other in each for move in self._matching(own, [[other]])]
        self.moves += matched
        left = [move for move in own if move not in matched and not names.says_alive(move.label)]
        unnamed = [move for move in left if not names.says_disease_death(move.label)]
        if not left or not any(missing):
            return
        # A rate that holds the background's own parameter is mixed, even if it is named after the disease.
        if len(shares := {self._excess_share(unnamed or left, each) for each in missing}) == 1 and None not in shares:
            self.mixed |= dict.fromkeys(unnamed or left, shares.pop())
        elif not all(names.says_alive(move.label) for each in missing for move in each):
            self.mixed |= dict.fromkeys(unnamed)

    def _rate(self, moves: Collection[Move]) -> Vector:
        return np.asarray(np.sum([self._graph.rates.per_person(m.transition, m.source) for m in moves], axis=0))

    def _matching(self, own: list[Move], references: list[list[Move]]) -> list[Move]:
        """Return those of the exits `own` whose rates per person add up to that of one of the references."""

        def unlikeness(reference: list[Move], move: Move) -> tuple[bool, ...]:
            """Two exits may have the same rate by coincidence. Then the parameters and the names decide."""
            return (
                not names.says_background_death(move.label),
                self._graph.parameters_of([move]).isdisjoint(self._graph.parameters_of(reference)),
                all(names.says_alive(move.label) != names.says_alive(other.label) for other in reference),
                names.says_disease_death(move.label),
            )

        sizes = range(1, len(own) + 1) if len(own) <= _MOST_EXITS else (1, len(own))
        for reference in references:
            rate, ranked = self._rate(reference), sorted(own, key=partial(unlikeness, reference))
            for subset in (subset for size in sizes for subset in itertools.combinations(ranked, size)):
                if are_equal(self._rate(subset), rate):
                    return [*subset]
        return []

    def _excess_share(self, own: list[Move], background: list[Move]) -> float | None:
        """Return alpha / (mu + alpha), if that is constant and the rate does hold the background's parameter, mu."""
        whole = self._rate(own)
        shares = 1 - self._rate(background)[whole > 0] / whole[whole > 0]
        if not background or not 0 < shares[0] < 1 or not are_equal(shares, shares[:1]):
            return None
        parameters = self._graph.parameters_of(background)
        return float(f"{shares[0]:.12g}") if parameters and parameters <= self._graph.parameters_of(own) else None

    def _classify_carcasses(self, by_ends: dict[tuple[str, str], list[Move]]) -> None:
        """Find the background deaths of the infected where they leave a carcass and the uninfected do not."""
        deaths: dict[tuple[str, str], list[Move]] = defaultdict(list)
        for move in (
            move
            for move in self._graph.moves
            if move.source in self._after_infection and move.target not in self._naive
        ):
            deaths[move.source, move.target].append(move)
        for (source, target), own in deaths.items():
            nearest = self._uninfected_counterparts(source)[0]
            others = [moves for (c, end), moves in by_ends.items() if c in nearest and (source, end) not in by_ends]
            if not others or not (names.says_corpse(target) or any(names.says_death(move.label) for move in own)):
                continue
            if matched := self._matching(own, others):
                self.moves += matched
            elif share := self._excess_share(own, others[0]):
                self.mixed |= dict.fromkeys(own, share)

    def _turnover(self) -> list[Move]:
        """Return the deaths that births replace at once, as I -> S and R -> S at one rate are."""
        found = []
        for target in self._naive:
            returns = [m for m in self._graph.moves if m.source in self._after_infection and m.target == target]
            returns = [m for m in returns if names.says_death(m.label) and not names.says_disease_death(m.label)]
            rates = [self._rate([m for m in returns if m.source == source]) for source in {m.source for m in returns}]
            stages = self._after_infection & reach_back([target], self._graph.links, avoiding=self._naive)
            if len(rates) == len(stages) and all(are_equal(rate, rates[0]) for rate in rates):
                found += returns
        return found
