"""Small models and statistical checks that the tests share."""

import numpy as np
from scipy import stats

import abmepi

# The chance that one statistical assertion fails on correct code, had another seed been fixed.
FALSE_ALARM = 1e-4


def model(initial, transitions=None, end=10, step=None, **keys):
    """A one-place scenario. `transitions` maps a name to (flow, rate)."""
    return abmepi.Scenario(
        compartments=list(initial),
        initial=initial,
        time={"end": end, "step": step or end},
        transitions={name: {"flow": flow, "rate": rate} for name, (flow, rate) in (transitions or {}).items()},
        **keys,
    )


def sir(susceptible=990, infectious=10, beta=1, gamma=0.5, end=40, step=1):
    return model(
        {"S": susceptible, "I": infectious, "R": 0},
        {"infection": ("S -> I", "beta * S * I / N"), "recovery": ("I -> R", "gamma * I")},
        end,
        step,
        parameters={"beta": beta, "gamma": gamma},
    )


def with_demography(scenario, mu=4e-5, people="SEIR"):
    """Births into S that balance deaths, at a realistic rate per day."""
    living = [c for c in scenario.compartments if c in people]
    births = {"birth": {"flow": "-> S", "rate": f"{mu} * ({' + '.join(living)})"}}
    deaths = {f"death_{c}": {"flow": f"{c} ->", "rate": f"{mu} * {c}"} for c in living}
    return scenario.replace(transitions={**scenario.transitions, **births, **deaths})


def decay(rate, people=1000, end=10, step=None, **parameters):
    """I -> R at `rate` per person."""
    transitions = {"recovery": ("I -> R", "rate * I")}
    return model({"I": people, "R": 0}, transitions, end, step, parameters={"rate": rate, **parameters})


def towns(people, routes, end=5, step=None, **keys):
    """People who only travel. `routes` maps "AB" to the rate from A to B."""
    return abmepi.Scenario(
        compartments=["S"],
        time={"end": end, "step": step or end},
        places={name: {"initial": {"S": count}} for name, count in people.items()},
        travel={"routes": [{"from": a, "to": b, "rate": rate} for (a, b), rate in routes.items()]},
        **keys,
    )


def mean_p_value(samples, expected):
    """Of the two-sided t-test that the samples' mean is `expected`."""
    return stats.ttest_1samp(np.asarray(samples, dtype=float), expected).pvalue


def distribution_p_value(samples, probabilities):
    """Of Pearson's test that the samples 0, 1, 2, ... have these probabilities. Rare values are pooled."""
    expected = np.asarray(probabilities) * len(samples)
    observed = np.bincount(samples, minlength=expected.size)
    assert observed.size == expected.size, "a sample is outside the law's range"
    is_rare = expected < 10
    is_rare[np.where(is_rare, np.inf, expected).argmin()] = True
    pooled = [np.append(counts[~is_rare], counts[is_rare].sum()) for counts in (observed, expected)]
    return stats.chisquare(pooled[0], pooled[1] * pooled[0].sum() / pooled[1].sum()).pvalue
