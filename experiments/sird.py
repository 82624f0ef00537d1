"""SIRD in discrete and in continuous time, and why a deadlier disease can kill fewer people."""

import numpy as np
from _study import begin, mean_of, show

import abmepi
from abmepi import viz

# I(0), i and d; then the reference deaths in discrete time (day 364) and in continuous time (day 365).
CASES = [
    (1, 0.2, 0, 0, 0),
    (1, 0.2, 0.05, 15_227.803532, 15_134.1917),
    (1, 0.4, 0.03, 22_003.005142, 21_818.7565),
    (1, 0.4, 0.25, 17_208.842985, 17_082.6717),
    (1000, 0.4, 0.03, 22_018.316608, 21_833.8259),
    (1000, 0.4, 0.25, 20_670.403793, 20_438.3124),
]

study = begin(__file__, __doc__)
sird, rows = abmepi.load("sird"), []
for first, i, d, *references in CASES:
    scenario = sird.replace(initial={"S": 100_000 - first, "I": first}).with_parameters(i=i, d=d)
    deaths = abmepi.solve(scenario, method="euler", dt=1).series("D")[364], abmepi.solve(scenario).series("D")[365]
    pairs = [f"{value:,.4f}" for pair in zip(deaths, references, strict=True) for value in pair]
    agents = abmepi.simulate(scenario, runs=study.runs(400), seed=1).series("D")[:, -1]
    rows.append((first, i, d, *pairs, mean_of(agents)))
show("Deaths", ["I(0)", "i", "d", "discrete", "reference", "continuous", "reference", "agents ± s.e."], rows)

with viz.new_figure(6.5, 4.2, study.folder / "lethality.png") as figure:
    axes, rates = figure.subplots(), np.linspace(0, 0.4, 81)
    for label, method in [("Continuous time", "adaptive-rk4"), ("Discrete time", "euler")]:
        tolls = [abmepi.solve(sird.with_parameters(d=d), method=method).series("D")[-1] for d in rates]
        axes.plot(rates, tolls, label=label)
    runs = [abmepi.simulate(sird.with_parameters(d=d), runs=study.runs(40), seed=1) for d in rates[::8]]
    axes.plot(rates[::8], [run.series("D")[:, -1].mean() for run in runs], "ko", markersize=4, label="Agents' mean")
    axes.set(title="A deadlier disease can kill fewer", xlabel="Death rate d (per day)", ylabel="Deaths in a year")
    axes.legend()

# This map holds R and D at zero, so its fixed point is not where SIRD ends.
with viz.new_figure(9, 4.2, study.folder / "cobweb.png") as figure:
    for axes, d in zip(figure.subplots(1, 2), [0, 0.1], strict=True):

        def next_day(infected: float, d: float = d) -> float:
            return infected + 0.4 * (1 - infected / 100_000) * infected - (0.1 + d) * infected

        viz.plot_cobweb(next_day, 1000, steps=150, name="I", axes=axes)
        axes.set_title(f"d = {d}")
