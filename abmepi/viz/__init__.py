"""Figures.

Each function returns a matplotlib figure, and saves it if given a `path` (.png, .svg or .pdf). One that
takes `axes` draws there, so that panels can be put together inside `new_figure`.
"""

from abmepi.viz.convergence import plot_convergence
from abmepi.viz.phase import plot_cobweb, plot_phase_plane
from abmepi.viz.series import plot_time_series
from abmepi.viz.style import new_figure

__all__ = ["new_figure", "plot_cobweb", "plot_convergence", "plot_phase_plane", "plot_time_series"]
