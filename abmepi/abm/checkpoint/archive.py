"""A saved model's file: a NumPy .npz, which is a zip of plain arrays. One of them holds the rest, as JSON."""

import json
import zipfile
import zlib
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from abmepi.base import limits
from abmepi.base.errors import InputError
from abmepi.base.files import SAVED_MODEL_HEADER, replacing

FORMAT = 1


class Saved(NamedTuple):
    header: dict[str, Any]
    arrays: dict[str, Any]


def write_archive(path: Path, saved: Saved) -> None:
    text = json.dumps({"format": FORMAT} | saved.header, separators=(",", ":"))
    arrays: dict[str, Any] = {SAVED_MODEL_HEADER: np.frombuffer(text.encode(), np.uint8), **saved.arrays}
    with replacing(path) as file:
        np.savez(file, **arrays)


def read_archive(path: Path) -> Saved:
    try:
        with zipfile.ZipFile(path) as archive:
            if sum(member.file_size for member in archive.infolist()) > limits.SAVED_MODEL_BYTES:
                raise InputError(f"{path}: is larger than the limit of {limits.SAVED_MODEL_BYTES:,} bytes.")
            header = json.loads(_read_array(archive, f"{SAVED_MODEL_HEADER}.npy").tobytes())
            if header["format"] > FORMAT:
                raise InputError(f"{path}: has format {header['format']}, from a newer abmepi. Upgrade to read it.")
            return Saved(header, {name.removesuffix(".npy"): _read_array(archive, name) for name in archive.namelist()})
    except InputError:
        raise
    except OSError as error:
        if error.strerror and error.filename:
            raise InputError(f"{path}: cannot be read: {error.strerror}.") from None
    except (zipfile.BadZipFile, zlib.error, ValueError, KeyError, TypeError, EOFError, RuntimeError, MemoryError):
        pass
    raise InputError(f"{path}: is damaged, or is not a model that abmepi saved.")


def _read_array(archive: zipfile.ZipFile, name: str) -> Any:
    with archive.open(name) as file:
        array = np.lib.format.read_array(file, allow_pickle=False)
        if file.read():  # reading to the end also checks the member's checksum
            raise ValueError(name)
    return array
