"""Writing tables as CSV."""

from __future__ import annotations

import csv
import io
import os
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any, BinaryIO

import numpy as np
from numpy.typing import NDArray

from abmepi.base.arrays import Indices, Mask
from abmepi.base.errors import InputError
from abmepi.base.files import check_writable, replacing

if TYPE_CHECKING:
    import pandas as pd

    Table = pd.DataFrame | Mapping[str, NDArray[Any]]


def _escape_formula(text: str) -> str:
    """Return the text, with an apostrophe in front if a spreadsheet would run it as a formula, such as =A1."""
    return f"'{text}" if text.lstrip().startswith(("=", "+", "-", "@")) else text


def _write_csv(parts: Iterable[Table], file: BinaryIO) -> None:
    """Write the tables under one header. It uses Arrow, which is ten times as fast as pandas."""
    import pyarrow as pa
    from pyarrow import csv as arrow_csv

    for index, part in enumerate(parts):
        if index == 0:
            header = io.StringIO()
            csv.writer(header, lineterminator="\n").writerow(_escape_formula(str(name)) for name in part)
            file.write(header.getvalue().encode())
        columns, needs_quotes = [], False
        for _, column in part.items():
            if column.dtype.kind in "iuf":
                columns.append(_number_array(column))
                continue
            codes, distinct = _factorize(column)
            texts = [*map(_escape_formula, distinct)]
            needs_quotes |= any(mark in text for text in texts for mark in ',"\r\n')
            indices = _from_numpy(codes, codes >= 0)
            columns.append(pa.DictionaryArray.from_arrays(indices, _text_array(texts)))
        buffer = pa.BufferOutputStream()
        options = arrow_csv.WriteOptions(include_header=False, quoting_style="needed" if needs_quotes else "none")
        arrow_csv.write_csv(pa.Table.from_arrays(columns, [*map(str, range(len(columns)))]), buffer, options)
        file.write(buffer.getvalue())


def _factorize(column: Any) -> tuple[Indices, list[str]]:
    """Return each row's index among a column's distinct values, or -1 for a blank, and those values as text."""
    if not isinstance(column, np.ndarray):
        codes, distinct = column.factorize()
        return codes, [*distinct.astype(str)]
    index: dict[Any, int] = {}
    codes = np.array([index.setdefault(value, len(index)) for value in column.tolist()], np.int64)
    return codes, [*map(str, index)]


def _number_array(column: Any) -> Any:
    """Return a column of numbers for Arrow, with NaN as a blank."""
    import pyarrow as pa

    if isinstance(column, np.ndarray):
        return _from_numpy(column, column == column)
    return pa.array(column, from_pandas=True)


# These two build arrays from their memory, because `pyarrow.array` imports pandas, which takes longer than a small ODE.
def _from_numpy(values: NDArray[Any], is_present: Mask) -> Any:
    import pyarrow as pa

    buffers = np.packbits(is_present, bitorder="little"), np.ascontiguousarray(values)
    return pa.Array.from_buffers(pa.from_numpy_dtype(values.dtype), values.size, [*map(pa.py_buffer, buffers)])


def _text_array(texts: list[str]) -> Any:
    import pyarrow as pa

    encoded = [text.encode() for text in texts]
    offsets = np.cumsum([0, *map(len, encoded)], dtype=np.int32)
    return pa.StringArray.from_buffers(len(texts), pa.py_buffer(offsets), pa.py_buffer(b"".join(encoded)))


def check_csv_path(path: Path) -> None:
    """Refuse a path that cannot be written, or whose suffix suggests a format other than CSV."""
    if path.suffix.lower() not in ("", ".csv", ".txt"):
        raise InputError(f"{path}: tables are written as CSV. Name it {path.with_suffix('.csv')}.")
    check_writable(path)


def write_table(parts: Iterable[Table], target: str | os.PathLike[str] | BinaryIO) -> None:
    """Write the parts as one CSV table, to a path (atomically) or to an open binary file."""
    if isinstance(target, str | os.PathLike):
        check_csv_path(Path(target))
        with replacing(Path(target), or_beside=True) as file:
            _write_csv(parts, file)
    else:
        _write_csv(parts, target)
