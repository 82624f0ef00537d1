"""Small scenarios with durations and traits."""

import abmepi


def gamma(mean, shape):
    return {"distribution": "gamma", "mean": mean, "shape": shape}


def fixed(mean):
    return {"distribution": "fixed", "mean": mean}


def scenario(compartments, transitions, end=10, step=None, **keys):
    """`transitions` maps a name to (flow, a rate or a duration) or to (flow, duration, share)."""
    written = {
        name: {"flow": flow, "duration" if isinstance(how, dict) else "rate": how}
        | ({"share": share[0]} if share else {})
        for name, (flow, how, *share) in transitions.items()
    }
    time = {"end": end, "step": step or end}
    return abmepi.Scenario(compartments=list(compartments), transitions=written, time=time, **keys)


def outbreak(r0, period, k=None, susceptible=999_999, infectious=1, end=100, step=None):
    """SIR with a mean infectious period of 5, and with `k` a gamma-distributed infectiousness."""
    force = f"{r0 / 5} * S * {'weighted(I, spread)' if k else 'I'} / N"
    return scenario(
        "SIR",
        {"infection": ("S -> I", force), "recovery": ("I -> R", period)},
        end,
        step,
        initial={"S": susceptible, "I": infectious},
        traits={"spread": gamma(1, k)} if k else {},
    )


def busy(people=300, **keys):
    """A little of everything: stays, shares, traits, births, deaths, reinfection, travel and a changing rate."""
    transitions = {
        "infection": ("S -> E", "beta * weighted(S, frailty) * (weighted(I, spread) + 0.2 * E) / N"),
        "onset": ("E -> I", {"distribution": "lognormal", "mean": 2, "sd": 1}),
        "recovery": ("I -> R", gamma(4, 3)),
        "death": ("I ->", fixed(2), 0.1),
        "waning": ("R -> S", "0.1 * R"),
        "birth": ("-> S", "0.02 * N"),
        "accident": ("I ->", "0.03 * I"),
    }
    written = {
        "parameters": {"beta": "0.9 * (1 + 0.5 * sin(t))"},
        "places": {"A": {"initial": {"S": people, "I": 8}}, "B": {"initial": {"S": people}}},
        "travel": {"routes": [("A", "B", 0.05), ("B", "A", 0.05)], "trait": "roaming"},
        "traits": {"frailty": gamma(1, 2), "spread": gamma(1, 0.5), "roaming": gamma(1, 1)},
    }
    return scenario("SEIR", transitions | keys.pop("transitions", {}), 24, 2, **written | keys)
