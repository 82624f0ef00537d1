"""Prey and predators: closed orbits in the ODE, and extinction among a finite number of animals."""

import numpy as np
from _study import begin, mean_of, show

import abmepi
from abmepi import viz

STARTS = [{"X": 0.3, "Y": 1.7}, {"X": 0.5, "Y": 1.5}, {"X": 0.7, "Y": 1.3}]
CROWDED = {
    (1.25, 0.2): "-0.125 ± 0.9922i",
    (2, 0.5): "-0.5 ± 0.8660i",
    (4, 0.75): "-0.382, -2.618",
    (8, 0.875): "-0.1459, -6.854",
}

study = begin(__file__, __doc__)
plain = abmepi.load("lotka-volterra")
orbits = [abmepi.solve(plain.replace(initial=start)) for start in STARTS]
rows: list[tuple[object, ...]] = []
for start, orbit in zip(STARTS, orbits, strict=True):
    x, y = orbit.series("X"), orbit.series("Y")
    conserved = 1.5 * (x - np.log(x) + y - np.log(y))
    rows.append((f"{start['X']}, {start['Y']}", f"{conserved[0]:.6f}", f"{np.ptp(conserved):.0e}"))
show("δx − γ ln x + βy − α ln y, which should not change", ["start", "value", "largest change"], rows)

rows = []
with viz.new_figure(12, 3.2, study.folder / "crowded.png") as figure:
    for axes, ((alpha, K), reference) in zip(figure.subplots(1, 4), CROWDED.items(), strict=True):
        scenario = abmepi.load("lotka-volterra-logistic").with_parameters(alpha=alpha, K=K)
        point = (abmepi.analyze(scenario).equilibria or [])[0]
        eigenvalues = ", ".join(
            f"{z.real:.4g}" + f" ± {z.imag:.4f}i" * (z.imag > 0) for z in point.eigenvalues if z.imag >= 0
        )
        rows.append((f"{alpha}, {K}", eigenvalues, reference, point.kind))
        viz.plot_phase_plane(*(abmepi.solve(scenario.replace(initial=s)) for s in STARTS), x="X", y="Y", axes=axes)
        axes.set_title(f"α = {alpha}: {point.kind}")
show("With crowded prey, at (1, 1)", ["α, K", "eigenvalues", "reference", "kind"], rows)

rows = []
with viz.new_figure(12, 3.8, study.folder / "extinction.png") as figure:
    closed, noisy, dying = figure.subplots(1, 3)
    viz.plot_phase_plane(*orbits, x="X", y="Y", axes=closed)
    closed.set(title="The ODE's orbits", xlabel="Prey", ylabel="Predators")
    viz.plot_phase_plane(
        abmepi.solve(plain.scaled(200)), abmepi.simulate(plain.scaled(200), seed=1), x="X", y="Y", axes=noisy
    )
    noisy.set(title="About 200 of each", xlabel="Prey", ylabel="Predators")
    # Prey without predators would grow without bound, so births stop at 20 times the equilibrium.
    births = {"flow": "X -> 2 X", "rate": "alpha * X * (X < 20)"}
    long = plain.replace(time={"end": 100}, transitions={**plain.transitions, "prey_birth": births})
    for size in (20, 50, 200):
        ensemble = abmepi.simulate(long.scaled(size), runs=study.runs(1000), seed=1)
        extinct = 100 * (ensemble.series("Y") == 0)
        dying.plot(ensemble.times, extinct.mean(axis=0), label=f"About {size} of each")
        rows.append((size, mean_of(extinct[:, 15], 1), mean_of(extinct[:, 100], 1), 0))
    dying.set(title="Predators die out", xlabel="Time", ylabel="Runs with no predator (%)")
    dying.legend()
show("Runs with no predator left (%)", ["scale", "by t = 15", "by t = 100", "ODE"], rows)
