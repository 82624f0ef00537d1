"""Maps of a scenario's places, and where to put places that have no position."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import Normalize

from abmepi.base.arrays import Vector
from abmepi.scenario import Scenario
from abmepi.scenario.routes import Links, Routes
from abmepi.viz.style import as_label, thousands

_MOST_NAMED = 12  # places
_MOST_LAID_OUT = 499  # places; beyond that a spring layout is slow


def draw_maps(
    by_gap: Axes,
    by_arrival: Axes,
    scenario: Scenario,
    initial: Vector,
    tolerance: float,
    relative_gaps: Vector,
    arrivals: Mapping[str | None, float | None],
) -> None:
    """Draw two maps: each place's largest gap, and its mean time of arrival.

    Args:
        initial: [stratum, compartment], the counts that set the size of each place's dot.
        tolerance: in percent of a curve's peak.
        relative_gaps: [stratum, compartment], each curve's largest gap as a multiple of its tolerance.
    """
    points = (
        positions(scenario) if all(place.position for place in scenario.places.values()) else spring_layout(scenario)
    )
    people = initial.reshape(len(points), -1).sum(axis=1)
    gaps = tolerance * relative_gaps.reshape(len(points), -1).max(axis=1)
    _draw_map(by_gap, scenario, points, people, gaps, "YlOrRd", max(gaps.max(), tolerance))
    by_gap.set_title("Largest gap (% of its curve's peak)")
    if not arrivals:
        by_arrival.set_axis_off()
        return
    days = np.array([arrivals.get(place, 0) for place in scenario.places], dtype=float)
    _draw_map(by_arrival, scenario, points, people, days, "viridis", np.nanmax(np.append(days, 1e-9)))
    by_arrival.set_title(
        f"Mean {as_label(scenario.time.unit, 12)} of arrival{' (hollow: never)' if np.isnan(days).any() else ''}"
    )


def _draw_map(
    axes: Axes, scenario: Scenario, points: Vector, people: Vector, values: Vector, colour_map: str, highest: float
) -> None:
    sizes = np.clip(9000 * people / (people.sum() or 1), 7, 500)
    order = np.argsort(-sizes)  # so that small dots lie on top of large ones
    x, y = points[order].T
    axes.scatter(x, y, sizes[order], facecolors="none", edgecolors="#777", linewidths=0.5)  # all that shows of a NaN
    dots = axes.scatter(
        x,
        y,
        sizes[order],
        values[order],
        cmap=colour_map,
        norm=Normalize(0, highest),
        edgecolors="#777",
        linewidths=0.4,
    )
    if len(points) <= _MOST_NAMED:
        for name, point, offset in zip(scenario.places, points, np.sqrt(sizes) / 2 + 2, strict=True):
            axes.annotate(as_label(name, 14), point, (0, offset), textcoords="offset points", ha="center", fontsize=8.5)
    thousands(axes.figure.colorbar(dots, ax=axes, shrink=0.85).ax.yaxis)
    axes.set_aspect("equal", "datalim")
    axes.margins(0.16 if len(points) <= _MOST_NAMED else 0.08)
    axes.set_axis_off()


def positions(scenario: Scenario) -> Vector:
    """Return the places as [place, (east, north)] in an equirectangular projection."""
    longitude, latitude = np.array([place.position for place in scenario.places.values()], dtype=float).T
    return np.column_stack([longitude * np.cos(np.radians(latitude.mean())), latitude])


def spring_layout(scenario: Scenario) -> Vector:
    """Return [place, (x, y)] from a seeded spring layout of each place's busiest routes, or a grid if too many."""
    import networkx as nx

    graph: nx.Graph[str] = nx.empty_graph(scenario.places)
    tables: list[Links[Any]] = [scenario.travel.routes, scenario.commuting.routes if scenario.commuting else Routes()]
    for routes in tables:
        amounts = np.array([0 if isinstance(amount, str) else amount for amount in routes.amounts], float)
        seen = dict.fromkeys(scenario.places, 0)
        for index in np.argsort(-amounts, kind="stable").tolist():
            seen[routes.origins[index]] += 1
            if seen[routes.origins[index]] <= 4:
                graph.add_edge(routes.origins[index], routes.destinations[index])
    if len(graph) > _MOST_LAID_OUT:
        return np.column_stack(np.divmod(np.arange(len(graph)), np.ceil(np.sqrt(len(graph)))))
    layout = nx.spring_layout(graph, seed=0, iterations=150)
    return np.array([layout[label] for label in scenario.places], dtype=float)
