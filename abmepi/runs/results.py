"""What `solve` and `simulate` return."""

from __future__ import annotations

import itertools
import math
import os
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from functools import cached_property
from typing import TYPE_CHECKING, Any, BinaryIO

import numpy as np
from numpy.typing import NDArray

from abmepi.base.csv_output import write_table
from abmepi.base.errors import InputError, quote, suggest, whole_number
from abmepi.base.user_models import Model
from abmepi.line_lists import LineList
from abmepi.runs.axes import Axes, RunInfo
from abmepi.runs.recording import record
from abmepi.runs.registry import ENGINES
from abmepi.runs.runner import Job
from abmepi.scenario import Scenario
from abmepi.scenario.clock import dates
from abmepi.scenario.scenario import rows_of
from abmepi.system import lower
from abmepi.system.features import Feature
from abmepi.system.interventions.actions import Firing

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.figure import Figure

_ROWS_AT_A_TIME = 50_000


@dataclass(frozen=True, eq=False)
class Result(Axes):
    """`values` ends in the axes (time, place, column).

    The columns are the compartments and then the transitions, each as its events since the previous report.
    """

    values: NDArray[Any] = field(repr=False)

    def __post_init__(self) -> None:
        self.values.flags.writeable = False

    @property
    def counts(self) -> NDArray[Any]:
        """The compartments' part of `values`."""
        return self.values[..., : len(self.scenario.compartments)]

    def series(self, column: str, place: str | None = None, group: str | None = None) -> NDArray[Any]:
        """A compartment or a transition over time (the last axis), summed over the places and groups not named."""
        if column not in self.columns:
            raise InputError(f"{quote(column)} is not a compartment or a transition. {suggest(column, self.columns)}")
        return np.asarray(
            self.values[..., self.columns.index(column)][..., rows_of(self.scenario, place, group)].sum(axis=-1)
        )

    def to_frame(self) -> pd.DataFrame:
        """A row for each run (in an ensemble), time and place."""
        return self._rows(0, math.prod(self.values.shape[:-1]))

    def to_csv(self, target: str | os.PathLike[str] | BinaryIO) -> None:
        """Write that table to a path, whole or not at all, or to an open binary file."""
        write_table(self._parts(), target)

    def plot(self, path: str | os.PathLike[str] | None = None) -> Figure:
        """The compartments over time. `abmepi.viz` has more options."""
        from abmepi.viz.series import plot_time_series

        return plot_time_series(self, path=path)

    def _table_columns(self) -> dict[str, NDArray[Any]]:
        return dict(zip(self.columns, self.values.reshape(-1, len(self.columns)).T, strict=True))

    def _parts(self) -> Iterator[pd.DataFrame]:
        rows = math.prod(self.values.shape[:-1])
        # pandas chooses the form of the dates part by part, so every part spans many times.
        parts = math.ceil(rows / max(_ROWS_AT_A_TIME, 100 * len(self.strata)))
        for start, stop in itertools.pairwise(np.linspace(0, rows, parts + 1, dtype=int).tolist()):
            yield self._rows(start, stop)

    def _rows(self, start: int, stop: int) -> pd.DataFrame:
        import pandas as pd

        *run, time, place = np.unravel_index(np.arange(start, stop), self.values.shape[:-1])
        keys = {"run": run[0]} if run else {}
        values = {name: column[start:stop] for name, column in self._table_columns().items()}
        return pd.DataFrame(keys | time_and_place(self.scenario, self.times, time, place) | values)


def time_and_place(
    scenario: Scenario, times: NDArray[np.float64], time: NDArray[np.intp], place: NDArray[np.intp]
) -> dict[str, Any]:
    """The columns that say when and where each row of a table is, from its indices."""
    calendar, strata = dates(scenario.time, times), scenario.strata.values()
    return {
        "time": times[time],
        **({} if calendar is None else {"date": calendar[time]}),
        "place": np.array([stratum.place for stratum in strata], dtype=object)[place],
        **({"group": np.array([stratum.group for stratum in strata], dtype=object)[place]} if scenario.groups else {}),
    }


@dataclass(frozen=True, eq=False)
class Solution(Result):
    """The mean-field ODEs' solution. `values` has the shape (times, places, columns)."""

    method: str
    dt: float | None
    evaluations: int  # of the right-hand side
    error: NDArray[np.float64] | None = field(default=None, repr=False)  # the estimate of exact − values
    sd: NDArray[np.float64] | None = field(default=None, repr=False)  # of the runs' counts, by linear noise
    firings: tuple[Firing, ...] = field(default=(), repr=False)  # of the scenario's events

    def _table_columns(self) -> dict[str, NDArray[Any]]:
        table = super()._table_columns()
        for label, extra in (("error", self.error), ("sd", self.sd)):
            for name, column in zip(self.columns, () if extra is None else np.moveaxis(extra, -1, 0), strict=False):
                table[f"{label}({name})"] = column.ravel()
        return table


@dataclass(frozen=True, eq=False)
class Ensemble(Result, RunInfo):
    """Stochastic runs. `values` has the shape (runs, times, places, columns).

    Those of `read_runs` have the engine "outside", no seed, and NaN for a transition that they do not give.
    """

    engine: str
    seed: int | None
    source: str = ""  # the table that they were read from
    model: Model | None = None  # the class whose own code they ran

    @classmethod
    def from_chunks(cls, job: Job, chunks: Iterable[NDArray[np.int64]]) -> Ensemble:
        system, options = lower(job.scenario), job.options
        system.check_output_size(options.runs, system.times.size)
        values, done = np.empty((options.runs, system.times.size, *system.state_shape), dtype=np.int64), 0
        for reports in chunks:
            values[done : done + len(reports)], done = reports, done + len(reports)
        return cls(job.scenario, system.times, values, options.engine, options.seed, model=options.model)

    @property
    def runs(self) -> int:
        return len(self.values)

    def line_list(self, run: int = 0) -> LineList:
        """What happened to whom in one of the runs. That run is made again, with recording on."""
        if self.seed is None or Feature.LINE_LISTS not in ENGINES[self.engine].supports:
            raise InputError(f"these runs are by the engine {self.engine}, which has no individuals. Use agents.")
        whole_number("run", run, self.runs - 1, least=0)
        found, reports = record(self.scenario, self.seed, run, self.model)
        if not np.array_equal(reports, self.values[run]):
            raise InputError(
                f"run {run} came out otherwise when it was made again. A model's own code should take its chances "
                "from self.random or self.rng, and should not depend on the order of a set."
            )
        return found

    @cached_property
    def mean(self) -> NDArray[np.float64]:
        """Over the runs, as are `sd` and `quantile`. Each has the shape (times, places, columns)."""
        return np.asarray(self.values.mean(axis=0))

    @cached_property
    def sd(self) -> NDArray[np.float64]:
        squares = sum((run - self.mean) ** 2 for run in self.values)
        return np.asarray(np.sqrt(squares / (self.runs - 1 or np.nan)))

    def quantile(self, q: float, where: Any = ...) -> NDArray[np.float64]:
        """`where` indexes (times, places, columns), to work out only a part."""
        return np.asarray(np.quantile(self.values[(slice(None), *np.index_exp[where])], q, axis=0))
