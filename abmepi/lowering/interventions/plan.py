"""Where each of a scenario's interventions acts, and what its condition watches."""

from collections.abc import Sequence

import numpy as np

from abmepi.base.arrays import Indices
from abmepi.lowering.system import System
from abmepi.scenario.strata import shares_in


class InterventionPlan:
    """The indices and programs of a system's interventions, which all its runs share.

    Attributes:
        places, groups: for each intervention, the indices of those in which it acts.
        routes: for each intervention, the places at the ends of the routes that its `mobility` is limited to.
        triggers: each trigger's intervention, and the places whose counts it sums.
        programs: the compiled condition of each intervention that has one.
        first, entries: the triggers that read each stratum, as in `Triggers`.
        members: a row (stratum, trigger) for each stratum of a trigger's own groups.
        first_strata: [trigger], the first of those strata, whose coefficients the trigger reads.
        reads: [trigger, coefficient], whether its condition uses the coefficient.
        summed_in_totals: [compartment, weighted total], 1 for the counts that each adds up.
        shares: [place, group], each group's fraction of the place.
    """

    def __init__(self, system: System) -> None:
        scenario, place_index = system.scenario, {label: index for index, label in enumerate(system.places)}
        self.place_index, self._group_count = place_index, system.group_count
        self.places = [
            tuple(sorted({place_index[p] for p in each.places or system.places})) for each in scenario.events
        ]
        self.routes = [[(place_index[a], place_index[b]) for a, b in each.routes] for each in scenario.events]
        self.groups = [
            np.unique([system.groups.index(g) for g in each.groups] or range(system.group_count))
            for each in scenario.events
        ]
        self.triggers = [
            (index, places)
            for index, each in enumerate(scenario.events)
            if each.when is not None
            for places in ([self.places[index]] if each.together else [(p,) for p in self.places[index]])
        ]
        self.programs = {index: system.equations.condition(index) for index, _ in self.triggers}
        entries = sorted(
            (place * system.group_count + group, trigger, group in self.groups[index])
            for trigger, (index, places) in enumerate(self.triggers)
            for place in places
            for group in range(system.group_count)
        )
        table = np.array(entries, np.int64).reshape(-1, 3)
        self.first, self.entries = np.searchsorted(table[:, 0], np.arange(len(system.strata) + 1)), table[:, 1:].copy()
        self.first_strata = np.array(
            [p[0] * system.group_count + self.groups[i][0] for i, p in self.triggers], np.int64
        )
        self.members = table[table[:, 2] == 1, :2]
        leaves, conditions = system.equations.coefficient_symbols, system.equations.conditions
        reads = {index: [leaf.value in conditions[index].names for leaf in leaves] for index in self.programs}
        self.reads = np.array([reads[index] for index, _ in self.triggers], bool)
        self.summed_in_totals = system.equations.columns_read_by(system.equations.weighted_totals).T[
            : len(system.compartments)
        ]
        groups = scenario.groups
        self.shares = np.array([shares_in(place, groups) if groups else [1.0] for place in scenario.places.values()])

    def strata(self, index: int, places: Sequence[int]) -> Indices:
        """Return the strata [place, group] in which an intervention acts, among those places."""
        return np.asarray(np.array(places)[:, None] * self._group_count + self.groups[index])
