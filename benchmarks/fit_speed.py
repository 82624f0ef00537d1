"""The three COVID-19 fits, with their intervals. Give a folder with the Johns Hopkins files, or they are downloaded."""

import sys
import warnings
from functools import partial
from importlib import import_module
from pathlib import Path

import numpy as np
import pandas as pd
from _measure import describe_machine, report, timed
from scipy.integrate import solve_ivp
from scipy.optimize import least_squares

import abmepi

sys.path.append(str(Path(__file__).parent.parent / "experiments"))
source = import_module("_johns_hopkins")
REFERENCE = {
    ("China", "Hubei"): (2.1828, 0.16827, 1963),
    ("Norway", ""): (2.8807, 0.10836, 281),
    ("Sweden", ""): (0.6442, 0.02543, 370),
}


def by_scipy(cases: np.ndarray, people: int) -> np.ndarray:
    """The usual script: one start, and no intervals."""

    def residuals(logs: np.ndarray) -> np.ndarray:
        beta0, fading = np.exp(logs)

        def slope(t: float, y: np.ndarray) -> list[float]:
            infection = beta0 * np.exp(-fading * t) * y[0] * y[2] / people
            return [-infection, infection - y[1] / 5.1, y[1] / 5.1 - y[2] / 20, y[1] / 5.1]

        days, first = np.arange(cases.size), [people - cases[0], 0, cases[0], cases[0]]
        return np.asarray(solve_ivp(slope, (0, days[-1]), first, t_eval=days, rtol=1e-8, atol=1e-8).y[3] - cases)

    return np.asarray(np.exp(least_squares(residuals, np.log([1, 0.05])).x))


def by_abmepi(counts: pd.DataFrame, people: int) -> abmepi.Fit:
    observe = {"cases": "initial(I) + cumulative(onset)"}
    return abmepi.fit(source.scenario_for(counts, people), counts, observe=observe, estimate=["beta0", "lambda"])


describe_machine(__doc__)
warnings.simplefilter("ignore", abmepi.AbmepiWarning)
try:
    folder = Path(sys.argv[1]) if sys.argv[1:] else source.download(source.URL)
except abmepi.InputError as error:
    sys.exit(f"Error: {str(error).replace('--data DIR for', 'the path of')}")
for where, reference in REFERENCE.items():
    counts, people = source.read_place(folder, *where)
    by_abmepi(counts, people)
    seconds, fit = timed(partial(by_abmepi, counts, people))
    peer, values = timed(partial(by_scipy, counts["cases"].to_numpy(), people))
    found = [*(each.value for each in fit.estimates.values()), fit.rms_errors["cases"]]
    name, off = where[1] or where[0], np.abs(np.divide(found, reference) - 1).max()
    report(f"{name}: the starts and the intervals", f"{seconds:.2f} s", "< 2 s", seconds < 2)
    report(
        f"{name}: SciPy alone (off by {np.abs(values / found[:2] - 1).max():.0e}) takes", f"{peer / seconds:.1f} times"
    )
    report(f"{name}: from the reference values", f"{off:.2%}", "≤ 1%", off <= 0.01)
