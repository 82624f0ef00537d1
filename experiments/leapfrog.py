"""SIR in a village by leapfrog: close to exact at first, and then unstable."""

from _study import begin, mean_of, show

import abmepi
from abmepi import viz

study = begin(__file__, __doc__)
rows = []
with viz.new_figure(10, 3.8, study.folder / "leapfrog.png") as figure:
    curves, errors = figure.subplots(1, 2)
    # Each runs until just before abmepi would refuse its answer.
    for people, first, end, reference in [(800, 1, 36, "156.761"), (600, 10, 21, "")]:
        village = abmepi.load("sir").replace(initial={"S": people - first, "I": first}, time={"end": end, "step": 0.1})
        leapfrog, exact = abmepi.solve(village, method="leapfrog", dt=0.1), abmepi.solve(village)
        ensemble = abmepi.simulate(village, runs=study.runs(1000), seed=1)
        label, day_17 = f"{people} people, {first} ill", 170
        values = (f"{solution.series('I')[day_17]:.3f}" for solution in (leapfrog, exact))
        rows.append((label, reference, *values, mean_of(ensemble.series("I")[:, day_17], 1)))
        if first == 1:
            viz.plot_time_series(ensemble, leapfrog, axes=curves)
        error = 100 * (leapfrog.series("I") / exact.series("I") - 1)
        errors.plot(exact.times, error, linewidth=0.7, label=label)
        try:
            abmepi.solve(village.replace(time={"end": 100}), method="leapfrog", dt=0.1)
        except abmepi.InputError as refusal:
            print(f"\n{label}, to day 100: {refusal}")
    curves.set_title("800 people, by leapfrog and as agents")
    errors.set(title="The parasitic mode grows", xlabel="Time (day)", ylabel="Leapfrog's error in I (%)")
    errors.legend()
show("I on day 17", ["village", "reference", "leapfrog", "exact ODE", "agents ± s.e."], rows)
print("Reference: in the village of 800, a count goes negative on day 54.6.")
