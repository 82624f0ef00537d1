"""The results of `solve` and `simulate`."""

from __future__ import annotations

import itertools
import math
import os
from collections.abc import Iterable
from dataclasses import dataclass, field
from functools import cached_property
from typing import TYPE_CHECKING, Any, BinaryIO

import numpy as np
from numpy.typing import NDArray

from abmepi.base.csv_output import write_table
from abmepi.base.errors import InputError, position_of, quote, whole_number
from abmepi.base.user_models import Model
from abmepi.line_lists import LineList
from abmepi.lowering.features import Feature
from abmepi.lowering.interventions.actions import Firing
from abmepi.lowering.variable_values import over_strata
from abmepi.runs.axes import Axes, RunInfo
from abmepi.runs.recording import record
from abmepi.runs.registry import ENGINES
from abmepi.runs.runner import Job, Runs
from abmepi.scenario import Scenario
from abmepi.scenario.clock import dates
from abmepi.scenario.scenario import stratum_indices
from abmepi.system import lower

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.figure import Figure

_ROWS_AT_A_TIME = 50_000


@dataclass(frozen=True, eq=False)
class Result(Axes):
    """An array of `values` whose last axes are (times, strata, columns).

    The columns are the compartments and then the transitions, each as its events since the previous report.
    """

    values: NDArray[Any] = field(repr=False)
    # The scenario's variables in place of the columns, or None if they are not known.
    _variables: NDArray[np.float64] | None = field(default=None, repr=False, kw_only=True)

    def __post_init__(self) -> None:
        self.values.flags.writeable = False

    @property
    def counts(self) -> NDArray[Any]:
        """The compartments' part of `values`."""
        return self.values[..., : len(self.scenario.compartments)]

    def series(self, column: str, place: str | None = None, group: str | None = None) -> NDArray[Any]:
        """Return a compartment, a transition or a variable over time (the last axis), in the strata that match.

        Those are summed. A variable that is not a number of people or of events, such as I / N, needs one stratum.
        """
        if column in self.scenario.variables:
            if self._variables is None:
                raise InputError(f"{quote(column)} is a variable, which runs from another program do not have.")
            index = [*self.scenario.variables].index(column)
            return over_strata(self.scenario, column, self._variables[..., index], place, group)
        names = (*self.columns, *self.scenario.variables)
        noun = "compartment, a transition or a variable" if self.scenario.variables else "compartment or a transition"
        by_stratum = self.values[..., position_of(column, names, noun)]
        return np.asarray(by_stratum[..., stratum_indices(self.scenario, place, group)].sum(axis=-1))

    def to_frame(self) -> pd.DataFrame:
        """Return a table with a row for each run (in an ensemble), time and stratum."""
        import pandas as pd

        return pd.DataFrame(self._rows(0, math.prod(self.values.shape[:-1])))

    def to_csv(self, target: str | os.PathLike[str] | BinaryIO) -> None:
        """Write the table of `to_frame` to a path, whole or not at all, or to an open binary file."""
        rows = math.prod(self.values.shape[:-1])
        edges = [*range(0, rows, _ROWS_AT_A_TIME), rows]
        write_table((self._rows(start, stop) for start, stop in itertools.pairwise(edges)), target)

    def plot(self, path: str | os.PathLike[str] | None = None) -> Figure:
        """The compartments over time. `abmepi.viz` has more options."""
        from abmepi.viz.series import plot_time_series

        return plot_time_series(self, path=path)

    def _table_columns(self) -> dict[str, NDArray[Any]]:
        table = dict(zip(self.columns, self.values.reshape(-1, len(self.columns)).T, strict=True))
        if self.scenario.variables and (variables := self._variables) is not None:
            table |= zip(self.scenario.variables, variables.reshape(-1, variables.shape[-1]).T, strict=True)
        return table

    def _rows(self, start: int, stop: int) -> dict[str, NDArray[Any]]:
        """Return those rows of the table of `to_frame`, by column."""
        *run, time, stratum = np.unravel_index(np.arange(start, stop), self.values.shape[:-1])
        keys = {"run": run[0]} if run else {}
        values = {name: column[start:stop] for name, column in self._table_columns().items()}
        return keys | time_and_place(self.scenario, self.times, time, stratum) | values


def time_and_place(
    scenario: Scenario, times: NDArray[np.float64], time: NDArray[np.intp], stratum: NDArray[np.intp]
) -> dict[str, Any]:
    """Return a table's columns "time", "date", "place" and "group", from each row's index of time and of stratum.

    The date and the group are left out if the scenario has none.
    """
    calendar, strata = dates(scenario.time, times), scenario.strata.values()
    return {
        "time": times[time],
        **({} if calendar is None else {"date": calendar[time]}),
        "place": np.array([each.place for each in strata], dtype=object)[stratum],
        **({"group": np.array([each.group for each in strata], dtype=object)[stratum]} if scenario.groups else {}),
    }


@dataclass(frozen=True, eq=False)
class Solution(Result):
    """The solution of the mean-field ODEs. `values` has the shape (times, strata, columns).

    Attributes:
        evaluations: how often the right-hand side was evaluated.
        error: with `estimate_error`, an estimate of the exact solution minus `values`.
        sd: with `noise`, the standard deviation of the runs' counts, by the linear noise approximation.
        firings: the interventions that fired.
    """

    method: str
    dt: float | None
    evaluations: int
    error: NDArray[np.float64] | None = field(default=None, repr=False)
    sd: NDArray[np.float64] | None = field(default=None, repr=False)
    firings: tuple[Firing, ...] = field(default=(), repr=False)

    def _table_columns(self) -> dict[str, NDArray[Any]]:
        table = super()._table_columns()
        for label, extra in (("error", self.error), ("sd", self.sd)):
            for name, column in zip(self.columns, () if extra is None else np.moveaxis(extra, -1, 0), strict=False):
                table[f"{label}({name})"] = column.ravel()
        return table


@dataclass(frozen=True, eq=False)
class Ensemble(Result, RunInfo):
    """Stochastic runs. `values` has the shape (runs, times, strata, columns).

    Runs from `read_runs` have the engine "outside", no seed, and NaN for a transition that they do not give.
    """

    engine: str
    seed: int | None
    source: str = ""  # the table that they were read from
    model: Model | None = None  # the user's Mesa class, if they ran its code

    @classmethod
    def from_chunks(cls, job: Job, chunks: Iterable[Runs]) -> Ensemble:
        """Return the ensemble of a job, from its chunks in order."""
        system, options = lower(job.scenario), job.options
        system.check_output_size(options.runs, system.times.size)
        values, done = np.empty((options.runs, system.times.size, *system.state_shape), dtype=np.int64), 0
        variables = np.empty((*values.shape[:-1], len(job.scenario.variables)))
        for chunk in chunks:
            rows = slice(done, done := done + len(chunk.reports))
            values[rows], variables[rows] = chunk
        return cls(
            job.scenario, system.times, values, options.engine, options.seed, model=options.model, _variables=variables
        )

    @property
    def runs(self) -> int:
        """The number of runs."""
        return len(self.values)

    def line_list(self, run: int = 0) -> LineList:
        """Return the line list of one run: what happened to whom. That run is made again, with recording on."""
        if self.seed is None or Feature.LINE_LISTS not in ENGINES[self.engine].supports:
            raise InputError(f"these runs are by the engine {self.engine}, which has no individuals. Use agents.")
        whole_number("run", run, self.runs - 1, least=0)
        found, reports = record(self.scenario, self.seed, run, self.model)
        if not np.array_equal(reports, self.values[run]):
            raise InputError(
                f"run {run} came out differently when it was made again. A model's own code should draw its random "
                "numbers from self.random or self.rng, and should not depend on the order of a set."
            )
        return found

    @cached_property
    def mean(self) -> NDArray[np.float64]:
        """The mean over the runs, of shape (times, strata, columns)."""
        return np.asarray(self.values.mean(axis=0))

    @cached_property
    def sd(self) -> NDArray[np.float64]:
        """The sample standard deviation over the runs, of shape (times, strata, columns)."""
        squares = sum((run - self.mean) ** 2 for run in self.values)
        return np.asarray(np.sqrt(squares / (self.runs - 1 or np.nan)))

    def quantile(self, q: float, where: Any = ...) -> NDArray[np.float64]:
        """Return a quantile over the runs. `where` indexes (times, strata, columns), to work out only a part."""
        return np.asarray(np.quantile(self.values[(slice(None), *np.index_exp[where])], q, axis=0))
