"""Unpacking a table that is compressed with gzip, bzip2, xz or zip."""

import bz2
import gzip
import io
import lzma
import zipfile
import zlib
from collections.abc import Callable
from pathlib import PurePosixPath
from typing import Any

from abmepi.base import limits
from abmepi.base.errors import InputError
from abmepi.tables.names import folded, listed

ZIP_SIGNATURE = b"PK\x03\x04"
_STREAMS: dict[tuple[bytes, ...], Callable[[io.BytesIO], Any]] = {
    (b"\x1f\x8b",): gzip.open,
    tuple(b"BZh%d1AY&SY" % level for level in range(1, 10)): bz2.open,
    (b"\xfd7zXZ\0",): lzma.open,
}
_TABLE_ENDINGS = (".csv", ".tsv", ".tab", ".dat", ".xlsx", ".xls", ".parquet")
_PARTS_OF_A_WORKBOOK = ("[Content_Types].xml", "xl/workbook.xml", "mimetype")


def unpacked(data: bytes, member: str | None, source: str) -> tuple[bytes, bool]:
    """Return a file's content, unpacked if it is compressed, and whether `member` chose among a zip's files."""
    opener = next((each for signatures, each in _STREAMS.items() if data.startswith(signatures)), None)
    try:
        if opener is not None:
            with opener(io.BytesIO(data)) as file:
                return _within_the_limit(file, source), False
        if not data.startswith(ZIP_SIGNATURE) or not zipfile.is_zipfile(io.BytesIO(data)):
            return data, False
        with zipfile.ZipFile(io.BytesIO(data)) as archive:
            if not {*archive.namelist()}.isdisjoint(_PARTS_OF_A_WORKBOOK):
                return data, False
            name, is_named = _choose(archive.namelist(), member, source)
            with archive.open(name) as file:
                return _within_the_limit(file, source), is_named
    except (OSError, EOFError, RuntimeError, zlib.error, lzma.LZMAError, zipfile.BadZipFile):
        raise InputError(f"{source}: cannot be unpacked. It may have been cut short, or have a password.") from None


def _within_the_limit(file: Any, source: str) -> bytes:
    content = io.BytesIO()
    while block := file.read(2**24):
        if content.tell() + len(block) > limits.TABLE_BYTES:
            raise InputError(f"{source}: unpacks to more than the limit of {limits.TABLE_BYTES:,} bytes.")
        content.write(block)
    return content.getvalue()


def _choose(names: list[str], member: str | None, source: str) -> tuple[str, bool]:
    """Return the file that `member` names, or else the only table, and whether it was named."""
    files = [name for name in names if not name.endswith("/") and not PurePosixPath(name).name.startswith(".")]
    paths = {name: PurePosixPath(folded(name)) for name in files}
    named = [name for name, path in paths.items() if member and folded(member) in (str(path), path.name, path.stem)]
    tables = named or [name for name in files if paths[name].suffix in _TABLE_ENDINGS] or files
    if len(tables) != 1:
        remedy = f" Give --sheet with one of {listed(tables)}." if tables else ""
        raise InputError(f"{source}: holds no single table.{remedy}")
    return tables[0], bool(named)
