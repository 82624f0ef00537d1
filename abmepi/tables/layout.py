"""Finding the header among the titles, comments and notes of a file."""

from collections.abc import Sequence
from dataclasses import dataclass
from statistics import median_low, multimode

from abmepi.tables.cells import MISSING
from abmepi.tables.date_formats import parse_date
from abmepi.tables.names import ANY_TIME_NAMES, loose
from abmepi.tables.numerals import is_number
from abmepi.tables.periods import parse_period


@dataclass(frozen=True)
class Row:
    """One row's cells as text, and its number in the file, from 1."""

    number: int
    cells: Sequence[str]

    @property
    def filled(self) -> list[str]:
        return [cell for cell in self.cells if cell]

    @property
    def is_words(self) -> bool:
        """Whether no cell is a number, a date or a mark for a missing value."""
        return not any(
            is_number(cell) or cell.lower() in MISSING or parse_date(cell) or parse_period(cell) for cell in self.filled
        )

    @property
    def names_a_time(self) -> bool:
        return any(loose(cell) in ANY_TIME_NAMES for cell in self.filled)


def first_row(rows: Sequence[Row], header: bool) -> int:
    """Return the index of the header among a file's first non-blank rows, or with no header that of the data."""
    size = max(multimode(len(row.cells) for row in rows))
    filled = median_low(len(row.filled) for row in rows[len(rows) // 2 :])
    least = max(filled // 2 + 1, min(2, max(len(row.filled) for row in rows[len(rows) // 2 :])))
    if not header:
        return next((n for n, row in enumerate(rows) if not _is_title(row, size)), 0)
    # The corner of a labelled matrix may be blank, and "Source:" starts a note.
    full = [
        n
        for n, row in enumerate(rows)
        if len(row.filled) + (len(row.cells) == 2 and not row.cells[0]) >= least
        and not (row.filled[0].endswith(":") and len(row.filled) == 2 and not row.filled[1].endswith(":"))
    ]
    if not full:
        return 0
    if all(row.is_words for row in rows):
        return full[0]
    fitting = next((n for n in full if len(rows[n].cells) == size), full[0])
    top = fitting if rows[fitting].is_words else full[0]
    for below in (n for n in full if n > top):
        if below + 1 == len(rows) or not _is_better_header(rows[below], rows[top], rows[below + 1]):
            break
        top = below
    return top


def _is_title(row: Row, size: int) -> bool:
    return not is_number(row.filled[0]) and (len(row.cells) != size or len(row.filled) == 1 < size)


def _is_better_header(row: Row, above: Row, below: Row) -> bool:
    """Return whether `row` is more likely the header than the earlier candidate `above`."""
    if not row.is_words or above.names_a_time > row.names_a_time or len(row.filled) < len(above.filled):
        return False
    set_apart = row.number > above.number + 1 and below.number == row.number + 1
    names_more = len(row.filled) > len(above.filled) or row.names_a_time > above.names_a_time
    return names_more or above.cells[0].startswith("# ") or (set_apart and not below.is_words)


def is_note(row: Row) -> bool:
    """Return whether the row is words in its first cell and nothing else, as a footnote is."""
    return len(row.filled) == 1 and bool(row.cells[0]) and row.is_words
