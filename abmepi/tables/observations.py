"""Values in time, from rows that may come in any order and several to a time."""

import re
from collections import Counter
from dataclasses import dataclass

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from abmepi.base.errors import InputError, quote, warn
from abmepi.tables.cells import cell_text
from abmepi.tables.dates import Times
from abmepi.tables.names import TOTAL_NAMES, label_key, listed, loose
from abmepi.tables.table import Table


@dataclass(frozen=True, eq=False)
class Series:
    """Values sorted by time, NaN where missing. `rows` has each value's row in the file, or for a sum its first."""

    column: str
    key: str | None
    times: Times
    values: NDArray[np.float64]
    rows: NDArray[np.intp]
    time_header: str = ""  # which may name the unit of the times
    names_weeks: bool = False  # whether the times are ISO weeks, each read as its Monday


def is_iso_week(cell: str) -> bool:
    return bool(re.fullmatch(r"\d{4}\W?W\d\d?", cell, re.IGNORECASE))


def groups(table: Table, by: str | None) -> list[tuple[str | None, NDArray[np.intp]]]:
    """Each value of the column `by`, in alphabetical order, with the indices of its rows."""
    if by is None:
        return [(None, np.arange(len(table)))]
    texts, codes = table.text(by), label_codes(table, by)
    found: list[tuple[str | None, NDArray[np.intp]]] = []
    for indices in np.split(np.argsort(codes, kind="stable"), np.cumsum(np.bincount(codes))[:-1]):
        spellings = [text for text, _ in Counter(sorted(texts[indices])).most_common()]
        if len(spellings) > 1:
            warn(f"{table.source}: {listed(spellings)} in column {quote(table.column(by))} were taken to be the same.")
        found.append((spellings[0], indices))
    return found


def label_codes(table: Table, column: str | int) -> NDArray[np.intp]:
    """A number for each row's label, the same however it is spelled."""
    codes, texts = pd.factorize(table.text(column))
    return pd.factorize(np.array([label_key(text) for text in texts], dtype=object), sort=True)[0][codes]


def first_repeat(codes: list[NDArray[np.intp]]) -> NDArray[np.intp]:
    """The indices of the first set of rows that agree in all of these columns, or none."""
    rows = np.column_stack(codes)
    repeated = rows[pd.DataFrame(rows).duplicated(keep=False).to_numpy()]
    return np.flatnonzero((rows == repeated[0]).all(axis=1)) if len(repeated) else np.arange(0)


def time_text(time: np.generic) -> str:
    return cell_text(time.item())


def several_rows(rows: Table, what: str, positions: list[int], keys: list[int]) -> InputError:
    """The error for rows that all claim to be `what`. `keys` are those of `positions` that may tell rows apart."""
    differing = [position for position in positions if label_codes(rows, position).any()]
    start = f"{rows.source}: rows {listed(rows.rows.tolist(), 8)} are all for {what}"
    difference = f"differ in {listed((rows.columns[n] for n in differing), 8)}" if differing else "have the same labels"
    if telling := [position for position in differing if position in keys]:
        example = f"{rows.columns[telling[0]]}={rows.text(telling[0])[0]}"
        return InputError(
            f"{start}, and {difference}. Pick one with --where, as in --where {quote(example)}, "
            "or sum them with --add-rows."
        )
    return InputError(
        f"{start}, and {difference}. Nothing in them serves --where or --add-rows to tell them apart, "
        "so remove or correct the repeats."
    )


def check_addable(rows: Table, keys: list[int]) -> None:
    for position in keys:
        codes, labels = pd.factorize(rows.text(position))
        totals = [code for code, label in enumerate(labels) if loose(label) in TOTAL_NAMES]
        if totals and len(labels) > 1:
            raise rows.fault(
                int(np.argmax(codes == totals[0])),
                rows.columns[position],
                "is a total, so --add-rows would count everything twice. Pick it with --where, or remove it.",
            )


def warn_of_uneven_sums(source: str, times: Times, counts: NDArray[np.intp]) -> None:
    if counts.min() < counts.max():
        warn(
            f"{source}: --add-rows summed {counts.max()} rows for {time_text(times[counts.argmax()])} "
            f"but {counts.min()} for {time_text(times[counts.argmin()])}. Check that no rows are missing."
        )
