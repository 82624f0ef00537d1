"""The classic endemic model: every path of the ODE spirals in, but in a small town the disease fades out."""

import numpy as np
from _study import begin, mean_of, show

import abmepi
from abmepi import viz

GAMMA, MU = 0.3, 0.016
STARTS = [(0.35, 0.65), (0.25, 0.75), (0.4, 0.4)]

study = begin(__file__, __doc__)
endemic, rows = abmepi.load("endemic"), []
for beta in np.arange(9, 17) / 10:
    scenario, sigma = endemic.with_parameters(beta=beta), beta / (GAMMA + MU)
    point = (abmepi.analyze(scenario).equilibria or [])[0]
    s, i = point.counts["all"]["S"], point.counts["all"]["I"]
    ends = [abmepi.solve(scenario.replace(initial={"S": a, "I": b, "R": 1 - a - b})).counts[-1, 0] for a, b in STARTS]
    distance = max(np.hypot(end[0] - s, end[1] - i) for end in ends)
    reference = f"{1 / sigma:.6f}, {MU * (sigma - 1) / beta:.6f}"
    rows.append((beta, f"{s:.6f}, {i:.6f}", reference, point.kind, f"{distance:.0e}"))
show("The equilibrium", ["beta", "s, i", "reference", "kind", "paths' distance at t = 250"], rows)

sizes = [300, 600, 1000, 2000, 4000, 10_000]
faded = [abmepi.simulate(endemic.scaled(size), runs=study.runs(400), seed=1).series("I")[:, -1] == 0 for size in sizes]
show(
    "Fade-out by t = 250, which the ODE never shows",
    ["people", "runs (%) ± s.e."],
    [(f"{size:,}", mean_of(100 * runs, 1)) for size, runs in zip(sizes, faded, strict=True)],
)

with viz.new_figure(12, 3.8, study.folder / "endemic.png") as figure:
    paths, town, fading = figure.subplots(1, 3)
    solutions = [abmepi.solve(endemic.replace(initial={"S": s, "I": i, "R": 1 - s - i})) for s, i in STARTS]
    viz.plot_phase_plane(*solutions, x="S", y="I", axes=paths)
    paths.set_title("The ODE, from three starts")
    small = endemic.scaled(1500)
    viz.plot_phase_plane(abmepi.solve(small), abmepi.simulate(small, runs=3, seed=1), x="S", y="I", axes=town)
    town.set(title="1,500 people, near the equilibrium", xlim=(0, 900), ylim=(0, 200))
    fading.semilogx(sizes, [100 * runs.mean() for runs in faded], "o-")
    fading.set(title="Fade-out", xlabel="People", ylabel="Runs with no case left at t = 250 (%)")
