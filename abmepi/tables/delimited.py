"""Splitting delimited text into records of cells, and detecting its separator."""

import csv
import re
from collections import Counter
from collections.abc import Iterator
from itertools import islice

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from abmepi.base.errors import InputError
from abmepi.tables.numerals import is_number

SPACES = " "


def split_records(text: str, separator: str | None, source: str) -> tuple[pa.Array, NDArray[np.intp], str]:
    """Return the records as lists of cells, the line on which each starts, and the separator."""
    if declared := re.match(r'"?sep=(.)"?[,;\t]*(?=\n)', text, re.IGNORECASE):
        separator, text = separator or declared[1], text[declared.end() :]
    lines = pc.split_pattern(pa.array([text], pa.large_string()), "\n").flatten()
    separator = separator or _find_separator(lines[:300].to_pylist())
    if separator == SPACES:
        lines = _without_comments(pc.utf8_trim_whitespace(pc.replace_substring(lines, "\t", " ")))
    has_quotes = '"' in text
    if has_quotes and separator != SPACES and _quotes_are_redundant(lines, separator):
        lines, has_quotes = pc.replace_substring(lines, '"', ""), False
    if not has_quotes:
        records = pc.ascii_split_whitespace(lines) if separator == SPACES else pc.split_pattern(lines, separator)
        return records, np.arange(1, len(lines) + 1), separator
    starts: list[int] = []
    quoted = _quoted_records(lines, separator, starts, source)
    batches = iter(lambda: list(islice(quoted, 500)), [])
    records = pa.concat_arrays([pa.array(batch, pa.large_list(pa.large_string())) for batch in batches])
    return records, np.array(starts), separator


def _quotes_are_redundant(lines: pa.Array, separator: str) -> bool:
    """Return whether no quoted cell holds a separator, a quote or a line end. A far faster split will then do."""
    mark = f"\\x{{{ord(separator):x}}}"
    cell = f'(?:"[^"{mark}]*"|[^"{mark}]*)'
    return bool(pc.all(pc.match_substring_regex(lines, f"^{cell}(?:{mark}{cell})*$")).as_py())


def _quoted_records(lines: pa.Array, separator: str, starts: list[int], source: str) -> Iterator[list[str]]:
    """Yield the records as the csv module reads them, and append the first line of each to `starts`."""
    texts = (
        f"{line}\n" for start in range(0, len(lines), 10_000) for line in lines[start : start + 10_000].to_pylist()
    )
    reader = csv.reader(texts, delimiter=separator, skipinitialspace=True)
    done = 0
    try:
        for record in reader:
            if reader.line_num > done + 1:
                # A stray quotation mark would swallow the rows after it, so such a cell must be well formed.
                spanned = [line.rstrip(" ") for line in lines[done : reader.line_num].to_pylist()]
                list(csv.reader(spanned, delimiter=separator, skipinitialspace=True, strict=True))
            starts.append(done + 1)
            done = reader.line_num
            yield record or [""]
    except csv.Error:
        raise InputError(f"{source}: row {done + 1}: a quotation mark is not closed. Close it or remove it.") from None


def _find_separator(lines: list[str]) -> str:
    """Return the separator that gives most lines the same number of cells.

    A comma loses a tie, since it may be a decimal mark.
    """
    lines = [line[:50_000] for line in lines if line.strip() and not line.lstrip().startswith("#")]

    def agreement(separator: str) -> float:
        if separator != SPACES and not any(separator in line for line in lines):
            return 0
        texts = [" ".join(line.split()) for line in lines] if separator == SPACES else lines
        try:
            records = list(csv.reader(texts, delimiter=separator, skipinitialspace=True))
        except csv.Error:
            return 0
        sizes = Counter(len(record) for record in records if len(record) > 1)
        enough = sizes.total() > len(records) / 2 or (
            separator != SPACES and sizes.total() > 1 and len(records[-1]) > 1
        )
        return max(sizes.values()) / len(records) if enough else 0

    shares = {separator: agreement(separator) for separator in "\t;|,"}
    best = max(shares, key=shares.__getitem__)
    if best == "," and shares[best] and agreement(SPACES) > shares[best]:
        only_decimal_commas = all(is_number(word) for word in lines[-1].split() if "," in word)
        return SPACES if only_decimal_commas and " " in lines[-1].strip() else best
    return best if shares[best] else SPACES if agreement(SPACES) else ","


def _without_comments(lines: pa.Array) -> pa.Array:
    """Blank the comments, but keep a header written as one, as NumPy and gnuplot do."""
    top = lines[:300].to_pylist()
    first = next((n for n, line in enumerate(top) if line and not line.startswith("#")), 0)
    cells, above = top[first].split(), top[max(first - 1, 0)]
    if first and len(above.lstrip("#").split()) == len(cells) and any(map(is_number, cells)):
        top[first - 1] = above.lstrip("#").strip()
        lines = pa.concat_arrays([pa.array(top, lines.type), lines[300:]])
    return pc.if_else(pc.starts_with(lines, "#"), pa.scalar("", lines.type), lines)
