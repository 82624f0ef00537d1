"""With the same R0, does superspreading make outbreaks rarer, and more explosive?"""

import numpy as np
from _study import begin, mean_of, show

import abmepi
from abmepi import viz

study = begin(__file__, __doc__)
scenario = abmepi.load("superspreading")
people = {
    "All alike": scenario.replace(traits={"spread": {"distribution": "fixed", "mean": 1}}),
    "k = 1": scenario.with_parameters(k=1),
    "k = 0.16, as for SARS": scenario,
    "k = 0.05": scenario.with_parameters(k=0.05),
}
MAJOR, MARK = 1000, 100  # cases

rows = []
with viz.new_figure(11, 6, study.folder / "outbreaks.png") as figure:
    panels = figure.subplots(2, len(people), sharey="row")
    for (label, each), (curves, shares) in zip(people.items(), panels.T, strict=True):
        theory, runs = abmepi.analyze(each), abmepi.simulate(each, runs=max(200, study.runs(4000)), seed=1)
        cases = 1 + runs.series("infection").cumsum(axis=1)
        is_major = cases[:, -1] >= MAJOR
        days = runs.times[(cases[is_major] >= MARK).argmax(axis=1)]

        # So few are infected here that the susceptible never run short.
        large = each.replace(initial={"S": 2_000_000, "I": 5_000}, time={"end": 5.5})
        first_cases = abmepi.line_list(large, seed=1).offspring(until=0)
        caused = np.sort(first_cases)[::-1].cumsum() / first_cases.sum()
        top_fifth = caused[caused.size // 5 - 1]
        rows.append(
            (
                label,
                f"{theory.r0:.2f}",
                f"{theory.extinction_probability:.1%}",
                mean_of(100 * ~is_major, 1) + "%",
                mean_of(days, 1),
                mean_of(cases[is_major, -1]),
                f"{top_fifth:.0%}",
            )
        )

        for run, took_off in zip(cases[:200], is_major, strict=False):
            curves.plot(runs.times, run, color="#D55E00" if took_off else "#0072B2", alpha=0.3, linewidth=0.7)
        curves.set(title=f"{label}\n{(~is_major).mean():.0%} die out", yscale="log", xlim=(0, 70), xlabel="Time (day)")
        shares.plot(100 * np.arange(caused.size + 1) / caused.size, 100 * np.append(0, caused), color="#009E73")
        shares.plot([20], [100 * top_fifth], "o", color="#009E73")
        shares.set(title=f"A fifth cause {top_fifth:.0%}", xlabel="Cases, most infectious first (%)")
    panels[0, 0].set_ylabel("Cases so far, in 200 runs")
    panels[1, 0].set_ylabel("Infections caused (%)")

headings = ["people", "R0", "die out: theory", "die out: runs", f"days to {MARK} cases", "final size", "due to a fifth"]
show("From one index case. The days and the final size are those of the outbreaks that took off.", headings, rows)

took_off = int((runs := abmepi.simulate(scenario, runs=50, seed=1)).series("R")[:, -1].argmax())
runs.line_list(took_off).plot(study.folder / "transmission.png")
