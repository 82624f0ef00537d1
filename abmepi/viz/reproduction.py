"""The figure of the reproduction number over time."""

from collections.abc import Mapping
from itertools import cycle

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from abmepi.base.arrays import Vector
from abmepi.scenario.schema import Time
from abmepi.viz.style import DASHES, GREY, PALETTE, PURPLE, FigurePath, as_label, canvas, time_axis


def plot_reproduction(
    time: Time,
    times: Vector,
    values: Vector,
    path: FigurePath,
    axes: Axes | None = None,
    by_strain: Mapping[str, Vector] | None = None,
) -> Figure:
    """Draw R(t), and each strain's own if there are several. On given axes, the line at 1 takes R(t)'s colour."""
    with canvas(7, 3.6, path, axes) as (figure, panel):
        x, highest = time_axis(panel, time, times), np.nanmax([values, *(by_strain or {}).values()])
        panel.plot(x, values, color=PURPLE, label="R(t)")
        if by_strain and len(by_strain) > 1:
            for (name, own), colour in zip(by_strain.items(), cycle(c for c in PALETTE if c != PURPLE)):
                panel.plot(x, own, color=colour, linewidth=1.2, linestyle=DASHES, label=f"of {as_label(name)}")
            panel.legend()
        panel.axhline(1, color=GREY if axes is None else PURPLE, linewidth=0.8, linestyle=":")
        panel.set(ylabel="Reproduction number R(t)", ylim=(0, 1.08 * max(1.0, highest)))
    return figure
