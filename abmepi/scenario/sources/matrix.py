"""Square tables of numbers between places or groups, with or without labels."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from abmepi.base.errors import InputError, quote
from abmepi.scenario.sources.columns import Names, check_amounts, first_repeat, without_totals
from abmepi.scenario.sources.section import Section
from abmepi.tables import Table, read_table
from abmepi.tables.cells import MISSING
from abmepi.tables.names import TOTAL_NAMES, loose
from abmepi.tables.numerals import is_number


@dataclass(frozen=True)
class Matrix:
    """A matrix's cells in the file's order. `rows` and `columns` hold the index of each one's place or group."""

    table: Table
    headers: list[str]
    rows: NDArray[np.intp]
    columns: NDArray[np.intp]
    values: NDArray[np.float64]
    corner: str = ""  # the header over the row labels

    def check(self) -> None:
        """Refuse a cell that is blank, negative or too large."""
        check_amounts(self.table, self.headers, self.values)


def is_unlabelled(table: Table, names: Names | None) -> bool:
    """Return whether what was read as a header is a first row of numbers. Labels, such as codes, may be numbers too."""
    corner, *others = table.columns
    if not all(is_number(text) or text.lower() in MISSING for text in others):
        return False
    if names is None:
        return is_number(corner)
    fits = len(table) + 1 == len(table.columns) == len(names)
    if fits and is_number(corner):
        return True
    labels, *unknown = [n for n, header in enumerate(table.columns) if names.index(header) < 0] or [0]
    are_labels = not unknown and names.count(table.text(labels)) == len(table)
    return not are_labels and (is_number(corner) or (fits and corner.lower() in MISSING))


def unlabelled(section: Section, order: NDArray[np.intp], kind: str) -> Matrix:
    """Read a matrix that has no labels. `order` is the place or group of each row, and `kind` says which of those."""
    section.refuse("where", because="picks rows by a column's name, and this file has no header.")
    table = read_table(section.file, section.format, header=False)
    if not len(table) == len(table.columns) == len(order):
        raise InputError(
            f"{table.source}: has {len(table)} rows of {len(table.columns)} numbers, but there are {len(order)} "
            f"{kind}s. Give a row and a column for each, or label the rows and the columns."
        )
    return Matrix(table, list(table.columns), order, order, table.matrix())


def value_columns(section: Section, table: Table, names: Names | None) -> tuple[int, list[int]]:
    """Return the position of the column of row labels, and those of the numbers. Totals and remarks are neither."""
    filters = {table.column(name) for name in section.where}
    columns = [n for n, header in enumerate(table.columns) if header not in filters] or [0]
    unknown = [n for n in columns if names is None or names.index(table.columns[n]) < 0]
    textual = [n for n in unknown if not any(map(is_number, table.text(n)))]
    label_columns = textual if names is None else [n for n in unknown if 2 * names.count(table.text(n)) > len(table)]
    labels = (label_columns or columns)[0]
    totals = [n for n in unknown if loose(table.columns[n]) in TOTAL_NAMES]
    return labels, [n for n in columns if n not in (labels, *textual, *totals)]


def labelled(section: Section, table: Table, names: Names) -> Matrix:
    """Return the matrix of a table whose header and one column hold the names."""
    labels, positions = value_columns(section, table, names)
    table = without_totals(table, labels, names.names)
    headers = [table.columns[n] for n in positions]
    columns = np.array([names.index(header) for header in headers], dtype=np.intp)
    if (columns < 0).any():
        header = headers[columns.argmin()]
        problem = names.unknown(header) if header else "a column has no label. Give it one."
        raise InputError(f"{table.source}: in the header, {problem}")
    if repeat := first_repeat(columns):
        raise InputError(f"{table.source}: has two columns for {quote(headers[repeat[1]])}. Keep one.")
    if names.index(table.columns[labels]) >= 0 and len(columns) < len(names):
        raise InputError(f"{table.source}: has labels for its columns only. Add a first column that labels the rows.")
    rows = names.in_column(table, labels)
    if repeat := first_repeat(rows):
        first, second = repeat
        raise table.fault(
            second, None, f"{quote(names.names[rows[first]])} is in row {table.rows[first]} too. Keep one."
        )
    return Matrix(table, headers, rows, columns, table.matrix(positions), table.columns[labels])


def left_out(matrix: Matrix, names: Names) -> str | None:
    """Return a message about the names that have no row or no column, or None if there are none."""
    for side, present in (("row", matrix.rows), ("column", matrix.columns)):
        if len(absent := np.setdiff1d(np.arange(len(names)), present)):
            more = f" and {len(absent) - 1} more" if len(absent) > 1 else ""
            return f"{matrix.table.source}: has no {side} for {quote(names.names[absent[0]])}{more}"
    return None
