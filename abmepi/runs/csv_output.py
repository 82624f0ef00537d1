"""Tables as CSV."""

from __future__ import annotations

import os
from collections.abc import Iterable
from pathlib import Path
from typing import TYPE_CHECKING, BinaryIO

from abmepi.errors import InputError
from abmepi.files import check_writable, replacing

if TYPE_CHECKING:
    import pandas as pd


def as_spreadsheet_text(text: str) -> str:
    """A spreadsheet would run a cell such as =A1 as a formula. An apostrophe keeps it text."""
    return f"'{text}" if text.lstrip().startswith(("=", "+", "-", "@")) else text


def _write_csv(parts: Iterable[pd.DataFrame], file: BinaryIO) -> None:
    for index, part in enumerate(parts):
        safe = part.assign(place=part["place"].map(as_spreadsheet_text)) if "place" in part else part
        file.write(safe.to_csv(header=index == 0, index=False, lineterminator="\n").encode())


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
