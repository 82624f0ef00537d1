"""The reproduction number over time."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from abmepi.scenario.schema import Time
from abmepi.system.windows import Vector
from abmepi.viz.style import GREY, PURPLE, FigurePath, canvas, time_axis


def plot_reproduction(time: Time, times: Vector, values: Vector, path: FigurePath, axes: Axes | None = None) -> Figure:
    with canvas(7, 3.6, path, axes) as (figure, panel):
        panel.plot(time_axis(panel, time, times), values, color=PURPLE, label="R(t)")
        panel.axhline(1, color=GREY if axes is None else PURPLE, linewidth=0.8, linestyle=":")
        panel.set(ylabel="Reproduction number R(t)", ylim=(0, 1.08 * max(1.0, np.nanmax(values))))
    return figure
