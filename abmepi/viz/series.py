"""The figure of solutions and ensembles over time."""

import math
from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch

from abmepi.scenario.scenario import stratum_indices
from abmepi.viz.protocols import Result
from abmepi.viz.style import (
    DASHES,
    GREY,
    FigurePath,
    as_label,
    canvas,
    colours,
    darker,
    label_of,
    middle_90,
    new_figure,
    people_axis,
    time_axis,
)

_MOST_PANELS = 6
_Z_90 = 1.645  # the standard deviations on each side of a normal distribution's middle 90%
_MOST_LINES = 12  # runs; more are drawn as a band


def plot_time_series(
    *results: Result,
    columns: Sequence[str] | None = None,
    place: str | None = None,
    group: str | None = None,
    path: FigurePath = None,
    axes: Axes | None = None,
) -> Figure:
    """Draw solutions and ensembles of one scenario together, with dates if it has a start.

    An ensemble shows its runs if they are few, and otherwise their mean and middle 90%.

    Args:
        columns: compartments, transitions or variables; by default, all the compartments.
        place: by default each place gets a panel; on given axes, or with more than six, they are summed.
        group: by default the groups are summed, unless there is one place, where each gets a panel.
    """
    scenario = results[0].scenario
    names = [columns] if isinstance(columns, str) else list(columns or scenario.compartments)
    parts: dict[str, tuple[str | None, str | None]] = {label: (label, group) for label in scenario.places}
    if len(scenario.places) == 1 and group is None:
        parts = {label: (each.place, each.group) for label, each in scenario.strata.items()}
    if axes is not None or place is not None or not 1 < len(parts) <= _MOST_PANELS:
        with canvas(7, 4.2, path, axes) as (figure, panel):
            _draw(panel, results, names, place, group)
            where = place or (f"All {len(scenario.places):,} places" if len(scenario.places) > 1 else "")
            panel.set_title(as_label(", ".join(filter(None, (where, group)))))
            _legend(panel, results, names, place, group, is_outside=axes is None)
        return figure
    across = len(parts) if len(parts) <= 3 else math.ceil(len(parts) / 2)
    down = math.ceil(len(parts) / across)
    with new_figure(3.7 * across + 1.2, 3.5 * down, path) as figure:
        for index, (label, part) in enumerate(parts.items()):
            panel = figure.add_subplot(down, across, index + 1)
            _draw(panel, results, names, *part)
            panel.set_title(as_label(label))
            if index == across - 1:
                _legend(panel, results, names, *part, is_outside=True)
    return figure


def _is_ensemble(result: Result) -> bool:
    return result.values.ndim == 4


def _predicted_sd(result: Result, name: str, place: str | None, group: str | None) -> np.ndarray | None:
    """Return a solution's standard deviation by the linear noise approximation, if it has one for this curve.

    A sum over strata has none: that would take their covariances, which are not kept.
    """
    sd = None if _is_ensemble(result) else getattr(result, "sd", None)
    if (
        sd is None
        or name not in result.scenario.compartments
        or len(rows := stratum_indices(result.scenario, place, group)) > 1
    ):
        return None
    return np.asarray(sd[:, rows[0], result.scenario.compartments.index(name)])


def _draw(axes: Axes, results: Sequence[Result], names: list[str], place: str | None, group: str | None) -> None:
    has_runs = any(map(_is_ensemble, results))
    palette = colours([*results[0].scenario.compartments, *names])
    for result in sorted(results, key=_is_ensemble, reverse=True):
        x = time_axis(axes, result.scenario.time, result.times)
        for name in names:
            y, colour = result.series(name, place, group), palette[name]
            if not _is_ensemble(result):
                axes.plot(x, y, color=darker(colour) if has_runs else colour, linestyle=DASHES if has_runs else "-")
                if (sd := _predicted_sd(result, name, place, group)) is not None:
                    axes.fill_between(x, y - _Z_90 * sd, y + _Z_90 * sd, color=colour, alpha=0.2, linewidth=0)
            elif len(y) <= _MOST_LINES:
                axes.plot(x, y.T, color=colour, linewidth=1.1, alpha=max(0.45, 1 / len(y)))
            else:
                axes.fill_between(x, *middle_90(y), color=colour, alpha=0.17, linewidth=0)
                axes.plot(x, y.mean(axis=0), color=colour, linewidth=2.6, alpha=0.85)
    scenario = results[0].scenario
    if scenario.variables.keys().isdisjoint(names):
        people_axis(axes)
        axes.set_ylabel("People" if set(names) <= set(scenario.compartments) else "People, or events per report")


def _legend(
    axes: Axes, results: Sequence[Result], names: list[str], place: str | None, group: str | None, *, is_outside: bool
) -> None:
    palette = colours([*results[0].scenario.compartments, *names])
    entries: list[tuple[Line2D | Patch, str]] = [
        (Line2D([], [], color=palette[name], linewidth=3), label_of(results[0].scenario, name)) for name in names[:20]
    ]
    kind = "" if all(getattr(result, "is_exact", True) for result in results) else "approximate "
    runs = max((len(result.values) for result in results if _is_ensemble(result)), default=0)
    if runs > _MOST_LINES:
        entries.append((Line2D([], [], color=GREY, linewidth=2), f"Mean of {runs:,} {kind}runs"))
        entries.append((Patch(color=GREY, alpha=0.25, linewidth=0), "Middle 90%"))
    elif runs:
        entries.append(
            (Line2D([], [], color=GREY, linewidth=1), f"{runs} {kind}runs" if runs > 1 else f"One {kind}run")
        )
    if runs and not all(map(_is_ensemble, results)):
        entries.append((Line2D([], [], color="black", linestyle=DASHES), "ODE"))
    if any(_predicted_sd(result, names[0], place, group) is not None for result in results):
        entries.append((Patch(color=GREY, alpha=0.25, linewidth=0), "Middle 90%, by linear noise"))
    axes.legend(
        *zip(*entries, strict=True),
        loc="upper left" if is_outside else "best",
        bbox_to_anchor=(1, 1) if is_outside else None,
    )
