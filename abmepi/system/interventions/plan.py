"""Where each of a scenario's interventions acts, and what its condition watches."""

import numpy as np

from abmepi.scenario.strata import shares_in
from abmepi.system.lowering import System


class InterventionPlan:
    """The indices and programs of a system's interventions, which all its runs share.

    Attributes:
        places, groups: for each intervention, the indices of those in which it acts.
        triggers: each trigger's intervention, and the places whose counts it sums.
        programs: the compiled condition of each intervention that has one.
        first, entries: the triggers that read each stratum, as in `Triggers`.
        members: a row (stratum, trigger) for each stratum of a trigger's own groups.
        first_strata: [trigger], the first of those strata, whose coefficients the trigger reads.
        reads: [trigger, coefficient], whether its condition uses the coefficient.
        shares: [place, group], each group's fraction of the place.
    """

    def __init__(self, system: System) -> None:
        scenario, place_index = system.scenario, {label: index for index, label in enumerate(system.places)}
        self.places = [np.unique([place_index[p] for p in each.places or system.places]) for each in scenario.events]
        self.groups = [
            np.unique([system.groups.index(g) for g in each.groups] or range(system.group_count))
            for each in scenario.events
        ]
        self.triggers = [
            (index, places)
            for index, each in enumerate(scenario.events)
            if each.when is not None
            for places in ([self.places[index]] if each.together else self.places[index][:, None])
        ]
        self.programs = {index: system.equations.condition(index) for index, _ in self.triggers}
        entries = sorted(
            (place * system.group_count + group, trigger, group in self.groups[index])
            for trigger, (index, places) in enumerate(self.triggers)
            for place in places.tolist()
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
        groups = scenario.groups
        self.shares = np.array([shares_in(place, groups) if groups else [1.0] for place in scenario.places.values()])
