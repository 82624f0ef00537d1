"""COVID-19 to 1 June 2020: fit Hubei, carry its values to four countries, fit each alone, and run the agents."""

import sys
import warnings
from pathlib import Path

import numpy as np
from _johns_hopkins import URL, download, read_place, scenario_for
from _study import begin, new_parser, show

import abmepi
from abmepi import viz

PLACES = {"Hubei": ("China", "Hubei"), **{name: (name, "") for name in ("Norway", "Sweden", "Italy", "Cameroon")}}
REFERENCE = {"Hubei": "2.1828, 0.16827, 1,963", "Norway": "2.8807, 0.10836, 281", "Sweden": "0.6442, 0.02543, 370"}
CONFIRMED = "initial(I) + cumulative(onset)"

parser = new_parser(__file__, __doc__)
parser.add_argument("--data", type=Path, metavar="DIR", help="a folder with the Johns Hopkins files; no download")
parser.add_argument("--url", default=URL, help="where to download them from")
options = parser.parse_args()
study = begin(__file__, __doc__, options)
try:
    folder = options.data or download(options.url)
    data = {name: read_place(folder, *where) for name, where in PLACES.items()}
except abmepi.InputError as error:
    sys.exit(f"Error: {error}")

with viz.new_figure(10, 6.5, study.folder / "data.png") as figure:
    grid = figure.subplots(2, 2, sharex=True)
    for name, (counts, people) in data.items():
        for column, kind in enumerate(("cases", "deaths")):
            for row, (unit, per) in enumerate([("", 1), (" per 100,000", people / 1e5)]):
                grid[row, column].semilogy(counts[kind].where(counts[kind] > 0).to_numpy() / per, label=name)
                grid[row, column].set(title=f"{kind.capitalize()}{unit}", xlabel="Days since the first case" * row)
    grid[0, 0].legend()

# The study fits running totals, whose intervals are too narrow. So none is shown.
warnings.filterwarnings("ignore", ".*a running total carries")
fits, rows = {}, []
for name, (counts, people) in data.items():
    cases = abmepi.fit(scenario_for(counts, people), counts, observe={"cases": CONFIRMED}, estimate=["beta0", "lambda"])
    # The fatality has no effect on the cases, so it can be fitted afterwards.
    deaths = f"D + {counts['deaths'].iloc[0]:g}"
    fatality = abmepi.fit(cases.scenario, counts, observe={"deaths": deaths}, estimate={"fatality": (0, 1)})
    cases.plot(study.folder / f"{name}-cases.png")
    fits[name] = cases, fatality
    values = [f"{each.value:.5g}" for each in (*cases.estimates.values(), fatality.estimates["fatality"])]
    rows.append((name, *values, f"{cases.rms_errors['cases']:,.0f}", REFERENCE.get(name, "")))
show("Each place fitted alone", ["", "beta0", "lambda", "fatality", "RMS error", "reference: beta0, lambda, RMS"], rows)

hubei, rows = {name: each.value for name, each in fits["Hubei"][0].estimates.items()}, []
with viz.new_figure(13, 7, study.folder / "fits.png") as figure:
    for index, (name, (counts, people)) in enumerate(data.items()):
        carried = abmepi.solve(scenario_for(counts, people).with_parameters(hubei))
        predicted, axes = (
            counts["cases"].iloc[0] + carried.series("onset").cumsum(),
            figure.add_subplot(2, 3, index + 1),
        )
        for kind, fit, colour in zip(("cases", "deaths"), fits[name], ("C0", "C1"), strict=True):
            axes.plot(counts[kind].to_numpy(), ".", color=colour, markersize=3, label=kind.capitalize())
            axes.plot(fit.observed[0].times, fit.fitted[kind], color=colour, linewidth=1.2, label=f"Fit to the {kind}")
        axes.plot(predicted, "k--", linewidth=1.2, label="Cases by Hubei's values")
        axes.set(title=name, xlabel="Days since the first case", ylabel="People", ylim=(0, None))
        analysis, second = abmepi.analyze(fits[name][0].scenario), axes.twinx()
        second.plot(np.asarray(analysis.times), np.asarray(analysis.r_t), color="C4", linewidth=1, label="R(t)")
        second.set(ylabel="R(t)", ylim=(0, None))
        second.grid(False)
        rows.append((name, f"{counts['cases'].iloc[-1]:,.0f}", f"{predicted[-1]:,.0f}"))
    figure.legend(handles=[*axes.lines, *second.lines], loc="center", bbox_to_anchor=(0.84, 0.27))
show("Cases on the last day", ["", "confirmed", "by Hubei's values"], rows)

rows = []
# As agents, Hubei's 59 million would take a gigabyte a run. `counts` is the same process.
for name, engine in [("Hubei", "counts"), ("Norway", "agents")]:
    runs = abmepi.simulate(fits[name][1].scenario, runs=study.runs(400), seed=1, engine=engine)
    comparison = abmepi.compare(runs)
    comparison.plot(study.folder / f"{name}-agents.png")
    size = next(outcome for outcome in comparison.outcomes if outcome.name == "final size")
    rows.append(
        (name, comparison.verdict, f"{size.ode:,.0f}", f"{size.mean:,.0f}", f"{size.low:,.0f} to {size.high:,.0f}")
    )
show("Infections in runs of the fitted models", ["", "verdict", "ODE", "mean of runs", "middle 90%"], rows)
