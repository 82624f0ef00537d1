"""Series from a long table, which has a row for each time."""

from collections.abc import Collection, Sequence

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from abmepi.base.errors import InputError, quote, warn
from abmepi.tables.cells import MISSING
from abmepi.tables.dates import Times
from abmepi.tables.names import TOTAL_NAMES, listed, loose
from abmepi.tables.numerals import is_number
from abmepi.tables.observations import (
    Series,
    first_repeat,
    group_rows,
    label_codes,
    repeated_rows_error,
    time_text,
    warn_of_uneven_sums,
)
from abmepi.tables.options import TableOptions
from abmepi.tables.table import Table
from abmepi.tables.time_columns import read_row_times, time_headers
from abmepi.tables.totals import check_addable


def long_series(table: Table, columns: Sequence[str], options: TableOptions) -> list[Series]:
    """Return a series for each of `columns` and each value of `options.by`, sorted by time."""
    measured = [table.column(name) for name in columns]
    if dated := [name for name in measured if table.holds_dates(name) and not is_number(table.text(name)[0])]:
        raise InputError(f"{table.source}: {quote(dated[0])} has dates. If each row is one case, give --line-list.")
    headers = time_headers(table, measured, options.time)
    for header in headers.values():
        table = _without_totals(table, header)
    times, period, are_years = read_row_times(table, headers)
    values = np.column_stack([table.numbers(name) for name in measured])
    undated = np.isnan(times)
    lost = undated & ~np.isnan(values).all(axis=1)
    # A blank may stand for the time above it, but NA says that the time is not known.
    if lost.any() and not undated.all() and all(all(table.take(lost).text(header)) for header in headers.values()):
        warn(f"{table.source}: left out as of no known time: row {listed(table.rows[lost].tolist(), 8)}.")
    elif lost.any() or undated.all():
        raise table.fault(
            int(lost.argmax()), headers.get("time"), "the time is missing. Fill it in, or remove the row."
        )
    table, times, values = table.take(~undated), times[~undated], values[~undated]

    by_key = []
    for key, indices in group_rows(table, options.by):
        order = indices[np.argsort(times[indices], kind="stable")]
        rows = table.take(order)
        _, starts, counts = np.unique(times[order], return_index=True, return_counts=True)
        distinct = times[order[starts]]
        if counts.max() > 1:
            keys = _keys_of_repeats(rows, times[order], counts, headers.values(), measured, options.add_rows)
            check_addable(rows, keys, values[order], np.repeat(np.arange(counts.size), counts))
            warn_of_uneven_sums(table.source, distinct, counts)
        by_key.append((key, distinct, np.add.reduceat(values[order], starts), rows.rows[starts]))
    return [
        Series(name, key, distinct, sums[:, n], numbers, headers.get("time", ""), period, are_years)
        for n, name in enumerate(columns)
        for key, distinct, sums, numbers in by_key
    ]


def _without_totals(table: Table, time: str) -> Table:
    """Return the table without any row whose time is a word such as "Total"."""
    codes, texts = pd.factorize(table.text(time))
    is_total = np.array([loose(text) in TOTAL_NAMES for text in texts])[codes]
    if not is_total.any() or is_total.all():
        return table
    warn(f"{table.source}: left out as a total: row {listed(table.rows[is_total].tolist(), 8)}.")
    return table.take(~is_total)


def _keys_of_repeats(
    rows: Table, times: Times, counts: NDArray[np.intp], headers: Collection[str], measured: list[str], add_rows: bool
) -> list[int]:
    """Return the columns that tell the rows of one time apart. Refuse them unless they are to be summed and some do."""
    others = [n for n, name in enumerate(rows.columns) if name not in headers]
    keys = [n for n in others if rows.columns[n] not in measured and _is_key(rows, n, counts)]
    same = first_repeat([pd.factorize(times)[0], *(label_codes(rows, n) for n in keys if add_rows)])
    if len(same):
        raise repeated_rows_error(rows.take(same), f"the time {time_text(times[same[0]])}", others, keys)
    return keys


def _is_key(rows: Table, position: int, counts: NDArray[np.intp]) -> bool:
    """Return whether a column identifies rows, as a province or its code does, and is not a measurement."""
    texts = [text for text in pd.unique(rows.text(position)) if text.lower() not in MISSING]
    if not all(map(is_number, texts)):
        return not rows.holds_dates(position)
    return bool(len(texts) <= counts.max() and 2 * (counts > 1).sum() > len(counts))
