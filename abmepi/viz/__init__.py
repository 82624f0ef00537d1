"""Figures, drawn with matplotlib from arrays and from the protocols in `protocols`.

Each function returns a figure, and saves it if given a `path` (.png, .svg or .pdf). A function that takes `axes`
draws there, so that several panels can be put together inside `new_figure`.
"""

from abmepi.viz.convergence import plot_convergence
from abmepi.viz.phase import plot_cobweb, plot_phase_plane
from abmepi.viz.series import plot_time_series
from abmepi.viz.style import new_figure

__all__ = ["new_figure", "plot_cobweb", "plot_convergence", "plot_phase_plane", "plot_time_series"]
