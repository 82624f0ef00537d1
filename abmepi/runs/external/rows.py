"""Reading another program's table: which column is what, and each row's run, time, stratum and counts."""

import math
import os
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from abmepi.base.arrays import Indices, Vector
from abmepi.base.errors import InputError, check_known, quote, suggest
from abmepi.lowering import System
from abmepi.scenario.clock import times_of
from abmepi.tables import Table
from abmepi.tables.names import label_key, loose

_HEADERS = {
    "run": ("run", "RunId", "replicate", "rep", "simulation", "sim", "iteration", "trial", "seed"),
    "time": ("time", "t", "day", "date"),
    "step": ("Step", "tick"),
    "place": ("place", "city", "town", "node", "patch", "location", "region"),
    "group": ("group", "age_group", "age"),
    "agent": ("AgentID", "agent", "person"),
    "state": ("state", "status", "compartment"),
}
_SPELT_OUT = {
    "S": ("susceptible",),
    "E": ("exposed",),
    "I": ("infectious", "infected"),
    "R": ("recovered", "removed", "resistant"),
    "D": ("dead",),
}
_NOT_SETTINGS = ("runid", "iteration", "seed", "rng")


class Rows(NamedTuple):
    """The counts of the runs, with one row for each run, time and stratum. `run` indexes `run_names`."""

    run_names: list[str]
    run: Indices
    time: Vector
    stratum: Indices
    values: Vector  # [row, column]; NaN throughout for a transition that is not given


def as_one_table(runs: Any) -> Any:
    """Return the runs as a path or one data frame, joining a list of frames or of batch_run's records."""
    if isinstance(runs, str | os.PathLike | pd.DataFrame):
        return runs
    parts = list(runs) if isinstance(runs, list | tuple) or hasattr(runs, "__next__") else []
    if parts and all(isinstance(part, Mapping) for part in parts):
        return pd.DataFrame(parts)
    if not parts or not all(isinstance(part, pd.DataFrame) for part in parts):
        raise InputError("runs: should be a file, a data frame, a list of frames, or the result of batch_run.")
    frames = []
    for run, part in enumerate(parts):
        # A DataCollector numbers its rows by collection, in an index that has no name.
        named = part if any(part.index.names) else part.rename_axis("Step")
        frames.append(named.reset_index(drop=bool({*named.index.names} & {*part.columns})).assign(run=run))
    return pd.concat(frames, ignore_index=True)


class _Headers:
    """Finds the header for a role: a compartment, a transition, or a key of `_HEADERS`."""

    def __init__(self, table: Table, system: System, given: Mapping[str, str]) -> None:
        self._table, self._given, self._model_columns = table, given, [*system.compartments, *system.transitions]
        for role in given:
            check_known("column", role, [*self._model_columns, *_HEADERS])

    def of(self, role: str) -> str | None:
        """Return the header that the user gave, or else a usual one that no other role has, or None."""
        if role in self._given:
            return self._table.column(self._given[role])
        names = (role, *_SPELT_OUT.get(role, ())) if role in self._model_columns else _HEADERS[role]
        taken = {*self._model_columns, *self._given.values()} - {role}
        return next((found for name in names if (found := self._table.find(name)) and found not in taken), None)

    def needed(self, role: str, meaning: str) -> str:
        """Return the header for a role, or raise an InputError that describes it as `meaning`."""
        if found := self.of(role):
            return found
        raise InputError(
            f"{self._table.source}: has no column for {meaning}. Name it with --column {role}=HEADER, or columns= in "
            f"Python. Its columns are {', '.join(map(quote, self._table.columns[:30]))}."
        )


def read_rows(table: Table, system: System, columns: Mapping[str, str], step_length: float | None) -> Rows:
    """Return the counts in a table that has them in columns, or that has a row for each agent."""
    headers = _Headers(table, system, columns)
    run, run_names = _labels(table, headers.needed("run", "the number of the run"))
    _refuse_mixed_settings(table, system, headers, run)
    keys = pd.DataFrame({"run": run, "time": _times(table, system, headers, step_length)})
    is_by_agent = headers.of(system.compartments[0]) is None and headers.of("state") and headers.of("agent")
    keys, values = (_count_agents if is_by_agent else _read_counts)(table, system, headers, keys)
    return Rows(run_names, keys["run"].to_numpy(), keys["time"].to_numpy(), keys["stratum"].to_numpy(), values)


def _labels(table: Table, column: str) -> tuple[Indices, list[str]]:
    """Return a code for each row's label, and the labels. A blank is refused."""
    codes, names = pd.factorize(table.text(column))
    if "" in names:
        raise table.fault(int(np.argmax(codes == [*names].index(""))), column, "is blank.")
    return codes, [*names]


def _positions(table: Table, column: str, known: Mapping[str, int], noun: str) -> Indices:
    """Return the index in `known` of each row's label, which may be another spelling of it."""
    codes, names = _labels(table, column)
    folded = {label_key(name): position for name, position in reversed([*known.items()])}
    positions = [known.get(name, folded.get(label_key(name), -1)) for name in names]
    if -1 in positions:
        name = names[positions.index(-1)]
        problem = f"{quote(name)} is not a {noun} of the scenario. {suggest(name, known)}"
        raise table.fault(int(np.argmax(codes == positions.index(-1))), column, problem)
    return np.array(positions)[codes]


def _strata(table: Table, system: System, headers: _Headers) -> Indices:
    """Return each row's stratum, from its place and any group."""
    known = {name: index for index, name in enumerate(system.groups)}
    groups = _positions(table, headers.needed("group", "the group"), known, "group") if known else 0
    return _places(table, system, headers) * system.group_count + groups


def _places(table: Table, system: System, headers: _Headers) -> Indices:
    if len(system.places) == 1 and ((column := headers.of("place")) is None or len(_labels(table, column)[1]) == 1):
        return np.zeros(len(table), np.int64)
    column = headers.needed("place", f"the place, and the scenario has {len(system.places)}, each to be compared")
    return _positions(table, column, {name: index for index, name in enumerate(system.places)}, "place")


def _refuse_mixed_settings(table: Table, system: System, headers: _Headers, run: Indices) -> None:
    """Refuse runs made with different parameters, which Mesa's batch_run puts in one table."""
    is_batch = table.find("RunId") is not None
    counts = {headers.of(role) for role in (*system.compartments, *system.transitions, *_HEADERS)}
    firsts = np.unique(run, return_index=True)[1]
    for column in table.columns:
        may_be_setting = is_batch or loose(column) in map(loose, system.scenario.parameters)
        if column in counts or column.casefold() in _NOT_SETTINGS or not may_be_setting:
            continue
        values = pd.factorize(table.text(column))[0]
        if len(set(values[firsts])) > 1 and (values == values[firsts][run]).all():
            raise InputError(
                f"{table.source}: the runs were made with different values of {quote(column)}, and cannot be averaged. "
                f"Pick one with --where {column}=VALUE, or where= in Python; or drop the column if it is no setting."
            )


def _times(table: Table, system: System, headers: _Headers, step_length: float | None) -> Vector:
    """Return each row's time on the scenario's clock, from a column of times, dates or steps."""
    time = system.scenario.time
    if step_length is not None and not 0 < step_length < math.inf:
        raise InputError(f"step length: should be a positive number, not {step_length:g}.")
    is_steps = step_length is not None or headers.of("time") is None
    column = (is_steps and headers.of("step")) or headers.needed("time", "the time or the step")
    values = table.times(column)
    if is_steps and values.dtype.kind == "M":  # steps are numbers, even where they look like dates
        values = table.numbers(column)
    if (is_blank := pd.isna(values)).any():
        raise table.fault(int(is_blank.argmax()), column, "is blank.")
    if values.dtype.kind == "M":
        return times_of(time, values, f"{table.source}: column {quote(column)}")  # type: ignore[arg-type]
    times: Vector = np.asarray(values, dtype=float) * ((step_length or time.step) if is_steps else 1)
    overshoot = (times.max() - time.end) / time.step
    if is_steps and step_length is None and (overshoot > 1.5 or (overshoot < -1.5 and time.step != 1)):
        raise InputError(
            f"{table.source}: counts {values.max():g} steps, and the scenario has {time.end / time.step:g}. "
            "Say how long one step is with --step-length, or step_length= in Python."
        )
    return times


def _read_counts(table: Table, system: System, headers: _Headers, keys: pd.DataFrame) -> tuple[pd.DataFrame, Vector]:
    """Return the keys with a stratum added, and values[row, column], from a table of counts.

    The strata are in rows of their own, or side by side under headers such as I_Kinshasa.
    """
    first = system.compartments[0]
    side_by_side = not headers.of(first) and _header_in(table, first, system.strata[0])
    if side_by_side:
        blocks = [
            [_header_in(table, c, stratum) or f"{c}_{stratum}" for c in system.compartments]
            for stratum in system.strata
        ]
        keys = pd.concat([keys.assign(stratum=stratum) for stratum in range(len(blocks))], ignore_index=True)
    else:
        blocks = [[headers.needed(c, f"the compartment {c}") for c in system.compartments]]
        keys = keys.assign(stratum=_strata(table, system, headers))
    values = np.full((len(keys), system.state_shape[1]), np.nan)
    values[:, : len(system.compartments)] = np.vstack([_counts(table, block) for block in blocks])
    for column, name in enumerate(() if side_by_side else system.transitions, len(system.compartments)):
        if header := headers.of(name):
            values[:, column] = table.numbers(header)

    # With agent reporters, batch_run repeats the model's row for every agent.
    is_new = ~pd.concat([keys, pd.DataFrame(values)], axis=1).duplicated().to_numpy()
    if (conflicting := np.flatnonzero(is_new)[keys[is_new].duplicated().to_numpy()]).size:
        raise table.fault(
            conflicting[0] % len(table), None, "has the same run, time and place as an earlier row, and other counts. "
            "If a column tells them apart, name it with --column run=HEADER, or pick rows with --where."
        )  # fmt: skip
    return keys[is_new], values[is_new]


def _header_in(table: Table, compartment: str, stratum: str) -> str | None:
    return table.find(f"{compartment}_{stratum}", f"{stratum}_{compartment}")


def _counts(table: Table, columns: list[str]) -> Vector:
    counts = table.matrix(columns)
    if (invalid := np.argwhere(~((counts >= 0) & (counts < np.inf)))).size:
        row, column = invalid[0]
        problem = "is blank. Write 0 where there is nobody." if np.isnan(counts[row, column]) else "is not a count."
        raise table.fault(row, columns[column], problem)
    return counts


def _count_agents(table: Table, system: System, headers: _Headers, keys: pd.DataFrame) -> tuple[pd.DataFrame, Vector]:
    """Return the same as `_read_counts`, from a table with a row for each agent and time."""
    names = {
        name: index for index, c in enumerate(system.compartments) for name in (*_SPELT_OUT.get(c, ()), c)
    }  # fmt: skip
    states = _positions(table, headers.needed("state", "the state"), names, "compartment")
    agents = keys.assign(agent=table.text(headers.needed("agent", "the agent")))
    if (repeated := np.flatnonzero(agents.duplicated())).size:
        raise table.fault(repeated[0], None, "repeats an agent at one time of one run.")
    # An agent may be born late or die early. Without such flows, or in between, a row is missing.
    ranks = agents.assign(rank=keys.groupby("run")["time"].rank(method="dense"))
    own, in_run = ranks.groupby(["run", "agent"])["rank"], ranks.groupby("run")["rank"].transform("max")
    is_closed = not (system.equations.stoichiometry.sum(axis=1).any() or system.scenario.events or system.ages.any())
    due = in_run if is_closed else own.transform("max") - own.transform("min") + 1
    if (incomplete := np.flatnonzero(own.transform("size") < due)).size:
        hint = " Nobody enters or leaves this scenario, so keep the dead as agents with a state." if is_closed else ""
        raise table.fault(incomplete[0], None, f"this agent has no row at some other times of its run.{hint}")
    moment = keys.groupby(["run", "time"], sort=False).ngroup().to_numpy()
    values = np.zeros((moment.max() + 1, *system.state_shape))
    np.add.at(values, (moment, _strata(table, system, headers), states), 1)
    values[..., len(system.compartments) :] = np.nan
    strata = pd.DataFrame({"stratum": range(len(system.strata))})
    return keys.drop_duplicates().merge(strata, how="cross"), values.reshape(-1, values.shape[-1])
