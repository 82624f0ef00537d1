"""A reaction on a catalyst that rests or oscillates, depending on one backward rate."""

from _study import begin, show

import abmepi
from abmepi import viz

SITES = 20_000
REFERENCE = {0: "0.176894", 1: "0.108828", 2: "0.081436", 6: "0.02146 to 0.08526"}  # by thirds of k₋₁
STARTS = {"empty": {"Z": 1}, "covered": {"X": 0.5, "Y": 0.5}}

study = begin(__file__, __doc__)
catalyst, rows, settings = abmepi.load("catalytic-oscillator"), [], (0, 6) if study.quick else range(10)
for thirds in settings:
    scenario = catalyst.with_parameters(k_minus_1=thirds / 3)
    # The swings take far longer than t = 600 to settle.
    late = abmepi.solve(scenario.replace(time={"end": 12_000, "step": 0.1})).series("X")[-6000:]
    x = f"{late[-1]:.6f}" if late.max() - late.min() < 1e-6 else f"{late.min():.5f} to {late.max():.5f}"
    agents = abmepi.simulate(scenario.scaled(SITES), seed=1).series("X")[0, 1200:] / SITES
    kinds = ", ".join(point.kind for point in abmepi.analyze(scenario).equilibria or [])
    rows.append((f"{thirds}/3", x, REFERENCE.get(thirds, ""), f"{agents.min():.3f} to {agents.max():.3f}", kinds))
show("x in the long run", ["k₋₁", "ODE", "reference", f"one run, {SITES:,} sites, t > 300", "equilibria"], rows)

for label, start in STARTS.items():
    with viz.new_figure(13, 10, study.folder / f"planes-{label}.png") as figure:
        for thirds in settings:
            solution = abmepi.solve(
                catalyst.replace(initial=start, time={"end": 600, "step": 0.02}).with_parameters(k_minus_1=thirds / 3)
            )
            for row, (across, up) in enumerate([("Q", "X"), ("X", "Y")]):
                axes = figure.add_subplot(4, 5, 10 * (thirds // 5) + 5 * row + thirds % 5 + 1)
                viz.plot_phase_plane(solution, x=across, y=up, axes=axes)
                axes.set_title("" if row else f"k₋₁ = {thirds}/3")

with viz.new_figure(10, 3.8, study.folder / "oscillation.png") as figure:
    series, plane = figure.subplots(1, 2)
    results = abmepi.solve(catalyst.scaled(SITES)), abmepi.simulate(catalyst.scaled(SITES), runs=2, seed=1)
    viz.plot_time_series(*results, columns=["X"], axes=series)
    series.set(title=f"k₋₁ = 2, on {SITES:,} sites", ylabel="Sites that hold X", ylim=(0, 3500))
    viz.plot_phase_plane(*results, x="Q", y="X", runs=1, axes=plane)
    plane.set(title="The limit cycle", xlim=(7500, 10_500), ylim=(0, 2500))
