"""Parsing numbers, with either decimal mark and any usual thousands separator."""

import re
from collections.abc import Callable, Iterable
from contextlib import suppress

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from abmepi.base.errors import quote
from abmepi.tables.cells import MISSING, CellError, mask, numbers_and_text

_OTHER_MARK = {".": ",", ",": "."}
_AMBIGUOUS = r"^[+-]?[1-9]\d{0,2}[.,]\d{3}$"
_TO_ASCII = {code + 0xFEE0: code for code in range(0x21, 0x7F)} | {
    ord(sign): ord(plain) for sign, plain in zip("−’\u00a0\u2009\u202f", "-'   ", strict=True)
}


def _pattern(decimal: str) -> str:
    """Return the regular expression of a number with this decimal mark."""
    grouped = [rf"[1-9]\d{{0,2}}(?:[{mark}]\d{{3}})+" for mark in (_OTHER_MARK[decimal], " ", "'")]
    lakhs = [r"[1-9]\d?(?:,\d\d)+,\d{3}"] if decimal == "." else []
    whole = "|".join([r"\d+", *grouped, *lakhs])
    return rf"^[+-]?(?:(?:{whole})(?:[{decimal}]\d*)?|[{decimal}]\d+)(?:[eE][+-]?\d+)?$"


_NUMBER = {decimal: _pattern(decimal) for decimal in ".,"}


def is_number(text: str) -> bool:
    """Return whether the text is a number under either decimal mark."""
    return any(re.match(pattern, text.translate(_TO_ASCII)) for pattern in _NUMBER.values())


def read_numbers(
    column: pd.Series, wanted: NDArray[np.intp], decimal: str | None, choose_mark: Callable[[int, str, bool], str]
) -> NDArray[np.float64]:
    """Return the numbers at the positions `wanted`, with NaN where one is missing.

    Without `decimal`, the mark is inferred from the whole column. If that leaves a cell such as 1.234 ambiguous,
    `choose_mark(index, text, among_whole_numbers)` gives the mark.
    """
    stored, text = numbers_and_text(column)
    values = stored[wanted]
    if text is not None:
        text = _normalised(text)
        cells = text.take(wanted)
        decimal = "." if pc.all(pc.ascii_is_decimal(cells)).as_py() else decimal or _mark_shown(text)
        if decimal is None and (ambiguous := _matches(cells, _AMBIGUOUS)).any():
            first = int(ambiguous.argmax())
            decimal = choose_mark(first, cells[first].as_py(), bool(_matches(text, r"^[+-]?\d+$").any()))
        values = np.where(np.isnan(values), _convert(cells, decimal or "."), values)
    if (infinite := np.isinf(values)).any():
        raise CellError(int(infinite.argmax()), "is infinite or too large. Give a finite number, or leave it blank.")
    return values


def mark_shown_by(columns: Iterable[pd.Series]) -> str | None:
    """Return the decimal mark on which the columns of numbers agree, or None if they show none or both."""
    shown = set()
    for column in columns:
        if isinstance(column.dtype, pd.StringDtype):
            text = _normalised(numbers_and_text(column)[1])
            if (mark := _mark_shown(text)) and _matches(text.drop_null(), _NUMBER[mark]).all():
                shown.add(mark)
    return shown.pop() if len(shown) == 1 else None


def _matches(text: pa.Array, pattern: str) -> NDArray[np.bool_]:
    return mask(pc.match_substring_regex(text, pattern).fill_null(False))


def _normalised(text: pa.Array) -> pa.Array:
    """Return the cells with their digits and signs in ASCII, and with nulls for missing values."""
    if not mask(pc.string_is_ascii(text)).all():
        distinct = text.dictionary_encode()
        plain = [cell.translate(_TO_ASCII) for cell in distinct.dictionary.to_pylist()]
        text = pa.array(plain, pa.large_string()).take(distinct.indices)
    text = pc.ascii_ltrim(text, "'")
    missing = pc.is_in(pc.ascii_lower(text), pa.array(sorted(MISSING), pa.large_string()))
    return pc.if_else(missing, pa.scalar(None, text.type), text)


def _mark_shown(text: pa.Array) -> str | None:
    """Return the decimal mark that most of the unambiguous cells use, or None if there are no such cells."""

    def only_with(mark: str, cells: pa.Array) -> int:
        return int((_matches(cells, _NUMBER[mark]) & ~_matches(cells, _NUMBER[_OTHER_MARK[mark]])).sum())

    # The first cells usually tell, and any later one that disagrees is refused when it is converted.
    for cells in (text[:10_000], text):
        marked = cells.filter(pc.or_(pc.match_substring(cells, "."), pc.match_substring(cells, ",")))
        points, commas = only_with(".", marked), only_with(",", marked)
        if points or commas:
            return "." if points >= commas else ","
    return None


def _convert(cells: pa.Array, decimal: str) -> NDArray[np.float64]:
    """Return the cells as floats, or raise a CellError for the first that is no number with this mark."""
    if decimal == ".":
        with suppress(pa.ArrowInvalid):
            return _floats(cells)
    if (unreadable := ~_matches(cells, _NUMBER[decimal]) & mask(cells.is_valid())).any():
        index = int(unreadable.argmax())
        text = cells[index].as_py()
        problem = (
            f'is not a number where the decimal mark is "{decimal}". Use one mark throughout; --decimal says which.'
            if is_number(text)
            else "is not a number. Correct it, or leave the cell blank if it is unknown."
        )
        raise CellError(index, f"{quote(text)} {problem}")
    if decimal == ",":
        cells = pc.replace_substring(pc.replace_substring(cells, ".", ""), ",", ".")
    for mark in ", '":
        cells = pc.replace_substring(cells, mark, "")
    return _floats(cells)


def _floats(cells: pa.Array) -> NDArray[np.float64]:
    return np.asarray(cells.cast(pa.float64()).to_numpy(zero_copy_only=False), dtype=np.float64)
