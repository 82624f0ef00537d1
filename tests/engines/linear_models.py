"""For each feature, a model that uses it, and the exact mean of its first count at the end."""

from math import exp, log, sin, sqrt

from scipy import stats

from abmepi.lowering.features import Feature
from tests.support import decay, model, towns

PEOPLE = 100


def with_duration(duration):
    return decay(0, PEOPLE).replace(transitions={"recovery": {"flow": "I -> R", "duration": duration}})


def with_event(**event):
    return decay("g", PEOPLE, g=0.02).replace(events=[event])


def with_trait():
    """Each susceptible has its own gamma-distributed rate, so that the survivors are those of a Lomax distribution."""
    scenario = model({"S": PEOPLE, "R": 0}, {"loss": ("S -> R", "0.3 * S")})
    return scenario.replace(
        traits={"risk": {"distribution": "gamma", "mean": 1, "shape": 0.5}},
        transitions={"loss": {"flow": "S -> R", "rate": "0.3 * weighted(S, risk)"}},
    )


CONTACTS = {"names": ["a", "b"], "shares": [0.5, 0.5], "contacts": [[1, 3], [3, 1]]}
VARIANCE = log(1 + (6 / 9) ** 2)  # of the logarithm of a lognormal time with mean 9 and sd 6
LINEAR_MODELS = {
    Feature.TRAVEL: (towns({"A": PEOPLE, "B": 0}, {"AB": 0.1}, end=10), PEOPLE * exp(-1)),
    Feature.COUPLING: (
        model({"S": 2 * PEOPLE, "C": 2 * PEOPLE, "R": 0}, {"loss": ("S -> R", "0.05 * S * mix(C)")}, groups=CONTACTS),
        PEOPLE * exp(-0.05 * 4 * 0.5 * 10),
    ),
    Feature.AGEING: (
        model({"S": [PEOPLE, 0]}, groups={"names": ["a", "b"], "shares": [1, 0], "ageing": [0.1, 0.3]}),
        PEOPLE * exp(-1),
    ),
    Feature.GROUP_CHANGES: (
        model({"S": [0, PEOPLE]}, groups={"names": ["a", "b"], "shares": [0, 1]}).replace(
            transitions={"move": {"flow": "S -> S", "rate": "0.1 * S", "to_group": "a"}}
        ),
        PEOPLE * (1 - exp(-1)),
    ),
    Feature.STEP_FORCING: (decay("0.2 * (t < 3.5)", PEOPLE), PEOPLE * exp(-0.7)),
    Feature.SMOOTH_FORCING: (decay("0.1 * (1 - cos(t / 4))", PEOPLE), PEOPLE * exp(-1 + 0.4 * sin(2.5))),
    Feature.INTERVENTIONS: (with_event(at=4.5, flow="I -> R", fraction=0.5), PEOPLE * exp(-0.2) / 2),
    Feature.TRIGGERS: (with_event(when="I > 5", flow="I -> R", fraction=0.5), PEOPLE * exp(-0.2) / 2),
    Feature.EXACT_COUNT_TRIGGERS: (with_event(when=f"I == {PEOPLE}", set={"g": 0.1}), PEOPLE * exp(-1)),
    Feature.ERLANG_SOJOURNS: (
        with_duration({"distribution": "gamma", "mean": 15, "shape": 3}),
        PEOPLE * stats.gamma(3, scale=5).sf(10),
    ),
    Feature.TRAITS: (with_trait(), PEOPLE * (1 + 3 / 0.5) ** -0.5),
    Feature.GENERAL_SOJOURNS: (
        with_duration({"distribution": "lognormal", "mean": 9, "sd": 6}),
        PEOPLE * stats.lognorm(sqrt(VARIANCE), scale=9 * exp(-VARIANCE / 2)).sf(10),
    ),
}
