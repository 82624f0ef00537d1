"""Reading text in any common encoding, and writing files atomically: whole or not at all."""

import codecs
import itertools
import os
import secrets
import shutil
import stat
from collections.abc import Collection, Iterable, Iterator
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from pathlib import Path
from typing import BinaryIO

from abmepi.base.errors import InputError, warn

SAVED_MODEL_HEADER = "abmepi.json"  # the archive member that identifies a saved model
# UTF-32's little-endian mark begins with UTF-16's, so it comes first.
_BYTE_ORDER_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8-sig",
}
_drafts: set[Path] = set()  # the temporary files that this process is writing
_written: ContextVar[dict[Path, Path]] = ContextVar("written")  # the record of the enclosing `saving_together`


def read_text(path: Path, max_bytes: int) -> str:
    """Return a file's text, with its encoding detected. A file beyond `max_bytes` is refused."""
    return decode_text(read_bytes(path, max_bytes), path)


def read_bytes(path: Path, max_bytes: int) -> bytes:
    """Return a file's bytes. A file that is unreadable or beyond `max_bytes` is refused."""
    try:
        with path.open("rb") as file:
            data = file.read(max_bytes + 1)
    except OSError as error:
        raise InputError(f"{path}: cannot be read: {error.strerror}.") from None
    if len(data) > max_bytes:
        raise InputError(f"{path}: is larger than the limit of {max_bytes:,} bytes.")
    return data


def decode_text(data: bytes, path: Path, encoding: str | None = None, remedy: str = "") -> str:
    """Return the text, with "\\n" for line ends.

    A byte-order mark overrules `encoding`. With neither, the encoding is detected. `remedy` is added to the warning
    about a guessed encoding, and to the error about an unknown one.
    """
    declared = next((name for mark, name in _BYTE_ORDER_MARKS.items() if data.startswith(mark)), encoding)
    if declared is None and b"\0" in data:
        declared = "utf-16-be" if data[::2].count(0) > data[1::2].count(0) else "utf-16-le"
    for candidate in [declared] if declared else ["utf-8", "cp1252"]:
        try:
            text = data.decode(candidate)
        except UnicodeError:
            continue
        if "\0" in text:
            break
        if candidate == "cp1252" and not declared:
            warn(f"{path} is not UTF-8, so it was read as Windows-1252. Check any accented names.{remedy}")
        return text.lstrip("\ufeff").removesuffix("\x1a").replace("\r\n", "\n").replace("\r", "\n")
    if SAVED_MODEL_HEADER.encode() in data:
        raise InputError(f"{path}: is a saved model. In Python, EpidemicModel.load or your subclass's load opens it.")
    raise InputError(f"{path}: is not text in a known encoding. Save it as UTF-8.{remedy}")


def check_writable(path: Path) -> None:
    """Refuse now, before long work, a path that cannot take a file."""
    try:
        if stat.S_ISDIR(path.stat().st_mode):
            raise InputError(f"{path}: is a folder. Give the name of a file.")
    except (FileNotFoundError, NotADirectoryError):
        pass
    except OSError as error:
        raise InputError(f"{path}: cannot be written: {error.strerror}.") from None
    existing = next(parent for parent in path.resolve().parents if parent.exists())
    if not existing.is_dir():
        raise InputError(f"{path}: cannot be written, because {existing} is not a folder.")
    if not os.access(path if path.exists() else existing, os.W_OK):
        raise InputError(f"{path}: cannot be written: permission denied.")


def refuse_to_overwrite(path: Path, *inputs: str) -> None:
    """Refuse an output path that is one of the input files."""
    for source in inputs:
        if source and path.resolve() == Path(source).resolve():
            raise InputError(f"{source}: would be overwritten by the results. Choose another folder with --out.")


@contextmanager
def replacing(path: Path, *, or_beside: bool = False) -> Iterator[BinaryIO]:
    """Yield a file that takes the place of `path` only if the block ends without an error.

    Windows cannot replace a file that is open in a program such as Excel. With `or_beside`, the new file then gets
    another name, with a warning. That is for results, and not for files that abmepi finds again by their names.
    """
    check_writable(path)
    target = path.resolve()
    draft = target.with_name(f".{target.name[:100]}.{secrets.token_hex(4)}.part")
    try:
        if path.exists() and not path.is_file():
            # A pipe or a device must be written to, not replaced.
            with path.open("wb") as file:
                yield file
            _written.get({})[path] = path
            return
        target.parent.mkdir(parents=True, exist_ok=True)
        _drafts.add(draft)
        with draft.open("xb") as file:
            yield file
            file.flush()
            os.fsync(file.fileno())
        if target.exists():
            shutil.copymode(target, draft)
        try:
            draft.replace(target)
            _written.get({})[path] = path
        except PermissionError:
            if not (or_beside and target.exists()):
                raise
            spare = _written.get({})[path] = _free_name_beside(path)
            shutil.move(draft, spare)  # if `path` is a link, the draft may be on another disk
            warn(f"{path} cannot be replaced, and may be open in another program. The new one is {spare}.")
    except OSError as error:
        raise InputError(f"{path}: cannot be written: {error.strerror or error}.") from None
    finally:
        discard_drafts([draft])


def _free_name_beside(path: Path) -> Path:
    """Return the first of runs-2.csv, runs-3.csv and so on that does not exist."""
    names = (path.with_stem(f"{path.stem}-{number}") for number in itertools.count(2))
    return next(name for name in names if not os.path.lexists(name))


@contextmanager
def saving_together(stale: Collection[Path]) -> Iterator[dict[Path, Path]]:
    """Remove the `stale` files of an earlier result, and yield a record of where each file of the block is written.

    The record's keys are the paths that `replacing` was given. A stale file that cannot be removed gets a warning.
    """
    kept = []
    for path in stale:
        try:
            path.unlink(missing_ok=True)
        except PermissionError:
            kept.append(path)
    written: dict[Path, Path] = {}
    token = _written.set(written)
    try:
        yield written
    finally:
        _written.reset(token)
    for path in kept:
        if path not in written:
            warn(f"{path} cannot be removed, and may be open in another program. It is from an earlier result.")


def drafts_in(folder: Path) -> list[Path]:
    """Return the temporary files of `replacing` that are in the folder."""
    return list(folder.glob(".*.????????.part"))


def discard_drafts(drafts: Iterable[Path] = _drafts) -> None:
    """Remove temporary files. By default they are those still being written, for a process that ends abruptly."""
    for draft in list(drafts):
        with suppress(OSError):
            draft.unlink()
        _drafts.discard(draft)


def write_text(path: Path, text: str, *, or_beside: bool = False) -> None:
    """Write the text as UTF-8, atomically. `or_beside` is as for `replacing`."""
    with replacing(path, or_beside=or_beside) as file:
        file.write(text.encode())
