"""Reading time series from a table that is long (a row for each time) or wide (a column for each time)."""

from collections.abc import Mapping, Sequence
from types import MappingProxyType

from abmepi.base.errors import InputError
from abmepi.tables.date_formats import month_number
from abmepi.tables.line_list import line_list_series
from abmepi.tables.long import long_series
from abmepi.tables.observations import Series
from abmepi.tables.options import DETECT, Format, TableOptions
from abmepi.tables.reading import Source, read_table
from abmepi.tables.wide import time_columns, wide_series


def read_series(
    source: Source,
    columns: Sequence[str],
    *,
    where: Mapping[str, str] = MappingProxyType({}),
    time: str | None = None,
    by: str | None = None,
    add_rows: bool = False,
    format: Format = DETECT,
) -> list[Series]:
    """Return one series for each of `columns` and, within that, for each value of the column `by`.

    Where the headers are times, `columns` names rows by their labels. Several rows for one time are an error,
    unless `add_rows` is set and something other than their values tells them apart.
    """
    return read_series_with(source, columns, TableOptions(format, where, time, by, add_rows))


def read_series_with(source: Source, columns: Sequence[str], options: TableOptions) -> list[Series]:
    """Return the series of `read_series`, given options that are already built."""
    if isinstance(columns, str) or not columns:
        raise InputError("columns: should be a list of one or more names.")
    whole = read_table(source, options.format)
    table = whole.where(options.where)
    if options.line_list:
        return line_list_series(table, columns, options)
    has_columns = all(table.find(name) is not None for name in columns)
    # Several rows under nothing but numbers are data that lack a header.
    is_wide = 1 < len(time_columns(table)) < len(table.columns) + (len(whole) == 1)
    if options.time is None and not has_columns and is_wide:
        return list(wide_series(whole, table, columns, options))
    if not has_columns and sum(bool(month_number(header)) for header in table.columns) >= 3:
        raise InputError(f"{table.source}: has a column for each month. Give each its year, as in Jan 2024, or a row.")
    return long_series(table, columns, options)
