"""The places, as cells of a Mesa network."""

import inspect
from collections.abc import Callable, Iterator
from random import Random
from typing import Any

from mesa.discrete_space import Cell, CellCollection, Network

from abmepi.scenario import Scenario


class _Occupants:
    """Replaces a cell's list of agents, in which every departure would take a linear search.

    The registry sets `people` and `count` to read the kernel's lists. Any other agents are kept here.
    """

    def __init__(self) -> None:
        self.people: Callable[[], list[Any]] = list
        self.count: Callable[[], int] = int
        self._others: dict[Any, None] = {}

    def append(self, agent: Any) -> None:
        self._others[agent] = None

    def remove(self, agent: Any) -> None:
        del self._others[agent]

    def copy(self) -> list[Any]:
        return [*self.people(), *self._others]

    def __iter__(self) -> Iterator[Any]:
        return iter(self.copy())

    def __len__(self) -> int:
        return self.count() + len(self._others)


class PlaceCell(Cell):
    """A place. Its name is its `coordinate`."""

    def __init__(self, *args: Any, **kwargs: Any) -> None:
        super().__init__(*args, **kwargs)
        # Mesa keeps references to this, so it is never rebound.
        self._agents = _Occupants()
        self._built_in = {*vars(self), "_built_in", "neighborhood"}

    def own_attributes(self) -> dict[str, Any]:
        """Return the attributes that a user's code has set, and Mesa's `properties`."""
        return {"properties": self.properties} | {
            n: value for n, value in vars(self).items() if n not in self._built_in
        }

    @property
    def is_empty(self) -> bool:
        return not self._agents

    @property
    def empty(self) -> bool:
        """Whether the cell has no agents."""
        return self.is_empty

    @empty.setter
    def empty(self, value: bool) -> None:
        """Mesa sets this as agents come and go. Here it is computed, so the value is ignored."""

    def get_neighborhood(self, radius: int = 1, include_center: bool = False) -> Any:
        """Return the places within `radius` routes. Mesa's own version has a cache that keeps every model alive."""
        if radius < 1:
            raise ValueError("radius must be at least 1")
        reached = {self: None}
        for _ in range(radius):
            reached |= dict.fromkeys(onward for cell in reached for onward in cell.connections.values())
        cells = {cell: cell._agents for cell in reached if include_center or cell is not self}
        return CellCollection(cells, random=self.random)

    def _clear_cache(self) -> None:
        self.__dict__.pop("neighborhood", None)

    def __repr__(self) -> str:
        return f"<{self.coordinate}: {len(self._agents)} agents>"


def build_network(scenario: Scenario, random: Random) -> Any:
    """Return a Mesa `Network` with a `PlaceCell` for each place, joined by the scenario's routes."""
    options: dict[str, Any] = {}
    if "layout" in inspect.signature(Network).parameters:
        # Mesa 3.5 would otherwise compute an unseeded layout.
        options["layout"] = {label: place.position for label, place in scenario.places.items() if place.position}
    return Network(scenario.graph, random=random, cell_klass=PlaceCell, **options)


def reconnect(network: Any, scenario: Scenario) -> None:
    """Give a network another scenario's routes. It keeps its cells, since a user's code may hold them."""
    network.G = scenario.graph
    for label, cell in network._cells.items():
        cell.connections.clear()
        for onward in network.G.neighbors(label):
            cell.connect(network[onward], onward)
        cell._clear_cache()
