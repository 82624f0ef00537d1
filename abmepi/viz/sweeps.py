"""The figure of a sweep: a panel for each outcome."""

from __future__ import annotations

import math
from typing import TYPE_CHECKING

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from abmepi.viz.style import BLUE, ORANGE, FigurePath, as_label, new_figure, thousands

if TYPE_CHECKING:
    from abmepi.analysis import Sweep


def plot_sweep(sweep: Sweep, path: FigurePath) -> Figure:
    """Sobol indices as bars, two parameters as a map, and otherwise each parameter's effect as a line."""
    is_map = sweep.indices is None and len(sweep.parameters) == 2
    lines = 1 if sweep.indices is not None or is_map else len(sweep.parameters)
    across = min(len(sweep.outcomes), 4) if lines == 1 else len(sweep.outcomes)
    down = lines * math.ceil(len(sweep.outcomes) / across)
    with new_figure(max(4 * across, 6), 3.1 * down + 0.7, path) as figure:
        for outcome in range(len(sweep.outcomes)):
            for parameter in range(lines):
                axes = figure.add_subplot(down, across, parameter * across + outcome + 1)
                axes.set_title(as_label(sweep.outcomes[outcome]))
                if sweep.indices is not None:
                    _draw_indices(axes, sweep, outcome)
                elif is_map:
                    _draw_map(axes, sweep, outcome)
                else:
                    _draw_effect(axes, sweep, outcome, parameter)
        runs = sweep.values.shape[1]
        source = f"Mean of {runs:,} {'' if sweep.is_exact else 'approximate '}runs" if sweep.engine else "By the ODE"
        if sweep.indices is not None:
            figure.legend(*axes.get_legend_handles_labels(), loc="outside lower center", ncols=2)
            source += ". Sobol indices, with 95% intervals"
        elif lines > 1:
            source += ", averaged over the other parameters, with the middle 90%"
        elif runs > 1 and not is_map:
            source += ", with the middle 90%"
        figure.suptitle(source, x=0.008, ha="left", fontsize=10.5)
    return figure


def _draw_effect(axes: Axes, sweep: Sweep, outcome: int, parameter: int) -> None:
    x = np.unique(sweep.settings[:, parameter])
    samples = np.array([sweep.values[sweep.settings[:, parameter] == value, :, outcome].ravel() for value in x])
    axes.fill_between(x, *np.quantile(samples, [0.05, 0.95], axis=1), color=BLUE, alpha=0.2, linewidth=0)
    axes.plot(x, samples.mean(axis=1), color=BLUE, marker="o" if x.size <= 30 else "", markersize=4)
    axes.set_xlabel(as_label(sweep.parameters[parameter]))
    thousands(axes.yaxis)


def _draw_map(axes: Axes, sweep: Sweep, outcome: int) -> None:
    (x, column), (y, row) = (np.unique(values, return_inverse=True) for values in sweep.settings.T)
    grid = np.empty((y.size, x.size))
    grid[row, column] = sweep.values[..., outcome].mean(axis=1)
    axes.grid(False)
    thousands(axes.figure.colorbar(axes.pcolormesh(x, y, grid, cmap="viridis")).ax.yaxis)
    axes.set(xlabel=as_label(sweep.parameters[0]), ylabel=as_label(sweep.parameters[1]))


def _draw_indices(axes: Axes, sweep: Sweep, outcome: int) -> None:
    assert sweep.indices is not None
    rows, y = sweep.indices[sweep.indices["outcome"] == sweep.outcomes[outcome]], np.arange(len(sweep.parameters))
    for column, label, offset, colour in [
        ("first_order", "Alone", -0.19, BLUE),
        ("total_order", "With interactions", 0.19, ORANGE),
    ]:
        axes.barh(y + offset, rows[column], 0.36, xerr=rows[f"{column}_ci"], color=colour, label=label)
    axes.set_yticks(y, [as_label(name, 18) for name in sweep.parameters])
    axes.set(xlabel="Share of the variance", ylim=(y.size - 0.5, -0.5), xlim=(0, max(1, axes.get_xlim()[1])))
    axes.grid(False, axis="y")
