"""Series from a long table, which has a row for each time."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from abmepi.base.errors import InputError, warn
from abmepi.tables.cells import MISSING
from abmepi.tables.dates import Times
from abmepi.tables.names import ANY_TIME_NAMES, DATE_NAMES, TIME_NAMES, TOTAL_NAMES, listed, loose
from abmepi.tables.numerals import is_number
from abmepi.tables.observations import (
    Series,
    check_addable,
    first_repeat,
    group_rows,
    is_iso_week,
    label_codes,
    repeated_rows_error,
    time_text,
    warn_of_uneven_sums,
)
from abmepi.tables.options import TableOptions
from abmepi.tables.table import Table


def long_series(table: Table, columns: Sequence[str], options: TableOptions) -> list[Series]:
    """Return a series for each of `columns` and each value of `options.by`, sorted by time."""
    measured = [table.column(name) for name in columns]
    time = _time_column(table, measured) if options.time is None else table.column(options.time)
    table = _without_totals(table, time)
    times = table.times(time)
    values = np.column_stack([table.numbers(name) for name in measured])
    undated = np.isnan(times)
    if (lost := undated & ~np.isnan(values).all(axis=1)).any() or undated.all():
        raise table.fault(int(lost.argmax()), time, "the time is missing. Fill it in, or remove the row.")
    table, times, values = table.take(~undated), times[~undated], values[~undated]

    by_key = []
    for key, indices in group_rows(table, options.by):
        order = indices[np.argsort(times[indices], kind="stable")]
        rows = table.take(order)
        _, starts, counts = np.unique(times[order], return_index=True, return_counts=True)
        distinct = times[order[starts]]
        if counts.max() > 1:
            _check_repeats(rows, times[order], counts, time, measured, options.add_rows)
            warn_of_uneven_sums(table.source, distinct, counts)
        by_key.append((key, distinct, np.add.reduceat(values[order], starts), rows.rows[starts]))
    return [
        Series(name, key, distinct, sums[:, n], numbers, time, is_iso_week(table.take(slice(1)).text(time)[0]))
        for n, name in enumerate(columns)
        for key, distinct, sums, numbers in by_key
    ]


def _time_column(table: Table, measured: list[str]) -> str:
    """Return the one column that holds dates or is named as a time, or ask the user which it is."""
    others = [(n, name) for n, name in enumerate(table.columns) if name not in measured]
    dated = [name for n, name in others if table.holds_dates(n)]
    named = [name for _, name in others if loose(name.split("(")[0].split("[")[0]) in ANY_TIME_NAMES]
    candidates = (
        [name for name in dated if loose(name) in DATE_NAMES]
        or [name for name in dated if name in named]
        or dated
        or [name for name in named if loose(name) in DATE_NAMES | TIME_NAMES]
        or named
    )
    # Beside a year or a month, a day or a week starts again from 1 and is only a part of the time.
    is_part = not dated and table.find("year", "month") and not set(map(loose, candidates)) & (DATE_NAMES | TIME_NAMES)
    if len(candidates) == 1 and not is_part:
        return candidates[0]
    choices = candidates if len(candidates) > 1 else table.columns
    raise InputError(
        f"{table.source}: it is not clear which column is the time. Give --time with one of {listed(choices)}."
    )


def _without_totals(table: Table, time: str) -> Table:
    """Return the table without any row whose time is a word such as "Total"."""
    codes, texts = pd.factorize(table.text(time))
    is_total = np.array([loose(text) in TOTAL_NAMES for text in texts])[codes]
    if not is_total.any() or is_total.all():
        return table
    warn(f"{table.source}: left out as a total: row {listed(table.rows[is_total].tolist(), 8)}.")
    return table.take(~is_total)


def _check_repeats(
    rows: Table, times: Times, counts: NDArray[np.intp], time: str, measured: list[str], add_rows: bool
) -> None:
    """Refuse several rows for one time, unless they are to be summed and a key column tells them apart."""
    others = [n for n, name in enumerate(rows.columns) if name != time]
    keys = [n for n in others if rows.columns[n] not in measured and _is_key(rows, n, counts)]
    same = first_repeat([pd.factorize(times)[0], *(label_codes(rows, n) for n in keys if add_rows)])
    if len(same):
        raise repeated_rows_error(rows.take(same), f"the time {time_text(times[same[0]])}", others, keys)
    check_addable(rows, keys)


def _is_key(rows: Table, position: int, counts: NDArray[np.intp]) -> bool:
    """Return whether a column identifies rows, as a province or its code does, and is not a measurement."""
    texts = [text for text in pd.unique(rows.text(position)) if text.lower() not in MISSING]
    if not all(map(is_number, texts)):
        return not rows.holds_dates(position)
    return bool(len(texts) <= counts.max() and 2 * (counts > 1).sum() > len(counts))
