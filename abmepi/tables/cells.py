"""Converting a column's cells to text, and picking out those that a workbook or a frame stores as numbers."""

import datetime
import decimal
import numbers
import re
import unicodedata

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

MISSING = frozenset(
    {"", "na", "n/a", "n.a.", "#n/a", "<na>", "nan", "nat", "null", "none", "missing"}
    | {".", "..", "...", "-", "--", "–", "—", "?"}
)
_NUMBER_TYPES = (float, numbers.Real, decimal.Decimal)  # float is first because it is the quickest to test
_FORMULA_ESCAPE = re.compile(r"^'\s*(?=[=+\-@])")


class CellError(Exception):
    """An error in the cell at `index`. The table turns it into an InputError that names the row and column."""

    def __init__(self, index: int, message: str) -> None:
        super().__init__(message)
        self.index = int(index)


def cell_text(cell: object) -> str:
    """Return a cell of any type as trimmed text, with "" for a blank."""
    if isinstance(cell, str):
        return _FORMULA_ESCAPE.sub("", unicodedata.normalize("NFC", cell).strip())
    if cell is None or cell is pd.NA or cell is pd.NaT:
        return ""
    if isinstance(cell, float | np.floating):
        return "" if np.isnan(cell) else repr(float(cell) + 0.0).removesuffix(".0")
    if isinstance(cell, datetime.datetime):
        return cell.replace(tzinfo=None).isoformat(" ").removesuffix(" 00:00:00")
    return str(cell).strip()


def distinct_texts(column: pd.Series) -> tuple[NDArray[np.intp], NDArray[np.object_]]:
    """Return a code for each cell and the texts that the codes index. Each distinct value is converted once."""
    if column.dtype == object and pd.api.types.infer_dtype(column) != "string":
        column = column.map(cell_text)
    codes, values = pd.factorize(column, use_na_sentinel=False)
    merged, texts = pd.factorize(np.array([cell_text(value) for value in values.tolist()], dtype=object))
    return merged[codes], np.asarray(texts, dtype=object)


def numbers_and_text(column: pd.Series) -> tuple[NDArray[np.float64], pa.Array | None]:
    """Return the cells stored as numbers (NaN elsewhere), and the others as text (None for a numeric column)."""
    if column.dtype.kind in "biuf":
        return column.to_numpy(dtype=np.float64, na_value=np.nan, copy=True), None
    stored = np.full(len(column), np.nan)
    if isinstance(column.dtype, pd.StringDtype):
        text = pa.array(column)
        text = text.combine_chunks() if isinstance(text, pa.ChunkedArray) else text
        return stored, pc.utf8_trim_whitespace(text.cast(pa.large_string()).fill_null(""))
    cells = column.to_numpy(dtype=object, copy=True)
    is_number = np.array([isinstance(cell, _NUMBER_TYPES) and not isinstance(cell, bool) for cell in cells], dtype=bool)
    stored[is_number] = cells[is_number]
    cells[is_number] = ""
    return stored, pa.array([cell_text(cell) for cell in cells], pa.large_string())


def mask(flags: pa.Array) -> NDArray[np.bool_]:
    """Return an Arrow array of booleans as a NumPy array."""
    return np.asarray(flags.to_numpy(zero_copy_only=False), dtype=bool)
