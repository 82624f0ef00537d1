"""The options for reading a table: how its file is written, and which rows and columns to take."""

from collections.abc import Mapping
from dataclasses import dataclass

from abmepi.base.errors import InputError, quote

_SEPARATOR_NAMES = {"tab": "\t", "\\t": "\t", "space": " ", "comma": ",", "semicolon": ";"}


@dataclass(frozen=True)
class Format:
    """How a file is written, where the file itself leaves that open.

    Each field is the command-line option of the same name. None means that it is detected.
    """

    decimal: str | None = None
    dates: str | None = None
    sheet: str | None = None
    encoding: str | None = None
    separator: str | None = None
    weeks: str | None = None

    def __post_init__(self) -> None:
        if self.decimal not in (None, ".", ","):
            raise InputError(f'--decimal: should be "." or ",", not {quote(self.decimal)}.')
        if self.dates not in (None, "dmy", "mdy", "ymd"):
            raise InputError(f"--dates: should be dmy, mdy or ymd, not {quote(self.dates)}.")
        if self.weeks not in (None, "iso", "mmwr"):
            raise InputError(f"--weeks: should be iso or mmwr, not {quote(self.weeks)}.")
        if self.delimiter is not None and (len(self.delimiter) != 1 or self.delimiter in '"\r\n'):
            raise InputError(f"--separator: should be one character, tab or space, not {quote(self.separator)}.")
        if self.encoding is not None:
            try:
                "a".encode(self.encoding)
            except (LookupError, ValueError):
                raise InputError(
                    f"--encoding: {quote(self.encoding)} is not known. Give a name such as utf-8, cp1250 or shift_jis."
                ) from None

    @property
    def delimiter(self) -> str | None:
        """The separator as one character, with a name such as "tab" translated."""
        return None if self.separator is None else _SEPARATOR_NAMES.get(self.separator.lower(), self.separator)


DETECT = Format()


@dataclass(frozen=True)
class TableOptions:
    """Everything that a user can say about reading a table. It is built once, and passed to the readers.

    Attributes:
        where: keeps the rows that have these values in these columns.
        time: the column of times, or None to detect it.
        by: a column whose values each get a series of their own.
        add_rows: whether to sum several rows for one time.
        line_list: whether each row is a case, to be counted by its date.
    """

    format: Format
    where: Mapping[str, str]
    time: str | None = None
    by: str | None = None
    add_rows: bool = False
    line_list: bool = False

    @classmethod
    def checked(
        cls,
        format: Mapping[str, str | None],
        where: Mapping[str, object] | None,
        time: str | None = None,
        by: str | None = None,
        add_rows: bool = False,
        line_list: bool = False,
    ) -> "TableOptions":
        """Return the options from a user's arguments. `format` has the keywords of `Format`."""
        if line_list and (time is not None or add_rows):
            raise InputError(
                "--line-list: counts rows by the dates that are observed. Leave out --time and --add-rows."
            )
        conditions = {column: str(value) for column, value in (where or {}).items()}
        return cls(Format(**format), conditions, time, by, add_rows, line_list)
