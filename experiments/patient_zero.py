"""Why is the mean of runs from one index case so far from the equations?"""

from _study import begin, show

import abmepi

study = begin(__file__, __doc__)
runs = abmepi.simulate(abmepi.load("congo-patient-zero"), runs=max(60, study.runs(1000)), seed=1, engine="counts")
comparison = abmepi.compare(runs)
comparison.plot_runs(study.folder / "runs.png")
comparison.to_html(study.folder / "report.html")
for cause in comparison.causes:
    print(f"\n{cause.name.capitalize()}. {cause.explanation}")

rows = [
    (
        outcome.place or "all",
        outcome.name,
        *(f"{value:,.0f}" for value in (outcome.ode, outcome.mean, outcome.mean_if_it_takes_off)),
    )
    for outcome in comparison.outcomes
    if outcome.place is None or outcome.name in ("arrival", "peak time")
]
show("What decisions rest on", ["place", "outcome", "ODE", "mean of runs", "if it takes off"], rows)
