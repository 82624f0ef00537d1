"""Figures without a time axis: phase planes and cobweb plots."""

from collections.abc import Callable

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from abmepi.viz.protocols import Result
from abmepi.viz.style import BLUE, GREY, VERMILION, FigurePath, as_label, canvas, label_of, thousands


def plot_phase_plane(
    *results: Result,
    x: str,
    y: str,
    place: str | None = None,
    runs: int = 3,
    path: FigurePath = None,
    axes: Axes | None = None,
) -> Figure:
    """Draw y against x: each solution's path, with the first `runs` of each ensemble over it.

    A dot marks where a path starts. Without a `place`, the places are summed.
    """
    with canvas(5.4, 4.6, path, axes) as (figure, panel):
        handles = {}
        for result in results:
            xs, ys = result.series(x, place), result.series(y, place)
            if xs.ndim == 1:
                handles["ODE"] = Line2D([], [], color="black")
                panel.plot(xs, ys, color="black", linewidth=1.4, marker="o", markevery=[0], markersize=4)
            else:
                handles["Runs"] = Line2D([], [], color=VERMILION, linewidth=1)
                panel.plot(xs[:runs].T, ys[:runs].T, color=VERMILION, linewidth=0.7, alpha=0.6, zorder=3)
        panel.set(xlabel=label_of(results[0].scenario, x), ylabel=label_of(results[0].scenario, y))
        thousands(panel.xaxis, panel.yaxis)
        if "Runs" in handles:
            panel.legend(handles.values(), handles, loc="upper right")
    return figure


def plot_cobweb(
    step: Callable[[float], float],
    start: float,
    *,
    steps: int = 50,
    name: str = "x",
    path: FigurePath = None,
    axes: Axes | None = None,
) -> Figure:
    """Draw the map x → step(x) with the diagonal, and the staircase of its iterates from `start`."""
    orbit = [float(start)]
    for _ in range(steps):
        orbit.append(float(step(orbit[-1])))
    if not np.isfinite(orbit).all():
        raise ValueError(f"the iterates from {start:g} do not stay finite for {steps} steps")
    grid = np.linspace(min(0, 1.1 * min(orbit)), max(0, 1.1 * max(orbit)), 400)
    corners = np.repeat(orbit, 2)
    with canvas(4.8, 4.6, path, axes) as (figure, panel):
        panel.plot(grid, grid, color=GREY, linewidth=0.9, label="No change")
        panel.plot(grid, [step(value) for value in grid], color=BLUE, label="The map")
        panel.plot(corners[:-1], corners[1:], color=VERMILION, linewidth=0.9, label="Iterates")
        panel.set(xlabel=f"{as_label(name)} now", ylabel=f"{as_label(name)} one step later")
        thousands(panel.xaxis, panel.yaxis)
        panel.legend()
    return figure
