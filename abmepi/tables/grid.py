"""Turning the records of a text file or a sheet into a table: finding the header, and checking the rows."""

from collections.abc import Sequence
from dataclasses import dataclass
from statistics import multimode

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from abmepi.base import limits
from abmepi.base.errors import InputError, quote, warn
from abmepi.tables.cells import cell_text, mask
from abmepi.tables.dates import USUAL_DAY_ZERO
from abmepi.tables.delimited import SPACES
from abmepi.tables.layout import Row, first_row, is_note
from abmepi.tables.options import Format
from abmepi.tables.table import Table


@dataclass(frozen=True)
class Grid:
    """A file's records, before the header is found.

    Attributes:
        records: a list of text cells for each.
        numbers: each record's row in the file, from 1.
        stored: for a sheet, the cells[row, column] in the types in which it stores them.
        day_zero: the date from which a sheet counts days.
    """

    source: str
    records: pa.Array
    numbers: NDArray[np.intp]
    separator: str | None = None
    stored: NDArray[np.object_] | None = None
    day_zero: str = USUAL_DAY_ZERO

    def row(self, index: int) -> Row:
        return Row(int(self.numbers[index]), [cell_text(cell) for cell in self.records[index].as_py()])


def to_table(grid: Grid, format: Format, header: bool) -> Table:
    """Return the table in the records, without blank rows, comments, titles, footnotes or empty unnamed columns."""
    cells = pc.utf8_trim_whitespace(grid.records.flatten())
    sizes = np.asarray(pc.list_value_length(grid.records), dtype=np.intp)
    starts = np.cumsum(sizes) - sizes
    filled = np.add.reduceat(mask(pc.not_equal(cells, "")), starts, dtype=np.int32)
    starts_with_hash = mask(pc.starts_with(cells.take(starts), "#"))
    usual = max(multimode(sizes[(filled > 0) & ~starts_with_hash][:1_000].tolist()), default=1)
    body = np.flatnonzero((filled > 0) & ~(starts_with_hash & ((filled == 1) | (sizes != usual))))
    if not len(body):
        raise InputError(f"{grid.source}: is empty.")
    body = body[first_row([grid.row(index) for index in body[:60]], header) :]
    width = int(sizes[body[0]])
    names = grid.row(body[0]).cells if header else [""] * width
    body = body[header:]
    if sum(map(bool, names)) > 1:
        body = _without_footnotes(grid, body)
    if not len(body):
        raise InputError(f"{grid.source}: has a header but no rows of data.")
    if len(body) * width > limits.TABLE_CELLS:
        raise InputError(f"{grid.source}: has more than the limit of {limits.TABLE_CELLS:,} cells.")
    _check_sizes(grid, body, sizes[body], names, usual, header)

    columns = []
    for position, name in enumerate(names):
        absent = sizes[body] <= position
        text = cells.take(pa.array(starts[body] + position, mask=absent)).fill_null("")
        if name or pc.any(pc.not_equal(text, "")).as_py():
            column = pd.arrays.ArrowStringArray(text) if grid.stored is None else grid.stored[body, position]
            columns.append((name if header else str(position + 1), pd.Series(column, dtype=column.dtype)))
    headers, series = zip(*columns, strict=True)
    return Table(
        grid.source,
        headers,
        format,
        series,
        grid.numbers[body],
        np.arange(len(body)),
        header,
        grid.separator,
        grid.day_zero,
    )


def _without_footnotes(grid: Grid, body: NDArray[np.intp]) -> NDArray[np.intp]:
    """Return the indices `body`, less the lines of words that follow the data after a blank row."""
    end = start = len(body)
    while start > 1 and is_note(grid.row(body[start - 1])):
        start -= 1
        if body[start] > body[start - 1] + 1:
            end = start
    if end < len(body):
        note = grid.row(body[end])
        warn(f"{grid.source}: row {note.number} and any below it were left out as notes: {quote(note.cells[0])}.")
    return body[:end]


def _check_sizes(
    grid: Grid, body: NDArray[np.intp], sizes: NDArray[np.intp], names: Sequence[str], usual: int, header: bool
) -> None:
    """Refuse or warn of a row with too many or too few cells, whose values may be under the wrong headers."""
    width = len(names)

    def describe(index: int) -> str:
        first = "header" if header else "first row"
        return f"{grid.source}: row {grid.numbers[body[index]]}: has {sizes[index]} cells, but the {first} has {width}."

    if (long := np.flatnonzero(sizes > width)).size:
        extra = pc.list_slice(grid.records.take(body[long]), width)
        faulty = np.zeros(len(long), dtype=bool)
        faulty[np.asarray(pc.list_parent_indices(extra))[mask(pc.match_substring_regex(extra.flatten(), r"\S"))]] = True
        # A comma within a number can push a blank cell over the edge, so a blank there proves nothing.
        faulty |= (sizes[long] > usual) & (grid.separator == ",")
        if faulty.any():
            raise InputError(
                f"{describe(long[faulty][0])} Put any value that holds {quote(grid.separator)} in quotation marks, "
                "or give --separator if that is not what separates the columns."
            )
    named = max((position + 1 for position, name in enumerate(names) if name), default=width)
    if (short := np.flatnonzero(sizes < named)).size:
        if grid.separator == SPACES or not header:
            raise InputError(f"{describe(short[0])} Fill in what is missing, with NA if it is unknown.")
        warn(f"{describe(short[0])} In such rows the last columns were read as blank.")
