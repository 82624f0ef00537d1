"""HIV in three cities over twenty years: what would a vaccine, a cure or both have changed?"""

from _study import begin, mean_of, show

import abmepi

# The settings, and the reference for I on day 7,300 in each city.
CASES = {
    "base": ({}, [12_608.796, 38_506.597, 39_580.562]),
    "vaccine": ({"gamma": 1e-4}, [10_237.736, 30_930.713, 31_427.513]),
    "cure": ({"alpha": 1e-4}, [6_167.134, 18_812.368, 19_295.533]),
    "both": ({"gamma": 1e-4, "alpha": 1e-4}, [4_971.785, 15_011.155, 15_235.098]),
}

study = begin(__file__, __doc__)
rows = []
for case, (settings, references) in CASES.items():
    scenario = abmepi.load("congo-hiv").with_parameters(settings)
    ensemble, solution = abmepi.simulate(scenario, runs=study.runs(200), seed=1), abmepi.solve(scenario)
    comparison = abmepi.compare(ensemble, solution)
    comparison.plot(study.folder / f"{case}.png")
    for city, reference in zip(scenario.places, references, strict=True):
        agents, ode = mean_of(ensemble.series("I", city)[:, -1]), solution.series("I", city)[-1]
        rows.append((case, city, f"{reference:,.3f}", f"{ode:,.3f}", agents, comparison.largest_gaps[city].verdict))
show("Infected on day 7,300", ["case", "city", "reference", "ODE", "agents ± s.e.", "verdict"], rows)
