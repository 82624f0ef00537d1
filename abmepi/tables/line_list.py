"""Series from a line list, which has a row for each case."""

import re
from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from abmepi.base import limits
from abmepi.base.errors import InputError, quote, warn
from abmepi.tables.names import listed, loose
from abmepi.tables.observations import Series, group_rows
from abmepi.tables.options import TableOptions
from abmepi.tables.periods import Period
from abmepi.tables.table import Table

# The unit in which each kind of date is counted, and how many of those make a period.
_STEPS: dict[Period | None, tuple[str, int]] = {
    None: ("D", 1),
    "week": ("D", 7),
    "month": ("M", 1),
    "quarter": ("M", 3),
}
_COUNT_HEADER = re.compile(r"n|(case)?counts?|(new|numberof|n)?cases|casos|freq(uency)?|total|anzahl(fall|fälle)?")
_LONGEST_USUAL_GAP = 60  # periods


def line_list_series(table: Table, columns: Sequence[str], options: TableOptions) -> list[Series]:
    """Return the number of rows on each date of each of `columns`, for each value of `options.by`.

    A series runs from its column's first date to its last, and is 0 where it has no row.
    """
    _warn_of_counts(table)
    found = []
    for name in columns:
        header = table.column(name)
        times, period = table.times_and_period(header, are_dates=True)
        if (is_blank := np.isnan(times)).all():
            raise InputError(f"{table.source}: the column {quote(header)} has no dates.")
        if is_blank.any():
            warn(
                f"{table.source}: {is_blank.sum():,} of {is_blank.size:,} rows have no {quote(header)}, and are not "
                f"counted: row {listed(table.rows[is_blank].tolist(), 5)}."
            )
        cases, (unit, step) = table.take(~is_blank), _STEPS[period]
        has_dates = times.dtype.kind == "M"
        whole = times[~is_blank].astype(f"M8[{unit}]") if has_dates else np.ceil(times[~is_blank].astype(float))
        positions = (whole - whole.min()).astype(float) / step
        _check_gaps(cases, header, positions)
        positions = positions.astype(np.intp)
        grid = whole.min() + step * np.arange(positions.max() + 1)
        grid = grid.astype("M8[s]") if has_dates else grid
        for key, indices in group_rows(cases, options.by):
            counts = np.bincount(positions[indices], minlength=grid.size).astype(float)
            rows = np.zeros(grid.size, np.intp)
            rows[positions[indices][::-1]] = cases.rows[indices][::-1]
            found.append(Series(name, key, grid, counts, rows, "" if has_dates else header, period))
    return found


def _warn_of_counts(table: Table) -> None:
    """Warn of a column that seems to say how many cases each row stands for."""
    for position, header in enumerate(table.columns):
        if _COUNT_HEADER.fullmatch(loose(header)) and any(
            text.isdecimal() and int(text) > 1 for text in table.text(position)
        ):
            warn(
                f"{table.source}: --line-list counts each row as one case, whatever {quote(header)} says. "
                "To sum that column, observe it, with --add-rows."
            )


def _check_gaps(cases: Table, header: str, positions: NDArray[np.float64]) -> None:
    """Warn of a gap that is longer than all the rest of the list. A mistyped year makes one, and fills it with 0."""
    distinct = np.unique(positions)
    gaps = np.diff(distinct, append=distinct[-1])
    if gaps.max() <= max(_LONGEST_USUAL_GAP, distinct[-1] / 2):
        return
    before, after = distinct[gaps.argmax() :][:2]
    index = int(np.argmax(positions == (after if 2 * (positions >= after).sum() <= positions.size else before)))
    error = cases.fault(
        index,
        header,
        f"{quote(cases.text(header)[index])} lies far from most others. Check it, since all between counts as 0.",
    )
    if distinct[-1] > limits.REPORTS:
        raise error
    warn(str(error))
