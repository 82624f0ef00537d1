"""Where each of a scenario's events acts, and what its condition watches."""

import numpy as np

from abmepi.scenario.strata import shares_in
from abmepi.system.lowering import System


class InterventionPlan:
    """What all runs of a system have in common."""

    def __init__(self, system: System) -> None:
        scenario, order = system.scenario, {label: index for index, label in enumerate(system.places)}
        self.places = [np.unique([order[p] for p in event.places or system.places]) for event in scenario.events]
        self.groups = [
            np.unique([system.groups.index(g) for g in e.groups] or range(system.group_count)) for e in scenario.events
        ]
        self.triggers = [
            (index, places)
            for index, event in enumerate(scenario.events)
            if event.when is not None
            for places in ([self.places[index]] if event.together else self.places[index][:, None])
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
        self.leaders = np.array([p[0] * system.group_count + self.groups[i][0] for i, p in self.triggers], np.int64)
        self.members = table[table[:, 2] == 1, :2]  # rows of (stratum, trigger)
        leaves, conditions = system.equations.leaves, system.equations.conditions
        reads = {index: [leaf.value in conditions[index].names for leaf in leaves] for index in self.programs}
        self.reads = np.array([reads[index] for index, _ in self.triggers], bool)  # [trigger, coefficient]
        groups = scenario.groups
        self.shares = np.array([shares_in(place, groups) if groups else [1.0] for place in scenario.places.values()])
