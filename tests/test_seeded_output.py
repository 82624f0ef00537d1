"""A seed gives the same runs throughout a version. If one changes, raise the version and say so in the docs."""

import hashlib
import json
import warnings
from pathlib import Path

import numpy as np
import pytest

import abmepi
from tests.fitting.cases import FLU, SCHOOL, TRUTH, exact, fit
from tests.structured import GROUPS, mixing, town_and_city
from tests.support import sir, with_demography

DIGESTS = json.loads(Path(__file__).with_suffix(".json").read_text())
GAMMA = {"distribution": "gamma", "mean": 4, "shape": 3}
POLICIES = [
    {"at": 5, "flow": "S -> R", "fraction": 0.2},
    {"when": "I > 60", "set": {"beta": "0.4 * beta"}},
    {"when": "I < 20", "set": {"beta": "beta"}},
]


def timed(scenario, duration):
    return scenario.replace(transitions={**scenario.transitions, "recovery": {"flow": "I -> R", "duration": duration}})


SCENARIOS = {
    "plain": sir(),
    "seasonal": with_demography(sir(beta="1 + 0.5 * sin(t / 3)"), mu=0.02),
    "travel": abmepi.load("congo-seird").scaled(0.05),
    "coupled": town_and_city(beta=0.06, groups=GROUPS).scaled(0.05),
    "intervened": sir().replace(events=POLICIES),
    "erlang": timed(sir(), GAMMA),
    "large": with_demography(sir(49_000, 1000, beta="1 + 0.5 * sin(t / 3)"), mu=0.02),
    "large and coupled": town_and_city(beta=0.06, groups=GROUPS).replace(events=[{"when": "I > 900", "mobility": 0.5}]),
    "individual": timed(
        mixing(
            "beta * S * weighted(I, spread) / N",
            beta=0.6,
            initial={"S": 990, "I": 10},
            traits={"spread": {"distribution": "gamma", "mean": 1, "shape": 0.5}},
        ),
        {"distribution": "lognormal", "mean": 4, "sd": 2},
    ),
}


def runs(name, engine):
    return lambda: abmepi.simulate(SCENARIOS[name], runs=3, seed=7, engine=engine, workers=1).values


def cases(name):
    def make():
        table = abmepi.line_list(SCENARIOS[name], seed=7, run=1).to_frame()
        return table[["person", "infector"]].fillna(-1).to_numpy(np.int64)

    return make


def forecast(scenario, data, observe):
    def make():
        result = fit(scenario, data, observe, noise="poisson", forecast=6, runs=10, seed=7)
        return result.forecasts[next(iter(observe))].samples

    return make


def variants(engine):
    scenario = sir().replace(variants={"policies": {"events": POLICIES}})
    return lambda: abmepi.compare_variants(scenario, runs=4, seed=7, engine=engine).infectious["policies"]


OUTPUTS = {
    **{
        f"{name} by {engine}": runs(name, engine)
        for name in SCENARIOS
        for engine in (["agents", "mesa"] if name == "individual" else ["agents", "mesa", "counts", "leap"])
    },
    **{f"line list of {name}": cases(name) for name in ("plain", "coupled", "individual", "large and coupled")},
    "forecast": forecast(SCHOOL, FLU[:8], {"in_bed": "I"}),
    "forecast in stages": forecast(
        timed(SCHOOL, GAMMA | {"mean": "1 / gamma"}).replace(events=[{"at": 10, "set": {"beta": 0.5}}]),
        FLU[:8],
        {"in_bed": "I"},
    ),
    "forecast of many": forecast(TRUTH.scaled(1000), exact(TRUTH.scaled(1000))[["time", "I"]][:30].round(), {"I": "I"}),
    "sweep": lambda: abmepi.sweep(sir(), {"beta": [0.8, 1.2]}, runs=3, seed=7, engine="counts").values,
    "variants by counts": variants("counts"),
    "variants by leap": variants("leap"),
}


def digest(name):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", abmepi.AbmepiWarning)
        values = np.ascontiguousarray(OUTPUTS[name](), "<i8")
    assert values.std() > 0
    return hashlib.sha256(values.tobytes()).hexdigest()[:16]


@pytest.mark.slow
@pytest.mark.parametrize("name", OUTPUTS)
def test_a_seed_gives_the_same_output_throughout_a_version(name):
    assert digest(name) == DIGESTS[abmepi.__version__][name]
