"""One table of a scenario's keys that names a file or a model."""

import math
import numbers
import os
import re
import warnings
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeGuard

from abmepi.base.errors import AbmepiWarning, InputError, quote, suggest, warn
from abmepi.scenario.schema import key_path

if TYPE_CHECKING:
    from abmepi.tables import Format, Table

_FORMAT_KEYS = ("decimal", "dates", "sheet", "encoding", "separator", "weeks")
FILE_KEYS = ("file", "where", *_FORMAT_KEYS)
# The table reader names command-line options, which a scenario has as keys.
_OPTIONS_AS_KEYS = [
    (r", or sum them with --add-rows| or --add-rows| If each row is one case, give --line-list\.", ""),
    (r'--where "([^"=]*)=([^"]*)"', r'where = { "\1" = "\2" }'),
    (r'--(decimal|dates|weeks) "?([.,]|dmy|mdy|ymd|iso|mmwr)"?', r'\1 = "\2"'),
    (rf"(?<![\w/-])--({'|'.join(FILE_KEYS)}|time)\b", r'the key "\1"'),
    (r"(?<=\. )the key", "The key"),
]


def is_path(value: object) -> bool:
    """Return whether a value is a text or a path object."""
    return isinstance(value, str | os.PathLike)


def names_a_file(value: object) -> TypeGuard[Mapping[str, Any]]:
    """Return whether a value is a table whose key `file` is a path."""
    return isinstance(value, Mapping) and is_path(value.get("file"))


def refers_to_a_file(value: object) -> bool:
    """Return whether a value is a path, or a table whose key `file` is one."""
    return is_path(value) or names_a_file(value)


def is_amount(value: Any) -> bool:
    """Return whether a value is a finite number of 0 or more."""
    is_number = isinstance(value, numbers.Real) and not isinstance(value, bool)
    return is_number and bool(0 <= value < 1e300)


@dataclass(frozen=True)
class Section:
    """A TOML table that names a file or a mobility model, with checked access to its keys.

    Attributes:
        path: the keys that lead to it, for messages.
        folder: the folder that its file names are relative to.
    """

    path: tuple[str, ...]
    keys: Mapping[str, Any]
    folder: Path

    def fault(self, key: str, problem: str) -> InputError:
        """Return an error about one of its keys."""
        return _Located(f"{key_path(*self.path, str(key))}: {problem}")

    def allow(self, *known: str) -> None:
        """Refuse any key that is not among these."""
        if unknown := [key for key in self.keys if key not in known]:
            raise self.fault(unknown[0], f"is not a known key here. {suggest(unknown[0], known)}")

    def refuse(self, *keys: str, because: str) -> None:
        """Refuse any of these keys that is present, for the given reason."""
        if present := [key for key in keys if key in self.keys]:
            raise self.fault(present[0], f"{because} Leave it out.")

    def text(self, key: str) -> str | None:
        """Return a key's text, or None if the key is absent."""
        value = self.keys.get(key)
        if value is not None and not isinstance(value, str):
            raise self.fault(key, f"should be text in quotes, not {quote(value)}.")
        return value

    def flag(self, key: str) -> bool:
        """Return a key that is true or false, and by default false."""
        if not isinstance(value := self.keys.get(key, False), bool):
            raise self.fault(key, f"should be true or false, not {quote(value)}.")
        return value

    def choice(self, key: str, choices: Sequence[str]) -> str | None:
        """Return a key's text, which must be one of `choices`, or None if the key is absent."""
        value = self.text(key)
        if value is not None and value not in choices:
            raise self.fault(key, f"cannot be {quote(value)}. {suggest(value, choices)}")
        return value

    def number(self, key: str, default: float, most: float = math.inf) -> float:
        """Return a key's number, which must be from 0 to `most`."""
        value = self.keys.get(key, default)
        if not is_amount(value) or value > most:
            bounds = "of 0 or more" if most == math.inf else f"from 0 to {most:g}"
            raise self.fault(key, f"should be a number {bounds}, not {value!r}.")
        return float(value)

    def inner(self, key: str) -> "Section":
        """Return the table under `key`, which is empty if the key is absent."""
        if not isinstance(value := self.keys.get(key, {}), Mapping):
            raise self.fault(key, "should be a table, such as { name = value }.")
        return Section((*self.path, str(key)), value, self.folder)

    def inner_file(self, key: str) -> "Section":
        """Return the table under `key`, where "name.csv" is short for { file = "name.csv" }."""
        if not refers_to_a_file(value := self.keys[key]):
            raise self.fault(key, 'should be a file\'s name in quotes, or a table such as { file = "name.csv" }.')
        return Section((*self.path, key), {"file": value} if is_path(value) else value, self.folder)

    @property
    def file(self) -> Path:
        name = self.keys["file"]
        if not is_path(name) or not str(name).strip() or "\0" in str(name):
            raise self.fault("file", f"should be a file's name in quotes, not {quote(name)}.")
        return self.folder / Path(name)

    @property
    def format(self) -> "Format":
        """The options for the table reader, such as the decimal mark."""
        from abmepi.tables import Format

        given = {key: self.text(key) for key in _FORMAT_KEYS}
        try:
            return Format(**given)
        except InputError as error:
            key, problem = str(error).removeprefix("--").split(": ", 1)
            raise self.fault(key, problem) from None

    @property
    def where(self) -> dict[str, str]:
        """The filter on rows, as {column: value}."""
        where = self.inner("where")
        if several := [column for column, value in where.keys.items() if isinstance(value, Mapping | list | tuple)]:
            raise where.fault(several[0], "should be one value.")
        return {str(column): str(value) for column, value in where.keys.items()}

    def table(self) -> "Table":
        """Read the file, and return the rows that `where` picks."""
        from abmepi.tables import read_table

        return read_table(self.file, self.format).where(self.where)

    @contextmanager
    def reading(self) -> Iterator[None]:
        """Put this table's key before the errors and warnings about its file."""

        def reworded(message: object) -> str:
            text = str(message)
            for option, key in _OPTIONS_AS_KEYS:
                text = re.sub(option, key, text)
            return f"{key_path(*self.path, 'file')}: {text}"

        try:
            with warnings.catch_warnings(record=True) as caught:
                warnings.simplefilter("always", AbmepiWarning)
                yield
        except _Located:
            raise
        except InputError as error:
            raise InputError(reworded(error)) from None
        for message in dict.fromkeys(reworded(warning.message) for warning in caught):
            warn(message)


class _Located(InputError):
    """An error that already starts with its key."""
