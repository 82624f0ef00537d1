"""A run's cases, each with its parent. Someone who is infected twice is two cases."""

from typing import Any, NamedTuple

import numpy as np

from abmepi.engines.individuals.ledger import latest_before
from abmepi.engines.individuals.rules import NONE
from abmepi.system import System
from abmepi.system.infection import Pathways, infection_of, reach
from abmepi.system.timeline import Indices
from abmepi.system.windows import Mask, Vector


class Roles(NamedTuple):
    """By slot, with a last entry for NOWHERE. All are false if the model has no infection."""

    is_infected: Mask
    is_susceptible: Mask
    is_shed: Mask  # infected but nobody's state, as germs in water are

    def is_caught(self, entries: Any) -> Mask:
        """Whether each move is someone's infection, or the making of something shed."""
        is_aside = (entries["infector"] != NONE) & self.is_susceptible[entries["source"]]
        return np.asarray(~self.is_infected[entries["source"]] & (self.is_infected[entries["target"]] | is_aside))


def roles_of(system: System) -> Roles:
    infection, names = infection_of(system), np.array(system.compartments)
    roles = np.zeros((3, names.size), bool)
    if not isinstance(infection, str):
        links = Pathways.of(system, infection).links
        roles[0, infection.infected], roles[1] = True, infection.sources.any(axis=0)
        roles[2] = roles[0] & ~np.isin(names, [*reach(names[infection.gains.any(axis=0)].tolist(), links)])
    return Roles(*np.pad(np.tile(roles, len(system.strata)), ((0, 0), (0, 1))))


class Cases(NamedTuple):
    """In the order of their infection."""

    rows: Indices  # of the entries that began them
    parents: Indices  # or NONE
    ends: Vector  # when each ceased to be infected, or NaN


def find_cases(entries: Any, roles: Roles) -> Cases:
    rows = np.flatnonzero(roles.is_caught(entries))
    persons, infectors = entries["person"][rows], entries["infector"][rows]
    parents = latest_before(persons, rows, infectors, rows - 1)
    over = np.flatnonzero(roles.is_infected[entries["source"]] & ~roles.is_infected[entries["target"]])
    ends = np.where(roles.is_infected[entries["target"][rows]], np.nan, entries["time"][rows])
    ends[latest_before(persons, rows, entries["person"][over], over)] = entries["time"][over]
    # Whoever is infected by what another shed is that other's offspring.
    is_kept = ~roles.is_shed[entries["target"][rows]]
    nearest = np.append(ancestors(parents, is_kept), NONE)[parents]
    renumbered = np.append(np.where(is_kept, np.cumsum(is_kept) - 1, NONE), NONE)
    return Cases(rows[is_kept], renumbered[nearest[is_kept]], ends[is_kept])


def ancestors(parents: Indices, is_wanted: Mask) -> Indices:
    """For each case, the nearest that is wanted among itself and its forebears, or else the earliest of those."""
    nearest = np.where(is_wanted | (parents == NONE), np.arange(parents.size), parents)
    while not np.array_equal(further := nearest[nearest], nearest):
        nearest = further
    return nearest


def generations_of(parents: Indices) -> Indices:
    """0 for a case that has no parent."""
    above, steps = np.where(parents == NONE, np.arange(parents.size), parents), (parents != NONE).astype(np.int64)
    while steps[above].any():
        above, steps = above[above], steps + steps[above]
    return np.asarray(steps)
