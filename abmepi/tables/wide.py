"""Series from a table with a column for each time."""

import re
from collections.abc import Sequence

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from abmepi.base.errors import InputError, quote, suggest
from abmepi.tables.cells import CellError
from abmepi.tables.dates import Times, read_dates
from abmepi.tables.names import ANY_TIME_NAMES, label_key, loose
from abmepi.tables.observations import (
    Series,
    check_addable,
    first_repeat,
    groups,
    is_iso_week,
    label_codes,
    several_rows,
    time_text,
)
from abmepi.tables.spelling import readings
from abmepi.tables.table import Table

_NUMBERED = re.compile(r"(?P<unit>[^\W\d_]*)[ _=]?(?P<number>-?[0-9]+(?:\.[0-9]+|,(?![0-9]{3}$)[0-9]+)?)")
_LIKE_A_DATE = re.compile(r"\d+[-/.]\d+[-/.]\d+")


def time_columns(table: Table) -> list[int]:
    """The positions of the headers that are dates or, failing those, times such as 3 or "day 3"."""
    dated = [n for n, name in enumerate(table.columns) if readings(name) or _LIKE_A_DATE.match(name)]
    numbered = [n for n, name in enumerate(table.columns) if _number_in(name) is not None]
    return max(dated, [n for n in numbered if n not in dated], key=len)


def wide_series(
    whole: Table, table: Table, columns: Sequence[str], by: str | None, add_rows: bool, is_narrowed: bool
) -> list[Series]:
    """`table` has the rows of `whole` that the user picked."""
    positions = time_columns(table)
    labels = [n for n in range(len(table.columns)) if n not in positions]
    times = _header_times(table, positions)
    order, header = np.argsort(times), table.columns[positions[0]]
    series = []
    for name in columns:
        if any(_labelled(whole, n, name).any() for n in labels):
            picked = _rows_labelled(table, labels, name)
        elif len(columns) == 1 and (is_narrowed or len(table) == 1):
            picked = table
        else:
            known = dict.fromkeys(text for n in labels for text in table.text(n) if text)
            raise InputError(
                f"{table.source}: has a column for each time, and no row is labelled {quote(name)}. "
                f"{suggest(name, known)} To observe a single series under any name, pick its row with --where."
            )
        values = picked.matrix(positions)[:, order]
        for key, indices in groups(picked, by):
            rows = picked.take(indices)
            if len(rows) > 1:
                _check_repeats(rows, labels, name if key is None else key, add_rows)
            series.append(
                Series(
                    name,
                    key,
                    times[order],
                    values[indices].sum(axis=0),
                    np.full(len(times), rows.rows[0]),
                    header,
                    is_iso_week(header),
                )
            )
    return series


def _number_in(header: str) -> float | None:
    found = _NUMBERED.fullmatch(header)
    if found and (not found["unit"] or loose(found["unit"]) in ANY_TIME_NAMES):
        return float(found["number"].replace(",", "."))
    return None


def _header_times(table: Table, positions: list[int]) -> Times:
    for n in range(positions[0], positions[-1]):
        if n not in positions:
            raise InputError(
                f"{table.source}: header {quote(table.columns[n])}, in column {n + 1}, stands among the times but is "
                "not one. Correct it, or move the column to the front."
            )
    headers = [table.columns[n] for n in positions]
    times: Times
    if readings(headers[0]) or _number_in(headers[0]) is None:
        try:
            times = read_dates(headers, np.arange(len(headers)), table.format.dates)
        except CellError as error:
            raise InputError(f"{table.source}: header, column {positions[error.index] + 1}: {error}") from None
    else:
        times = np.array([_number_in(header) for header in headers], dtype=np.float64)
    if (repeated := pd.Index(times).duplicated()).any():
        time = times[repeated][0]
        first, second = (positions[n] + 1 for n in np.flatnonzero(times == time)[:2])
        raise InputError(
            f"{table.source}: columns {first} and {second} are both for the time {time_text(time)}. "
            "Remove or correct the repeat."
        )
    return times


def _labelled(table: Table, position: int, name: str) -> NDArray[np.bool_]:
    codes, texts = pd.factorize(table.text(position))
    same = np.array([label_key(text) == label_key(name) for text in texts], dtype=bool)
    near = np.array([loose(text) == loose(name) for text in texts], dtype=bool)
    return (same if same.any() else near)[codes]


def _rows_labelled(table: Table, labels: list[int], name: str) -> Table:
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
    if add_rows:
        same = first_repeat([label_codes(rows, n) for n in labels])
        if not len(same):
            check_addable(rows, labels)
            return
        rows = rows.take(same)
    raise several_rows(rows, quote(name), labels, labels)
