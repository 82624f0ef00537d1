"""Data to fit. The boarding school's counts are from the British Medical Journal, 1978."""

import warnings

import numpy as np
import pandas as pd

import abmepi
from tests.support import sir

FLU = pd.DataFrame(
    {
        "date": pd.date_range("1978-01-22", periods=14),
        "in_bed": [3, 8, 26, 76, 225, 298, 258, 233, 189, 128, 68, 29, 14, 4],
    }
)
SCHOOL = sir(762, 1, gamma=0.3).replace(time={"end": 14, "start": "1978-01-21"})
TRUTH = sir(19_980, 20, beta=0.4, gamma=0.2, end=84).replace(time={"end": 84, "start": "2023-12-31"})
GUESS = TRUTH.with_parameters(beta=1, gamma=0.1)


def exact(scenario=TRUTH):
    """The ODE's own table, with running totals of the infections."""
    frame = abmepi.solve(scenario).to_frame()
    return frame.assign(total=frame.groupby("place")["infection"].cumsum())[frame["time"] > 0]


def fit(scenario, data, observe, estimate=("beta", "gamma"), **options):
    """With the warnings kept in the result alone."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", abmepi.AbmepiWarning)
        return abmepi.fit(scenario, data, observe=observe, estimate=estimate, **options)


def values(result):
    return [estimate.value for estimate in result.estimates.values()]


def says(result, words):
    return any(words in warning for warning in result.warnings)


def scatter(rng, mean, noise):
    if noise == "normal":
        return rng.normal(mean, 25)
    return rng.poisson(mean) if noise == "poisson" else rng.negative_binomial(8, 8 / (8 + np.asarray(mean)))
