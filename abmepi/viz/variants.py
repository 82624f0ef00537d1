"""The figure of a scenario's variants: their outbreaks, and what each averts."""

from collections.abc import Mapping
from typing import Any

from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import MaxNLocator

from abmepi.base.arrays import Vector
from abmepi.scenario.schema import Time
from abmepi.viz.style import (
    DASHES,
    GREY,
    PALETTE,
    FigurePath,
    as_label,
    darker,
    middle_90,
    new_figure,
    people_axis,
    thousands,
    time_axis,
)


def plot_variants(
    time: Time,
    times: Vector,
    infectious: Mapping[str, Vector],
    ode_infectious: Mapping[str, Vector],
    averted: Any,
    path: FigurePath,
) -> Figure:
    """Draw the infectious people over time, and beside them a panel for each outcome that variants avert.

    Args:
        infectious: [run, time] by name, with the baseline first.
        ode_infectious: [time] by name.
        averted: the DataFrame of `Variants.to_frame`.
    """
    names, outcomes = [*infectious], averted["outcome"].unique()
    colours = {name: PALETTE[(index - 1) % len(PALETTE)] if index else GREY for index, name in enumerate(names)}
    with new_figure(6.5 + 3 * len(outcomes), max(4.2, 1.5 + 0.3 * len(names)), path) as figure:
        ratios = [2, *[1] * len(outcomes)]
        curves, *panels = figure.subplots(1, len(ratios), width_ratios=ratios, squeeze=False)[0]
        x = time_axis(curves, time, times)
        for name, runs in infectious.items():
            curves.fill_between(x, *middle_90(runs), color=colours[name], alpha=0.15, linewidth=0)
            curves.plot(x, runs.mean(axis=0), color=colours[name], linewidth=2.2)
            curves.plot(x, ode_infectious[name], color=darker(colours[name]), linewidth=1, linestyle=DASHES)
        people_axis(curves)
        curves.set(title="Infectious people", ylabel="People")
        curves.legend(
            [Line2D([], [], color=c, linewidth=3) for c in colours.values()], [as_label(n, 20) for n in names]
        )
        for axes, outcome in zip(panels, outcomes, strict=True):
            _draw_averted(axes, [*averted[averted["outcome"] == outcome].itertuples()], colours)
            axes.tick_params(labelleft=axes is panels[0])
        handles = [
            Line2D([], [], color=GREY, linewidth=2.2, label=f"Mean of {len(runs):,} runs, with their middle 90%"),
            Line2D([], [], color="black", linewidth=1, linestyle=DASHES, marker="x", label="ODE"),
            Line2D([], [], color=GREY, linewidth=6, label="95% interval of the mean"),
        ]
        figure.legend(handles=handles, loc="outside lower center", ncols=3)
    return figure


def _draw_averted(axes: Axes, rows: list[Any], colours: dict[str, str]) -> None:
    for y, row in enumerate(rows):
        axes.plot([row.q05, row.q95], [y, y], color=colours[row.variant], linewidth=1.2)
        axes.plot([row.low, row.high], [y, y], color=colours[row.variant], linewidth=7)
        axes.plot(row.ode, y - 0.2, "x", color="black")
    axes.axvline(0, color=GREY, linewidth=0.8)
    axes.set_yticks(range(len(rows)), [as_label(row.variant, 20) for row in rows])
    outcome, _, population = rows[0].outcome.partition(" ")
    axes.set(title=f"{outcome.capitalize()} averted {as_label(population, 16)}".strip(), ylim=(len(rows) - 0.5, -0.6))
    thousands(axes.xaxis)
    axes.xaxis.set_major_locator(MaxNLocator(3))
