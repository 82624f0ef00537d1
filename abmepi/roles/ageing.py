"""Who ages: the living people, and not the dead, a counter, a reservoir or a vector."""

from collections.abc import Collection

from abmepi.lowering import System
from abmepi.roles import names
from abmepi.roles.flows import FlowGraph, Move, reach
from abmepi.roles.questions import line, listed
from abmepi.roles.rates import Rates
from abmepi.roles.reading import Roles, roles_of
from abmepi.scenario import fault


def ageless_compartments(system: System) -> set[str]:
    """Return the compartments that `groups.ageing` leaves alone. Raise an InputError if that is unclear."""
    scenario = system.scenario
    if scenario.groups and scenario.groups.stay is not None:
        return {*scenario.groups.stay, *scenario.roles.not_people}
    roles, graph = roles_of(system), FlowGraph(system, Rates(system))
    moves = [*graph.moves, *graph.idle]
    unlinked = {move.target for move in moves if not move.source} - {
        c for m in moves if m.source for c in (m.source, m.target)
    }
    ageless = {*roles.not_people, *filter(names.says_counter, unlinked), *_dead(graph, roles.deaths)}
    unclear = _dead(graph, [*roles.deaths, *roles.possible_deaths])
    if "infected" in roles.withheld:
        unclear |= unlinked - {move.source for move in moves}
    for host in roles.hosts[1:]:
        if names.says_human(host.name) and "hosts" not in roles.withheld:
            continue
        (ageless if _is_another_species(roles, host.name, host.compartments) else unclear).update(host.compartments)
    if unclear := unclear - ageless:
        readings = (line("stay", graph.in_order(each)) for each in (ageless | unclear, ageless))
        raise fault(
            scenario,
            f"groups.ageing: is for living people, and the model does not show whether those in "
            f"{listed(graph.in_order(unclear))} are. Under [groups], list the compartments that do not age: "
            f"{' or '.join(readings)}.",
        )
    return ageless


def _is_another_species(roles: Roles, name: str, members: Collection[str]) -> bool:
    """Whether a host other than the first is surely not people. Two that are declared could be two kinds of people."""
    if name in roles.system.scenario.roles.hosts:
        return names.says_animal(name) or names.have_subscript(members, "v")
    return "hosts" not in roles.withheld


def _dead(graph: FlowGraph, deaths: Collection[Move]) -> set[str]:
    """Return the compartments that people enter only by dying, and from which nobody returns to the living."""
    moves = [move for move in (*graph.moves, *graph.idle) if move.source and move.target]
    links = [(move.source, move.target) for move in moves]

    def is_a_death(move: Move) -> bool:
        if move in deaths:
            return True
        # The rest can only be background deaths, which no role covers.
        is_an_end = all(other.source != move.target for other in (*graph.moves, *graph.idle))
        if not is_an_end or names.says_alive(move.label) or names.says_death_or_recovery(move.label):
            return False
        return names.says_death(move.label) or names.says_corpse(move.target) or names.is_symbol_for_dead(move.target)

    # A death that feeds S is a birth as well, and an R that takes both the recovered and the buried is mostly alive.
    at_risk = {move.source for move in moves if move.drivers}
    dead = reach({move.target for move in moves if is_a_death(move)}, links) - at_risk
    while living := dead & {move.target for move in moves if move.source not in dead and not is_a_death(move)}:
        dead -= living
    return dead
