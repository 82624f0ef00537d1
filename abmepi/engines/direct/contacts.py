"""Exact infection through mix() by rejection sampling, at a cost per event that does not grow with the places.

The exact engines use it for every rate that is linear in mix(). Such a rate is h × mix(X), with a *factor* h such
as β S. Seen from the other side, each person of X makes *contacts*: at a *venue*, a place where they spend time,
with someone of some home and group. Alias tables choose those, from an upper bound on each h and a lower bound on
each population. A contact is then accepted with probability true rate / bound, which for β S is nearly "if the
person met is susceptible". Each such term of a rate is one *kind* of contact.

The tables are rebuilt when a bound is broken, or when many contacts have been rejected. P is the commuting matrix
of `lowering.coupling`.
"""

from typing import Any, NamedTuple

import numpy as np

from abmepi.base.arrays import Indices, Vector
from abmepi.engines.direct.alias import build_alias_table, sample_alias_table
from abmepi.engines.process import Process
from abmepi.engines.streams import uniform
from abmepi.engines.workspace import Workspace, is_thinned, rates_at
from abmepi.jit.decorators import inline, out_of_line
from abmepi.jit.intrinsics import run_program
from abmepi.lowering.coupling import NO_COEFFICIENT, Coupling, count_in, share_of
from abmepi.lowering.equations import Equations

REJECTED = -1
_HEADROOM = 1.03  # the growth of the counts that a bound allows for
_TALLY = np.dtype([("tried", "i8"), ("rejected", "i8")])


class Contacts(NamedTuple):
    """The bounds and alias tables from which one run draws its contacts."""

    transition: Indices  # [kind]: the transition that an accepted contact fires
    quantity: Indices  # [kind]: its mix()
    bound: Vector  # [kind, stratum]: the upper bound on h
    range: Vector  # [stratum]: the fewest and the most that the tables allow for, of those who commute, then who stay
    present_range: Vector  # [group, venue]: the fewest and the most people present
    home_weight: Vector  # [kind, group of the source, place]: Σ_a contacts[a, b] × bound
    venue_weight: Vector  # [venue]: scratch space for building the tables
    to_venue: Vector  # [kind, group of the source, entry of P]: an alias table for each row of P
    to_home: Vector  # the same for the transpose of P
    stack: Indices  # scratch space for building an alias table
    tally: Any  # one _TALLY record, counted since the bounds were set


def new_contacts(equations: Equations, coupling: Coupling) -> Contacts:
    """Return empty tables for the equations' kinds of contact."""
    (groups, places), kinds = coupling.people_present.shape, len(equations.contacts)
    to_venue, to_home = np.zeros((2, kinds, groups, coupling.time_shares.value.size, 2))
    return Contacts(
        transition=np.array([contact.transition for contact in equations.contacts], np.int64),
        quantity=np.array([equations.quantities.index(contact.mix) for contact in equations.contacts], np.int64),
        bound=np.zeros((kinds, places * groups)),
        range=np.zeros((places * groups, 4 if coupling.has_stayers else 2)),
        present_range=np.zeros((groups, places, 2)),
        home_weight=np.zeros((kinds, groups, places)),
        venue_weight=np.zeros(places),
        to_venue=to_venue,
        to_home=to_home,
        stack=np.zeros(places, np.int64),
        tally=np.zeros(1, _TALLY),
    )


@inline
def _factor_column(process: Process, kind: int) -> int:
    """Return the column of `Workspace.rate_bounds` that bounds the factor h of a kind of contact."""
    return process.channels + 1 + kind


@inline
def _leeway(process: Process, people: float) -> float:
    return min(0.5 * people, max(0.02 * people, 3 * np.sqrt(people))) if process.population_varies else 0.0


@inline
def _share_at_home(coupling: Coupling, place: int) -> float:
    """Return P[place, place]."""
    away, share = coupling.time_shares, 0.0
    for entry in range(away.first[place], away.first[place + 1]):
        share += away.value[entry] * (away.column[entry] == place)
    return share


@out_of_line
def set_contact_bounds(process: Process, workspace: Workspace, coupling: Coupling, contacts: Contacts) -> None:
    """Bound each h and each N, with room for the counts to change before the tables must be rebuilt."""
    contacts.tally[0].tried = contacts.tally[0].rejected = 0
    grown, out = workspace.scratch[2], workspace.scratch[3]
    for stratum in range(len(workspace.state)):
        for c in range(workspace.state.shape[1]):
            grown[c] = _HEADROOM * workspace.state[stratum, c] + 2
        run_program(process.rate_bounds, 0.0, grown, workspace.bound_inputs[stratum], out)
        for kind in range(contacts.transition.size):
            now, later = (
                workspace.rate_bounds[stratum, _factor_column(process, kind)],
                out[_factor_column(process, kind)],
            )
            contacts.bound[kind, stratum] = later if _HEADROOM * now < later < np.inf else _HEADROOM * now
        people = count_in(coupling.commuting_in_n, workspace.state[stratum])
        leeway = _leeway(process, people)
        contacts.range[stratum, 0], contacts.range[stratum, 1] = people - leeway, people + leeway
        if coupling.has_stayers:
            # A few who stay may come and go freely, as long as commuters keep somebody at home.
            people, home = count_in(coupling.staying_in_n, workspace.state[stratum]), stratum // process.groups
            leeway = max(_leeway(process, people), leeway * _share_at_home(coupling, home))
            contacts.range[stratum, 2], contacts.range[stratum, 3] = max(people - leeway, 0.0), people + leeway


@out_of_line
def build_contact_tables(process: Process, workspace: Workspace, coupling: Coupling, contacts: Contacts) -> None:
    """Build the alias tables from the bounds, and put one person's rate of each kind of contact in `bound_inputs`."""
    (groups, places), away, present = (
        coupling.people_present.shape,
        coupling.time_shares,
        coupling.time_shares_transposed,
    )
    for group in range(groups):
        for venue in range(places):
            fewest = most = 0.0
            for entry in range(present.first[venue], present.first[venue + 1]):
                people = contacts.range[present.column[entry] * groups + group]
                fewest, most = fewest + present.value[entry] * people[0], most + present.value[entry] * people[1]
            if coupling.has_stayers:
                people = contacts.range[venue * groups + group]
                fewest, most = fewest + people[2], most + people[3]
            contacts.present_range[group, venue, 0], contacts.present_range[group, venue, 1] = fewest, most
        for kind in range(contacts.transition.size):
            quantity = contacts.quantity[kind]
            home_weight, to_home, to_venue = (
                contacts.home_weight[kind, group],
                contacts.to_home[kind, group],
                contacts.to_venue[kind, group],
            )
            for home in range(places):
                home_weight[home] = 0.0
                for other in range(groups):
                    home_weight[home] += (
                        coupling.contacts[quantity, group, other] * contacts.bound[kind, home * groups + other]
                    )
            for venue in range(places):
                start, end, fewest = (
                    present.first[venue],
                    present.first[venue + 1],
                    contacts.present_range[group, venue, 0],
                )
                for entry in range(start, end):
                    share = share_of(present, venue, entry, coupling.target_stays[quantity])
                    to_home[entry, 0] = share * home_weight[present.column[entry]]
                total = build_alias_table(to_home[start:end], contacts.stack)
                contacts.venue_weight[venue] = total / fewest if fewest else 0.0
            for home in range(places):
                start, end = away.first[home], away.first[home + 1]
                for entry in range(start, end):
                    share = share_of(away, home, entry, coupling.source_stays[quantity])
                    to_venue[entry, 0] = share * contacts.venue_weight[away.column[entry]]
                rate = build_alias_table(to_venue[start:end], contacts.stack)
                workspace.bound_inputs[home * groups + group, kind - contacts.transition.size] = rate  # from the end


@inline
def is_within_bounds(
    process: Process, workspace: Workspace, coupling: Coupling, contacts: Contacts, stratum: int
) -> bool:
    """Return whether the stratum's factors and its N are still within what the tables were built for."""
    is_within = True
    for kind in range(contacts.transition.size):
        is_within &= workspace.rate_bounds[stratum, _factor_column(process, kind)] <= contacts.bound[kind, stratum]
    if process.population_varies and contacts.transition.size:
        allowed, counts = contacts.range[stratum], workspace.state[stratum]
        is_within &= allowed[0] <= count_in(coupling.commuting_in_n, counts) <= allowed[1]
        if coupling.has_stayers:
            is_within &= allowed[2] <= count_in(coupling.staying_in_n, counts) <= allowed[3]
    return is_within


@out_of_line
def _people_at(workspace: Workspace, coupling: Coupling, venue: int, group: int) -> float:
    """Return the people of the group who are present at the venue, each weighted by their time there."""
    present, groups = coupling.time_shares_transposed, len(coupling.people_present)
    people = count_in(coupling.staying_in_n, workspace.state[venue * groups + group])
    for entry in range(present.first[venue], present.first[venue + 1]):
        people += present.value[entry] * count_in(
            coupling.commuting_in_n, workspace.state[present.column[entry] * groups + group]
        )
    return people


@inline
def make_contact(
    process: Process, workspace: Workspace, coupling: Coupling, contacts: Contacts, source: int, kind: int
) -> int:
    """Draw a contact by someone of the stratum `source`. Return the stratum of the person met, or REJECTED."""
    groups, away, present, tally = (
        process.groups,
        coupling.time_shares,
        coupling.time_shares_transposed,
        contacts.tally[0],
    )
    quantity = contacts.quantity[kind]
    weight = coupling.weight_of[quantity]
    if process.has_smooth_weights and weight != NO_COEFFICIENT and is_thinned(process, workspace, source, weight):
        return REJECTED
    venue = home = source // groups
    group, target = source - home * groups, 0
    if coupling.has_commuting:
        start, end = away.first[home], away.first[home + 1]
        venue = away.column[
            start + sample_alias_table(contacts.to_venue[kind, group, start:end], uniform(workspace.stream))
        ]
        start, end = present.first[venue], present.first[venue + 1]
        home = present.column[
            start + sample_alias_table(contacts.to_home[kind, group, start:end], uniform(workspace.stream))
        ]
    point = uniform(workspace.stream) * contacts.home_weight[kind, group, home] if groups > 1 else 0.0
    for other in range(groups - 1):
        point -= coupling.contacts[quantity, group, other] * contacts.bound[kind, home * groups + other]
        target += point >= 0
    target += home * groups

    factor = workspace.rate_bounds[target, _factor_column(process, kind)]
    if process.is_smooth:
        rates_at(process, workspace, target, workspace.status[0].now, workspace.state[target], workspace.scratch[0])
        factor = workspace.scratch[0, process.transitions + kind]
    fewest, most = contacts.present_range[group, venue, 0], contacts.present_range[group, venue, 1]
    # The contact is accepted if fewer people than this are present. The bounds usually decide that without a count.
    threshold = fewest * factor / (uniform(workspace.stream) * contacts.bound[kind, target])
    tally.tried += 1
    if threshold > most or (threshold > fewest and threshold > _people_at(workspace, coupling, venue, group)):
        return target
    tally.rejected += 1
    if tally.rejected > contacts.to_home.size + 64 and 5 * tally.rejected > tally.tried:
        workspace.status[0].is_stale = 1
    return REJECTED
