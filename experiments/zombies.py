"""One zombie in Dirdal and one in Sokndal, with steady bites and with bites that fade."""

import math

from _study import begin, mean_of, show

import abmepi
from abmepi import viz

PEOPLE = {"Dirdal": 683, "Sokndal": 3305}
# The hour, and the reference for the survivors then. With steady bites it is the logistic curve.
CASES = {
    "sz": (120, {village: n - n / (1 + (n - 1) * math.exp(-0.06 * 120)) for village, n in PEOPLE.items()}),
    "sz-fading": (2000, {"Dirdal": 86.43, "Sokndal": 3046.05}),
}

study = begin(__file__, __doc__)
rows = []
for name, (hour, references) in CASES.items():
    scenario = abmepi.load(name)
    ensemble, solution = abmepi.simulate(scenario, runs=study.runs(2000), seed=1), abmepi.solve(scenario)
    viz.plot_time_series(ensemble, solution, path=study.folder / f"{name}.png")
    report = solution.times.tolist().index(hour)
    for village, reference in references.items():
        ode, agents = solution.series("S", village)[report], ensemble.series("S", village)[:, report]
        rows.append((name, village, hour, f"{reference:,.2f}", f"{ode:,.2f}", mean_of(agents)))
show("Survivors", ["model", "village", "hour", "reference", "ODE", "agents ± s.e."], rows)
