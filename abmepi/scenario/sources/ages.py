"""A population by age, summed into age bands."""

import bisect
import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from abmepi.base.arrays import Vector
from abmepi.base.errors import InputError, quote, warn
from abmepi.scenario.sources.age_labels import age_span
from abmepi.scenario.sources.columns import (
    POPULATION_HEADERS,
    amounts,
    check_amounts,
    find_column,
    usual_columns,
    without_totals,
)
from abmepi.scenario.sources.section import FILE_KEYS, Section
from abmepi.tables import Table, read_table
from abmepi.tables.names import listed, loose
from abmepi.tables.numerals import is_number
from abmepi.tables.observations import label_codes

_LOWER_LIMIT_HEADERS = ("loweragelimit", "agegrpstart", "agestart", "agefrom", "agelower", "lowerage")
_AGE_HEADERS = ("age", "ages", "agegroup", "agegrp", "ageband", "group", "groupname")
_COUNT_HEADERS = (*POPULATION_HEADERS, "value", "count")
_NO_AGE = ("unk", "unknown", "notstated", "all", "allages", "total", "999")  # 999 is the US Census Bureau's total
_BOTH_SEXES = ("poptotal", "total", "bothsexes", "both", "persons")
_SEXES = (("m", "male", "males", "men", "popmale"), ("f", "female", "females", "women", "popfemale"))


class _Count(NamedTuple):
    """The people of some ages. `fault` makes an error that says where the file has them."""

    first: int
    end: float  # the age after the last
    label: str
    people: float
    fault: Callable[[str], InputError]
    row: int


class Population:
    """The people of each age in a file, which has the ages down its rows or across its columns."""

    def __init__(self, section: Section) -> None:
        section.allow(*FILE_KEYS, "age", "population")
        self._section = section
        with section.reading():
            table = section.table()
            if len(table.columns) == 2 and age_span(table.columns[0]) and is_number(table.columns[1]):
                table = replace(read_table(section.file, section.format, header=False), columns=("age", "population"))
            across = [header for header in table.columns if age_span(header)]
            has_column = "age" in section.keys or usual_columns(table, (*_AGE_HEADERS, *_LOWER_LIMIT_HEADERS))
            self._source, self._counts = table.source, list[_Count]()
            for part in _by_sex(table):
                counts = _across(part, across) if len(across) > 1 and not has_column else _down(section, part)
                _check_joined(counts := sorted(counts, key=lambda count: count[:2]))
                self._counts += counts

    def in_bands(self, bands: Sequence[int], key: str = "groups.bands") -> Vector:
        """Return the people in each band. `bands` are lower edges, the last is open, and `key` is what sets them."""
        members: list[list[float]] = [[] for _ in bands]
        with self._section.reading():
            for count in self._counts:
                band = bisect.bisect_right(bands, count.first) - 1
                if band + 1 < len(bands) and count.end > bands[band + 1]:
                    problem = f"{quote(count.label)} lies on both sides of {bands[band + 1]}, where a band starts."
                    raise count.fault(f"{problem} Give {key} that fit the file's ages.")
                members[band].append(count.people)
            if not members[-1]:
                raise InputError(f"{self._source}: has no ages in the band {bands[-1]}+. Add them, or change {key}.")
            if not any(count.people for count in self._counts):
                raise InputError(f"{self._source}: has no people.")
        return np.array([math.fsum(people) for people in members])


def _by_sex(table: Table) -> list[Table]:
    """Return the rows of each sex, or those of both together if the table has such. Without sexes, return it whole."""
    for column in usual_columns(table, ("sex", "gender")):
        labels = np.array([loose(text) for text in table.text(column)])
        each, both = [np.isin(labels, names) for names in _SEXES], np.isin(labels, (*_BOTH_SEXES, "t", "all"))
        if all(map(np.any, each)) and (each[0] | each[1] | both).all():
            return [table.take(both)] if both.any() else [table.take(rows) for rows in each]
    return [table]


def _down(section: Section, table: Table) -> list[_Count]:
    """Return the counts of a table that has a row for each age."""
    usual = _AGE_HEADERS if usual_columns(table, _AGE_HEADERS) else _LOWER_LIMIT_HEADERS
    column = find_column(section, table, "age", usual)
    table = without_totals(table, column)
    is_ageless = np.isin([loose(text.split(":")[0]) for text in table.text(column)], _NO_AGE)
    if is_ageless.any() and not is_ageless.all():
        rows = listed(table.rows[is_ageless].tolist(), 8)
        warn(f"{table.source}: left out as a total, or as of no known age: row {rows}.")
        table = table.take(~is_ageless)
    labels, spans = table.text(column), []
    for row, label in enumerate(labels):
        if (span := age_span(label)) is None:
            raise table.fault(row, column, f"{quote(label)} is not an age. Write it as 7, 5-9, [5,10) or 85+.")
        spans.append(span)
    if loose(column) in _LOWER_LIMIT_HEADERS:
        edges = [*sorted({first for first, _ in spans}), math.inf]
        spans = [(first, edges[edges.index(first) + 1]) for first, _ in spans]
    people = sum(amounts(table, each) for each in _population_columns(section, table)) + np.zeros(len(table))
    return [
        _Count(*spans[row], labels[row], people[row], partial(table.fault, row, column), table.rows[row])
        for row in range(len(table))
    ]


def _population_columns(section: Section, table: Table) -> list[str]:
    """Return the column that has the people, or else one for each sex."""
    sexes = [usual_columns(table, names) for names in _SEXES]
    if "population" in section.keys or usual_columns(table, _COUNT_HEADERS):
        return [find_column(section, table, "population", _COUNT_HEADERS)]
    if not usual_columns(table, _BOTH_SEXES) and all(len(columns) == 1 for columns in sexes):
        return [columns[0] for columns in sexes]
    return [find_column(section, table, "population", _BOTH_SEXES)]


def _across(table: Table, headers: list[str]) -> list[_Count]:
    """Return the counts of a table that has a column for each age, and should have one row."""
    if len(table) > 1:
        differing = [
            n for n, header in enumerate(table.columns) if header not in headers and label_codes(table, n).any()
        ]
        raise InputError(
            f"{table.source}: has a column for each age, and {len(table):,} rows, which differ in "
            f'{listed(table.columns[n] for n in differing) or "nothing else"}. Pick one with "where".'
        )
    check_amounts(table, headers, people := table.matrix(headers))
    spans = [span for header in headers if (span := age_span(header))]
    return [
        _Count(*span, header, count, partial(table.fault, 0, header), table.rows[0])
        for span, header, count in zip(spans, headers, people[0], strict=True)
    ]


def _check_joined(counts: list[_Count]) -> None:
    """Refuse a gap or an overlap among ages that are in order."""
    reached, before = 0.0, counts[0]
    for count in counts:
        if count.first < reached:
            other = f"row {before.row}" if before.row != count.row else f"the column {quote(before.label)}"
            raise count.fault(f'the age {count.first} is in {other} too. Keep one, or pick rows with "where".')
        if count.first > reached:
            raise count.fault(f"no row has the age {reached:g}, before this one. Add it, or write ranges.")
        reached, before = count.end, count
