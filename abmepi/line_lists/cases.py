"""The transmission tree of a run, found from its event log. Someone who is infected twice is two cases."""

from typing import Any, NamedTuple

import numpy as np

from abmepi.base.arrays import Indices, Mask, Vector
from abmepi.engines.individuals.event_log import latest_before
from abmepi.engines.individuals.rules import NONE
from abmepi.engines.process import NOWHERE
from abmepi.lowering import System
from abmepi.roles import roles_of


class CaseRules(NamedTuple):
    """The model's roles, as masks that classify a log's entries. All are false if the model has no infection."""

    is_infected: Mask  # [slot], with a last entry for NOWHERE
    is_individual: Mask  # [slot]: whether it holds hosts, and not something shed, such as bacteria in water
    is_case: Mask  # [transition, compartment entered], with a last row for every other channel

    def _by_transition(self, entries: Any) -> tuple[Mask, Mask]:
        """Return whether each entry is a transition's, and whether that transition makes it a case."""
        transitions, compartments = len(self.is_case) - 1, self.is_case.shape[1]
        is_transition = (entries["channel"] >= 0) & (entries["channel"] < transitions)
        is_case = self.is_case[np.where(is_transition, entries["channel"], -1), entries["target"] % compartments]
        return is_transition, is_case & (entries["target"] != NOWHERE)

    def is_infection(self, entries: Any) -> Mask:
        """Return whether each entry is someone's infection, or the shedding of a pathogen."""
        enters = ~self.is_infected[entries["source"]] & self.is_infected[entries["target"]]
        return np.asarray(enters | self._by_transition(entries)[1])

    def is_counted(self, infections: Any) -> Mask:
        """Return which of those infections are cases.

        For a transition, the roles decide. An initial case, an import or a user's move counts if it is of a host.
        """
        is_transition, is_case = self._by_transition(infections)
        return np.where(is_transition, is_case, self.is_individual[infections["target"]])


def case_rules(system: System) -> CaseRules:
    """Return the `CaseRules` of an averaged system."""
    roles, names = roles_of(system), system.compartments
    of_hosts = [compartment for host in roles.hosts for compartment in host.compartments]
    is_case = np.zeros((len(system.transitions) + 1, len(names)), bool)
    for move in roles.cases:
        is_case[move.transition, names.index(move.target)] = True
    is_infected, is_individual = np.pad(
        np.tile([np.isin(names, roles.infected), np.isin(names, of_hosts)], len(system.strata)), ((0, 0), (0, 1))
    )
    return CaseRules(is_infected, is_individual, is_case)


class Cases(NamedTuple):
    """A run's cases, in the order of their infection."""

    rows: Indices  # the position of the log entry that began each
    parents: Indices  # the case that infected each, or NONE
    ends: Vector  # when each ceased to be infected, or NaN


def find_cases(entries: Any, rules: CaseRules) -> Cases:
    """Return the cases among ENTRY records that name people by serial, and that begin with the initial cases."""
    rows = np.flatnonzero(rules.is_infection(entries))
    persons, infectors = entries["person"][rows], entries["infector"][rows]
    parents = latest_before(persons, rows, infectors, rows - 1)
    is_over = ~rules.is_infected[entries["target"]]
    is_over[rows] = True  # a reinfection ends the case before it
    over = np.flatnonzero(rules.is_infected[entries["source"]] & is_over)
    ends = np.where(rules.is_infected[entries["target"][rows]], np.nan, entries["time"][rows])
    ends[latest_before(persons, rows, entries["person"][over], over - 1)] = entries["time"][over]
    # Someone who is infected through the environment is the offspring of the case who shed the pathogen.
    is_kept = rules.is_counted(entries[rows])
    nearest = np.append(nearest_ancestors(parents, is_kept), NONE)[parents]
    renumbered = np.append(np.where(is_kept, np.cumsum(is_kept) - 1, NONE), NONE)
    return Cases(rows[is_kept], renumbered[nearest[is_kept]], ends[is_kept])


def nearest_ancestors(parents: Indices, is_wanted: Mask) -> Indices:
    """Return, for each case, the nearest wanted one among itself and its ancestors, or else the root of its tree."""
    nearest = np.where(is_wanted | (parents == NONE), np.arange(parents.size), parents)
    while not np.array_equal(further := nearest[nearest], nearest):
        nearest = further
    return nearest


def generations_of(parents: Indices) -> Indices:
    """Return each case's generation, which is 0 if it has no parent. The method is pointer jumping."""
    above, steps = np.where(parents == NONE, np.arange(parents.size), parents), (parents != NONE).astype(np.int64)
    while steps[above].any():
        above, steps = above[above], steps + steps[above]
    return np.asarray(steps)
