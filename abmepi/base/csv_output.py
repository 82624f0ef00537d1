"""Tables as CSV."""

from __future__ import annotations

import os
from collections.abc import Iterable
from pathlib import Path
from typing import TYPE_CHECKING, BinaryIO

from abmepi.base.errors import InputError
from abmepi.base.files import check_writable, replacing

if TYPE_CHECKING:
    import pandas as pd


def as_spreadsheet_text(text: str) -> str:
    """A spreadsheet would run a cell such as =A1 as a formula. An apostrophe keeps it text."""
    return f"'{text}" if text.lstrip().startswith(("=", "+", "-", "@")) else text


def _write_csv(parts: Iterable[pd.DataFrame], file: BinaryIO) -> None:
    """By Arrow, which is ten times as fast as pandas."""
    import pyarrow as pa
    from pyarrow import csv

    for index, part in enumerate(parts):
        if index == 0:
            header = part.iloc[:0].rename(columns=as_spreadsheet_text)
            file.write(header.to_csv(index=False, lineterminator="\n").encode())
        columns, is_plain = [], True
        for _, column in part.items():
            if column.dtype.kind in "iuf":
                columns.append(pa.array(column, from_pandas=True))
                continue
            codes, distinct = column.factorize()
            texts = [as_spreadsheet_text(text) for text in distinct.astype(str)]
            is_plain &= not any(mark in text for text in texts for mark in ',"\r\n')
            columns.append(pa.array(texts, pa.string()).take(pa.array(codes, mask=codes < 0)))
        buffer = pa.BufferOutputStream()
        options = csv.WriteOptions(include_header=False, quoting_style="none" if is_plain else "needed")
        csv.write_csv(pa.table(columns, [str(position) for position in range(len(columns))]), buffer, options)
        file.write(buffer.getvalue())


def check_csv_path(path: Path) -> None:
    if path.suffix.lower() not in ("", ".csv", ".txt"):
        raise InputError(f"{path}: tables are written as CSV. Name it {path.with_suffix('.csv')}.")
    check_writable(path)


def write_table(parts: Iterable[pd.DataFrame], target: str | os.PathLike[str] | BinaryIO) -> None:
    """To a path, whole or not at all, or to an open binary file."""
    if not isinstance(target, str | os.PathLike):
        _write_csv(parts, target)
        return
    check_csv_path(Path(target))
    with replacing(Path(target)) as file:
        _write_csv(parts, file)
