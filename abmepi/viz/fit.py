"""The figure of a fit: a panel for each series."""

from __future__ import annotations

import math
import textwrap
from typing import TYPE_CHECKING

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from abmepi.analysis.theory.reproduction import reproduction_over_time
from abmepi.viz.reproduction import plot_reproduction
from abmepi.viz.style import BLUE, ORANGE, PURPLE, FigurePath, as_label, new_figure, thousands, time_axis

if TYPE_CHECKING:
    from abmepi.fitting import Fit
    from abmepi.fitting.observations.observed import Observed

_MOST_PANELS = 9


def plot_fit(fit: Fit, path: FigurePath) -> Figure:
    shown, (times, r_t, _) = fit.observed[:_MOST_PANELS], reproduction_over_time(fit.solution)
    across = len(shown) if len(shown) <= 2 else 2 if len(shown) == 4 else 3
    down, width = math.ceil(len(shown) / across), max(8.5, 5.2 * across)
    end = max([series.times[-1] for series in fit.observed] + [each.times[-1] for each in fit.forecasts.values()])
    is_shown = times <= times[min(np.searchsorted(times, end), times.size - 1)]
    with new_figure(width, 1.2 + 3.5 * down, path) as figure:
        for index, series in enumerate(shown):
            axes = figure.add_subplot(down, across, index + 1)
            _draw(axes, fit, series)
            if not np.isnan(r_t[is_shown]).all():
                second = axes.twinx()
                plot_reproduction(fit.scenario.time, times[is_shown], r_t[is_shown], None, second)
                if len(fit.scenario.strata) > 1:
                    second.set_ylabel("R(t) of the whole scenario")
                second.grid(False)
                second.spines["right"].set(visible=True, color=PURPLE)
                second.tick_params(axis="y", colors=PURPLE)
                second.yaxis.label.set_color(PURPLE)
            time_axis(axes, fit.scenario.time, np.array([0, 1.01 * end]))
        estimates = ", ".join(f"{as_label(name)} = {each.value:.4g}" for name, each in [*fit.estimates.items()][:12])
        more = f". These are the first {len(shown)} of {len(fit.observed)} series" * (len(shown) < len(fit.observed))
        figure.suptitle(
            textwrap.fill(f"Fit with {fit.noise} noise: {estimates}{more}", int(width * 12)),
            x=0.008,
            ha="left",
            fontsize=10.5,
        )
        key = {
            label: line for axes in figure.axes for line, label in zip(*axes.get_legend_handles_labels(), strict=True)
        }
        figure.legend(key.values(), key.keys(), loc="outside lower center", ncols=len(key), columnspacing=1.2)
    return figure


def _draw(axes: Axes, fit: Fit, series: Observed) -> None:
    size = 4.5 if series.times.size < 60 else 2.5
    x = time_axis(axes, fit.scenario.time, series.times)
    axes.plot(x, series.values, "o", color="black", markersize=size, label="Data")
    axes.plot(x, fit.fitted[series.label], color=BLUE, linewidth=2, label="Fit")
    if forecast := fit.forecasts.get(series.label):
        x = time_axis(axes, fit.scenario.time, forecast.times)
        axes.plot(x, forecast.quantile(0.5), color=ORANGE, linewidth=2, marker="_" * (x.size == 1), label="Forecast")
        for q, label in ((0.05, "Its middle 50% and 90%"), (0.25, None)):
            axes.fill_between(
                x,
                forecast.quantile(q),
                forecast.quantile(1 - q),
                color=ORANGE,
                alpha=0.22,
                linewidth=2 * (x.size == 1),
                label=label,
            )
        if forecast.score:
            axes.plot(x, forecast.seen, "o", color="black", fillstyle="none", markersize=size + 0.5, label="Held back")
    thousands(axes.yaxis)
    axes.set_ylim(bottom=min(0, 1.1 * series.values.min()))
    axes.set_title(
        f"{as_label(series.label, 30)}: {'change in ' * bool(series.difference_sign)}{as_label(series.what)}"
    )
    axes.set_ylabel("Count")
