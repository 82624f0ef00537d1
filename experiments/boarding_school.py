"""Influenza in a boarding school of 763 boys, fitted by SIR.

The boys in bed each day are from "Influenza in a boarding school", British Medical Journal, 1978.
"""

import pandas as pd
from _study import begin, show

import abmepi

IN_BED = [3, 8, 26, 76, 225, 298, 258, 233, 189, 128, 68, 29, 14, 4]

study = begin(__file__, __doc__)
data = pd.DataFrame({"date": pd.date_range("1978-01-22", periods=len(IN_BED)), "in bed": IN_BED})
school = abmepi.load("sir").replace(initial={"S": 762, "I": 1}, time={"end": 14, "start": "1978-01-21"})

rows = []
for noise, references in [("normal", (1.6692, 0.4435)), ("negbin", (1.7266, 0.5410))]:
    fit = abmepi.fit(school, data, observe={"in bed": "I"}, estimate=["beta", "gamma"], noise=noise)
    fit.plot(study.folder / f"{noise}.png")
    for (name, each), reference in zip(fit.estimates.items(), references, strict=False):
        rows.append((noise, name, f"{each.value:.4f}", f"{each.low:.3f} to {each.high:.3f}", f"{reference:.4f}"))
show("Estimates", ["noise", "", "value", "95% interval", "reference"], rows)

scores = []
for day in (7, 9):
    how = {"noise": "negbin", "until": day, "runs": study.runs(400), "seed": 1}
    fit = abmepi.fit(school, data, observe={"in bed": "I"}, estimate=["beta", "gamma"], **how)  # type: ignore[arg-type]
    fit.plot(study.folder / f"forecast-{day}.png")
    if score := fit.forecasts["in bed"].score:
        scores.append(
            (day, score.points, f"{score.within_90:.0%}", f"{score.crps:.1f}", f"{score.error_of_no_change:.1f}")
        )
show("Forecasts", ["fitted to day", "held back", "in the middle 90%", "CRPS", "error of no change"], scores)
