"""Whom the engines should name as the infector of each transition."""

from abmepi.lowering import System
from abmepi.roles.reading import roles_of


def infectors_of(system: System) -> list[list[int]]:
    """Return, for each transition, the compartments whose people cause its cases or shedding and do not move."""
    roles, causes = roles_of(system), [set[str]() for _ in system.transitions]
    # A dead-end host is not among the infected, but may still infect a further one.
    dead_ends = {c for host in roles.hosts if not host.infected.any() for c in host.compartments}
    for move in (*roles.cases, *roles.shedding):
        flow = system.equations.flows[move.transition]
        if ({*flow.inputs - flow.outputs} - {move.source}).isdisjoint(roles.infected):
            causes[move.transition] |= move.drivers & {*roles.infected, *dead_ends}
    return [sorted(map(system.compartments.index, each)) for each in causes]


def moved_infectors(system: System) -> list[int | None]:
    """Return, for each transition that moves its own infector as S + I -> E + R does, the index of that move."""
    roles, found = roles_of(system), list[int | None]([None] * len(system.transitions))
    for move in (*roles.cases, *roles.shedding):
        sources = [source for source, _ in system.equations.flows[move.transition].moves()]
        others = (index for index, source in enumerate(sources) if source in roles.infected and source != move.source)
        found[move.transition] = next(others, None)
    return found
