"""A travel ban, a vaccination campaign or a lockdown: which would spare the three cities most?"""

from _study import begin, show

import abmepi

study = begin(__file__, __doc__)
congo = abmepi.load("congo-seird")
# Fifty initial cases, so that the capitals are still free of it when the measures begin.
cameroon = {"initial": {"S": 76_950, "I": 50}, "position": congo.places["Cameroon"].position}
policies = {
    "travel ban": {"events": [{"at": 14, "mobility": 0.01}]},
    "vaccination": {"events": [{"at": 60, "every": 7, "until": 150, "flow": "S -> R", "fraction": 0.05}]},
    "lockdown": {
        "events": [
            {"when": "I / N > 0.05", "set": {"beta": "0.25 * beta"}},
            {"when": "I / N < 0.02", "set": {"beta": "beta"}},
        ]
    },
}
scenario = congo.replace(places={**congo.places, "Cameroon": cameroon}, time={"end": 1095}, variants=policies)
result = abmepi.compare_variants(scenario, runs=study.runs(200), seed=1, engine="counts")
result.plot(study.folder / "policies.png")
rows = [
    (
        each.variant,
        each.outcome,
        f"{each.baseline:,.0f}",
        f"{each.mean:,.0f}",
        f"{each.low:,.0f} to {each.high:,.0f}",
        f"{each.ode:,.0f}",
    )
    for each in result.averted
]
show("Averted in three years", ["policy", "of", "baseline", "averted", "95% interval", "by the ODE"], rows)
