"""A table whose cells are read on demand, as text, numbers or times."""

import re
import unicodedata
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from decimal import Decimal

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from abmepi.base.errors import InputError, quote, suggest, warn
from abmepi.tables.cells import CellError, cell_text, distinct_texts
from abmepi.tables.date_formats import parse_date
from abmepi.tables.dates import USUAL_DAY_ZERO, Times, numbers_as_times, read_dates
from abmepi.tables.names import label_key, listed, loose
from abmepi.tables.numerals import is_number, mark_shown_by, read_numbers
from abmepi.tables.options import Format
from abmepi.tables.periods import Period, are_periods, read_periods


@dataclass(frozen=True, eq=False)
class Table:
    """Columns of cells, as `read_table` returns them.

    A selection of rows keeps the whole file, since the other rows may show its decimal mark or its order of dates.
    """

    source: str
    columns: tuple[str, ...]
    format: Format
    _cells: tuple[pd.Series, ...] = field(repr=False)
    _file_rows: NDArray[np.intp] = field(repr=False)
    _picked: NDArray[np.intp] = field(repr=False)
    _has_header: bool = True
    _separator: str | None = None
    _day_zero: str = USUAL_DAY_ZERO

    def __len__(self) -> int:
        return len(self._picked)

    @property
    def rows(self) -> NDArray[np.intp]:
        """Each row's number in the file, from 1."""
        return self._file_rows[self._picked]

    def find(self, *names: str) -> str | None:
        """Return the header that matches the first name to have one, exactly or apart from case and spacing."""
        for name in names:
            exact = unicodedata.normalize("NFC", name).strip()
            found = [c for c in self.columns if c == exact] or [c for c in self.columns if loose(c) == loose(name)]
            if len(found) > 1:
                remedy = "Give its exact name." if len(set(found)) > 1 else "Give each a name of its own."
                raise InputError(f"{self.source}: {quote(name)} could be any of the columns {listed(found)}. {remedy}")
            if found:
                return found[0]
        return None

    def column(self, name: str) -> str:
        """Return the header that matches the name, or raise an InputError that lists the columns."""
        if (found := self.find(name)) is not None:
            return found
        nearest = suggest(name, self.columns)
        hint = f" {nearest}" if nearest.endswith("?") else ""
        if len(self.columns) == 1 and self._separator:
            hint += " If that is several columns, give --separator."
        raise InputError(f"{self.source}: has no column {quote(name)}. Its columns are {listed(self.columns)}.{hint}")

    def text(self, name: str | int) -> NDArray[np.object_]:
        """Return the cells of a column, given by name or by position from 0, with "" for a blank."""
        codes, texts = distinct_texts(self._cells[self._position(name)].iloc[self._picked])
        return texts[codes]

    def numbers(self, name: str | int) -> NDArray[np.float64]:
        """Return a column as numbers, with NaN for a missing value."""
        return self.matrix([name])[:, 0]

    def matrix(self, names: Sequence[str | int] | None = None) -> NDArray[np.float64]:
        """Return numbers[row, column]. By default it has every column, less the first if there is a header."""
        chosen = range(self._has_header, len(self.columns)) if names is None else [self._position(n) for n in names]
        if not chosen:
            return np.empty((len(self), 0))
        parts = [self._cells[position] for position in chosen]
        if len({str(part.dtype) for part in parts}) > 1:
            parts = [part.astype(object) for part in parts]
        wanted = (np.arange(len(chosen))[:, None] * len(self._file_rows) + self._picked).ravel()

        def choose_mark(index: int, text: str, among_whole_numbers: bool) -> str:
            shown = mark_shown_by(self._cells)
            if shown and not (shown in text and among_whole_numbers):
                return shown
            return self._usual_mark(index, text, among_whole_numbers, None if shown else self._separator)

        with self._locating(chosen):
            values = read_numbers(pd.concat(parts, ignore_index=True), wanted, self.format.decimal, choose_mark)
        return values.reshape(len(chosen), len(self)).T

    def holds_dates(self, name: str | int) -> bool:
        """Return whether the column's first cells are dates, weeks or months more often than numbers."""
        sample = self._first_cells(name)
        dates = sum(bool(parse_date(text)) for text in sample)
        return dates > sum(is_number(text) and not parse_date(text) for text in sample) or self.holds_periods(name)

    def holds_periods(self, name: str | int) -> bool:
        """Return whether most of the column's first cells are weeks, months or quarters."""
        return are_periods(self._first_cells(name), self.columns[self._position(name)], self.format)

    def _first_cells(self, name: str | int) -> list[str]:
        return [cell_text(cell) for cell in self._cells[self._position(name)].iloc[self._picked[:200]]]

    def times(self, name: str | int) -> Times:
        """Return a column as numbers, or as dates to the second, with NaN or NaT for a missing value."""
        return self.times_and_period(name)[0]

    def times_and_period(self, name: str | int, *, are_dates: bool = False) -> tuple[Times, Period | None]:
        """Return `times`, and "week", "month" or "quarter" if the cells name those and stand for their first days.

        `are_dates` says that dates are expected, so that a spreadsheet's day numbers are read whatever their header.
        """
        position = self._position(name)
        cells, header = self._cells[position], self.columns[position]
        with self._locating([position]):
            if cells.dtype.kind == "M":
                return pd.DatetimeIndex(cells).tz_localize(None).to_numpy().astype("datetime64[s]")[self._picked], None
            if not self.holds_dates(position) and any(map(is_number, self.take(slice(200)).text(position))):
                return numbers_as_times(self.numbers(position), header, self.source, self._day_zero, are_dates), None
            codes, texts = distinct_texts(cells)
            if self.holds_periods(position):
                return read_periods(texts.tolist(), codes[self._picked], header, self.source, self.format)
            return read_dates(texts.tolist(), codes[self._picked], self.format.dates), None

    def where(self, conditions: Mapping[str, str]) -> "Table":
        """Return the rows that have each value in its column."""
        table = self
        for name, value in conditions.items():
            codes, texts = pd.factorize(table.text(name))
            key = _comparable(cell_text(value))
            matches = np.array([_comparable(text) == key for text in texts], dtype=bool)
            if not matches.any():
                among = "" if table is self else " among those that the conditions before it pick"
                raise InputError(
                    f"{self.source}: no row{among} has {quote(value)} in column {quote(self.column(name))}. "
                    f"{suggest(value, [text for text in texts[:50_000] if text])}"
                )
            table = table.take(matches[codes])
        return table

    def take(self, which: NDArray[np.bool_] | NDArray[np.intp] | slice) -> "Table":
        """Return the rows that a mask, indices or a slice picks."""
        return replace(self, _picked=self._picked[which])

    def fault(self, index: int, column: str | None, message: str) -> InputError:
        """Return an error about the row at `index`, which counts this table's rows from 0."""
        in_column = "" if column is None else f", column {quote(column) if self._has_header else column}"
        return InputError(f"{self.source}: row {self.rows[index]}{in_column}: {message}")

    def _position(self, name: str | int) -> int:
        return self.columns.index(self.column(name)) if isinstance(name, str) else name

    @contextmanager
    def _locating(self, positions: Sequence[int]) -> Iterator[None]:
        """Turn a CellError in these columns, laid end to end, into an error that names the row and column."""
        try:
            yield
        except CellError as error:
            column, index = divmod(error.index, len(self))
            raise self.fault(index, self.columns[positions[column]], str(error)) from None

    def _usual_mark(self, index: int, text: str, among_whole_numbers: bool, separator: str | None) -> str:
        """Return the decimal mark that goes with the separator, or raise a CellError if that leaves it open.

        Among whole numbers, as after 987, 1.234 is more likely a count than a fraction.
        """
        mark, other = (".", ",") if "." in text else (",", ".")
        grouped = text.replace(mark, "")
        if mark == "." and separator in (",", " ") and not among_whole_numbers:
            return mark
        if (mark, separator) == (",", ",") or ((mark, separator) == (".", ";") and among_whole_numbers):
            warn(
                f'{self.source}: {quote(text)} was read as {grouped}. If "{mark}" marks decimals, give --decimal {mark}'
            )
            return other
        raise CellError(
            index,
            f'{quote(text)} could be {grouped} or a fraction. Give --decimal "{other}" for the first, '
            f'or --decimal "{mark}" for the second.',
        )


def _comparable(text: str) -> str | Decimal:
    """Return a key by which `where` matches cells: the value of a number, or else the label."""
    # A comma before exactly three digits may group thousands, so such a value matches only as text.
    if re.fullmatch(r"[+-]?\d+(\.\d*|,(?!\d{3}$)\d+)?([eE][+-]?\d{1,3})?", text):
        return Decimal(text.replace(",", "."))
    return label_key(text)
