"""The check that every command makes before it runs a model: are its roles sound, and does its N count only people?"""

from collections.abc import Iterator

from abmepi.base.errors import warn
from abmepi.expressions.graph import Expr, walk
from abmepi.expressions.quantities import function_of
from abmepi.lowering import System
from abmepi.lowering.networks import key_of_rate
from abmepi.roles.flows import components
from abmepi.roles.questions import line, listed
from abmepi.roles.reading import roles_of
from abmepi.scenario.schema import DeclaredRoles


def check_roles(system: System) -> None:
    """Raise InputError for contradictory roles, and warn of an N that takes in a counter, a reservoir or a host."""
    if system.scenario.roles != DeclaredRoles():
        roles_of(system)
    for message in system.derived(_warnings):
        warn(message)


def _reads_n(rate: Expr) -> bool:
    return any(name in ("N", "total(N)") or function_of(name) == "mix" for name in rate.names)


def _warnings(system: System) -> list[str]:
    flows = system.equations.flows
    links = [(a, b) for flow in flows for a, b in flow.moves() if a and b]
    # Most models are of one population, and need not wait for their roles.
    if len(components(system.compartments, links)) == 1 and not any(flow.inputs and flow.adds_people for flow in flows):
        return []
    return [*_about_n(system), *_about_travel(system)]


def _about_n(system: System) -> Iterator[str]:
    readers = [(j, reaction) for j, reaction in enumerate(system.network.reactions) if _reads_n(reaction.rate)]
    if not readers:
        return
    roles, declared = roles_of(system), system.scenario.roles.not_people
    things = [c for c in roles.not_people if c not in declared]
    hosts = () if "hosts" in roles.withheld else roles.hosts
    for_things, for_hosts = [], []
    for transition, reaction in readers:
        # N - C has taken it out again.
        subtracted = {n for node in walk([reaction.rate]) if node.op == "-" and "N" in node.names for n in node.names}
        key = key_of_rate(system.scenario, reaction)
        if taken_in := [c for c in things if c not in subtracted]:
            for_things.append(
                f"{key}: its N takes in {listed(taken_in)}, which seems to be a counter or a reservoir. To leave that "
                f"out of N, add {line('not_people', roles.not_people)} under [roles]."
            )
        per_host = [[c for c in host.compartments if c not in subtracted and c not in declared] for host in hosts]
        if len(per_host := [each for each in per_host if each]) > 1 and transition not in roles.idle:
            for_hosts.append(
                f"{key}: its N takes in two hosts, ({', '.join(per_host[0])}) and ({', '.join(per_host[1])}). "
                f"If it should be the first alone, write {' + '.join(per_host[0])}, or add "
                f"{line('not_people', [*roles.not_people, *(c for each in per_host[1:] for c in each)])} under [roles]."
            )
    yield from [*for_things[:1], *for_hosts[:1]]


def _about_travel(system: System) -> Iterator[str]:
    scenario = system.scenario
    travelling = [c for c in scenario.roles.not_people if c not in scenario.travel.stay]
    if travelling and scenario.travel.routes:
        yield (
            f"roles.not_people: {listed(travelling)} still travels along the routes, as people do. "
            "To keep it in its place, add it to travel.stay."
        )
