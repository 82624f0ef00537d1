"""How fast do the agents approach the equations as the population grows?"""

import numpy as np
from _study import begin, show
from scipy import stats

import abmepi
from abmepi import viz

study = begin(__file__, __doc__)
# A tenth of the people are initial cases, so no run dies out, at any size.
sir = abmepi.load("sir").with_parameters(beta=1, gamma=0.5).replace(initial={"S": 0.9, "I": 0.1}, time={"end": 15})
sizes = np.array([100, 300, 1_000, 3_000, 10_000, 30_000, 100_000])
rows, distances, biases = [], [], []
for size in sizes:
    scenario = sir.scaled(int(size))
    # The bias is a few people at any size, and the runs' spread is √N, so seeing it takes runs in proportion to N.
    runs = study.runs(max(20_000, int(size)))
    gap = abmepi.simulate(scenario, runs=runs, seed=1, engine="counts").series("S") - abmepi.solve(scenario).series("S")
    distances.append(np.sqrt((gap**2).mean(axis=1)).mean() / size)
    by_run = gap.mean(axis=1) / size
    biases.append((by_run.mean(), by_run.std(ddof=1) / np.sqrt(runs)))
    rows.append((f"{size:,}", f"{runs:,}", f"{distances[-1]:.3g}", "{:.3g} ± {:.1g}".format(*biases[-1])))
show(
    "S against the ODE over 15 days, as a part of the population",
    ["people", "runs", "a run's distance", "the mean's bias"],
    rows,
)

bias, error = np.abs(biases).T
(bias_slope, bias_level), covariance = np.polyfit(np.log(sizes), np.log(bias), 1, w=bias / error, cov="unscaled")
line = stats.linregress(np.log(sizes), np.log(distances))
slopes = [
    ("a run's distance", f"{line.slope:.3f} ± {line.stderr:.3f}", -0.5),
    ("the mean's bias", f"{bias_slope:.3f} ± {covariance[0, 0] ** 0.5:.3f}", -1),
]
show("Slopes on logarithmic axes", ["", "fitted", "theory"], slopes)

with viz.new_figure(6.5, 4.4, study.folder / "convergence.png") as figure:
    axes = figure.subplots()
    axes.loglog(sizes, distances, "o", color="C0", label=f"A run's distance: slope {line.slope:.2f}")
    axes.loglog(sizes, np.exp(line.intercept) * sizes**line.slope, color="C0", linewidth=1)
    axes.errorbar(sizes, bias, error, fmt="s", color="C1", label=f"The mean's bias: slope {bias_slope:.2f}")
    axes.loglog(sizes, np.exp(bias_level) * sizes**bias_slope, color="C1", linewidth=1)
    axes.set(xlabel="People", ylabel="Gap in S, as a part of the population", title="Agents against the ODE")
    axes.legend()
