"""The figure of a sweep: a panel for each outcome."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from abmepi.base.arrays import Vector
from abmepi.viz.style import BLUE, ORANGE, FigurePath, add_heading, as_label, middle_90, new_figure, thousands


def plot_sweep(
    parameters: Sequence[str],
    outcomes: Sequence[str],
    settings: Vector,
    values: Vector,
    indices: Any,
    *,
    is_ode: bool,
    is_exact: bool,
    path: FigurePath,
) -> Figure:
    """Draw Sobol indices as bars, two parameters as a heat map, and otherwise each parameter's effect as a line.

    Args:
        settings: [setting, parameter].
        values: [setting, run, outcome].
        indices: the DataFrame of Sobol indices, or None.
    """
    is_map = indices is None and len(parameters) == 2
    rows = 1 if indices is not None or is_map else len(parameters)
    across = min(len(outcomes), 4) if rows == 1 else len(outcomes)
    down = rows * math.ceil(len(outcomes) / across)
    with new_figure(max(4 * across, 6), 3.1 * down + 0.7, path) as figure:
        for outcome, row in np.ndindex(len(outcomes), rows):
            axes = figure.add_subplot(down, across, row * across + outcome + 1, title=as_label(outcomes[outcome]))
            if indices is not None:
                _draw_indices(axes, parameters, indices[indices["outcome"] == outcomes[outcome]])
            elif is_map:
                _draw_heat_map(axes, parameters, settings, values[..., outcome])
            else:
                _draw_effect(axes, parameters[row], settings[:, row], values[..., outcome])
        runs = values.shape[1]
        heading = "By the ODE" if is_ode else f"Mean of {runs:,} {'' if is_exact else 'approximate '}runs"
        if indices is not None:
            figure.legend(*axes.get_legend_handles_labels(), loc="outside lower center", ncols=2)
            heading += ". Sobol indices, with 95% intervals"
        elif rows > 1:
            heading += ", averaged over the other parameters, with the middle 90%"
        elif runs > 1 and not is_map:
            heading += ", with the middle 90%"
        add_heading(figure, heading, len(heading))
    return figure


def _draw_effect(axes: Axes, parameter: str, settings: Vector, values: Vector) -> None:
    x = np.unique(settings)
    samples = np.array([values[settings == value].ravel() for value in x])
    axes.fill_between(x, *middle_90(samples.T), color=BLUE, alpha=0.2, linewidth=0)
    axes.plot(x, samples.mean(axis=1), color=BLUE, marker="o" if x.size <= 30 else "", markersize=4)
    axes.set_xlabel(as_label(parameter))
    thousands(axes.yaxis)


def _draw_heat_map(axes: Axes, parameters: Sequence[str], settings: Vector, values: Vector) -> None:
    (x, column), (y, row) = (np.unique(each, return_inverse=True) for each in settings.T)
    grid = np.empty((y.size, x.size))
    grid[row, column] = values.mean(axis=1)
    axes.grid(False)
    thousands(axes.figure.colorbar(axes.pcolormesh(x, y, grid, cmap="viridis")).ax.yaxis)
    axes.set(xlabel=as_label(parameters[0]), ylabel=as_label(parameters[1]))


def _draw_indices(axes: Axes, parameters: Sequence[str], indices: Any) -> None:
    y = np.arange(len(parameters))
    for column, label, offset, colour in [
        ("first_order", "Alone", -0.19, BLUE),
        ("total_order", "With interactions", 0.19, ORANGE),
    ]:
        axes.barh(y + offset, indices[column], 0.36, xerr=indices[f"{column}_ci"], color=colour, label=label)
    axes.set_yticks(y, [as_label(name, 18) for name in parameters])
    axes.set(xlabel="Share of the variance", ylim=(y.size - 0.5, -0.5), xlim=(0, max(1, axes.get_xlim()[1])))
    axes.grid(False, axis="y")
