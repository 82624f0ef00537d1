"""Writing tables as CSV."""

from __future__ import annotations

import os
from collections.abc import Iterable
from pathlib import Path
from typing import TYPE_CHECKING, BinaryIO

from abmepi.base.errors import InputError
from abmepi.base.files import check_writable, replacing

if TYPE_CHECKING:
    import pandas as pd


def _escape_formula(text: str) -> str:
    """Return the text, with an apostrophe in front if a spreadsheet would run it as a formula, such as =A1."""
    return f"'{text}" if text.lstrip().startswith(("=", "+", "-", "@")) else text


def _write_csv(parts: Iterable[pd.DataFrame], file: BinaryIO) -> None:
    """Write the frames under one header. It uses Arrow, which is ten times as fast as pandas."""
    import pyarrow as pa
    from pyarrow import csv

    for index, part in enumerate(parts):
        if index == 0:
            header = part.iloc[:0].rename(columns=_escape_formula)
            file.write(header.to_csv(index=False, lineterminator="\n").encode())
        columns, needs_quotes = [], False
        for _, column in part.items():
            if column.dtype.kind in "iuf":
                columns.append(pa.array(column, from_pandas=True))
                continue
            codes, distinct = column.factorize()
            texts = [_escape_formula(text) for text in distinct.astype(str)]
            needs_quotes |= any(mark in text for text in texts for mark in ',"\r\n')
            columns.append(pa.array(texts, pa.string()).take(pa.array(codes, mask=codes < 0)))
        buffer = pa.BufferOutputStream()
        options = csv.WriteOptions(include_header=False, quoting_style="needed" if needs_quotes else "none")
        csv.write_csv(pa.table(columns, [str(position) for position in range(len(columns))]), buffer, options)
        file.write(buffer.getvalue())


def check_csv_path(path: Path) -> None:
    """Refuse a path that cannot be written, or whose suffix suggests a format other than CSV."""
    if path.suffix.lower() not in ("", ".csv", ".txt"):
        raise InputError(f"{path}: tables are written as CSV. Name it {path.with_suffix('.csv')}.")
    check_writable(path)


def write_table(parts: Iterable[pd.DataFrame], target: str | os.PathLike[str] | BinaryIO) -> None:
    """Write the frames as one CSV table, to a path (atomically) or to an open binary file."""
    if isinstance(target, str | os.PathLike):
        check_csv_path(Path(target))
        with replacing(Path(target), or_beside=True) as file:
            _write_csv(parts, file)
    else:
        _write_csv(parts, target)
