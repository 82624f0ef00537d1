"""How many of a case's contacts must be traced and isolated to stop an outbreak?"""

from functools import partial
from typing import Any

import numpy as np
from _study import begin, mean_of, show

import abmepi
from abmepi import viz


class Traceable(abmepi.Person):
    model: "Tracing"

    def __init__(self, model: "Tracing") -> None:
        super().__init__(model)
        self.contacts: list[abmepi.Person] = []

    def on_infection(self) -> None:
        if self.infector is not None:
            self.contacts.append(self.infector)
            self.infector.contacts.append(self)

    def on_detection(self) -> None:
        for contact in self.contacts:
            if contact.state in ("E", "P", "I") and self.random.random() < self.model.coverage:
                contact.state = "Q"


class Tracing(abmepi.EpidemicModel):
    person_class = Traceable

    def __init__(self, scenario: abmepi.Scenario, coverage: float, **options: Any) -> None:
        super().__init__(scenario, **options)
        self.coverage = coverage


def duration(mean: float) -> dict[str, Any]:
    return {"distribution": "gamma", "mean": mean, "shape": 3}


# P is infectious before any symptom, and Q is isolated.
scenario = abmepi.Scenario(
    compartments=["S", "E", "P", "I", "Q", "R"],
    initial={"S": 4980, "E": 20},
    time={"end": 400, "step": 2},
    parameters={"beta": 0.45},
    transitions={
        "infection": {"flow": "S -> E", "rate": "beta * S * (P + I) / N"},
        "shedding": {"flow": "E -> P", "duration": duration(4)},
        "symptoms": {"flow": "P -> I", "duration": duration(2)},
        "detection": {"flow": "I -> Q", "duration": duration(1), "share": 0.8},
        "recovery": {"flow": "I -> R", "duration": duration(5)},
        "release": {"flow": "Q -> R", "duration": duration(14)},
    },
)

study = begin(__file__, __doc__)
coverages = np.linspace(0, 1, 2 if study.quick else 6)
ensembles = [
    abmepi.simulate(scenario, runs=study.runs(80), seed=1, model=partial(Tracing, coverage=c)) for c in coverages
]
sizes = [runs.series("infection").sum(axis=1) for runs in ensembles]
solution = abmepi.solve(scenario)

with viz.new_figure(10, 4, study.folder / "coverage.png") as figure:
    curves, totals = figure.subplots(1, 2)
    for coverage, runs in zip(coverages, ensembles, strict=True):
        curves.plot(runs.times, runs.series("infection").mean(axis=0) / 2, label=f"{coverage:.0%} traced")
    curves.plot(solution.times, solution.series("infection") / 2, "k--", linewidth=1, label="ODE, without tracing")
    curves.set(title="Mean of the runs", xlabel="Time (day)", ylabel="Infections a day", xlim=(0, 250), ylim=(0, None))
    curves.legend()
    low, middle, high = np.quantile(sizes, [0.05, 0.5, 0.95], axis=1)
    totals.errorbar(100 * coverages, middle, [middle - low, high - middle], fmt="o-", capsize=3)
    totals.set(title="Median and middle 90% of runs", xlabel="Contacts traced (%)", ylabel="Infections", ylim=(0, None))

rows = [
    (f"{coverage:.0%}", mean_of(size), mean_of(runs.series("Q").max(axis=1)))
    for coverage, size, runs in zip(coverages, sizes, ensembles, strict=True)
]
r0, expected = abmepi.analyze(scenario).r0, solution.series("infection").sum()
title = f"Without tracing R0 is {r0:.2f}, and the ODE has {expected:,.0f} infections"
show(title, ["traced", "infections", "most in isolation"], rows)
