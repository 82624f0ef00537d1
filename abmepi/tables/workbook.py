"""Reading the cells of one sheet of an xlsx or xls workbook."""

import io
import itertools
import re
import warnings
import zipfile
from typing import Any

import openpyxl
import xlrd
from openpyxl.cell.cell import ILLEGAL_CHARACTERS_RE
from openpyxl.utils import get_column_letter
from openpyxl.utils.datetime import CALENDAR_MAC_1904
from openpyxl.worksheet.worksheet import Worksheet

from abmepi.base import limits
from abmepi.base.errors import InputError, quote
from abmepi.tables.names import folded, listed

XLS_SIGNATURE = b"\xd0\xcf\x11\xe0"


def read_sheet(data: bytes, name: str | None, source: str) -> tuple[list[list[object]], str]:
    """Return every row from the first, with None for an empty cell, and the date from which it counts days."""
    is_xls = data.startswith(XLS_SIGNATURE)
    sheet = _choose(_load_xls(data, source) if is_xls else _load(data, source, formulas=False), name, source)
    rows = [[_value(cell.value, cell.number_format) for cell in row] for row in sheet.iter_rows()]
    uncomputed = [
        (i, j)
        for i, row in enumerate(sheet.iter_rows())
        for j, cell in enumerate(row)
        if cell.value is None and cell.data_type == "n"
    ]
    if uncomputed and not is_xls:
        # A formula that no spreadsheet has computed yet would pass for a blank.
        formulas = next(each for each in _load(data, source, formulas=True) if each.title == sheet.title)
        for i, j in uncomputed:
            rows[i][j] = formulas.cell(i + 1, j + 1).value
    for merged in sheet.merged_cells.ranges:
        # A label merged over several rows belongs to each. A number does not, or it would count several times.
        label = rows[merged.min_row - 1][merged.min_col - 1]
        if isinstance(label, str) and merged.min_col == merged.max_col and re.search(r"[^\W\d]", label):
            for row in rows[merged.min_row : merged.max_row]:
                row[merged.min_col - 1] = label
    assert sheet.parent is not None
    return rows, f"{sheet.parent.epoch:%Y-%m-%d}"


def _load(data: bytes, source: str, *, formulas: bool) -> list[Worksheet]:
    """Return the sheets, with each formula's text if `formulas` is set, and otherwise with its last computed value."""
    try:
        with zipfile.ZipFile(io.BytesIO(data)) as archive:
            size = sum(part.file_size for part in archive.infolist())
        if size <= limits.WORKBOOK_BYTES:
            # openpyxl warns of styles and extensions that it drops, none of which holds a value.
            with warnings.catch_warnings(action="ignore"):
                return list(openpyxl.load_workbook(io.BytesIO(data), data_only=not formulas).worksheets)
    except Exception:  # A damaged workbook raises whatever its zip, XML or schema layer meets first.
        raise InputError(f"{source}: is not a readable xlsx workbook. Save it again as xlsx or CSV.") from None
    raise InputError(f"{source}: unpacks to more than {limits.WORKBOOK_BYTES:,} bytes. Save the sheet as CSV.")


def _load_xls(data: bytes, source: str) -> list[Worksheet]:
    """Return the sheets of an xls workbook, copied into those of an xlsx one."""
    copy = openpyxl.Workbook()
    copy.remove(copy.worksheets[0])
    try:
        book = xlrd.open_workbook(file_contents=data, formatting_info=True, logfile=io.StringIO())
        copy.epoch = CALENDAR_MAC_1904 if book.datemode else copy.epoch
        for old in book.sheets():
            sheet = copy.create_sheet(old.name)
            sheet.sheet_state = "hidden" if old.visibility else "visible"
            for i, j in itertools.product(range(old.nrows), range(old.ncols)):
                if (value := _xls_value(old.cell(i, j), book.datemode)) is not None:
                    style = book.format_map.get(book.xf_list[old.cell_xf_index(i, j)].format_key)
                    sheet.cell(i + 1, j + 1, value).number_format = getattr(style, "format_str", None) or "General"
            for top, bottom, left, right in old.merged_cells:
                sheet.merged_cells.add(f"{get_column_letter(left + 1)}{top + 1}:{get_column_letter(right)}{bottom}")
    except Exception:  # as in `_load`
        raise InputError(
            f"{source}: is not a readable xls workbook, or has a password. Save it again as xlsx or CSV."
        ) from None
    return list(copy.worksheets)


def _xls_value(cell: Any, datemode: int) -> Any:
    if cell.ctype == xlrd.XL_CELL_DATE:
        return xlrd.xldate_as_datetime(cell.value, datemode)
    if cell.ctype == xlrd.XL_CELL_ERROR:
        return xlrd.error_text_from_code[cell.value]
    if cell.ctype == xlrd.XL_CELL_TEXT:
        return ILLEGAL_CHARACTERS_RE.sub(" ", cell.value)
    if cell.ctype == xlrd.XL_CELL_NUMBER:
        return int(cell.value) if cell.value.is_integer() else cell.value
    return bool(cell.value) if cell.ctype == xlrd.XL_CELL_BOOLEAN else None


def _choose(sheets: list[Worksheet], name: str | None, source: str) -> Worksheet:
    """Return the sheet of this name, or without a name the one visible sheet that has a table."""
    if name is None:
        visible = [sheet for sheet in sheets if sheet.sheet_state == "visible"]
        chosen = [sheet for sheet in visible if sheet.max_row > 1 and sheet.max_column > 1]
        chosen = chosen or [sheet for sheet in visible if sheet.max_row > 1] or visible[:1]
    else:
        chosen = [sheet for sheet in sheets if folded(sheet.title) == folded(name)]
    if len(chosen) != 1:
        problem = "has no single sheet with a table" if name is None else f"has no sheet {quote(name)}"
        raise InputError(f"{source}: {problem}. Give --sheet with one of {listed(sheet.title for sheet in sheets)}.")
    if chosen[0].max_row * chosen[0].max_column > limits.SHEET_CELLS:
        raise InputError(f"{source}: the sheet spans more than {limits.SHEET_CELLS:,} cells. Save it as CSV.")
    return chosen[0]


def _value(value: object, number_format: str) -> object:
    """Return a cell's value. A code that the sheet shows with leading zeros becomes text, and keeps them."""
    is_code = type(value) is int and re.fullmatch("00+", number_format)
    return str(value).zfill(len(number_format)) if is_code else value
