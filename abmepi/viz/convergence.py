"""The figure of an ODE solver's error against its step size and its cost."""

import itertools

from matplotlib.figure import Figure
from matplotlib.ticker import NullFormatter

from abmepi.viz.style import FigurePath, new_figure
from deterministic import Convergence


def plot_convergence(*methods: Convergence, path: FigurePath = None) -> Figure:
    """Draw each method's error against its step, with its observed order, and against its evaluations of f."""
    with new_figure(9, 4.2, path) as figure:
        by_step, by_cost = figure.subplots(1, 2, sharey=True)
        for method, marker in zip(methods, itertools.cycle("osD^v"), strict=False):
            label = f"{method.method}: order {method.order:.2f}"
            by_step.loglog(method.steps, method.errors, marker=marker, markersize=4, label=label)
            by_cost.loglog(method.evaluations, method.errors, marker=marker, markersize=4)
        by_step.set(xlabel="Step", ylabel="Largest error", title="Error against step")
        by_cost.set(xlabel="Evaluations of the right-hand side", title="Error against cost")
        for axes in (by_step, by_cost):
            axes.xaxis.set_minor_formatter(NullFormatter())
        figure.legend(loc="outside lower center", ncols=min(len(methods), 5), columnspacing=1, handlelength=1.4)
    return figure
