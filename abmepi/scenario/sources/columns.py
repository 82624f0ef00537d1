"""Finding a table's columns, and reading amounts and names from them."""

from collections import Counter
from collections.abc import Collection, Iterable, Sequence

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from abmepi.base import limits
from abmepi.base.errors import InputError, quote, suggest, warn
from abmepi.scenario.sources.section import Section
from abmepi.tables import Table
from abmepi.tables.names import TOTAL_NAMES, label_key, listed, loose

POPULATION_HEADERS = ("population", "pop", "people", "residents", "inhabitants")


def usual_columns(table: Table, usual: Collection[str]) -> list[str]:
    """Return the columns whose headers are among the usual ones, ignoring case and punctuation."""
    return [column for column in table.columns if loose(column) in usual]


def find_column(section: Section, table: Table, key: str, usual: Collection[str]) -> str:
    """Return the column that the section's `key` names, or else the only one with a usual header."""
    if (given := section.text(key)) is not None:
        return table.column(given)
    if len(found := usual_columns(table, usual)) != 1:
        raise InputError(
            f"{table.source}: it is not clear which column to take for {quote(key)}. "
            f"Give the key {quote(key)} with one of {listed(found or table.columns)}."
        )
    return table.column(found[0])


def check_amounts(table: Table, columns: Sequence[str], values: NDArray[np.float64]) -> None:
    """Refuse a blank, negative or absurd cell among `values`, shape (rows, columns)."""
    if len(faulty := np.argwhere(~((values >= 0) & (values <= limits.COUNT)))):
        row, column = faulty[0]
        value = values[row, column]
        problem = f"{value:g} is negative. Correct it." if value < 0 else f"{value:g} is too large. Correct it."
        raise table.fault(
            row, columns[column], "has no number. Fill it in, with 0 for none." if np.isnan(value) else problem
        )


def amounts(table: Table, column: str) -> NDArray[np.float64]:
    """Return a column's numbers, after checking that none is blank, negative or too large."""
    values = table.matrix([column])
    check_amounts(table, [column], values)
    return values[:, 0]


def without_totals(table: Table, column: str | int, known: Collection[str] = ()) -> Table:
    """Return the table without rows labelled "Total" or the like, with a warning. A `known` label is kept."""
    is_total = np.array([loose(text) in TOTAL_NAMES and text not in known for text in table.text(column)])
    if not is_total.any() or is_total.all():
        return table
    warn(f"{table.source}: left out as a total: row {listed(table.rows[is_total].tolist(), 8)}.")
    return table.take(~is_total)


def first_repeat(codes: NDArray[np.generic]) -> tuple[int, int] | None:
    """Return the indices of the first and second occurrences of the first repeated value, or None."""
    repeats = np.flatnonzero(pd.Index(codes).duplicated())
    return (int(np.argmax(codes == codes[repeats[0]])), int(repeats[0])) if len(repeats) else None


class Names:
    """The places or groups that a file may name. Case and spacing matter only where they tell two apart."""

    def __init__(self, names: Sequence[str], kind: str) -> None:
        self.names, self.kind = list(names), kind
        keys = [_key(name) for name in names]
        counts = Counter(keys)
        self._exact = {name: n for n, name in enumerate(names)}
        self._near = {key: n for n, key in enumerate(keys) if counts[key] == 1}

    def __len__(self) -> int:
        return len(self.names)

    def index(self, text: str) -> int:
        """Return the position of a name, or -1 if it is unknown."""
        return self._exact[text] if text in self._exact else self._near.get(_key(text), -1)

    def count(self, texts: Iterable[str]) -> int:
        """Return how many of the texts are known names."""
        return sum(self.index(text) >= 0 for text in texts)

    def in_column(self, table: Table, column: str | int) -> NDArray[np.intp]:
        """Return the position of each row's name, or refuse the first row whose name is unknown."""
        codes, texts = pd.factorize(table.text(column))
        found = np.array([self.index(text) for text in texts], dtype=np.intp)[codes]
        if (found < 0).any():
            row = int(found.argmin())
            header = column if isinstance(column, str) else table.columns[column] or None
            raise table.fault(row, header, self.unknown(texts[codes[row]]))
        return found

    def unknown(self, text: str) -> str:
        """Return the problem with an unknown name, for a message."""
        if not text:
            return f"the {self.kind} is blank. Fill it in, or remove the row."
        start = f"{quote(text)} is not a {self.kind}"
        if alike := [name for name in self.names if name.lstrip("0") == text.lstrip("0")]:
            subject = "It has" if len(text) < len(alike[0]) else f"The {self.kind}'s own code has"
            return f"{start}, but {quote(alike[0])} is. {subject} lost a leading zero: save the codes as text."
        return f"{start}. {suggest(text, self.names)}"


def _key(text: str) -> str:
    return label_key(text).replace("–", "-")
