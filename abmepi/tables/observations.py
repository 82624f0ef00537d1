"""The `Series` type, and what long and wide tables share: grouping rows, and checking repeated ones."""

from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from abmepi.base.errors import InputError, quote, warn
from abmepi.tables.cells import cell_text
from abmepi.tables.dates import Times
from abmepi.tables.names import label_key, listed
from abmepi.tables.periods import Period
from abmepi.tables.table import Table


@dataclass(frozen=True, eq=False)
class Series:
    """One quantity's values, sorted by time, with NaN where one is missing.

    Attributes:
        key: its value in the column `by`, if there is one.
        rows: each value's row in the file, or for a sum its first row.
        time_header: the header of the times, which may name their unit.
        period: "week", "month" or "quarter" if the table names those. Each is read as its first day.
        are_years: whether the times are in years, although their header does not say so.
    """

    column: str
    key: str | None
    times: Times
    values: NDArray[np.float64]
    rows: NDArray[np.intp]
    time_header: str = ""
    period: Period | None = None
    are_years: bool = False

    @property
    def names_weeks(self) -> bool:
        """Whether the times are weeks."""
        return self.period == "week"


def group_rows(table: Table, by: str | None) -> Iterator[tuple[str | None, NDArray[np.intp]]]:
    """Yield each value of the column `by`, in alphabetical order, with the indices of its rows."""
    if by is None:
        yield None, np.arange(len(table))
        return
    texts, codes = table.text(by), label_codes(table, by)
    for indices in np.split(np.argsort(codes, kind="stable"), np.cumsum(np.bincount(codes))[:-1]):
        spellings = [text for text, _ in Counter(sorted(texts[indices])).most_common()]
        if len(spellings) > 1:
            warn(f"{table.source}: {listed(spellings)} in column {quote(table.column(by))} were taken to be the same.")
        yield spellings[0], indices


def label_codes(table: Table, column: str | int) -> NDArray[np.intp]:
    """Return a number for each row's label. Spellings of one label get the same number."""
    codes, texts = pd.factorize(table.text(column))
    return pd.factorize(np.array([label_key(text) for text in texts], dtype=object), sort=True)[0][codes]


def first_repeat(codes: list[NDArray[np.intp]]) -> NDArray[np.intp]:
    """Return the indices of the first set of rows that agree in all of these columns, or an empty array."""
    rows = np.column_stack(codes)
    repeated = rows[pd.DataFrame(rows).duplicated(keep=False).to_numpy()]
    return np.flatnonzero((rows == repeated[0]).all(axis=1)) if len(repeated) else np.arange(0)


def time_text(time: np.generic) -> str:
    """Return a time or a date as a message shows it."""
    return cell_text(time.item())


def repeated_rows_error(rows: Table, what: str, positions: list[int], keys: list[int]) -> InputError:
    """Return the error for several rows that are all for `what`, such as one time.

    It names the columns at `positions` in which they differ. `keys` are the positions that --where could pick by.
    """
    differing = [position for position in positions if label_codes(rows, position).any()]
    start = f"{rows.source}: rows {listed(rows.rows.tolist(), 8)} are all for {what}"
    difference = f"differ in {listed((rows.columns[n] for n in differing), 8)}" if differing else "have the same labels"
    if distinguishing := [position for position in differing if position in keys]:
        example = f"{rows.columns[distinguishing[0]]}={rows.text(distinguishing[0])[0]}"
        return InputError(
            f"{start}, and {difference}. Pick one with --where, as in --where {quote(example)}, "
            "or sum them with --add-rows."
        )
    return InputError(
        f"{start}, and {difference}. Nothing in them serves --where or --add-rows to tell them apart, "
        "so remove or correct the repeats."
    )


def warn_of_uneven_sums(source: str, times: Times, counts: NDArray[np.intp]) -> None:
    """Warn if some times have fewer rows to sum than others. `counts` has the number of rows for each time."""
    if counts.min() < counts.max():
        warn(
            f"{source}: --add-rows summed {counts.max()} rows for {time_text(times[counts.argmax()])} "
            f"but {counts.min()} for {time_text(times[counts.argmin()])}. Check that no rows are missing."
        )
