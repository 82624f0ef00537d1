"""The error and the warning that users see, and helpers for their messages."""

import difflib
import numbers
import sys
import unicodedata
import warnings
from collections.abc import Collection, Iterable, Sequence
from pathlib import Path


class InputError(ValueError):
    """A scenario, file or option cannot be used. The message says where, why and what to do."""


class AbmepiWarning(UserWarning):
    """The result stands, but the user should know how it came about."""


def warn(message: str) -> None:
    """Issue an AbmepiWarning that points at the caller's own code."""
    level, frame = 1, sys._getframe()
    while frame.f_back and (
        Path(__file__).parents[1] in Path(frame.f_code.co_filename).parents
        or frame.f_globals.get("__name__") == "contextlib"  # it runs the ends of our `with` blocks
    ):
        level, frame = level + 1, frame.f_back
    warnings.warn(message, AbmepiWarning, stacklevel=level)


def whole_number(option: str, value: object, most: int, least: int = 1) -> int:
    """Return the value as an int, or refuse it if it is not a whole number from `least` to `most`."""
    if isinstance(value, bool) or not isinstance(value, numbers.Integral) or not least <= int(value) <= most:
        raise InputError(f"{option}: should be a whole number from {least} to {most:,}, not {value!r}.")
    return int(value)


def quote(text: object) -> str:
    """Return a user's text for a message: in quotes, on one line, and at most 80 characters long."""
    shown = "".join(c if c.isprintable() else repr(c)[1:-1] for c in str(text)[:81])
    return f'"{shown}"' if len(shown) <= 80 else f'"{shown[:77]}..."'


def suggest(name: object, known: Iterable[str]) -> str:
    """Return a sentence that offers the nearest of `known`, or else lists them."""

    def normalised(text: str) -> str:
        return unicodedata.normalize("NFKC", text).casefold()

    choices = list(known)
    by_normalised = {normalised(choice): choice for choice in reversed(choices)}
    if nearest := difflib.get_close_matches(normalised(str(name)[:200]), by_normalised, n=1):
        return f"Did you mean {quote(by_normalised[nearest[0]])}?"
    if not choices:
        return "There are none."
    return f"Choose from: {', '.join(choices[:20])}{', ...' if len(choices) > 20 else '.'}"


def check_known(option: str, name: str, known: Collection[str]) -> None:
    """Refuse a value of an option that is not one of the `known` choices, with a suggestion."""
    if name not in known:
        raise InputError(f"{option}: {quote(name)} is not known. {suggest(name, known)}")


def check_among(key: str, names: Iterable[str], known: Collection[str], noun: str) -> None:
    """Refuse the first of `names` that is not `known`, with a suggestion."""
    for name in names:
        if name not in known:
            raise InputError(f"{key}: {quote(name)} is not a {noun}. {suggest(name, known)}")


def position_of(name: object, known: Sequence[str], noun: str) -> int:
    """Return the index of `name` in `known`, or refuse it with a suggestion."""
    if name not in known:
        raise InputError(f"{quote(name)} is not a {noun}. {suggest(name, known)}")
    return known.index(name)
