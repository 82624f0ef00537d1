"""The figure of single runs: as they were simulated, and then aligned in time."""

from collections.abc import Sequence

import numpy as np
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from abmepi.base.arrays import Mask, Vector
from abmepi.scenario import Scenario
from abmepi.viz.style import (
    DASHES,
    GREY,
    ORANGE,
    VERMILION,
    FigurePath,
    as_label,
    label_of,
    new_figure,
    people_axis,
    time_axis,
)

_MOST_RUNS = 40


def plot_trajectories(
    scenario: Scenario,
    compartment: str,
    strata: Sequence[str],
    *,
    times: Vector,
    runs: Vector,
    died_out: Mask,
    delays: Vector,
    ode: Vector,
    means: Sequence[Vector],
    path: FigurePath,
) -> Figure:
    """Draw one compartment in the first runs, with two panels for each of the given strata.

    Args:
        runs: [run, time, stratum], over all the scenario's strata.
        died_out: [run].
        delays: [run, stratum], each outbreak's time after the ODE's. NaN leaves a run out of the aligned panel.
        ode: [time, stratum].
        means: the runs' mean as [time, stratum], before and after alignment.
    """
    runs, died_out = runs[:_MOST_RUNS], died_out[:_MOST_RUNS]
    shape = (2, len(strata)) if len(strata) > 1 else (1, 2)
    with new_figure(max(9.0, 3.8 * shape[1]), 0.8 + 2.8 * shape[0], path) as figure:
        grid = np.reshape(figure.subplots(*shape, sharex=True), (2, -1))
        for (raw, aligned), label in zip(grid.T, strata, strict=True):
            stratum = [*scenario.strata].index(label)
            x = time_axis(raw, scenario.time, times, labelled=shape[0] == 1)
            time_axis(aligned, scenario.time, times)
            x_per_time = (x[-1] - x[0]) / times[-1]
            for run, is_extinct, delay in zip(runs[..., stratum], died_out, delays[:, stratum], strict=False):
                raw.plot(x, run, color=GREY if is_extinct else ORANGE, linewidth=0.7, alpha=0.9 if is_extinct else 0.5)
                if not np.isnan(delay):
                    aligned.plot(x - x_per_time * delay, run, color=ORANGE, linewidth=0.7, alpha=0.5)
            for axes, mean, title in zip((raw, aligned), means, ("as they came", "aligned"), strict=True):
                axes.plot(x, mean[:, stratum], color=VERMILION, linewidth=2.8)
                axes.plot(x, ode[:, stratum], color="black", linewidth=1.3, linestyle=DASHES)
                axes.set_title(f"{as_label(label, 20)}: {title}" if len(scenario.strata) > 1 else title.capitalize())
                people_axis(axes)
            aligned.set_ylim(raw.get_ylim())
        for axes in grid[: shape[0], 0]:
            axes.set_ylabel(
                label_of(scenario, compartment)
                if compartment in scenario.labels
                else f"People in {as_label(compartment, 16)}"
            )
        handles = [
            Line2D([], [], color=ORANGE, linewidth=0.9, label=f"The first {len(runs)} runs"),
            *([Line2D([], [], color=GREY, linewidth=0.9, label="Those that died out")] if died_out.any() else []),
            Line2D([], [], color=VERMILION, linewidth=2.8, label="Mean"),
            Line2D([], [], color="black", linewidth=1.3, linestyle=DASHES, label="ODE"),
        ]
        figure.legend(handles=handles, loc="outside lower center", ncols=4)
    return figure
