"""One run's line list, and what follows from it."""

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
from abmepi.base.files import check_writable, replacing, write_text
from abmepi.engines.agents.run import BY_HAND, FIRST_EVENT
from abmepi.engines.individuals.event_log import EventLog, joined
from abmepi.engines.individuals.rules import NONE
from abmepi.engines.individuals.store import ENTRY
from abmepi.engines.process import NOWHERE
from abmepi.line_lists.cases import Cases, ancestors, case_rules, find_cases, generations_of
from abmepi.roles import roles_of
from abmepi.scenario import fault
from abmepi.scenario.clock import dates
from abmepi.scenario.events import name_of_event
from abmepi.system import System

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
    for name in FILES:
        check_writable(folder / name)


def _moves_by_channel(system: System) -> dict[int, str]:
    """What the column `transition` says. The brackets keep the rest apart from the scenario's own names."""
    listed = system.scenario.events
    events = {FIRST_EVENT - index: f"({name_of_event(listed, index)})" for index in range(len(listed))}
    size = len(system.transitions)
    return {**dict(enumerate(system.transitions)), size: "(travel)", size + 1: "(start)", BY_HAND: "(set)", **events}


class LineList:
    """Everything that happened to each person of one run, up to the time `end`.

    A person's number is their `unique_id` in the Mesa model. A *case* is one infection of one person.
    """

    def __init__(
        self, system: System, event_log: EventLog, end: float, seed: int, later_ids: Sequence[int] | None = None
    ) -> None:
        self.scenario, self.end, self.seed = system.scenario, end, seed
        self._system, self._roles = system, system.derived(case_rules)
        self._pages, self._first_counts = event_log.pages(), event_log.first_counts.ravel()
        self._ids = np.arange(1, event_log.people + 1)
        if later_ids:
            self._ids[-len(later_ids) :] = later_ids

    @property
    def roles(self) -> dict[str, Any]:
        """How the model was read, which decides what a case is."""
        return roles_of(self._system).to_dict()

    def to_frame(self) -> pd.DataFrame:
        """A row for each first case, and for each transition, journey or other move of a person."""
        return self._table(self._entries)

    def to_csv(self, target: str | os.PathLike[str] | BinaryIO) -> None:
        write_table(self._parts(), target)

    def cases(self) -> pd.DataFrame:
        """A row for each case. `ended` is empty for one who is still infected, and may yet have more `offspring`."""
        cases, table = self._cases, self._table(self._entries[self._cases.rows])
        has_parent = cases.parents != NONE
        table["infector"] = table["person"].astype("Int64").iloc[cases.parents].where(has_parent).array
        table = table.drop(columns=["transition", "infector_place"])
        return table.assign(ended=cases.ends, generation=generations_of(cases.parents), offspring=self._offspring)

    def tree(self) -> nx.DiGraph[Any]:
        """An edge from each infector to each case. A node is the person's number, or "17#2" for a second infection."""
        import networkx as nx

        table, parents = self.cases(), self._cases.parents
        turns = table.groupby("person").cumcount() + 1
        nodes = [p if turn == 1 else f"{p}#{turn}" for p, turn in zip(table["person"].tolist(), turns, strict=True)]
        kept = table[[c for c in ("person", "time", "place", "group", "generation") if c in table]]
        graph: nx.DiGraph[Any] = nx.DiGraph()
        graph.add_nodes_from(zip(nodes, kept.to_dict("records"), strict=True))
        graph.add_edges_from((nodes[p], node) for p, node in zip(parents.tolist(), nodes, strict=True) if p != NONE)
        return graph

    def of(self, person: int) -> pd.DataFrame:
        """The rows about one person, from where they began, and those of the people whom they infected."""
        serial = int(np.searchsorted(self._ids, person))
        if serial == self._ids.size or self._ids[serial] != person:
            return self._table(np.empty(0, ENTRY))
        found = [page[(page["person"] == serial) | (page["infector"] == serial)] for page in self._pages]
        entries = joined([self._starts(np.arange(serial, min(serial + 1, self._first_counts.sum()))), *found])
        return self._table(entries[(entries["person"] == serial) | self._roles.is_caught(entries)])

    def offspring(self, until: float = math.inf) -> NDArray[np.int64]:
        """How many people each case infected, for the cases that began by that time."""
        return self._offspring[self._cohort(until)]

    def generation_intervals(self, until: float = math.inf) -> NDArray[np.float64]:
        """The times from an infector's own infection to those that they caused, for infectors infected by then.

        First cases and imports are left out as infectors, since nobody knows when they were infected.
        """
        first, parents = self._entries[self._cases.rows], self._cases.parents
        is_counted = np.append(self._cohort(until) & (parents != NONE), False)[parents]
        return np.asarray((first["time"] - first["time"][parents])[is_counted])

    def reproduction(self) -> pd.DataFrame:
        """For each report: the cases since the one before, their mean offspring `r`, and how many are `unfinished`."""
        import pandas as pd

        times = self._system.times[: np.searchsorted(self._system.times, self.end) + 1]
        reports = np.searchsorted(times, self._times)
        cases, offspring, unfinished = (
            np.bincount(reports, weights, times.size).astype(np.int64)
            for weights in (None, self._offspring, np.isnan(self._cases.ends))
        )
        calendar, mean = dates(self.scenario.time, times), offspring / np.where(cases, cases, np.nan)
        when = {"time": times, **({} if calendar is None else {"date": calendar})}
        return pd.DataFrame(when | {"cases": cases, "r": mean, "unfinished": unfinished})

    def seeding(self) -> pd.DataFrame:
        """Which place seeded which, earliest first. An *introduction* is a case whose infector was infected elsewhere.

        `cases` counts the introductions and all that descend from them within the place.
        """
        table, parents = self.cases(), self._cases.parents
        places = table["place"].cat.codes.to_numpy()
        is_introduced = (parents != NONE) & (places != places[parents])
        table["origin"] = table["place"].array[parents]
        table["cases"] = np.bincount(ancestors(parents, is_introduced), minlength=parents.size)
        routes = table[is_introduced].groupby(["origin", "place"], observed=True, as_index=False, sort=False)
        found: pd.DataFrame = routes.agg(
            first_time=("time", "min"), introductions=("time", "size"), cases=("cases", "sum")
        )
        return found

    def plot(self, path: str | os.PathLike[str] | None = None) -> Figure:
        """The start of the tree, the offspring, the generation intervals and R(t)."""
        from abmepi.viz.transmission import plot_transmission

        return plot_transmission(self, *self._lineage(), path)

    def save(self, folder: str | os.PathLike[str]) -> list[Path]:
        """Write the line list, and if there is an infection its tables, the figure and the tree. Returns the paths."""
        check_folder(Path(folder))
        paths = lines, cases, reproduction, seeding, figure, tree, roles = [Path(folder) / name for name in FILES]
        self.to_csv(lines)
        for stale in paths[1:]:
            stale.unlink(missing_ok=True)
        if roles_of(self._system).hosts or self.roles["withheld"]:
            write_text(roles, json.dumps(self.roles, indent=2, ensure_ascii=False) + "\n")
        if not self._why_no_cases:
            write_table([self.cases()], cases)
            write_table([self.reproduction()], reproduction)
            if len(self.scenario.places) > 1:
                write_table([self.seeding()], seeding)
            self.plot(figure)
            self._save_tree(tree)
        return [path for path in paths if path.exists()]

    def _save_tree(self, path: Path) -> None:
        import networkx as nx

        if self._times.size > _MOST_IN_GRAPHML:
            warn(f"{path.name} is left out beyond {_MOST_IN_GRAPHML:,} cases. cases.csv has each one's infector.")
            return
        with replacing(path) as file:
            nx.write_graphml(self.tree(), file)

    def _newest_case(self) -> int:
        """Or the first person, if there has been none."""
        for page in reversed([self._first_cases, *self._pages]):
            if (caught := np.flatnonzero(self._roles.is_caught(page))).size:
                return int(self._ids[page["person"][caught[-1]]])
        return 1

    def _starts(self, serials: NDArray[np.int64]) -> Any:
        """Entries that say where these people began."""
        entries = np.full(serials.size, NONE, ENTRY)
        entries["time"], entries["channel"], entries["person"] = 0, len(self._system.transitions) + 1, serials
        entries["target"] = np.searchsorted(np.cumsum(self._first_counts), serials, side="right")
        return entries

    @cached_property
    def _first_cases(self) -> Any:
        return self._starts(np.flatnonzero(np.repeat(self._roles.is_infected[:-1], self._first_counts)))

    def _lineage(self) -> tuple[NDArray[np.int64], NDArray[np.float64], NDArray[np.int64]]:
        """Each case's parent, time and place."""
        places = self._entries["target"][self._cases.rows] // (
            len(self._system.compartments) * self._system.group_count
        )
        return self._cases.parents, self._times, places

    @cached_property
    def _entries(self) -> Any:
        """The first cases, and then the ledger."""
        return joined([self._first_cases, *self._pages])

    @property
    def _why_no_cases(self) -> str:
        roles = roles_of(self._system)
        if doubt := roles.withheld.get("infected") or roles.withheld.get("cases"):
            return f"the cases are withheld. {doubt}"
        return "" if roles.hosts else f"there are no cases to speak of. {roles.why_no_infection}"

    @cached_property
    def _cases(self) -> Cases:
        if self._why_no_cases:
            raise fault(self.scenario, self._why_no_cases)
        return find_cases(self._entries, self._roles)

    @cached_property
    def _times(self) -> NDArray[np.float64]:
        return np.asarray(self._entries["time"][self._cases.rows])

    @cached_property
    def _offspring(self) -> NDArray[np.int64]:
        parents = self._cases.parents
        return np.bincount(parents[parents != NONE], minlength=parents.size)

    def _cohort(self, until: float) -> NDArray[np.bool_]:
        is_in = self._times <= until
        if (unfinished := self._times[is_in & np.isnan(self._cases.ends)]).size:
            warn(
                f"{unfinished.size:,} of these {is_in.sum():,} cases are still infected at t = {self.end:g}, and may "
                f"infect more. All that began before t = {unfinished[0]:.6g} are over: give an earlier until."
            )
        return is_in

    def _parts(self) -> Any:
        for start in range(0, max(self._entries.size, 1), _ROWS_AT_A_TIME):
            yield self._table(self._entries[start : start + _ROWS_AT_A_TIME])

    def _table(self, entries: Any) -> pd.DataFrame:
        import pandas as pd

        system, size = self._system, len(self._system.compartments)

        def named(codes: Any, names: Sequence[str]) -> Any:
            return pd.Categorical.from_codes(codes, pd.Index([*names]))

        moves, calendar = _moves_by_channel(system), dates(self.scenario.time, np.asarray(entries["time"]))
        labels = [*dict.fromkeys(moves.values())]
        code_of = np.array([labels.index(moves[channel]) for channel in sorted(moves)])
        strata = np.where(entries["target"] == NOWHERE, entries["source"], entries["target"]) // size
        has_infector = (entries["infector"] != NONE) & self._roles.is_caught(entries)
        return pd.DataFrame(
            {
                "person": self._ids[entries["person"]],
                "time": entries["time"],
                **({} if calendar is None else {"date": calendar.astype("datetime64[D]")}),
                "place": named(strata // system.group_count, system.places),
                **({"group": named(strata % system.group_count, system.groups)} if system.groups else {}),
                "transition": named(code_of[entries["channel"] - min(moves)], labels),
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
