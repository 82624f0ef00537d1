"""The nodes and the edges of a GraphML file, as tables."""

import dataclasses
import io
from collections import Counter
from typing import Any
from xml.etree import ElementTree

import pandas as pd

from abmepi.base import limits
from abmepi.base.errors import InputError, quote, suggest
from abmepi.base.files import read_bytes
from abmepi.scenario.sources.section import Section
from abmepi.tables import Table, read_table

NODE, ORIGIN, DESTINATION = "(node)", "(from)", "(to)"


class _GraphTable(Table):
    """A table whose errors name a node or an edge, and not a row."""

    def fault(self, index: int, column: str | None, message: str) -> InputError:
        if NODE in self.columns:
            where = f"node {quote(self.text(NODE)[index])}"
        else:
            where = f"edge from {quote(self.text(ORIGIN)[index])} to {quote(self.text(DESTINATION)[index])}"
        attribute = "" if column in (None, NODE, ORIGIN, DESTINATION) else f", attribute {quote(column)}"
        return InputError(f"{self.source}: {where}{attribute}: {message}")


def is_graphml(section: Section) -> bool:
    """Return whether the section's file is GraphML, by its suffix."""
    return section.file.suffix.lower() in (".graphml", ".xml")


def node_table(section: Section) -> Table:
    """Return a table with a row for each node: its name, and its attributes."""
    graph, names = _read(section)
    defaults = graph.graph.get("node_default", {})
    return _table(section, [{NODE: names[node], **defaults, **data} for node, data in graph.nodes(data=True)], "nodes")


def edge_table(section: Section) -> Table:
    """Return a table with a row for each edge: its ends, and its attributes. An undirected edge has two rows."""
    graph, names = _read(section)
    defaults = graph.graph.get("edge_default", {})
    edges = list(graph.edges(data=True))
    if not graph.is_directed():
        edges += [(end, start, data) for start, end, data in edges if start != end]
    rows = [{ORIGIN: names[start], DESTINATION: names[end], **defaults, **data} for start, end, data in edges]
    return _table(section, rows, "edges")


def _read(section: Section) -> tuple[Any, dict[str, str]]:
    """Return the graph, and the name of each node: its id, or the attribute that the key `name` gives."""
    import networkx as nx

    path = section.file
    data = read_bytes(path, limits.SCENARIO_BYTES)
    try:
        root = ElementTree.fromstring(data)
        graph = nx.read_graphml(io.BytesIO(data), force_multigraph=True)
    except (ElementTree.ParseError, nx.NetworkXError, LookupError, ValueError, TypeError) as error:
        raise InputError(f"{path}: is not readable GraphML: {quote(error)}.") from None
    # networkx merges what is repeated, and reads only the first graph.
    for node, count in Counter(node.get("id") for node in root.iterfind(".//{*}node")).items():
        if count > 1:
            raise InputError(f"{path}: node {quote(node)} is there {count} times. Keep one.")
    if len(root.findall("{*}graph")) > 1 or len(root.findall(".//{*}edge")) != graph.number_of_edges():
        raise InputError(f"{path}: has several graphs, or edges that share an id. Save one graph, with each edge once.")
    attribute = section.text("name")
    for node, attributes in graph.nodes(data=True):
        if attribute is not None and attribute not in attributes:
            raise InputError(f"{path}: node {quote(node)} has no {quote(attribute)}. {suggest(attribute, attributes)}")
    return graph, {node: str(data[attribute]) if attribute else node for node, data in graph.nodes(data=True)}


def _table(section: Section, rows: list[dict[str, Any]], kind: str) -> Table:
    if not rows:
        raise InputError(f"{section.file}: has no {kind}.")
    table = read_table(pd.DataFrame(rows, dtype=object), section.format)
    return _GraphTable(**vars(dataclasses.replace(table, source=str(section.file)))).where(section.where)
