"""An ensemble's mean, spread and quantiles, without its runs."""

from __future__ import annotations

import math
import os
from collections.abc import Iterable
from typing import TYPE_CHECKING, Any, BinaryIO

import numpy as np
from numpy.typing import NDArray

from abmepi.base import limits
from abmepi.base.csv_output import write_table
from abmepi.base.errors import InputError
from abmepi.runs.axes import Axes, EnsembleStatistics, RunInfo
from abmepi.runs.histograms import add_runs, empty_histograms, order_statistics
from abmepi.runs.results import Ensemble, time_and_place
from abmepi.runs.runner import Job
from abmepi.scenario import fault
from abmepi.system import lower

if TYPE_CHECKING:
    import pandas as pd

QUANTILES = {"q05": 0.05, "q25": 0.25, "median": 0.5, "q75": 0.75, "q95": 0.95}


class Summary(Axes, RunInfo):
    """The statistics of an ensemble, as `summarize` returns them. `compare` takes it in place of an ensemble.

    `mean`, `sd` and `quantile(q)` have the shape (times, strata, columns). The first two are exact. So is
    a quantile where the runs span less than about 1,000 people; elsewhere it is within 0.2% of their range.
    (Tables of more than 120,000 cells get fewer bins, down to 3% of the range beyond a million cells.)
    """

    engine: str
    seed: int

    def __init__(self, job: Job, chunks: Iterable[NDArray[np.int64]]) -> None:
        system, options = lower(job.scenario), job.options
        super().__init__(job.scenario, system.times)
        self.engine, self.seed, self.runs, self.model = options.engine, options.seed, options.runs, options.model
        shape = (system.times.size, *system.state_shape)
        if math.prod(shape) > limits.SUMMARY_CELLS:
            raise fault(
                job.scenario,
                f"a summary would have {math.prod(shape):,} cells, beyond the limit of {limits.SUMMARY_CELLS:,}. "
                "Use a larger time.step.",
            )
        self._histograms, seen = empty_histograms(math.prod(shape)), 0
        for reports in chunks:
            add_runs(self._histograms, reports.reshape(len(reports), -1), seen)
            seen += len(reports)
        self.mean: NDArray[np.float64] = self._histograms.mean.reshape(shape)
        self.sd: NDArray[np.float64] = np.sqrt(self._histograms.squares / (self.runs - 1 or np.nan)).reshape(shape)

    def quantile(self, q: float, where: Any = ...) -> NDArray[np.float64]:
        """Return a quantile over the runs. `where` indexes (times, strata, columns), to work out only a part.

        It interpolates between order statistics, as `numpy.quantile` does.
        """
        if not 0 <= q <= 1:
            raise InputError(f"a quantile should be from 0 to 1, not {q!r}.")
        cells = np.arange(self.mean.size).reshape(self.mean.shape)[where]
        position = q * (self.runs - 1)
        below, above = np.empty((2, cells.size))
        order_statistics(self._histograms, cells.flatten(), math.floor(position), below)
        order_statistics(self._histograms, cells.flatten(), math.ceil(position), above)
        return np.asarray(below + position % 1 * (above - below)).reshape(cells.shape)

    def to_frame(self) -> pd.DataFrame:
        """Return a table with a row for each time, stratum and column.

        Its statistics are `mean`, `sd`, `q05`, `q25`, `median`, `q75` and `q95`.
        """
        import pandas as pd

        time, stratum, column = np.unravel_index(np.arange(self.mean.size), self.mean.shape)
        arrays = {"mean": self.mean, "sd": self.sd} | {name: self.quantile(q) for name, q in QUANTILES.items()}
        return pd.DataFrame(
            time_and_place(self.scenario, self.times, time, stratum)
            | {"column": np.array(self.columns, dtype=object)[column]}
            | {name: array.ravel() for name, array in arrays.items()}
        )

    def to_csv(self, target: str | os.PathLike[str] | BinaryIO) -> None:
        """Write the table of `to_frame` to a path, whole or not at all, or to an open binary file."""
        write_table([self.to_frame()], target)

    def __repr__(self) -> str:
        return f"<Summary of {self.runs:,} {'exact' if self.is_exact else 'approximate'} runs of {self.scenario!r}>"


_CHECKED_BY_MYPY: tuple[type[EnsembleStatistics], ...] = (Ensemble, Summary)  # both must satisfy the protocol
