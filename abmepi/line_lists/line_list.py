"""One run's line list, and what follows from it: cases, the transmission tree, offspring and R(t)."""

from __future__ import annotations

import json
import math
import os
from collections.abc import Sequence
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any, BinaryIO

import numpy as np
from numpy.typing import NDArray

from abmepi.base.csv_output import write_table
from abmepi.base.errors import warn
from abmepi.base.files import check_writable, replacing, saving_together, write_text
from abmepi.engines.agents.run import FIRST_INTERVENTION, MANUAL, is_ageing
from abmepi.engines.individuals.event_log import EventLog, join_pages
from abmepi.engines.individuals.rules import NONE
from abmepi.engines.individuals.store import ENTRY
from abmepi.engines.process import NOWHERE
from abmepi.line_lists.cases import Cases, case_rules, find_cases, generations_of, nearest_ancestors
from abmepi.lowering import System
from abmepi.roles import roles_of
from abmepi.scenario import fault
from abmepi.scenario.clock import dates
from abmepi.scenario.interventions import name_of_intervention

if TYPE_CHECKING:
    import networkx as nx
    import pandas as pd
    from matplotlib.figure import Figure

FILES = (
    "line-list.csv",
    "cases.csv",
    "reproduction.csv",
    "seeding.csv",
    "transmission.png",
    "tree.graphml",
    "roles.json",
)
_ROWS_AT_A_TIME = 500_000
_MOST_IN_GRAPHML = 200_000


def check_folder(folder: Path) -> None:
    """Raise an InputError if `LineList.save` could not write its files in this folder."""
    for name in FILES:
        check_writable(folder / name)


def _channel_labels(system: System) -> dict[int, str]:
    """Return the text of the column `transition`, by channel. Brackets keep ours apart from the scenario's names."""
    events, size = system.scenario.events, len(system.transitions)
    ageing = {size + 2: "(ageing)"} if system.ages.any() else {}
    interventions = {
        FIRST_INTERVENTION - index: f"({name_of_intervention(events, index)})" for index in range(len(events))
    }
    return (
        dict(enumerate(system.transitions))
        | {size: "(travel)", size + 1: "(start)", MANUAL: "(set)"}
        | interventions
        | ageing
    )


class LineList:
    """Everything that happened to each person of one run, up to the time `end`.

    A person's number is their `unique_id` in the Mesa model. A *case* is one infection of one person.
    """

    def __init__(
        self, system: System, event_log: EventLog, end: float, seed: int, later_ids: Sequence[int] | None = None
    ) -> None:
        self.scenario, self.end, self.seed = system.scenario, end, seed
        self._system, self._rules = system, system.derived(case_rules)
        self._pages, self._initial_counts = event_log.pages(), event_log.initial_counts.ravel()
        self._ids = np.arange(1, event_log.people + 1)
        if later_ids:
            self._ids[-len(later_ids) :] = later_ids

    @property
    def roles(self) -> dict[str, Any]:
        """The roles that were read from the model, which decide what a case is."""
        return roles_of(self._system).to_dict()

    def to_frame(self) -> pd.DataFrame:
        """Return a row for each initial case, and for each transition, journey or other move of a person."""
        return self._table(self._entries)

    def to_csv(self, target: str | os.PathLike[str] | BinaryIO) -> None:
        """Write the rows of `to_frame` as CSV, to a path or a binary file."""
        starts = range(0, max(self._entries.size, 1), _ROWS_AT_A_TIME)
        write_table((self._table(self._entries[start : start + _ROWS_AT_A_TIME]) for start in starts), target)

    def cases(self) -> pd.DataFrame:
        """Return a row for each case. `ended` is empty for one who is still infected, and may have more `offspring`."""
        cases, table = self._cases, self._table(self._entries[self._cases.rows])
        table["infector"] = table["person"].astype("Int64").iloc[cases.parents].where(cases.parents != NONE).array
        return table.drop(columns=["transition", "infector_place"]).assign(
            ended=cases.ends, generation=generations_of(cases.parents), offspring=self._offspring
        )

    def tree(self) -> nx.DiGraph[Any]:
        """Return the transmission tree, with an edge from each infector to each case.

        A node is the person's number, or "17#2" for person 17's second infection.
        """
        import networkx as nx

        table, parents = self.cases(), self._cases.parents
        occurrences = table.groupby("person").cumcount() + 1
        nodes = [
            p if occurrence == 1 else f"{p}#{occurrence}"
            for p, occurrence in zip(table["person"].tolist(), occurrences, strict=True)
        ]
        kept = table[[c for c in ("person", "time", "place", "group", "generation") if c in table]]
        graph: nx.DiGraph[Any] = nx.DiGraph()
        graph.add_nodes_from(zip(nodes, kept.to_dict("records"), strict=True))
        graph.add_edges_from((nodes[p], node) for p, node in zip(parents.tolist(), nodes, strict=True) if p != NONE)
        return graph

    def of(self, person: int) -> pd.DataFrame:
        """Return one person's rows, from their initial state on, and the infections that they caused."""
        serial = int(np.searchsorted(self._ids, person))
        if serial == self._ids.size or self._ids[serial] != person:
            return self._table(np.empty(0, ENTRY))
        found = [page[(page["person"] == serial) | (page["infector"] == serial)] for page in self._pages]
        entries = join_pages(
            [self._start_entries(np.arange(serial, min(serial + 1, self._initial_counts.sum()))), *found]
        )
        return self._table(entries[(entries["person"] == serial) | self._rules.is_infection(entries)])

    def offspring(self, until: float = math.inf) -> NDArray[np.int64]:
        """Return the number of people that each case infected, for the cases that began by the time `until`."""
        return self._offspring[self._cohort(until)]

    def generation_intervals(self, until: float = math.inf) -> NDArray[np.float64]:
        """Return the times from an infector's infection to each that they caused, for those infected by `until`.

        Initial cases and imports are left out as infectors, since nobody knows when they were infected.
        """
        first, parents = self._entries[self._cases.rows], self._cases.parents
        is_counted = np.append(self._cohort(until) & (parents != NONE), False)[parents]
        return np.asarray((first["time"] - first["time"][parents])[is_counted])

    def reproduction(self) -> pd.DataFrame:
        """Return the case reproduction number over time.

        Each report time has the `cases` since the one before, their mean offspring `r`, and how many are `unfinished`.
        """
        import pandas as pd

        times = self._system.times[: np.searchsorted(self._system.times, self.end) + 1]
        reports = np.searchsorted(times, self._times)
        cases, offspring, unfinished = (
            np.bincount(reports, weights, times.size).astype(np.int64)
            for weights in (None, self._offspring, np.isnan(self._cases.ends))
        )
        calendar, mean = dates(self.scenario.time, times), offspring / np.where(cases, cases, np.nan)
        when = {"time": times} if calendar is None else {"time": times, "date": calendar}
        return pd.DataFrame(when | {"cases": cases, "r": mean, "unfinished": unfinished})

    def seeding(self) -> pd.DataFrame:
        """Return a row for each pair of places in which one seeded the other, earliest first.

        An *introduction* is a case whose infector was infected elsewhere. `cases` counts the introductions and all
        that descend from them within the place.
        """
        table, parents = self.cases(), self._cases.parents
        places = table["place"].cat.codes.to_numpy()
        is_introduced = (parents != NONE) & (places != places[parents])
        table["origin"] = table["place"].array[parents]
        table["cases"] = np.bincount(nearest_ancestors(parents, is_introduced), minlength=parents.size)
        routes = table[is_introduced].groupby(["origin", "place"], observed=True, as_index=False, sort=False)
        found: pd.DataFrame = routes.agg(
            first_time=("time", "min"), introductions=("time", "size"), cases=("cases", "sum")
        )
        return found

    def plot(self, path: str | os.PathLike[str] | None = None) -> Figure:
        """Draw the start of the tree, the offspring distribution, the generation intervals and R(t)."""
        from abmepi.viz.transmission import plot_transmission

        return plot_transmission(self, *self._lineage(), path)

    def save(self, folder: str | os.PathLike[str]) -> list[Path]:
        """Write the line list, and if there is an infection its tables, the figure and the tree. Returns the paths."""
        check_folder(Path(folder))
        paths = lines, cases, reproduction, seeding, figure, tree, roles = [Path(folder) / name for name in FILES]
        with saving_together(paths[1:]) as written:
            self.to_csv(lines)
            if roles_of(self._system).hosts or self.roles["withheld"]:
                write_text(roles, json.dumps(self.roles, indent=2, ensure_ascii=False) + "\n", or_beside=True)
            if not self._why_no_cases:
                write_table([self.cases()], cases)
                write_table([self.reproduction()], reproduction)
                if len(self.scenario.places) > 1:
                    write_table([self.seeding()], seeding)
                self.plot(figure)
                self._save_tree(tree)
        return [written[path] for path in paths if path in written]

    def _save_tree(self, path: Path) -> None:
        import networkx as nx

        if self._times.size > _MOST_IN_GRAPHML:
            warn(f"{path.name} is left out beyond {_MOST_IN_GRAPHML:,} cases. cases.csv has each one's infector.")
            return
        with replacing(path, or_beside=True) as file:
            nx.write_graphml(self.tree(), file)

    def _newest_case(self) -> int:
        """Return the number of the person who was infected last, or 1 if nobody has been."""
        for page in reversed([self._initial_cases, *self._pages]):
            if (infections := np.flatnonzero(self._rules.is_infection(page))).size:
                return int(self._ids[page["person"][infections[-1]]])
        return 1

    def _start_entries(self, serials: NDArray[np.int64]) -> Any:
        """Return an entry at t = 0 for each of these people, whose target is their initial slot."""
        entries = np.full(serials.size, NONE, ENTRY)
        entries["time"], entries["channel"], entries["person"] = 0, len(self._system.transitions) + 1, serials
        entries["target"] = np.searchsorted(np.cumsum(self._initial_counts), serials, side="right")
        return entries

    @cached_property
    def _initial_cases(self) -> Any:
        return self._start_entries(np.flatnonzero(np.repeat(self._rules.is_infected[:-1], self._initial_counts)))

    def _lineage(self) -> tuple[NDArray[np.int64], NDArray[np.float64], NDArray[np.int64]]:
        """Return each case's parent, time of infection and place."""
        slots_per_place = len(self._system.compartments) * self._system.group_count
        return self._cases.parents, self._times, self._entries["target"][self._cases.rows] // slots_per_place

    @cached_property
    def _entries(self) -> Any:
        """The entries of the initial cases, and then those of the event log."""
        return join_pages([self._initial_cases, *self._pages])

    @property
    def _why_no_cases(self) -> str:
        roles = roles_of(self._system)
        if reason := roles.withheld.get("infected") or roles.withheld.get("cases"):
            return f"the cases are withheld. {reason}"
        return "" if roles.hosts else f"there are no cases to speak of. {roles.why_no_infection}"

    @cached_property
    def _cases(self) -> Cases:
        if self._why_no_cases:
            raise fault(self.scenario, self._why_no_cases)
        return find_cases(self._entries, self._rules)

    @cached_property
    def _times(self) -> NDArray[np.float64]:
        return np.asarray(self._entries["time"][self._cases.rows])

    @cached_property
    def _offspring(self) -> NDArray[np.int64]:
        parents = self._cases.parents
        return np.bincount(parents[parents != NONE], minlength=parents.size)

    def _cohort(self, until: float) -> NDArray[np.bool_]:
        """Return which cases began by `until`, and warn if any of those are still infected."""
        is_in = self._times <= until
        if (unfinished := self._times[is_in & np.isnan(self._cases.ends)]).size:
            warn(
                f"{unfinished.size:,} of these {is_in.sum():,} cases are still infected at t = {self.end:g}, and may "
                f"infect more. All that began before t = {unfinished[0]:.6g} are over: give an earlier until."
            )
        return is_in

    def _table(self, entries: Any) -> pd.DataFrame:
        """Return ENTRY records as rows of the line list."""
        import pandas as pd

        system, size = self._system, len(self._system.compartments)
        named: Any = pd.Categorical.from_codes
        moves, calendar = _channel_labels(system), dates(self.scenario.time, np.asarray(entries["time"]))
        labels = [*dict.fromkeys(moves.values())]
        code_of = np.array([labels.index(moves[channel]) for channel in sorted(moves)])
        strata = np.where(entries["target"] == NOWHERE, entries["source"], entries["target"]) // size
        channels = np.where(is_ageing(system, entries), len(system.transitions) + 2, entries["channel"])
        has_infector = (entries["infector"] != NONE) & self._rules.is_infection(entries)
        return pd.DataFrame(
            {
                "person": self._ids[entries["person"]],
                "time": entries["time"],
                **({} if calendar is None else {"date": calendar.astype("datetime64[D]")}),
                "place": named(strata // system.group_count, system.places),
                **({"group": named(strata % system.group_count, system.groups)} if system.groups else {}),
                "transition": named(code_of[channels - min(moves)], labels),
                "state": named(
                    np.where(entries["target"] == NOWHERE, -1, entries["target"] % size), system.compartments
                ),
                "infector": pd.arrays.IntegerArray(self._ids[entries["infector"]], ~has_infector),
                "infector_place": named(
                    np.where(has_infector, entries["infector_slot"] // (size * system.group_count), -1), system.places
                ),
            }
        )

    def __repr__(self) -> str:
        return f"<LineList: {sum(map(len, self._pages)):,} moves of {self._ids.size:,} people, up to t = {self.end:g}>"
