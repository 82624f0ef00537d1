"""Reading a table from any kind of source."""

import io
import os
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa

from abmepi.base import limits
from abmepi.base.errors import InputError
from abmepi.base.files import decode_text, read_bytes
from abmepi.tables.archives import ZIP_SIGNATURE, unpacked
from abmepi.tables.cells import cell_text
from abmepi.tables.delimited import split_records
from abmepi.tables.grid import Grid, to_table
from abmepi.tables.options import DETECT, Format
from abmepi.tables.table import Table
from abmepi.tables.workbook import XLS_SIGNATURE, read_sheet

Source = str | os.PathLike[str] | pd.DataFrame


def read_table(source: Source, format: Format = DETECT, *, header: bool = True) -> Table:
    """Read delimited text, a sheet, a Parquet file or a frame. A file's content shows its kind, not its name.

    Without a header the columns are called "1", "2" and so on.
    """
    if isinstance(source, pd.DataFrame):
        return _from_frame(source, source_name(source), format, header)
    path, name = Path(source), source_name(source)
    data, is_named = unpacked(read_bytes(path, limits.TABLE_BYTES), format.sheet, name)
    format = replace(format, sheet=None) if is_named else format
    if data.startswith((ZIP_SIGNATURE, XLS_SIGNATURE)):
        return to_table(_sheet_grid(data, name, format), format, header)
    if format.sheet is not None:
        raise InputError(f"{name}: is not a workbook, so it has no sheets. Leave out --sheet.")
    if data.startswith(b"PAR1") and (data.endswith(b"PAR1") or path.suffix.lower() == ".parquet"):
        try:
            frame = pd.read_parquet(io.BytesIO(data))
        except (pa.ArrowException, OSError, ValueError):
            raise InputError(f"{name}: is not a readable Parquet file. It may have been cut short.") from None
        return _from_frame(frame, name, format, header)
    text = decode_text(data, path, format.encoding, " --encoding names another, such as cp1250.")
    del data
    grid = Grid(name, *split_records(text, format.delimiter, name))
    del text
    return to_table(grid, format, header)


def source_name(source: Source) -> str:
    """Return what messages call a source: its path, or "the data frame"."""
    return os.fspath(source) if isinstance(source, str | os.PathLike) else "the data frame"


def _sheet_grid(data: bytes, source: str, format: Format) -> Grid:
    rows, day_zero = read_sheet(data, format.sheet, source)
    rows = rows or [[None]]
    records = pa.array([[cell_text(cell) for cell in row] for row in rows], pa.large_list(pa.large_string()))
    return Grid(source, records, np.arange(1, len(rows) + 1), stored=np.array(rows, dtype=object), day_zero=day_zero)


def _from_frame(frame: pd.DataFrame, source: str, format: Format, header: bool) -> Table:
    """Return the frame as a table, with its index as the first columns unless that only counts the rows."""
    if frame.empty:
        raise InputError(f"{source}: is empty.")
    names = [_header(label) if header else str(n) for n, label in enumerate(frame.columns, 1)]
    cells = [column.copy() for _, column in frame.items()]
    for level in reversed(range(frame.index.nlevels if header else 0)):
        values = frame.index.get_level_values(level)
        name = "index" if values.name is None else _header(values.name)
        # Unnamed whole numbers are only pandas' count of the rows.
        if name not in names and (values.name is not None or values.dtype.kind not in "iu"):
            names.insert(0, name)
            cells.insert(0, values.to_series())
    positions = np.arange(len(frame))
    return Table(source, tuple(names), format, tuple(cells), positions + 1, positions, header)


def _header(label: object) -> str:
    return " ".join(map(cell_text, label)).strip() if isinstance(label, tuple) else cell_text(label)
