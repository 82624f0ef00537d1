"""The figure of a comparison: the runs' mean over the ODE, and the gap between them."""

from collections.abc import Mapping, Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch

from abmepi.base.arrays import Vector
from abmepi.scenario import Scenario
from abmepi.viz.places import draw_maps
from abmepi.viz.protocols import Gaps
from abmepi.viz.style import (
    DASHES,
    GREY,
    FigurePath,
    add_heading,
    as_label,
    colours,
    darker,
    label_of,
    new_figure,
    people_axis,
    time_axis,
)

_MOST_COMPARTMENTS = 11
_TOLERANCE_FILL = "#ececec"


def plot_comparison(
    gaps: Gaps,
    scenario: Scenario,
    *,
    heading: str,
    verdicts: Mapping[str, str],
    band_times: Vector,
    bands: Sequence[Vector],
    arrivals: Mapping[str | None, float | None],
    path: FigurePath,
) -> Figure:
    """Draw some strata's curves with their gaps below. If other strata are left out, an overview goes on top.

    Args:
        verdicts: those of the strata to draw, by label.
        bands: for each of those strata, the middle 90% of the runs at `band_times`, as [2, time, compartment].
        arrivals: by place, the mean time at which the infection arrives, or None if it never does.
    """
    relative_gaps = (np.abs(gaps.gap) / gaps.allowed).max(axis=0)
    shown = sorted(np.argsort(-relative_gaps.max(axis=0), kind="stable")[:_MOST_COMPARTMENTS].tolist())
    names = [scenario.compartments[compartment] for compartment in shown]
    palette = dict(zip(shown, colours(names).values(), strict=True))
    width, has_overview = max(8.0, 3.8 * len(verdicts)), len(verdicts) < len(scenario.strata)
    if len(shown) < len(scenario.compartments):
        heading += f" These are the worst {len(shown)} compartments."

    with new_figure(width, 10.6 if has_overview else 6.6, path) as figure:
        overview, details = figure.subfigures(2, height_ratios=[4, 6]) if has_overview else (figure, figure)  # type: ignore[misc]
        if has_overview:
            total, *maps = overview.subplots(1, 3 if len(scenario.places) > 1 else 1, squeeze=False)[0]
            x = time_axis(total, scenario.time, gaps.times)
            for compartment, colour in palette.items():
                mean, ode = (counts[..., compartment].sum(axis=1) for counts in (gaps.mean, gaps.ode))
                _draw_mean_and_ode(total, x, mean, ode, colour)
            people_axis(total)
            total.set(title="Everyone together", ylabel="People")
            if maps:
                draw_maps(maps[0], maps[1], scenario, gaps.ode[0], 100 * gaps.tolerance, relative_gaps, arrivals)
        grid = details.subplots(2, len(verdicts), sharex=True, squeeze=False, height_ratios=[3, 2])
        for (above, below), label, band in zip(grid.T, verdicts, bands, strict=True):
            stratum = [*scenario.strata].index(label)
            _draw_curves(above, gaps, scenario, stratum, palette, band_times, band)
            _draw_gaps(below, time_axis(below, scenario.time, gaps.times), gaps, stratum, palette)
            if [*scenario.strata] != ["all"]:
                above.set_title(f"{as_label(label, 24)}: {verdicts[label]}")
        largest = max(abs(limit) for axes in grid[1] for limit in axes.get_ylim())
        for axes in grid[1]:
            axes.set_ylim(-largest, largest)
        grid[0, 0].set_ylabel("People")
        grid[1, 0].set_ylabel("Mean − ODE\n(% of the curve's peak)")
        details.align_ylabels(grid[:, 0])

        add_heading(figure, heading, int(width * 12.5))
        handles = [
            Line2D([], [], color=GREY, linewidth=2, label="Mean of runs"),
            Line2D([], [], color="black", linewidth=1, linestyle=DASHES, label="ODE"),
            Patch(color=GREY, alpha=0.3, linewidth=0, label="Above: middle 90% of runs. Below: 95% band"),
            Patch(facecolor=_TOLERANCE_FILL, edgecolor=GREY, linestyle=":", label="Tolerance"),
        ]
        figure.legend(handles=handles, loc="outside lower center", ncols=4, columnspacing=1.4)
        lines = [Line2D([], [], color=colour, linewidth=3) for colour in palette.values()]
        grid[0, -1].legend(
            lines, [label_of(scenario, name) for name in names], loc="upper left", bbox_to_anchor=(1, 1), handlelength=1
        )
    return figure


def _draw_mean_and_ode(axes: Axes, x: Vector, mean: Vector, ode: Vector, colour: str) -> None:
    axes.plot(x, mean, color=colour, linewidth=2.6, alpha=0.85)
    axes.plot(x, ode, color=darker(colour), linewidth=1.1, linestyle=DASHES)


def _draw_curves(
    axes: Axes, gaps: Gaps, scenario: Scenario, stratum: int, palette: dict[int, str], band_times: Vector, band: Vector
) -> None:
    x, band_x = (time_axis(axes, scenario.time, times, labelled=False) for times in (gaps.times, band_times))
    mean, ode = gaps.mean[:, stratum], gaps.ode[:, stratum]
    for compartment, colour in palette.items():
        axes.fill_between(band_x, *band[..., compartment], color=colour, alpha=0.17, linewidth=0)
        _draw_mean_and_ode(axes, x, mean[:, compartment], ode[:, compartment], colour)
    people_axis(axes)
    # In a whole country, the susceptible would flatten every other curve, so they are left off the scale.
    largest = int(ode.max(axis=0).argmax())
    next_peak = np.delete(ode, largest, axis=1).max(initial=0)
    if 0 < 20 * next_peak < ode[:, largest].min():
        top = max(band[1, :, compartment].max() for compartment in palette if compartment != largest)
        axes.set_ylim(0, 1.15 * max(top, next_peak))
        off_scale = f"{label_of(scenario, scenario.compartments[largest])} is off the scale"
        axes.text(0.02, 0.97, off_scale, transform=axes.transAxes, va="top", color=GREY)


def _draw_gaps(axes: Axes, x: Vector, gaps: Gaps, stratum: int, palette: dict[int, str]) -> None:
    tolerance = 100 * gaps.tolerance
    axes.grid(False)
    axes.axhspan(-tolerance, tolerance, color=_TOLERANCE_FILL, zorder=0)
    for edge in (-tolerance, tolerance):
        axes.axhline(edge, color=GREY, linewidth=1, linestyle=":")
    for compartment, colour in palette.items():
        # Scaling by the tolerance, and not the peak, also suits a curve whose tolerance was raised to one person.
        percent = tolerance / gaps.allowed[0, stratum, compartment]
        gap, half_width = (percent * people[:, stratum, compartment] for people in (gaps.gap, gaps.half_width))
        axes.fill_between(x, gap - half_width, gap + half_width, color=colour, alpha=0.18, linewidth=0)
        axes.plot(x, gap, color=colour, linewidth=1.2)
