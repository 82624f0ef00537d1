"""A saved model's file: a NumPy .npz, which is a zip of plain arrays. One of them is a JSON header with the rest."""

import json
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from abmepi.abm.state import ModelState
from abmepi.base import limits
from abmepi.base.errors import InputError
from abmepi.base.files import SAVED_MODEL_HEADER, replacing

FORMAT = 1
_HEADER_FIELDS = [name for name in ModelState._fields if name not in ("user_data", "arrays")]


def write_state(path: Path, state: ModelState) -> None:
    """Write a model's state. Any file that is already there is replaced only once the new one is whole."""
    header = {"format": FORMAT} | {name: getattr(state, name) for name in _HEADER_FIELDS} | state.user_data
    text = json.dumps(header, separators=(",", ":"))
    arrays: dict[str, Any] = {SAVED_MODEL_HEADER: np.frombuffer(text.encode(), np.uint8), **state.arrays}
    with replacing(path, or_beside=True) as file:
        np.savez(file, **arrays)


def read_state(path: Path) -> ModelState:
    """Return the state in a file, or raise an InputError. Its values are checked only as a model takes them."""
    try:
        with zipfile.ZipFile(path) as archive:
            if sum(member.file_size for member in archive.infolist()) > limits.SAVED_MODEL_BYTES:
                raise InputError(f"{path}: is larger than the limit of {limits.SAVED_MODEL_BYTES:,} bytes.")
            header = json.loads(_read_array(archive, f"{SAVED_MODEL_HEADER}.npy").tobytes())
            if header["format"] > FORMAT:
                raise InputError(f"{path}: has format {header['format']}, from a newer abmepi. Upgrade to read it.")
            return ModelState(
                **{name: header.pop(name) for name in _HEADER_FIELDS},
                user_data=header,
                arrays={name.removesuffix(".npy"): _read_array(archive, name) for name in archive.namelist()},
            )
    except InputError:
        raise
    except OSError as error:
        if error.strerror and error.filename:
            raise InputError(f"{path}: cannot be read: {error.strerror}.") from None
    except (zipfile.BadZipFile, zlib.error, ValueError, KeyError, TypeError, EOFError, RuntimeError, MemoryError):
        pass
    raise InputError(f"{path}: is damaged, or is not a model that abmepi saved.")


@contextmanager
def reporting_damage(source: str) -> Iterator[None]:
    """Turn the errors that come from using a state with wrong contents into an InputError that names its source."""
    try:
        yield
    except InputError:
        raise
    except (ValueError, LookupError, TypeError, AttributeError, OverflowError, RecursionError) as error:
        raise InputError(f"{source}: is damaged ({type(error).__name__}: {error}).") from None


def _read_array(archive: zipfile.ZipFile, name: str) -> Any:
    with archive.open(name) as file:
        array = np.lib.format.read_array(file, allow_pickle=False)
        if file.read():  # reading to the end also checks the member's checksum
            raise ValueError(name)
    return array
