"""SIS, SIR and SEIR, as equations and as agents."""

import math

from _study import begin, mean_of, show
from scipy.optimize import brentq

import abmepi
from abmepi import viz

study = begin(__file__, __doc__)
# Each model's last count of one compartment, from a closed form where there is one.
CASES = [
    ("sis", "I", f"{100_000 * (1 - 0.01 / 0.05):,.1f}"),
    ("sir", "S", f"{brentq(lambda s: s - 799 * math.exp(-5 * (1 - s / 800)), 0, 700):,.1f}"),
    ("seir", "S", ""),
]
rows = []
with viz.new_figure(12, 3.8, study.folder / "textbook.png") as figure:
    for axes, (name, compartment, reference) in zip(figure.subplots(1, 3), CASES, strict=True):
        scenario = abmepi.load(name)
        ensemble, solution = abmepi.simulate(scenario, runs=study.runs(400), seed=1), abmepi.solve(scenario)
        viz.plot_time_series(ensemble, solution, axes=axes)
        axes.set_title(name.upper())
        ode, agents = solution.series(compartment)[-1], mean_of(ensemble.series(compartment)[:, -1], 1)
        rows.append((name, compartment, reference, f"{ode:,.1f}", agents, abmepi.compare(ensemble, solution).verdict))
show("At the end", ["model", "count", "closed form", "ODE", "agents ± s.e.", "verdict"], rows)
