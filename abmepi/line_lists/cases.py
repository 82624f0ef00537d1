"""A run's cases, each with its parent. Someone who is infected twice is two cases."""

from typing import Any, NamedTuple

import numpy as np

from abmepi.base.arrays import Indices, Mask, Vector
from abmepi.engines.individuals.event_log import latest_before
from abmepi.engines.individuals.rules import NONE
from abmepi.engines.process import NOWHERE
from abmepi.roles import roles_of
from abmepi.system import System


class CaseRules(NamedTuple):
    """The roles, for a run's entries. All are false if the model has no infection."""

    is_infected: Mask  # [slot], with a last entry for NOWHERE
    is_individual: Mask  # [slot]: of a host, and not shed as germs in water are
    is_case: Mask  # [transition, compartment entered], with a last row for every other channel

    def _by_transition(self, entries: Any) -> tuple[Mask, Mask]:
        """Whether each entry is a transition's, and whether it is a case by that."""
        transitions, compartments = len(self.is_case) - 1, self.is_case.shape[1]
        is_transition = (entries["channel"] >= 0) & (entries["channel"] < transitions)
        is_case = self.is_case[np.where(is_transition, entries["channel"], -1), entries["target"] % compartments]
        return is_transition, is_case & (entries["target"] != NOWHERE)

    def is_caught(self, entries: Any) -> Mask:
        """Whether each move is someone's infection, or the making of something shed."""
        enters = ~self.is_infected[entries["source"]] & self.is_infected[entries["target"]]
        return np.asarray(enters | self._by_transition(entries)[1])

    def is_counted(self, caught: Any) -> Mask:
        """Which of those are cases: by a transition that is one, or as first cases, imports or a model's own doing."""
        is_transition, is_case = self._by_transition(caught)
        return np.where(is_transition, is_case, self.is_individual[caught["target"]])


def case_rules(system: System) -> CaseRules:
    roles, names = roles_of(system), system.compartments
    by_slot = np.array(
        [np.isin(names, roles.infected), np.isin(names, [c for h in roles.hosts for c in h.compartments])]
    )
    is_case = np.zeros((len(system.transitions) + 1, len(names)), bool)
    for move in roles.cases:
        is_case[move.transition, names.index(move.target)] = True
    is_infected, is_individual = np.pad(np.tile(by_slot, len(system.strata)), ((0, 0), (0, 1)))
    return CaseRules(is_infected, is_individual, is_case)


class Cases(NamedTuple):
    """In the order of their infection."""

    rows: Indices  # of the entries that began them
    parents: Indices  # or NONE
    ends: Vector  # when each ceased to be infected, or NaN


def find_cases(entries: Any, roles: CaseRules) -> Cases:
    rows = np.flatnonzero(roles.is_caught(entries))
    persons, infectors = entries["person"][rows], entries["infector"][rows]
    parents = latest_before(persons, rows, infectors, rows - 1)
    is_over = ~roles.is_infected[entries["target"]]
    is_over[rows] = True  # a reinfection ends the case before it
    over = np.flatnonzero(roles.is_infected[entries["source"]] & is_over)
    ends = np.where(roles.is_infected[entries["target"][rows]], np.nan, entries["time"][rows])
    ends[latest_before(persons, rows, entries["person"][over], over - 1)] = entries["time"][over]
    # Whoever is infected by what another shed is that other's offspring.
    is_kept = roles.is_counted(entries[rows])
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
