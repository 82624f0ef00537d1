"""Places and routes as a networkx graph, and back."""

from __future__ import annotations

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

from abmepi.base.errors import InputError, quote
from abmepi.scenario.routes import Routes
from abmepi.scenario.schema import Place, to_plain

if TYPE_CHECKING:
    import networkx as nx

_PLACE_KEYS = ("initial", "parameters", "position", "shares")


def to_graph(places: Mapping[str, Place], routes: Routes) -> nx.DiGraph[str]:
    """Return a directed graph whose nodes carry the places' keys, and whose edges carry the routes' `rate`."""
    import networkx as nx

    graph: nx.DiGraph[str] = nx.DiGraph()
    graph.add_nodes_from((label, to_plain(place)) for label, place in places.items())
    graph.add_edges_from((route.origin, route.destination, {"rate": route.rate}) for route in routes)
    return graph


def from_graph(graph: nx.Graph[Any]) -> tuple[dict[str, Any], list[dict[str, Any]]]:
    """Return the values of the keys `places` and `travel.routes`. An undirected edge is a route in each direction."""
    places: dict[str, Any] = {}
    for node, attributes in graph.nodes(data=True):
        if str(node) in places:
            raise InputError(f"graph: two nodes are both called {quote(node)}. Rename one.")
        places[str(node)] = {key: attributes[key] for key in _PLACE_KEYS if key in attributes}
    if not any("initial" in place for place in places.values()):
        raise InputError('graph: no node has people. Add them as graph.add_node("Town", initial={"S": 1000}).')
    routes = []
    for origin, destination, attributes in graph.to_directed(as_view=True).edges(data=True):
        if "rate" not in attributes:
            raise InputError(
                f'graph: the edge from {quote(origin)} to {quote(destination)} has no "rate". '
                "Give it the journeys per person and unit time."
            )
        routes.append({"from": str(origin), "to": str(destination), "rate": attributes["rate"]})
    return places, routes
