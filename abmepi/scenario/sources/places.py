"""Places from a table with a row for each."""

import math
import unicodedata
from collections.abc import Mapping
from typing import Any

import numpy as np

from abmepi.base.errors import InputError, quote, suggest, warn
from abmepi.scenario.sources import graphml
from abmepi.scenario.sources.columns import (
    POPULATION_HEADERS,
    Names,
    amounts,
    find_column,
    first_repeat,
    usual_columns,
    without_totals,
)
from abmepi.scenario.sources.geography import head_count
from abmepi.scenario.sources.section import FILE_KEYS, Section
from abmepi.scenario.values import label
from abmepi.tables import Table
from abmepi.tables.names import label_key

_NAME_HEADERS = (
    *("name", "place", "location", "code", "id", "geoid", "fips", "subpop"),
    *("town", "city", "municipality", "county", "district", "province", "region", "state", "country"),
)
_POSITION_HEADERS = {"longitude": ("longitude", "lon", "long", "lng"), "latitude": ("latitude", "lat")}


def read_places(section: Section, compartments: object) -> dict[str, Any]:
    """Return the inline `[places]` table, in the order of the file."""
    section.allow(*FILE_KEYS, "name", "population", *_POSITION_HEADERS, "into", "initial", "parameters", "overrides")
    if not isinstance(compartments, list | tuple) or not compartments:
        raise InputError('compartments: should be a list of names, such as ["S", "I", "R"].')
    known = [unicodedata.normalize("NFC", str(name)) for name in compartments]
    into = section.choice("into", known) or known[0]
    initial, parameters = section.inner("initial"), section.inner("parameters")
    _check_compartments(initial, known, into)

    with section.reading():
        is_graph = graphml.is_graphml(section)
        table = graphml.node_table(section) if is_graph else section.table()
        name_column = graphml.NODE if is_graph else find_column(section, table, "name", _NAME_HEADERS)
        table = without_totals(table, name_column)
        names = _names(table, name_column)
        populations = _populations(section, table)
        counts = {key: amounts(table, _column(initial, key)).tolist() for key in initial.keys}
        values = {key: table.numbers(_column(parameters, key)).tolist() for key in parameters.keys}
        positions = _positions(section, table)

    places: list[dict[str, Any]] = [
        {
            "initial": {key: _int_if_whole(column[row]) for key, column in counts.items()},
            "parameters": {key: column[row] for key, column in values.items() if not math.isnan(column[row])},
            "position": positions[row],
        }
        for row in range(len(table))
    ]
    _override(section.inner("overrides"), Names(names, "place"), places, known, into)
    for row, (place, population) in enumerate(zip(places, populations, strict=True)):
        others = head_count(place["initial"], "places", "overrides", names[row])
        if others > population:
            problem = f"{quote(names[row])} has {population:,.12g} people, but {others:,.12g} start outside {into}."
            remedy = "They are a part of the population, so correct one of the two."
            raise section.fault("file", str(table.fault(row, None, f"{problem} {remedy}")))
        place["initial"] = {into: _int_if_whole(population - others), **place["initial"]}
    return {
        name: {key: value for key, value in place.items() if value is not None and (key != "parameters" or value)}
        for name, place in zip(names, places, strict=True)
    }


def _int_if_whole(count: float) -> float:
    return int(count) if count.is_integer() else count


def _column(columns: Section, key: str) -> str:
    """Return the name of the column that a key of `places.initial` or `places.parameters` gives."""
    if not isinstance(name := columns.keys[key], str):
        raise columns.fault(key, "should be a column's name in quotes. A value for one place goes in places.overrides.")
    return name


def _check_compartments(initial: Section, known: list[str], into: str) -> None:
    """Refuse an initial count of an unknown compartment, or of `into`, which takes the rest of the population."""
    for key in initial.keys:
        name = unicodedata.normalize("NFC", str(key))
        if name not in known:
            raise initial.fault(key, f"is not a compartment. {suggest(key, known)}")
        if name == into:
            raise initial.fault(key, "is what the other compartments leave of the population. Leave it out.")


def _names(table: Table, column: str) -> list[str]:
    """Return the places' names, after refusing one that is blank, invalid or repeated."""
    names: list[str] = table.text(column).tolist()
    for row, name in enumerate(names):
        if not name:
            raise table.fault(row, column, "the place is blank. Fill it in, or remove the row.")
        try:
            label(name)
        except InputError as error:
            raise table.fault(row, column, str(error)) from None
    if repeat := first_repeat(np.array([label_key(name) for name in names], dtype=object)):
        first, second = repeat
        where = "another node too" if column == graphml.NODE else f"row {table.rows[first]} too"
        raise table.fault(
            second,
            column,
            f'{quote(names[second])} is in {where}. Give each place a name of its own, or pick rows with "where".',
        )
    return names


def _populations(section: Section, table: Table) -> list[float]:
    column = find_column(section, table, "population", POPULATION_HEADERS)
    populations = amounts(table, column)
    if section.format.decimal is None and (fractional := populations % 1 > 0).any():
        row = int(fractional.argmax())
        problem = f'{quote(table.text(column)[row])} was read as a fraction of people. Give the key "decimal"'
        warn(str(table.fault(row, column, f"{problem} to confirm that, or if the mark groups thousands.")))
    return list(populations.tolist())


def _positions(section: Section, table: Table) -> list[list[float] | None]:
    """Return each place's [longitude, latitude], or None where it has none."""
    if not any(key in section.keys or usual_columns(table, usual) for key, usual in _POSITION_HEADERS.items()):
        return [None] * len(table)
    columns = [find_column(section, table, key, usual) for key, usual in _POSITION_HEADERS.items()]
    degrees = np.column_stack([table.numbers(column) for column in columns])
    absent = np.isnan(degrees).all(axis=1)
    for column, values, most in zip(columns, degrees.T, (360, 90), strict=True):
        if (faulty := ~(np.abs(values) <= most) & ~absent).any():
            raise table.fault(
                int(faulty.argmax()),
                column,
                f"should be degrees from -{most} to {most}, unless the whole position is blank.",
            )
    return [None if math.isnan(position[0]) else position for position in degrees.tolist()]


def _override(overrides: Section, names: Names, places: list[dict[str, Any]], known: list[str], into: str) -> None:
    """Apply `places.overrides` to `places`, in place."""
    done = set()
    for name in overrides.keys:
        if (row := names.index(str(name))) < 0:
            raise overrides.fault(name, names.unknown(str(name)))
        if row in done:
            raise overrides.fault(name, f"is a second entry for {quote(names.names[row])}. Keep one.")
        done.add(row)
        changes = overrides.inner(name)
        changes.allow("initial", "parameters", "position", "shares")
        _check_compartments(changes.inner("initial"), known, into)
        merged: Mapping[str, Any] = {
            key: places[row][key] | dict(changes.inner(key).keys) for key in ("initial", "parameters")
        }
        places[row] |= {**changes.keys, **merged}
