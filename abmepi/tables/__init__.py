"""The one reader of tables: delimited text, xlsx, Parquet and data frames, however they were saved."""

from abmepi.tables.observations import Series
from abmepi.tables.options import Format
from abmepi.tables.reading import read_table
from abmepi.tables.series import read_series
from abmepi.tables.table import Table

__all__ = ["Format", "Series", "Table", "read_series", "read_table"]
