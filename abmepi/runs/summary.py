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
from abmepi.runs.histograms import add_runs, empty_histograms, quantiles_of
from abmepi.runs.results import Ensemble, time_and_place
from abmepi.runs.runner import Job, Runs
from abmepi.scenario import fault
from abmepi.system import lower

if TYPE_CHECKING:
    import pandas as pd

QUANTILES = {"q05": 0.05, "q25": 0.25, "median": 0.5, "q75": 0.75, "q95": 0.95}


class _VariableStatistics:
    """The statistics of the scenario's variables, which are kept as whole multiples of a small unit.

    The unit is about a billionth of a variable's largest size in the first run. A cell is NaN if any run's is not
    finite, or is too large for that unit.
    """

    def __init__(self, shape: tuple[int, ...]) -> None:
        self._histograms = empty_histograms(math.prod(shape))
        self._units, self._is_known = np.ones(shape[-1]), np.ones(shape, bool)

    def add(self, values: NDArray[np.float64], seen: int) -> None:
        if not values.size:
            return
        if not seen:
            largest = np.abs(np.nan_to_num(values[0], posinf=0, neginf=0)).max(axis=(0, 1))
            self._units = 2.0 ** (np.frexp(largest)[1] - 30)
        fits = np.abs(multiples := np.rint(values / self._units)) < 2.0**61
        self._is_known &= fits.all(axis=0)
        add_runs(
            self._histograms, np.where(fits, multiples, 0).astype(np.int64, order="C").reshape(len(values), -1), seen
        )

    def statistics(self, runs: int) -> dict[str, NDArray[np.float64]]:
        table, units = self._histograms, np.where(self._is_known, self._units, np.nan)
        found = {"mean": table.mean, "sd": np.sqrt(table.squares / (runs - 1 or np.nan))}
        found |= {name: quantiles_of(table, runs, q, np.arange(units.size)) for name, q in QUANTILES.items()}
        return {name: multiples.reshape(units.shape) * units for name, multiples in found.items()}


class Summary(Axes, RunInfo):
    """The statistics of an ensemble, as `summarize` returns them. `compare` takes it in place of an ensemble.

    `mean`, `sd` and `quantile(q)` have the shape (times, strata, columns). The first two are exact. So is
    a quantile where the runs span less than about 1,000 people; elsewhere it is within 0.2% of their range.
    (Tables of more than 120,000 cells get fewer bins, down to 3% of the range beyond a million cells.)
    """

    engine: str
    seed: int

    def __init__(self, job: Job, chunks: Iterable[Runs]) -> None:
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
        self._variables = _VariableStatistics((*shape[:2], len(job.scenario.variables)))
        for reports, variables in chunks:
            self._variables.add(variables, seen)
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
        return quantiles_of(self._histograms, self.runs, q, np.asarray(cells))

    def to_frame(self) -> pd.DataFrame:
        """Return a table with a row for each time, stratum, and column or variable.

        Its statistics are `mean`, `sd`, `q05`, `q25`, `median`, `q75` and `q95`.
        """
        import pandas as pd

        arrays = {"mean": self.mean, "sd": self.sd} | {name: self.quantile(q) for name, q in QUANTILES.items()}
        if self.scenario.variables:
            of_variables = self._variables.statistics(self.runs)
            arrays = {name: np.concatenate([array, of_variables[name]], axis=-1) for name, array in arrays.items()}
        time, stratum, column = np.unravel_index(np.arange(arrays["mean"].size), arrays["mean"].shape)
        return pd.DataFrame(
            time_and_place(self.scenario, self.times, time, stratum)
            | {"column": np.array([*self.columns, *self.scenario.variables], dtype=object)[column]}
            | {name: array.ravel() for name, array in arrays.items()}
        )

    def to_csv(self, target: str | os.PathLike[str] | BinaryIO) -> None:
        """Write the table of `to_frame` to a path, whole or not at all, or to an open binary file."""
        write_table([self.to_frame()], target)

    def __repr__(self) -> str:
        return f"<Summary of {self.runs:,} {'exact' if self.is_exact else 'approximate'} runs of {self.scenario!r}>"


_CHECKED_BY_MYPY: tuple[type[EnsembleStatistics], ...] = (Ensemble, Summary)  # both must satisfy the protocol
