"""A population by age, summed into age bands."""

import bisect
import itertools
import math
import re
from collections.abc import Sequence

from abmepi.base.errors import InputError, quote
from abmepi.scenario.sources.columns import POPULATION_HEADERS, amounts, find_column, without_totals
from abmepi.scenario.sources.section import FILE_KEYS, Section
from abmepi.tables import Table
from abmepi.tables.names import folded

_AGE_HEADERS = ("age", "ages", "agegroup", "agegrp", "ageband", "group", "groupname")
_AGE = re.compile(
    r"(?P<first>\d{1,3})(?:[.,]0+)?(?: ?(?:-|–|to) ?(?P<last>\d{1,3}))?(?: years?)?"
    r"(?P<open> ?\+| (?:and|or) (?:over|older|more))?"
)


def band_names(bands: Sequence[int]) -> list[str]:
    """Return names such as "0-4", "5-17" and "18+" for bands with these lower edges."""
    closed = [f"{low}-{high - 1}" if high > low + 1 else str(low) for low, high in itertools.pairwise(bands)]
    return [*closed, f"{bands[-1]}+"]


def read_shares(section: Section, bands: Sequence[int]) -> list[float]:
    """Return the fraction of the population in each band. `bands` are lower edges, and the last band is open."""
    section.allow(*FILE_KEYS, "age", "population")
    with section.reading():
        table = section.table()
        column = find_column(section, table, "age", _AGE_HEADERS)
        table = without_totals(table, column)
        people = amounts(table, find_column(section, table, "population", (*POPULATION_HEADERS, "value", "count")))
        members: list[list[float]] = [[] for _ in bands]
        for first, end, row in _spans(table, column):
            band = bisect.bisect_right(bands, first) - 1
            if band + 1 < len(bands) and end > bands[band + 1]:
                problem = (
                    f"{quote(table.text(column)[row])} lies on both sides of {bands[band + 1]}, where a band starts."
                )
                raise table.fault(row, column, f"{problem} Give groups.bands that fit the file's ages.")
            members[band].append(people[row])
        if not members[-1]:
            raise InputError(f"{table.source}: has no ages in the band {bands[-1]}+. Add them, or change groups.bands.")
        if not (total := math.fsum(people)):
            raise InputError(f"{table.source}: has no people.")
    return [math.fsum(counts) / total for counts in members]


def _spans(table: Table, column: str) -> list[tuple[int, float, int]]:
    """Return (first age, age after the last, row index) for each row, youngest first. Refuse a gap or an overlap."""
    spans, texts = [], table.text(column)
    for row, text in enumerate(texts):
        found = _AGE.fullmatch(folded(text))
        if not found or int(found["last"] or found["first"]) < int(found["first"]):
            raise table.fault(row, column, f"{quote(text)} is not an age. Write it as 7, 5-9 or 85+.")
        end = math.inf if found["open"] else int(found["last"] or found["first"]) + 1
        spans.append((int(found["first"]), end, row))
    spans.sort()
    reached, before = 0.0, 0
    for first, end, row in spans:
        if first < reached:
            problem = f"the age {first} is in row {table.rows[before]} too."
            raise table.fault(row, column, f'{problem} Keep one, or pick rows with "where".')
        if first > reached:
            raise table.fault(row, column, f"no row has the age {reached:g}, before this one. Add it, or write ranges.")
        reached, before = end, row
    return spans
