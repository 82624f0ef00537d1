"""The figure of a comparison."""

from __future__ import annotations

import textwrap
from typing import TYPE_CHECKING

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch

from abmepi.analysis.comparison.report.tabulation import strata_noun, worst_places
from abmepi.viz.places import draw_maps, draw_total
from abmepi.viz.style import DASHES, GREY, FigurePath, as_label, colours, darker, new_figure, people_axis, time_axis

if TYPE_CHECKING:
    from abmepi.analysis import Comparison

_MOST_PLACES = 4
_MOST_COMPARTMENTS = 11
_TOLERANCE_FILL = "#ececec"


def plot_comparison(comparison: Comparison, path: FigurePath) -> Figure:
    ensemble = comparison.ensemble
    badness = np.abs(comparison.gap) / comparison.allowed
    places = sorted(map(ensemble.strata.index, worst_places(comparison, _MOST_PLACES)))
    shown = _worst(badness.max(axis=(0, 1)), _MOST_COMPARTMENTS)
    names = [ensemble.scenario.compartments[compartment] for compartment in shown]
    palette = dict(zip(shown, colours(names).values(), strict=True))
    width = max(8.0, 3.8 * len(places))

    is_many = len(places) < len(ensemble.strata)
    with new_figure(width, 6.6 + 4 * is_many, path) as figure:
        overview, details = figure.subfigures(2, height_ratios=[4, 6]) if is_many else (figure, figure)  # type: ignore[misc]
        if is_many and len(ensemble.places) > 1:
            total, *maps = overview.subplots(1, 3)
            draw_total(total, comparison, palette)
            draw_maps(maps[0], maps[1], comparison)
        elif is_many:
            draw_total(overview.subplots(), comparison, palette)
        grid = details.subplots(2, len(places), sharex=True, squeeze=False, height_ratios=[3, 2])
        for (curves, gaps), place in zip(grid.T, places, strict=True):
            _draw_curves(curves, comparison, place, palette)
            _draw_gaps(gaps, comparison, place, palette)
        reach = max(abs(limit) for axes in grid[1] for limit in axes.get_ylim())
        for axes in grid[1]:
            axes.set_ylim(-reach, reach)
        grid[0, 0].set_ylabel("People")
        grid[1, 0].set_ylabel("Mean − ODE\n(% of the curve's peak)")
        details.align_ylabels(grid[:, 0])

        heading = f"{comparison.verdict.capitalize()}. {comparison.explanation}"
        if is_many:
            heading += (
                f" Below are the worst {len(places)} of {len(ensemble.strata):,} {strata_noun(ensemble.scenario)}."
            )
        if len(shown) < len(ensemble.scenario.compartments):
            heading += f" These are the worst {len(shown)} compartments."
        figure.suptitle(textwrap.fill(heading, int(width * 12.5)), x=0.008, ha="left", fontsize=10.5)
        key = [
            Line2D([], [], color=GREY, linewidth=2, label="Mean of runs"),
            Line2D([], [], color="black", linewidth=1, linestyle=DASHES, label="ODE"),
            Patch(color=GREY, alpha=0.3, linewidth=0, label="Above: middle 90% of runs. Below: 95% band"),
            Patch(facecolor=_TOLERANCE_FILL, edgecolor=GREY, linestyle=":", label="Tolerance"),
        ]
        figure.legend(handles=key, loc="outside lower center", ncols=4, columnspacing=1.4)
        lines = [Line2D([], [], color=colour, linewidth=3) for colour in palette.values()]
        grid[0, -1].legend(
            lines, [as_label(name, 16) for name in names], loc="upper left", bbox_to_anchor=(1, 1), handlelength=1
        )
    return figure


def _worst(badness: np.ndarray, most: int) -> list[int]:
    return sorted(np.argsort(-badness, kind="stable")[:most].tolist())


def _draw_curves(axes: Axes, comparison: Comparison, place: int, palette: dict[int, str]) -> None:
    ensemble, time = comparison.ensemble, comparison.ensemble.scenario.time
    x = time_axis(axes, time, comparison.times, labelled=False)
    every_x = time_axis(axes, time, ensemble.times, labelled=False)
    for compartment, colour in palette.items():
        low, high = (ensemble.quantile(q, np.s_[:, place, compartment]) for q in (0.05, 0.95))
        axes.fill_between(every_x, low, high, color=colour, alpha=0.17, linewidth=0)
        axes.plot(x, comparison.mean[:, place, compartment], color=colour, linewidth=2.6, alpha=0.85)
        axes.plot(x, comparison.ode[:, place, compartment], color=darker(colour), linewidth=1.1, linestyle=DASHES)
    people_axis(axes)
    # In a country, the susceptible would flatten every other curve.
    lowest, highest = comparison.ode[:, place].min(axis=0), comparison.ode[:, place].max(axis=0)
    giant = int(highest.argmax())
    if 0 < 20 * np.delete(highest, giant).max(initial=0) < lowest[giant]:
        top = max(ensemble.quantile(0.95, np.s_[:, place, c]).max() for c in palette if c != giant)
        axes.set_ylim(0, 1.15 * max(top, np.delete(highest, giant).max()))
        off_scale = f"{as_label(ensemble.scenario.compartments[giant], 16)} is off the scale"
        axes.text(0.02, 0.97, off_scale, transform=axes.transAxes, va="top", color=GREY)
    if ensemble.strata != ("all",):
        label = ensemble.strata[place]
        axes.set_title(f"{as_label(label, 24)}: {comparison.largest_gaps[label].verdict}")


def _draw_gaps(axes: Axes, comparison: Comparison, place: int, palette: dict[int, str]) -> None:
    x = time_axis(axes, comparison.ensemble.scenario.time, comparison.times)
    tolerance = 100 * comparison.tolerance
    axes.grid(False)
    axes.axhspan(-tolerance, tolerance, color=_TOLERANCE_FILL, zorder=0)
    for edge in (-tolerance, tolerance):
        axes.axhline(edge, color=GREY, linewidth=1, linestyle=":")
    for compartment, colour in palette.items():
        # Where the tolerance is one person, the peak counts as the one that would give that.
        percent = tolerance / comparison.allowed[0, place, compartment]
        gap, half_width = (percent * a[:, place, compartment] for a in (comparison.gap, comparison.half_width))
        axes.fill_between(x, gap - half_width, gap + half_width, color=colour, alpha=0.18, linewidth=0)
        axes.plot(x, gap, color=colour, linewidth=1.2)
