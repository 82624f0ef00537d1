"""The figure of who infected whom in one run."""

import warnings

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from abmepi.base.arrays import Indices, Vector
from abmepi.base.errors import AbmepiWarning
from abmepi.viz.protocols import LineList
from abmepi.viz.style import BLUE, GREY, PALETTE, PURPLE, FigurePath, as_label, new_figure, thousands, time_axis

_MOST_IN_TREE = 250
_MOST_BARS = 60


def plot_transmission(lines: LineList, parents: Indices, times: Vector, places: Indices, path: FigurePath) -> Figure:
    """Draw the start of the transmission tree, the offspring distribution, R(t) and the generation intervals.

    `parents`, `times` and `places` are by case: the case that infected it (negative if none), and when and where.
    """
    cases = lines.cases()
    # Unfinished cases are right-censored: they would bias both the offspring and the intervals downwards.
    unfinished = cases["time"][cases["ended"].isna()]
    until = float(np.nextafter(unfinished.min(), -1)) if unfinished.size else lines.end
    before = f" before t = {until:.4g}" if unfinished.size else ""
    with new_figure(10, 7, path) as figure, warnings.catch_warnings():
        warnings.simplefilter("ignore", AbmepiWarning)
        (tree, offspring), (over_time, intervals) = figure.subplots(2, 2)
        _draw_tree(tree, lines, parents, times, places)
        _draw_offspring(offspring, lines.offspring(until), before)
        _draw_reproduction(over_time, lines)
        _draw_intervals(intervals, lines.generation_intervals(until), lines.scenario.time.unit)
    return figure


def _draw_tree(axes: Axes, lines: LineList, parents: Indices, times: Vector, places: Indices) -> None:
    """Draw the earliest infections and their infectors, with each case just above its own descendants."""
    shown = np.flatnonzero(parents >= 0)[:_MOST_IN_TREE]
    shown = np.union1d(shown, parents[shown]) if shown.size else np.arange(min(parents.size, _MOST_IN_TREE))
    rows: dict[int, int] = {}
    stack = shown[parents[shown] < 0].tolist()[::-1]
    while stack:
        rows[case := stack.pop()] = len(rows)
        stack += shown[parents[shown] == case].tolist()
    y = np.array([rows[case] for case in shown.tolist()], float)
    x = time_axis(axes, lines.scenario.time, np.append(times[shown], 0.0))[:-1]
    children = np.flatnonzero(parents[shown] >= 0)
    above = np.searchsorted(shown, parents[shown[children]])
    corners = [[(x[a], y[a]), (x[c], y[a]), (x[c], y[c])] for a, c in zip(above, children, strict=True)]
    axes.add_collection(LineCollection(corners, colors=GREY, linewidths=0.4))
    names = [*lines.scenario.places]
    for rank, place in enumerate(dict.fromkeys(places[shown].tolist())):
        here = places[shown] == place
        label = as_label(names[place], 20) if rank < len(PALETTE) else None
        axes.scatter(x[here], y[here], s=9, color=PALETTE[min(rank, len(PALETTE) - 1)], label=label, zorder=3)
    if len(names) > 1 and shown.size:
        axes.legend(loc="upper right", bbox_to_anchor=(0, 1), handletextpad=0, borderpad=0)
    axes.autoscale()
    axes.set(yticks=[], title=f"The first {children.size:,} infections" if children.size else "Nobody was infected")
    if not children.size:
        axes.set_xlim(*time_axis(axes, lines.scenario.time, np.array([0, lines.end or lines.scenario.time.end])))
    axes.invert_yaxis()
    axes.spines["left"].set_visible(False)


def _draw_offspring(axes: Axes, offspring: np.ndarray, before: str) -> None:
    if not offspring.size:
        axes.set(title="No case is over yet", xticks=[], yticks=[])
        return
    width = offspring.max() // _MOST_BARS + 1
    axes.hist(
        offspring,
        bins=(np.arange(0, offspring.max() + width + 1, width) - 0.5).tolist(),
        color=BLUE,
        log=True,
        rwidth=0.85,
    )
    axes.set(
        title=f"Of {offspring.size:,} cases, {(offspring == 0).mean():.0%} infect nobody",
        xlabel="People infected by one case",
        ylabel=f"Cases{before}",
    )
    axes.xaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))


def _draw_intervals(axes: Axes, intervals: np.ndarray, unit: str) -> None:
    if not intervals.size:
        axes.set(title="No generation intervals", xticks=[], yticks=[])
        return
    axes.hist(intervals, bins=int(np.clip(np.sqrt(intervals.size), 1, _MOST_BARS)), color=BLUE)
    axes.set(
        title=f"Generation intervals: mean {intervals.mean():.3g}",
        xlabel=as_label(f"From one infection to the next ({unit})", 60),
        ylabel="Pairs",
        xlim=(0, None),
    )
    thousands(axes.yaxis)


def _draw_reproduction(axes: Axes, lines: LineList) -> None:
    table = lines.reproduction()
    x = time_axis(axes, lines.scenario.time, table["time"].to_numpy())
    sizes, is_over = 4 + 26 * np.sqrt(table["cases"] / max(table["cases"].max(), 1)), table["unfinished"] == 0
    axes.scatter(x[is_over], table["r"][is_over], s=sizes[is_over], color=PURPLE, linewidths=0, clip_on=False)
    if not is_over.all():
        axes.scatter(
            x[~is_over],
            table["r"][~is_over],
            s=sizes[~is_over],
            label="Some are still infected",
            facecolors="none",
            edgecolors=PURPLE,
            linewidths=0.6,
            clip_on=False,
        )
        axes.legend()
    axes.axhline(1, color=GREY, linewidth=0.8, linestyle=":")
    axes.set(title="Realised R(t), by the time of infection", ylabel="Mean offspring", ylim=(0, None))
