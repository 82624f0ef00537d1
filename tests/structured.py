"""Small scenarios with groups, commuting and events, and their equations written out by hand."""

import numpy as np

import abmepi
from tests.support import sir

CONTACTS = np.array([[9, 3.5], [1.5, 5]])
GROUPS = {"names": ["child", "adult"], "shares": [0.3, 0.7], "contacts": CONTACTS.tolist()}


def mixing(rate="beta * S * mix(I)", beta=0.05, gamma=0.25, **keys):
    transitions = {**sir().transitions, "infection": {"flow": "S -> I", "rate": rate}, **keys.pop("transitions", {})}
    where = {} if "places" in keys else {"initial": {"S": 99_900, "I": 100}}
    parameters = {"beta": beta, "gamma": gamma, **keys.pop("parameters", {})}
    return abmepi.Scenario(
        **{
            "compartments": list("SIR"),
            "time": {"end": 20},
            "parameters": parameters,
            "transitions": transitions,
            **where,
            **keys,
        }
    )


def town_and_city(beta=0.5, **keys):
    places = {"Town": {"initial": {"S": 9900, "I": 100}}, "City": {"initial": {"S": 100_000}}}
    routes = [{"from": "Town", "to": "City", "people": 4000}, {"from": "City", "to": "Town", "people": 2000}]
    return mixing(beta=beta, **{"places": places, "commuting": {"away": 0.25, "routes": routes}, **keys})


def mix(cases, people, away, contacts):
    """The formula of the manual, for cases[place, group]."""
    places, groups = cases.shape
    there = [
        [(away[:, m] @ cases[:, b]) / (away[:, m] @ people[:, b] or 1) for b in range(groups)] for m in range(places)
    ]
    return np.array(
        [
            [
                sum(contacts[a, b] * away[n, m] * there[m][b] for b in range(groups) for m in range(places))
                for a in range(groups)
            ]
            for n in range(places)
        ]
    )
