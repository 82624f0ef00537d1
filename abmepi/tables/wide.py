"""Series from a wide table, which has a column for each time."""

import re
from collections.abc import Iterator, Sequence

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from abmepi.base.errors import InputError, quote, suggest
from abmepi.tables.cells import CellError
from abmepi.tables.date_formats import parse_date
from abmepi.tables.dates import Times, read_dates
from abmepi.tables.names import ANY_TIME_NAMES, label_key, loose
from abmepi.tables.observations import (
    Series,
    first_repeat,
    group_rows,
    label_codes,
    repeated_rows_error,
    time_text,
)
from abmepi.tables.options import TableOptions
from abmepi.tables.periods import Period, are_periods, parse_period, read_periods
from abmepi.tables.table import Table
from abmepi.tables.totals import check_addable

_NUMBERED = re.compile(r"(?P<unit>[^\W\d_]*)[ _=]?(?P<number>-?[0-9]+(?:\.[0-9]+|,(?![0-9]{3}$)[0-9]+)?)")
_LIKE_A_DATE = re.compile(r"\d+[-/.]\d+[-/.]\d+")


def time_columns(table: Table) -> list[int]:
    """Return the positions of the headers that are dates, or of those such as 3 or "day 3" if they are more."""
    dated = [
        n for n, name in enumerate(table.columns) if parse_date(name) or _LIKE_A_DATE.match(name) or parse_period(name)
    ]
    numbered = [n for n, name in enumerate(table.columns) if _number_in(name) is not None]
    return max(dated, [n for n in numbered if n not in dated], key=len)


def wide_series(whole: Table, table: Table, columns: Sequence[str], options: TableOptions) -> Iterator[Series]:
    """Yield a series for each row label in `columns` and each value of `options.by`.

    `table` has the rows of `whole` that `options.where` picks. If the options or the table leave a single series,
    it may be given any name.
    """
    positions = time_columns(table)
    labels = [n for n in range(len(table.columns)) if n not in positions]
    times, period = _header_times(table, positions)
    order, header = np.argsort(times), table.columns[positions[0]]
    for name in columns:
        if any(_labelled(whole, n, name).any() for n in labels):
            picked = _rows_labelled(table, labels, name)
        elif len(columns) == 1 and (options.where or options.by is not None or len(table) == 1):
            picked = table
        else:
            known = dict.fromkeys(text for n in labels for text in table.text(n) if text)
            raise InputError(
                f"{table.source}: has a column for each time, and no row is labelled {quote(name)}. "
                f"{suggest(name, known)} To observe a single series under any name, pick its row with --where."
            )
        values = picked.matrix(positions)[:, order]
        for key, indices in group_rows(picked, options.by):
            rows = picked.take(indices)
            if len(rows) > 1:
                _check_repeats(rows, labels, name if key is None else key, options.add_rows)
                check_addable(rows, labels, values[indices], np.zeros(len(rows), np.intp))
            sums, row_numbers = values[indices].sum(axis=0), np.full(len(times), rows.rows[0])
            yield Series(name, key, times[order], sums, row_numbers, header, period)


def _number_in(header: str) -> float | None:
    """Return the time in a header such as 3 or "day 3", or None if it is no such header."""
    found = _NUMBERED.fullmatch(header)
    if found and (not found["unit"] or loose(found["unit"]) in ANY_TIME_NAMES):
        return float(found["number"].replace(",", "."))
    return None


def _header_times(table: Table, positions: list[int]) -> tuple[Times, Period | None]:
    """Return the times in the headers at `positions`, which must be adjacent and distinct, and what they name."""
    if others := sorted({*range(positions[0], positions[-1])} - {*positions}):
        raise InputError(
            f"{table.source}: header {quote(table.columns[others[0]])}, in column {others[0] + 1}, stands among the "
            "times but is not one. Correct it, or move the column to the front."
        )
    headers = [table.columns[n] for n in positions]
    times: Times
    period, everything = None, np.arange(len(headers))
    try:
        if are_periods(headers, "", table.format):
            times, period = read_periods(headers, everything, "", table.source, table.format)
        elif parse_date(headers[0]) or _number_in(headers[0]) is None:
            times = read_dates(headers, everything, table.format.dates)
        else:
            times = np.array([_number_in(header) for header in headers], dtype=np.float64)
    except CellError as error:
        raise InputError(f"{table.source}: header, column {positions[error.index] + 1}: {error}") from None
    if (repeated := pd.Index(times).duplicated()).any():
        time = times[repeated][0]
        first, second = (positions[n] + 1 for n in np.flatnonzero(times == time)[:2])
        raise InputError(
            f"{table.source}: columns {first} and {second} are both for the time {time_text(time)}. "
            "Remove or correct the repeat."
        )
    return times, period


def _labelled(table: Table, position: int, name: str) -> NDArray[np.bool_]:
    """Return which rows have the label `name` in a column. It is matched loosely only if nothing matches closely."""
    codes, texts = pd.factorize(table.text(position))
    same = np.array([label_key(text) == label_key(name) for text in texts], dtype=bool)
    near = np.array([loose(text) == loose(name) for text in texts], dtype=bool)
    return (same if same.any() else near)[codes]


def _rows_labelled(table: Table, labels: list[int], name: str) -> Table:
    """Return the rows that have the label `name` in any of the columns `labels`, which must agree on them."""
    matches = {n: found for n in labels if (found := _labelled(table, n, name)).any()}
    if not matches:
        raise InputError(f"{table.source}: none of the rows that --where picks is labelled {quote(name)}.")
    first, *others = matches
    for other in others:
        if (matches[other] != matches[first]).any():
            raise InputError(
                f"{table.source}: {quote(name)} labels some rows in column {quote(table.columns[first])} and others in "
                f"{quote(table.columns[other])}. Say which, as in --where {quote(f'{table.columns[first]}={name}')}."
            )
    return table.take(matches[first])


def _check_repeats(rows: Table, labels: list[int], name: str, add_rows: bool) -> None:
    """Refuse several rows for one series, unless they are to be summed and their labels tell them apart."""
    repeats = rows.take(first_repeat([label_codes(rows, n) for n in labels])) if add_rows else rows
    if len(repeats):
        raise repeated_rows_error(repeats, quote(name), labels, labels)
