"""An infection as arrays, for the next-generation matrix and the branching processes."""

from collections.abc import Collection
from dataclasses import dataclass

import numpy as np

from abmepi.base.arrays import Indices, Mask, Vector
from abmepi.roles.flows import FlowGraph, Move, reach


@dataclass(frozen=True, eq=False)
class Infection:
    """Some infected compartments, and how the transitions act on them."""

    infected: Indices  # compartments
    infectious: Indices  # those of them that drive an infection
    gains: Vector  # [transition, compartment]: the people whom one event infects, of those who were not infected
    acts_on: Mask  # [transition, compartment]: the infected people whom it takes, or else those who drive it
    sources: Mask  # [compartment, source]: where an infected compartment's people came from

    @classmethod
    def of(cls, graph: FlowGraph, infected: Collection[str], cases: list[Move]) -> "Infection":
        index = {name: position for position, name in enumerate(graph.system.compartments)}
        shape = graph.system.equations.stoichiometry.shape
        gains, acts_on, sources = np.zeros(shape), np.zeros(shape, bool), np.zeros((len(index), len(index)), bool)
        within = [(a, b) for a, b in graph.links if a in infected and b in infected]
        entries = [move for move in cases if move.target in infected and move.source not in infected]
        for move in entries:
            gains[move.transition, index[move.target]] += 1
            if move.source and not move.drivers.isdisjoint(infected):
                sources[[index[name] for name in reach([move.target], within)], index[move.source]] = True
        taking = {move.transition for move in graph.moves if move.source in infected}
        for move in graph.moves:
            causes = {move.source} if move.transition in taking else move.drivers
            acts_on[move.transition, [index[name] for name in causes if name in infected]] = True
        for transition, reaction in enumerate(graph.system.network.reactions):
            if reaction.only_changes_group:
                acts_on[transition, [index[name] for name in reaction.flow.inputs if name in infected]] = True
        infectious = {driver for move in entries for driver in move.drivers if driver in infected}
        first, second = (np.array(sorted(index[name] for name in each), np.int64) for each in (infected, infectious))
        return cls(first, second, gains, acts_on, sources)

    def without_cases(self, counts: Vector) -> Vector:
        """Return counts[stratum, compartment], with the infected returned to their sources in proportion to those."""
        healthy = counts.astype(float)
        for compartment in self.infected:
            sources = np.flatnonzero(self.sources[compartment])
            weights = counts[:, sources].astype(float)
            weights += weights.sum(axis=1, keepdims=True) == 0
            healthy[:, sources] += healthy[:, [compartment]] * weights / weights.sum(axis=1, keepdims=True)
            healthy[:, compartment] = 0
        return healthy
