"""Infection through mix(), exactly, at a cost for each event that does not grow with the places.

A stratum's rate is h × mix(X), where h is such as β S. Seen from the other side, each person of X makes
*contacts*: somewhere that they spend time, with someone of some home and group. The tables that choose
those are built on an upper bound for each h and a lower bound for each population. A contact is then
accepted with the chance true / bound, which for β S is nearly "if the person met is susceptible".

The tables are built again when a bound is broken, or when many contacts have been in vain.
"""

from typing import Any, NamedTuple

import numpy as np

from abmepi.base.arrays import Indices, Vector
from abmepi.engines.direct.alias import make_alias, pick
from abmepi.engines.process import Process
from abmepi.engines.streams import uniform
from abmepi.engines.workspace import Workspace, rates_at
from abmepi.jit.decorators import inline, rarely
from abmepi.jit.intrinsics import run_program
from abmepi.system.coupling import Coupling, count_in

IN_VAIN = -1
_HEADROOM = 1.03
_TALLY = np.dtype([("tried", "i8"), ("in_vain", "i8")])


class Contacts(NamedTuple):
    transition: Indices  # [kind of contact]
    people_vary: bool
    in_n: Vector  # [compartment]: 1 for those that N adds up
    bound: Vector  # [kind, stratum]: on h
    range: Vector  # [stratum]: the fewest and the most people that the tables allow for
    there: Vector  # [group, place]: the fewest and the most people present
    by_home: Vector  # [kind, group of the source, place]: Σ_a contacts[a, b] × bound
    by_venue: Vector  # [place]
    to_venue: Vector  # [kind, group of the source, entry of P]: alias tables, row by row
    to_home: Vector  # the same over the transpose of P
    stack: Indices
    tally: Any


def new_contacts(transitions: list[int], coupling: Coupling, *, people_vary: bool) -> Contacts:
    (groups, places), kinds = coupling.there.shape, len(transitions)
    to_venue, to_home = np.zeros((2, kinds, groups, coupling.away.value.size, 2))
    return Contacts(
        transition=np.array(transitions, np.int64),
        people_vary=people_vary,
        in_n=coupling.in_n,
        bound=np.zeros((kinds, places * groups)),
        range=np.zeros((places * groups, 2)),
        there=np.zeros((groups, places, 2)),
        by_home=np.zeros((kinds, groups, places)),
        by_venue=np.zeros(places),
        to_venue=to_venue,
        to_home=to_home,
        stack=np.zeros(places, np.int64),
        tally=np.zeros(1, _TALLY),
    )


@inline
def _first_factor(process: Process) -> int:
    """Where the contacts' factors begin among a place's ceilings."""
    return process.channels + 1


@rarely
def set_bounds(process: Process, run: Workspace, contacts: Contacts) -> None:
    contacts.tally[0].tried = contacts.tally[0].in_vain = 0
    more, out = run.scratch[2], run.scratch[3]
    for stratum in range(len(run.state)):
        for c in range(run.state.shape[1]):
            more[c] = _HEADROOM * run.state[stratum, c] + 2
        run_program(process.rate_bounds, 0.0, more, run.limits[stratum], out)
        for kind in range(contacts.transition.size):
            now, later = run.rate_bounds[stratum, _first_factor(process) + kind], out[_first_factor(process) + kind]
            contacts.bound[kind, stratum] = later if _HEADROOM * now < later < np.inf else _HEADROOM * now
        people = count_in(contacts.in_n, run.state[stratum])
        leeway = min(0.5 * people, max(0.02 * people, 3 * np.sqrt(people))) * contacts.people_vary
        contacts.range[stratum, 0], contacts.range[stratum, 1] = people - leeway, people + leeway


@rarely
def build_tables(process: Process, run: Workspace, coupling: Coupling, contacts: Contacts) -> None:
    """Also puts one person's rate of each kind of contact among the stratum's limits."""
    (groups, places), away, present = coupling.there.shape, coupling.away, coupling.present
    for group in range(groups):
        for venue in range(places):
            fewest = most = 0.0
            for entry in range(present.first[venue], present.first[venue + 1]):
                people = contacts.range[present.column[entry] * groups + group]
                fewest, most = fewest + present.value[entry] * people[0], most + present.value[entry] * people[1]
            contacts.there[group, venue, 0], contacts.there[group, venue, 1] = fewest, most
        for kind in range(contacts.transition.size):
            by_home, to_home, to_venue = (
                contacts.by_home[kind, group],
                contacts.to_home[kind, group],
                contacts.to_venue[kind, group],
            )
            for home in range(places):
                by_home[home] = 0.0
                for other in range(groups):
                    by_home[home] += coupling.contacts[other, group] * contacts.bound[kind, home * groups + other]
            for venue in range(places):
                start, end, fewest = present.first[venue], present.first[venue + 1], contacts.there[group, venue, 0]
                for entry in range(start, end):
                    to_home[entry, 0] = present.value[entry] * by_home[present.column[entry]]
                total = make_alias(to_home[start:end], contacts.stack)
                contacts.by_venue[venue] = total / fewest if fewest else 0.0
            for home in range(places):
                start, end = away.first[home], away.first[home + 1]
                for entry in range(start, end):
                    to_venue[entry, 0] = away.value[entry] * contacts.by_venue[away.column[entry]]
                pace = make_alias(to_venue[start:end], contacts.stack)
                run.limits[home * groups + group, run.limits.shape[1] - contacts.transition.size + kind] = pace


@inline
def is_within_bounds(process: Process, run: Workspace, contacts: Contacts, stratum: int) -> bool:
    is_within = True
    for kind in range(contacts.transition.size):
        is_within &= run.rate_bounds[stratum, _first_factor(process) + kind] <= contacts.bound[kind, stratum]
    if contacts.people_vary and contacts.transition.size:
        is_within &= (
            contacts.range[stratum, 0] <= count_in(contacts.in_n, run.state[stratum]) <= contacts.range[stratum, 1]
        )
    return is_within


@rarely
def _people_at(run: Workspace, coupling: Coupling, venue: int, group: int) -> float:
    present, people = coupling.present, 0.0
    for entry in range(present.first[venue], present.first[venue + 1]):
        people += present.value[entry] * count_in(
            coupling.in_n, run.state[present.column[entry] * len(coupling.contacts) + group]
        )
    return people


@inline
def make_contact(
    process: Process, run: Workspace, coupling: Coupling, contacts: Contacts, source: int, kind: int
) -> int:
    """The stratum in which the contact makes an event, or IN_VAIN."""
    groups, away, present, tally = len(coupling.contacts), coupling.away, coupling.present, contacts.tally[0]
    venue = home = source // groups
    group, target = source - home * groups, 0
    if coupling.has_commuting:
        start = away.first[home]
        venue = away.column[
            start + pick(contacts.to_venue[kind, group, start : away.first[home + 1]], uniform(run.stream))
        ]
        start = present.first[venue]
        home = present.column[
            start + pick(contacts.to_home[kind, group, start : present.first[venue + 1]], uniform(run.stream))
        ]
    point = uniform(run.stream) * contacts.by_home[kind, group, home] if groups > 1 else 0.0
    for other in range(groups - 1):
        point -= coupling.contacts[other, group] * contacts.bound[kind, home * groups + other]
        target += point >= 0
    target += home * groups

    factor = run.rate_bounds[target, _first_factor(process) + kind]
    if process.is_smooth:
        rates_at(process, run, target, run.status[0].now, run.state[target], run.scratch[0])
        factor = run.scratch[0, process.transitions + kind]
    fewest, most = contacts.there[group, venue, 0], contacts.there[group, venue, 1]
    # It is accepted if fewer than this many are present. The bounds mostly settle that, with no need to count.
    crowd = fewest * factor / (uniform(run.stream) * contacts.bound[kind, target])
    tally.tried += 1
    if crowd > most or (crowd > fewest and crowd > _people_at(run, coupling, venue, group)):
        return target
    tally.in_vain += 1
    if tally.in_vain > contacts.to_home.size + 64 and 5 * tally.in_vain > tally.tried:
        run.status[0].is_stale = 1
    return IN_VAIN
