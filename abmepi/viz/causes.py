"""The figure that shows what chance does: the runs as they came, and then aligned in time."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from abmepi.analysis.comparison.report.tabulation import worst_places
from abmepi.viz.style import DASHES, GREY, ORANGE, VERMILION, FigurePath, as_label, new_figure, people_axis, time_axis

if TYPE_CHECKING:
    from abmepi.analysis import Comparison
    from abmepi.analysis.comparison.causes.trajectories import Trajectories

_MOST_PLACES = 3
_MOST_RUNS = 40


def plot_trajectories(comparison: Comparison, trajectories: Trajectories, path: FigurePath) -> Figure:
    scenario = comparison.ensemble.scenario
    ode, labels = trajectories.ode, worst_places(comparison, _MOST_PLACES)
    worst = scenario.compartments.index(comparison.largest_gaps[labels[0]].compartment)
    shown = worst if ode.infection is None else ode.infection.infectious[0]
    name, runs = as_label(scenario.compartments[shown], 16), trajectories.counts[:_MOST_RUNS, ..., shown]
    died_out = trajectories.died_out[:_MOST_RUNS]
    shape = (2, len(labels)) if len(labels) > 1 else (1, 2)
    with new_figure(max(9.0, 3.8 * shape[1]), 0.8 + 2.8 * shape[0], path) as figure:
        grid = np.reshape(figure.subplots(*shape, sharex=True), (2, -1))
        for (raw, aligned), label in zip(grid.T, labels, strict=True):
            place, where = (
                comparison.ensemble.strata.index(label),
                f"{as_label(label, 20)}: " * (len(scenario.strata) > 1),
            )
            x = time_axis(raw, scenario.time, ode.times, labelled=shape[0] == 1)
            time_axis(aligned, scenario.time, ode.times)
            pace = (x[-1] - x[0]) / ode.times[-1]
            for run, is_lost, delay in zip(runs[..., place], died_out, trajectories.delays[:, place], strict=False):
                raw.plot(x, run, color=GREY if is_lost else ORANGE, linewidth=0.7, alpha=0.9 if is_lost else 0.5)
                if not np.isnan(delay):
                    aligned.plot(x - pace * delay, run, color=ORANGE, linewidth=0.7, alpha=0.5)
            for axes, sample, title in (
                (raw, trajectories.everything, "as they came"),
                (aligned, trajectories.aligned, "aligned"),
            ):
                mean = np.where(sample.is_usable, sample.mean, np.nan)[:, place, shown]
                axes.plot(x, mean, color=VERMILION, linewidth=2.8)
                axes.plot(x, ode.counts[:, place, shown], color="black", linewidth=1.3, linestyle=DASHES)
                axes.set_title(f"{where}{title}" if where else title.capitalize())
                people_axis(axes)
            aligned.set_ylim(raw.get_ylim())
        for axes in grid[: shape[0], 0]:
            axes.set_ylabel(f"People in {name}")
        key = [
            Line2D([], [], color=ORANGE, linewidth=0.9, label=f"The first {len(runs)} runs"),
            *[Line2D([], [], color=GREY, linewidth=0.9, label="Those that died out")] * bool(died_out.any()),
            Line2D([], [], color=VERMILION, linewidth=2.8, label="Mean"),
            Line2D([], [], color="black", linewidth=1.3, linestyle=DASHES, label="ODE"),
        ]
        figure.legend(handles=key, loc="outside lower center", ncols=4)
    return figure
