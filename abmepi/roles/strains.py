"""The transmission cycles that can each persist alone: strains, or one infection's cycles in different hosts."""

from dataclasses import dataclass
from typing import Literal, NamedTuple

from abmepi.lowering.initial_state import initial_state_of
from abmepi.roles.flows import FlowGraph, Move, reach, reach_back
from abmepi.roles.infection import Infection


class Cycle(NamedTuple):
    """A strongly connected set of infected compartments, while cases are few."""

    compartments: frozenset[str]
    carriers: frozenset[str]  # those, and any that pass it on but are entered only by coinfection


@dataclass(frozen=True, eq=False)
class Strain:
    """A transmission cycle that can persist alone.

    Attributes:
        name: its first infectious compartment.
        cycle: the infection in its own compartments.
        infection: the same with the coinfected who also carry it.
    """

    name: str
    compartments: tuple[str, ...]
    status: Literal["present", "can arrive", "absent"]
    cycle: Infection
    infection: Infection


def find_cycles(graph: FlowGraph, infected: frozenset[str], entries: list[Move]) -> list[Cycle]:
    """Return the transmission cycles, in the order of their first compartments."""
    into = [move for move in graph.moves if move.target in infected]
    edges = {(m.source, m.target) for m in into if m.source in infected and graph.happens_without(m, infected)}
    edges |= {(driver, m.target) for m in into if m.source not in infected for driver in m.drivers & infected}
    cycles: list[frozenset[str]] = []
    for move in entries:
        if not any(move.target in cycle for cycle in cycles):
            cycle = reach([move.target], edges) & reach_back([move.target], edges)
            cycles += [frozenset(cycle)] if move.drivers & cycle else []
    cycles.sort(key=lambda cycle: graph.system.compartments.index(graph.in_order(cycle)[0]))
    in_cycles = {compartment for cycle in cycles for compartment in cycle}
    # The coinfected carry each strain, even if they also pass on both at once, and so are a cycle themselves.
    coinfections = [(m.source, m.target) for m in into if m.source in infected and m.drivers & infected]
    return [Cycle(c, frozenset(reach_back(c, edges, avoiding=in_cycles - reach(c, coinfections)))) for c in cycles]


def strains_of(graph: FlowGraph, infected: frozenset[str], cycles: list[Cycle], cases: list[Move]) -> list[Strain]:
    """Return each cycle as a strain, which is present at the start, can arrive later, or is absent."""
    system = graph.system
    at_first = {
        c for c, counts in zip(system.compartments, initial_state_of(system).counts.T, strict=True) if counts.any()
    }
    ever = _ever_occupied(graph, infected, at_first)
    strains = []
    for compartments, carriers in cycles:
        cycle, whole = (Infection.of(graph, each, cases) for each in (compartments, carriers))
        name = system.compartments[cycle.infectious[0]]
        if carriers & at_first:
            strains.append(Strain(name, graph.in_order(compartments), "present", cycle, whole))
        else:
            status: Literal["can arrive", "absent"] = "can arrive" if carriers & ever else "absent"
            strains.append(Strain(name, graph.in_order(compartments), status, cycle, whole))
    return strains


def _ever_occupied(graph: FlowGraph, infected: frozenset[str], at_first: set[str]) -> frozenset[str]:
    """Return the infected compartments that initial cases, imports, interventions or mutations can fill."""
    empty = infected - at_first
    while True:
        filled = {b for a, b in graph.event_moves if a not in empty}
        entering = (move for move in graph.moves if move.target in empty and move.source not in empty)
        filled |= {move.target for move in entering if graph.happens_without(move, empty)}
        if empty.isdisjoint(filled):
            return infected - empty
        empty -= filled
