"""The figure of a fit: a panel for each series of data."""

import math
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from abmepi.base.arrays import Vector
from abmepi.scenario import Scenario
from abmepi.scenario.schema import Time
from abmepi.viz.protocols import Forecast
from abmepi.viz.reproduction import plot_reproduction
from abmepi.viz.style import BLUE, ORANGE, PURPLE, FigurePath, add_heading, as_label, new_figure, thousands, time_axis

_MOST_PANELS = 9
_MOST_ESTIMATES = 12


class FittedSeries(NamedTuple):
    """One series of data, with the model's fitted values at the same times."""

    title: str
    times: Vector
    data: Vector
    fitted: Vector
    forecast: Forecast | None


def plot_fit(
    scenario: Scenario,
    series: Sequence[FittedSeries],
    *,
    estimates: Mapping[str, float],
    noise: str,
    times: Vector,
    r_t: Vector,
    path: FigurePath,
) -> Figure:
    """Draw the first few series with their fits and forecasts, and R(t) at `times` on a second axis."""
    shown = series[:_MOST_PANELS]
    across = len(shown) if len(shown) <= 2 else 2 if len(shown) == 4 else 3
    down, width = math.ceil(len(shown) / across), max(8.5, 5.2 * across)
    end = max(part.times[-1] for each in series for part in (each, each.forecast) if part is not None)
    is_shown = times <= times[min(np.searchsorted(times, end), times.size - 1)]
    with new_figure(width, 1.2 + 3.5 * down, path) as figure:
        for index, each in enumerate(shown):
            axes = figure.add_subplot(down, across, index + 1)
            _draw_series(axes, scenario.time, each)
            if not np.isnan(r_t[is_shown]).all():
                second = axes.twinx()
                plot_reproduction(scenario.time, times[is_shown], r_t[is_shown], None, second)
                if len(scenario.strata) > 1:
                    second.set_ylabel("R(t) of the whole scenario")
                second.grid(False)
                second.spines["right"].set(visible=True, color=PURPLE)
                second.tick_params(axis="y", colors=PURPLE)
                second.yaxis.label.set_color(PURPLE)
            time_axis(axes, scenario.time, np.array([0, 1.01 * end]))
        listed = ", ".join(f"{as_label(name)} = {value:.4g}" for name, value in [*estimates.items()][:_MOST_ESTIMATES])
        more = f". These are the first {len(shown)} of {len(series)} series" if len(shown) < len(series) else ""
        add_heading(figure, f"Fit with {noise} noise: {listed}{more}", int(width * 12))
        handles = {
            label: line for axes in figure.axes for line, label in zip(*axes.get_legend_handles_labels(), strict=True)
        }
        figure.legend(handles.values(), handles, loc="outside lower center", ncols=len(handles), columnspacing=1.2)
    return figure


def _draw_series(axes: Axes, time: Time, series: FittedSeries) -> None:
    size = 4.5 if series.times.size < 60 else 2.5
    x = time_axis(axes, time, series.times)
    axes.plot(x, series.data, "o", color="black", markersize=size, label="Data")
    axes.plot(x, series.fitted, color=BLUE, linewidth=2, label="Fit")
    if forecast := series.forecast:
        x = time_axis(axes, time, forecast.times)
        marker, edge = ("_", 2) if x.size == 1 else ("", 0)  # a single point makes no line, and no area
        axes.plot(x, forecast.quantile(0.5), color=ORANGE, linewidth=2, marker=marker, label="Forecast")
        for q, label in ((0.05, "Its middle 50% and 90%"), (0.25, None)):
            axes.fill_between(
                x, forecast.quantile(q), forecast.quantile(1 - q), color=ORANGE, alpha=0.22, linewidth=edge, label=label
            )
        if not np.isnan(forecast.seen).all():
            axes.plot(x, forecast.seen, "o", color="black", fillstyle="none", markersize=size + 0.5, label="Held back")
    thousands(axes.yaxis)
    axes.set(title=series.title, ylabel="Count", ylim=(min(0, 1.1 * series.data.min()), None))
