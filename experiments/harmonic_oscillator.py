"""Three periods of x'' + x = 0: what Euler, RK4 and step control give for their cost.

It has no agents, since x is a position and not a count.
"""

import numpy as np
from _study import begin, show
from numpy.typing import NDArray

from abmepi import viz
from deterministic import integrate, measure_convergence


def spring(t: float, y: NDArray[np.float64]) -> list[float]:
    return [y[1], -y[0]]


study = begin(__file__, __doc__)
START, END = [1, 0], 6 * np.pi

rows = []
with viz.new_figure(7, 4, study.folder / "oscillator.png") as figure:
    axes, times = figure.subplots(), np.append(np.arange(0, END, 0.1), END)
    # A step multiplies x + iv by the method's polynomial in ih, which gives its error in closed form.
    for method, polynomial in [("euler", [1.0, 1.0]), ("rk4", [1 / 24, 1 / 6, 1 / 2, 1, 1])]:
        run = integrate(spring, START, times, method=method, dt=0.1)
        predicted = abs(np.prod(np.polyval(polynomial, 1j * np.diff(times))) - 1)
        rows.append((method, f"{np.hypot(*run.y[-1] - START):.3e}", f"{predicted:.3e}", run.evaluations))
        axes.plot(times, run.y[:, 0], linewidth=2.2, label=f"{method}, h = 0.1")
    axes.plot(times, np.cos(times), "k--", linewidth=1, label="cos t")
    axes.set(title="Euler's method gains energy", xlabel="t", ylabel="x")
    axes.legend()
run = integrate(spring, START, [0, END], rtol=1e-6, atol=1e-6)
rows.append(("adaptive-rk4, tolerance 1e-6", f"{np.hypot(*run.y[-1] - START):.3e}", "", run.evaluations))
show("After three periods", ["method", "error", "closed form", "evaluations"], rows)

steps = END / np.array([200, 400, 800, 1600, 3200])
settings = {
    "euler": steps / 8,
    "heun": steps,
    "leapfrog": steps,
    "rk4": 2 * steps,
    "adaptive-rk4": np.logspace(-5, -11, 5),
}
methods = [
    measure_convergence(spring, START, [0, END], method=method, settings=list(values), exact=[START, START])
    for method, values in settings.items()
]
viz.plot_convergence(*methods, path=study.folder / "cost.png")
orders = zip(methods, [1, 2, 2, 4, 5], strict=True)
show("Observed order", ["method", "measured", "theory"], [(m.method, f"{m.order:.2f}", p) for m, p in orders])
