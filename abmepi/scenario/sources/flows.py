"""Origin-destination data from an edge list, a matrix or a GraphML file."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from abmepi.base.errors import InputError, quote, warn
from abmepi.scenario.sources import graphml, matrix
from abmepi.scenario.sources.columns import Names, amounts, find_column, first_repeat, usual_columns, without_totals
from abmepi.scenario.sources.geography import Geography
from abmepi.scenario.sources.section import Section
from abmepi.tables import Table
from abmepi.tables.names import listed, loose

_FROM_HEADERS = ("from", "origin", "ori", "orig", "source", "src", "home", "residence")
_TO_HEADERS = ("to", "destination", "dest", "target", "dst", "work", "workplace")
_VALUE_HEADERS = {
    "rate": ("value", "weight", "flow", "rate"),
    "people": ("value", "weight", "flow", "people", "amount", "count", "commuters", "travellers", "travelers", "trips"),
}


@dataclass(frozen=True)
class Flows:
    """The pairs of places in a file, each with its number. `fault(entry, problem)` returns an error at its cell."""

    origins: NDArray[np.intp]
    destinations: NDArray[np.intp]
    values: NDArray[np.float64]
    fault: Callable[[int, str], InputError]


def read_flows(section: Section, geography: Geography, unit: str) -> Flows:
    """Read the section's file, in whichever layout it has. `unit`, "rate" or "people", decides the usual headers."""
    names = geography.names
    if graphml.is_graphml(section):
        section.refuse("from", "to", "rows", because="does not apply to GraphML.")
        return _from_edges(section, graphml.edge_table(section), names, (graphml.ORIGIN, graphml.DESTINATION), unit)
    section.refuse("name", because="applies only to GraphML.")
    table = section.table()
    # "TO" may be Tonga.
    has_ends = any(names.index(header) < 0 for header in usual_columns(table, _TO_HEADERS)) and any(
        names.index(header) < 0 for header in usual_columns(table, _FROM_HEADERS)
    )
    if has_ends or section.keys.keys() & {"from", "to", "value"}:
        section.refuse("rows", because="applies to a matrix, and this file is a list of routes.")
        ends = find_column(section, table, "from", _FROM_HEADERS), find_column(section, table, "to", _TO_HEADERS)
        return _from_edges(section, without_totals(table, ends[0], names.names), names, ends, unit)

    rows = section.choice("rows", ("from", "to"))
    if matrix.is_unlabelled(table, names):
        cells = matrix.unlabelled(section, geography.as_written, "place")
        ambiguity = "is a matrix without labels"
    else:
        cells = _labelled(section, table, names)
        says_to = loose(cells.corner.replace("\\", "/").split("/")[0]) in _TO_HEADERS
        ambiguity = f"has {quote(cells.corner)} over its row labels" if says_to else ""
    if rows is None and ambiguity:
        raise InputError(
            f'{table.source}: {ambiguity}. Give rows = "from" if each row is the place that people leave, '
            'or rows = "to" if it is where they go.'
        )
    return _from_matrix(cells, rows_are_origins=rows != "to")


def _from_edges(section: Section, table: Table, names: Names, ends: tuple[str, str], unit: str) -> Flows:
    """Return the flows of an edge list whose origins and destinations are in the columns `ends`."""
    column = find_column(section, table, "value", _VALUE_HEADERS[unit])
    if len({*ends, column}) < 3:
        raise InputError(f'{table.source}: "from", "to" and "value" should be three different columns.')
    origins, destinations = (names.in_column(table, end) for end in ends)
    if repeat := first_repeat(origins * len(names) + destinations):
        first, second = repeat
        route = f"the route from {quote(names.names[origins[first]])} to {quote(names.names[destinations[first]])}"
        where = "another edge" if ends[0] == graphml.ORIGIN else f"row {table.rows[first]}"
        raise table.fault(second, None, f'{route} is in {where} too. Keep one, or pick rows with "where".')
    values = np.zeros(len(table))
    if (between := origins != destinations).any():
        values[between] = amounts(table.take(between), column)
    if len(alone := np.setdiff1d(np.arange(len(names)), np.concatenate([origins, destinations]))):
        warn(f"{table.source}: has no route from or to {listed((names.names[n] for n in alone), 5)}.")
    return Flows(origins, destinations, values, lambda entry, problem: table.fault(entry, column, problem))


def _labelled(section: Section, table: Table, names: Names) -> matrix.Matrix:
    """Read a matrix that has places as its labels, and warn of a place that it leaves out."""
    if not any(names.index(header) >= 0 or header.isdecimal() for header in table.columns):
        raise InputError(
            f"{table.source}: its headers {listed(table.columns, 8)} are not places, as those of a matrix would be. "
            'If it is a list of routes, name its columns with the keys "from", "to" and "value".'
        )
    cells = matrix.labelled(section, table, names)
    if gap := matrix.left_out(cells, names):
        warn(f"{gap}, so those routes were taken to be empty.")
    return cells


def _from_matrix(cells: matrix.Matrix, rows_are_origins: bool) -> Flows:
    """Return the flows of a matrix, with its diagonal set to 0."""
    rows, columns = np.meshgrid(cells.rows, cells.columns, indexing="ij")
    cells.values[rows == columns] = 0
    cells.check()

    def fault(entry: int, problem: str) -> InputError:
        row, column = divmod(entry, len(cells.columns))
        return cells.table.fault(row, cells.headers[column], problem)

    origins, destinations = (rows, columns) if rows_are_origins else (columns, rows)
    return Flows(origins.ravel(), destinations.ravel(), cells.values.ravel(), fault)
