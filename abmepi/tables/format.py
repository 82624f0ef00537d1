"""What a user may say about a file when the file itself leaves it open."""

from dataclasses import dataclass

from abmepi.base.errors import InputError, quote

_SEPARATOR_NAMES = {"tab": "\t", "\\t": "\t", "space": " ", "comma": ",", "semicolon": ";"}


@dataclass(frozen=True)
class Format:
    """Each field is the command-line option of the same name. None leaves it to the file."""

    decimal: str | None = None
    dates: str | None = None
    sheet: str | None = None
    encoding: str | None = None
    separator: str | None = None

    def __post_init__(self) -> None:
        if self.decimal not in (None, ".", ","):
            raise InputError(f'--decimal: should be "." or ",", not {quote(self.decimal)}.')
        if self.dates not in (None, "dmy", "mdy", "ymd"):
            raise InputError(f"--dates: should be dmy, mdy or ymd, not {quote(self.dates)}.")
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
        return None if self.separator is None else _SEPARATOR_NAMES.get(self.separator.lower(), self.separator)


DETECT = Format()
