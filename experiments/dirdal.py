"""Can Dirdal survive a zombie that bites three times as fast as it is killed, with and without attacks?"""

import numpy as np
from _study import begin, mean_of, show

import abmepi
from abmepi import viz

study = begin(__file__, __doc__)
sezr = abmepi.load("sezr")


def survives(scenario: abmepi.Scenario, runs: int) -> np.ndarray:
    """For each run, whether there are people and no zombies or bitten, long after."""
    ensemble = abmepi.simulate(scenario.replace(time={"end": 5000, "step": 5000}), runs=runs, seed=1)
    return np.asarray((ensemble.series("E") + ensemble.series("Z") == 0) & (ensemble.series("S") > 0))[:, -1]


rows = []
with viz.new_figure(12, 3.8, study.folder / "dirdal.png") as figure:
    *panels, timing = figure.subplots(1, 3)
    # Without attacks, the first zombie's line dies out with chance alpha / beta.
    cases = [("No attacks", sezr.with_parameters(a=0), "33.3"), ("Attacks from hour 200", sezr, "")]
    for axes, (label, scenario, reference) in zip(panels, cases, strict=True):
        solution = abmepi.solve(scenario)
        viz.plot_time_series(abmepi.simulate(scenario, runs=12, seed=1), solution, columns=["S", "Z"], axes=axes)
        axes.set_title(label)
        chance = mean_of(100 * survives(scenario, study.runs(10_000)), 1)
        rows.append((label, f"{solution.series('S')[-1]:.2g}", chance, reference))
    hours = np.arange(10, 500, 40)
    timing.plot(hours, [100 * survives(sezr.with_parameters(T=T), study.runs(2000)).mean() for T in hours], "o-")
    timing.axhline(100 / 3, color="black", linestyle=":", label="No attacks")
    timing.set(title="Attack early", xlabel="Hour of the first attack", ylabel="Chance of survival (%)", ylim=(0, 100))
    timing.legend()
show("Does Dirdal survive?", ["", "ODE's survivors at hour 1,200", "agents: chance (%)", "branching process"], rows)
