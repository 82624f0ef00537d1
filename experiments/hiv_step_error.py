"""How wrong is Euler's method on congo-hiv, and does step doubling know?"""

import numpy as np
from _study import begin, show

import abmepi
from abmepi import viz
from deterministic import Convergence

REFERENCE = {"Cameroon": (3.596, 3.595), "Brazzaville": (1.636, 1.636), "Kinshasa": (1.630, 1.629)}
# RK4 needs long steps here, or its error is only round-off. All of them land on the change in 1960.
STEPS: dict[str, list[float]] = {
    "euler": [73, 36.5, 10, 5],
    "heun": [146, 73, 36.5, 10],
    "leapfrog": [73, 36.5, 10, 5],
    "rk4": [365, 146, 73],
}

study = begin(__file__, __doc__)
scenario = abmepi.load("congo-hiv")
exact, ensemble = abmepi.solve(scenario), abmepi.simulate(scenario, runs=study.runs(200), seed=1)
euler, rk4 = (abmepi.solve(scenario, method=method, dt=1, estimate_error=True) for method in ("euler", "rk4"))
assert euler.error is not None
assert rk4.error is not None

rows = []
with viz.new_figure(11, 3.6, study.folder / "euler-error.png") as figure:
    for place, (axes, city) in enumerate(zip(figure.subplots(1, 3, sharey=True), REFERENCE, strict=True)):
        estimated, true = euler.error[:, place, 1], exact.series("I", city) - euler.series("I", city)
        axes.plot(exact.times, true, linewidth=3, alpha=0.6, label="True")
        axes.plot(exact.times, estimated, "k--", linewidth=1, label="Estimated by step doubling")
        axes.set(title=city, xlabel="Time (day)", ylabel="" if place else "Euler's error in I (people)")
        errors = [f"{np.abs(error).max():.3f}" for error in (estimated, true)]
        chance = f"{ensemble.series('I', city).std(axis=0, ddof=1).max():.0f}"
        reference = "{:.3f}, {:.3f}".format(*REFERENCE[city])
        rows.append((city, *errors, reference, f"{np.abs(rk4.error[:, place, 1]).max():.0e}", chance))
    axes.legend()
headings = ["city", "Euler, estimated", "Euler, true", "reference", "RK4, estimated", "agents' s.d."]
show("The largest error in I with a step of one day", headings, rows)

sparse = scenario.replace(time={"end": 7300, "step": 730})
truth, methods = abmepi.solve(sparse, method="rk4", dt=5), []
for method, steps in STEPS.items():
    solutions = [abmepi.solve(sparse, method=method, dt=dt) for dt in steps]
    largest = [np.abs(solution.counts - truth.counts).max() for solution in solutions]
    methods.append(Convergence(method, steps, largest, [solution.evaluations for solution in solutions]))
viz.plot_convergence(*methods, path=study.folder / "orders.png")
orders = zip(methods, [1, 2, 2, 4], strict=True)
show("Observed order", ["method", "measured", "theory"], [(m.method, f"{m.order:.2f}", p) for m, p in orders])
