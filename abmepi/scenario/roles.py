"""Checks of the `[roles]` table that need only names and flows. `abmepi.roles` makes those that need the rates."""

import itertools
from collections import Counter
from collections.abc import Collection, Iterable

from abmepi.base.errors import InputError, check_among, quote
from abmepi.scenario.flow import parse_flow
from abmepi.scenario.schema import Document, key_path


def check_roles(document: Document) -> None:
    """Refuse names that do not exist, and roles that contradict each other or the flows."""
    roles = document.roles
    lists: list[tuple[str, Iterable[str], Collection[str], str]] = [
        ("roles.infected", roles.infected, document.compartments, "compartment"),
        ("roles.not_people", roles.not_people, document.compartments, "compartment"),
        ("roles.cases", roles.cases or (), document.transitions, "transition"),
        ("roles.deaths", roles.deaths or (), document.transitions, "transition"),
        *(
            (key_path("roles", "hosts", n), each, document.compartments, "compartment")
            for n, each in roles.hosts.items()
        ),
    ]
    for key, names, known, noun in lists:
        check_among(key, names, known, noun)
        if repeated := [name for name, count in Counter(names).items() if count > 1]:
            raise InputError(f"{key}: lists {quote(repeated[0])} twice.")
    if document.infected and roles.infected and {*document.infected} != {*roles.infected}:
        raise InputError("roles.infected: differs from the top-level infected, which means the same. Keep one.")
    if roles.cases == ():
        raise InputError('roles.cases: is empty. List the infections, as in cases = ["infection"], or leave it out.')
    if both := [name for name in roles.cases or () if name in (roles.deaths or ())]:
        raise InputError(f"roles.deaths: {quote(both[0])} is also in roles.cases. It cannot be both.")
    if not document.people:
        raise InputError("roles.not_people: lists every compartment, so N would always be 0.")
    _check_hosts(document)
    _check_moves(document)


def _check_hosts(document: Document) -> None:
    """Refuse an empty host, and a compartment that is in two hosts or is also in `not_people`."""
    roles = document.roles
    lists = {key_path("roles", "hosts", name): members for name, members in roles.hosts.items()}
    if empty := [key for key, members in lists.items() if not members]:
        raise InputError(f"{empty[0]}: is empty. List its compartments.")
    lists["roles.not_people"] = roles.not_people
    for (key, members), (other_key, others) in itertools.combinations(lists.items(), 2):
        if shared := [name for name in members if name in others]:
            raise InputError(f"{other_key}: {quote(shared[0])} is also in {key}. It cannot be in both.")


def _check_moves(document: Document) -> None:
    """Refuse a transition that moves individuals between hosts, or from `not_people` to people."""
    roles = document.roles
    host_of = {compartment: name for name, members in roles.hosts.items() for compartment in members}
    for label, transition in document.transitions.items():
        moves = parse_flow(transition.flow).moves()
        source, target = moves[0] if len(moves) == 1 else (None, None)
        if source is None or target is None:
            continue
        move = f"{key_path('transitions', label)} moves individuals from {source} to {target}"
        if source in roles.not_people and target not in roles.not_people:
            raise InputError(f"roles.not_people: has {quote(source)}, but {move}, who are people.")
        if source in host_of and target in host_of and host_of[source] != host_of[target]:
            raise InputError(
                f"roles.hosts: {move}, so {quote(host_of[source])} and {quote(host_of[target])} are one host."
            )
