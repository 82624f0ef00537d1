"""Many places at a glance: their total, and maps of the gap and of the day of arrival."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import Normalize

from abmepi.base.arrays import Vector
from abmepi.scenario import Scenario
from abmepi.scenario.routes import Links, Routes
from abmepi.viz.style import DASHES, as_label, darker, people_axis, thousands, time_axis

if TYPE_CHECKING:
    from abmepi.analysis import Comparison

_MOST_NAMED = 12  # places
_MOST_LAID_OUT = 499  # places; beyond that a spring layout is slow


def draw_total(axes: Axes, comparison: Comparison, palette: dict[int, str]) -> None:
    x = time_axis(axes, comparison.ensemble.scenario.time, comparison.times)
    for compartment, colour in palette.items():
        axes.plot(x, comparison.mean[..., compartment].sum(axis=1), color=colour, linewidth=2.6, alpha=0.85)
        axes.plot(
            x, comparison.ode[..., compartment].sum(axis=1), color=darker(colour), linewidth=1.1, linestyle=DASHES
        )
    people_axis(axes)
    axes.set(title="Everyone together", ylabel="People")


def draw_maps(by_gap: Axes, by_arrival: Axes, comparison: Comparison) -> None:
    scenario = comparison.ensemble.scenario
    points, places = _points(scenario), len(scenario.places)
    people = comparison.ode[0].reshape(places, -1).sum(axis=1)
    gaps = (
        100
        * comparison.tolerance
        * (np.abs(comparison.gap) / comparison.allowed).max(axis=(0, 2)).reshape(places, -1).max(axis=1)
    )
    _draw_map(
        by_gap, scenario, points, people, gaps, "YlOrRd", Normalize(0, max(gaps.max(), 100 * comparison.tolerance))
    )
    by_gap.set_title("Largest gap (% of its curve's peak)")
    arrivals = {outcome.place: outcome.mean for outcome in reversed(comparison.outcomes) if outcome.name == "arrival"}
    if not arrivals:
        by_arrival.set_axis_off()
        return
    days = np.array([arrivals.get(place, 0) for place in scenario.places], dtype=float)
    _draw_map(by_arrival, scenario, points, people, days, "viridis", Normalize(0, np.nanmax(np.append(days, 1e-9))))
    by_arrival.set_title(
        f"Mean {as_label(scenario.time.unit, 12)} of arrival" + " (hollow: never)" * bool(np.isnan(days).any())
    )


def _draw_map(
    axes: Axes, scenario: Scenario, points: Vector, people: Vector, values: Vector, colours: str, scale: Normalize
) -> None:
    sizes = np.clip(9000 * people / (people.sum() or 1), 7, 500)
    order = np.argsort(-sizes)
    axes.scatter(
        points[order, 0], points[order, 1], s=sizes[order], facecolors="none", edgecolors="#777", linewidths=0.5
    )
    dots = axes.scatter(
        points[order, 0],
        points[order, 1],
        s=sizes[order],
        c=values[order],
        cmap=colours,
        norm=scale,
        edgecolors="#777",
        linewidths=0.4,
    )
    for name, point, size in zip(scenario.places, points, sizes, strict=True) if len(points) <= _MOST_NAMED else ():
        above = (0, np.sqrt(size) / 2 + 2)
        axes.annotate(as_label(name, 14), point, above, textcoords="offset points", ha="center", fontsize=8.5)
    thousands(axes.figure.colorbar(dots, ax=axes, shrink=0.85).ax.yaxis)
    axes.set_aspect("equal", "datalim")
    axes.margins(0.16 if len(points) <= _MOST_NAMED else 0.08)
    axes.set_axis_off()


def _points(scenario: Scenario) -> Vector:
    """At their positions, or else in a seeded layout of the busiest routes."""
    if all(place.position for place in scenario.places.values()):
        longitude, latitude = np.array([place.position for place in scenario.places.values()], dtype=float).T
        return np.column_stack([longitude * np.cos(np.radians(latitude.mean())), latitude])
    return spring_layout(scenario)


def spring_layout(scenario: Scenario) -> Vector:
    import networkx as nx

    graph: nx.Graph[str] = nx.empty_graph(scenario.places)
    tables: list[Links[Any]] = [scenario.travel.routes, scenario.commuting.routes if scenario.commuting else Routes()]
    for routes in tables:
        amounts = np.array([0 if isinstance(amount, str) else amount for amount in routes.amounts], float)
        kept: dict[str, int] = dict.fromkeys(scenario.places, 0)
        for index in np.argsort(-amounts, kind="stable").tolist():
            kept[routes.origins[index]] += 1
            if kept[routes.origins[index]] <= 4:
                graph.add_edge(routes.origins[index], routes.destinations[index])
    if len(graph) > _MOST_LAID_OUT:
        return np.column_stack(np.divmod(np.arange(len(graph)), np.ceil(np.sqrt(len(graph)))))
    layout = nx.spring_layout(graph, seed=0, iterations=150)
    return np.array([layout[label] for label in scenario.places], dtype=float)
