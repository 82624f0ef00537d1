"""What `solve` and `simulate` return."""

from __future__ import annotations

import itertools
import math
import os
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any, BinaryIO

import numpy as np
from numpy.typing import NDArray

from abmepi.errors import InputError, quote, suggest
from abmepi.runs.csv_output import save_csv, write_csv
from abmepi.scenario import Scenario
from abmepi.scenario.clock import dates

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.figure import Figure

_ROWS_AT_A_TIME = 50_000


@dataclass(frozen=True, eq=False)
class Result:
    """`values` ends in the axes (time, place, column).

    The columns are the compartments and then the transitions, each as its events since the previous report.
    """

    scenario: Scenario
    times: NDArray[np.float64] = field(repr=False)
    values: NDArray[Any] = field(repr=False)

    def __post_init__(self) -> None:
        self.values.flags.writeable = False

    @property
    def places(self) -> tuple[str, ...]:
        return tuple(self.scenario.places)

    @property
    def columns(self) -> tuple[str, ...]:
        return (*self.scenario.compartments, *self.scenario.transitions)

    @property
    def counts(self) -> NDArray[Any]:
        """The compartments' part of `values`."""
        return self.values[..., : len(self.scenario.compartments)]

    def series(self, column: str, place: str | None = None) -> NDArray[Any]:
        """A compartment or a transition over time (the last axis), in one place or summed over all."""
        if column not in self.columns:
            raise InputError(f"{quote(column)} is not a compartment or a transition. {suggest(column, self.columns)}")
        if place is not None and place not in self.scenario.places:
            raise InputError(f"{quote(place)} is not a place. {suggest(place, self.places)}")
        by_place = self.values[..., self.columns.index(column)]
        return np.asarray(by_place.sum(axis=-1) if place is None else by_place[..., self.places.index(place)])

    def to_frame(self) -> pd.DataFrame:
        """A row for each run (in an ensemble), time and place."""
        return self._rows(0, math.prod(self.values.shape[:-1]))

    def to_csv(self, target: str | os.PathLike[str] | BinaryIO) -> None:
        """Write that table to a path, whole or not at all, or to an open binary file."""
        if isinstance(target, str | os.PathLike):
            save_csv(self._parts(), target)
        else:
            write_csv(self._parts(), target)

    def plot(self, path: str | os.PathLike[str] | None = None) -> Figure:
        """The compartments over time. `abmepi.viz` has more options."""
        from abmepi.viz.series import plot_time_series

        return plot_time_series(self, path=path)

    def _table_columns(self) -> dict[str, NDArray[Any]]:
        return dict(zip(self.columns, self.values.reshape(-1, len(self.columns)).T, strict=True))

    def _parts(self) -> Iterator[pd.DataFrame]:
        rows = math.prod(self.values.shape[:-1])
        # pandas chooses the form of the dates part by part, so every part spans many times.
        parts = math.ceil(rows / max(_ROWS_AT_A_TIME, 100 * len(self.places)))
        for start, stop in itertools.pairwise(np.linspace(0, rows, parts + 1, dtype=int).tolist()):
            yield self._rows(start, stop)

    def _rows(self, start: int, stop: int) -> pd.DataFrame:
        import pandas as pd

        *run, time, place = np.unravel_index(np.arange(start, stop), self.values.shape[:-1])
        keys = {"run": run[0]} if run else {}
        values = {name: column[start:stop] for name, column in self._table_columns().items()}
        return pd.DataFrame(keys | time_and_place(self, time, place) | values)


def time_and_place(result: Result, time: NDArray[np.intp], place: NDArray[np.intp]) -> dict[str, Any]:
    """The columns that say when and where each row of a table is, from its indices."""
    calendar = dates(result.scenario.time, result.times)
    return {
        "time": result.times[time],
        **({} if calendar is None else {"date": calendar[time]}),
        "place": np.array(result.places, dtype=object)[place],
    }


@dataclass(frozen=True, eq=False)
class Solution(Result):
    """The mean-field ODEs' solution. `values` has the shape (times, places, columns)."""

    method: str
    dt: float | None
    evaluations: int  # of the right-hand side
    error: NDArray[np.float64] | None = field(default=None, repr=False)  # the estimate of exact − values

    def _table_columns(self) -> dict[str, NDArray[Any]]:
        errors = (
            () if self.error is None else zip(self.columns, self.error.reshape(-1, len(self.columns)).T, strict=True)
        )
        return super()._table_columns() | {f"error({name})": column for name, column in errors}


@dataclass(frozen=True, eq=False)
class Ensemble(Result):
    """Stochastic runs. `values` has the shape (runs, times, places, columns)."""

    engine: str
    seed: int

    @property
    def runs(self) -> int:
        return len(self.values)
