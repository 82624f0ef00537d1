"""One model with ageing, `to_group`, settings, weighted sums and `commuting.stay`, and its jumps written out by hand.

Counts are x[place, group, compartment]. The shielded (P) and the hospitalised (H) do not commute.
"""

import numpy as np

import abmepi

S, P, I, H = range(4)
HOME, SCHOOL = np.array([[1.0, 2.0], [1.5, 1.0]]), np.array([[3.0, 0.0], [0.0, 0.5]])
AWAY = np.array([[1 - 0.6 / 2, 0.6 / 2], [0.6 / 4, 1 - 0.6 / 4]])
FEW = np.array([[[0, 1, 1, 0], [0, 0, 0, 0]], [[1, 0, 0, 0], [0, 0, 0, 1]]])
MANY = np.array([[[500, 200, 40, 10], [700, 300, 20, 30]], [[900, 100, 0, 5], [400, 600, 10, 0]]])


def scenario(first, waves=1, **keys):
    """With `waves` = 0, no rate changes with time."""
    people = first.sum(axis=(1, 2)).tolist()
    wave = f"{waves} * sin(3 * t)" if waves else "0"
    return abmepi.Scenario(
        compartments=list("SPIH"),
        time={"end": 1.5, "step": 0.5},
        parameters={"c": [f"0.5 + 0.4 * {wave}", 1], "strain": [2, f"1 + {wave}"], "open": 1},
        variables={"force": "0.4 * mix(c * I + H / 2)", "load": "total(strain * H) / total(N)"},
        transitions={
            "infection": {"flow": "S -> I", "rate": "force * S"},
            "breach": {"flow": "P -> I", "rate": "force * P", "to_group": "adult"},
            "admission": {"flow": "I -> H", "rate": "0.6 * I"},
            "death": {"flow": "H ->", "rate": "0.5 * H * (1 + load)"},
            "move": {"flow": "I -> I", "rate": "0.7 * I", "to_group": "child"},
            "shielding": {"flow": "S -> P", "rate": "0.4 * S", "groups": ["adult"]},
        },
        groups={
            "names": ["child", "adult"],
            "shares": [0.5, 0.5],
            "ageing": [f"0.5 + 0.3 * {wave}", 0.2],
            "settings": {
                "home": {"contacts": HOME.tolist()},
                "school": {"contacts": SCHOOL.tolist(), "factor": "open"},
            },
        },
        places={
            name: {"initial": dict(zip("SPIH", first[n].T.tolist(), strict=True)), "parameters": own}
            for n, (name, own) in enumerate([("A", {}), ("B", {"open": 0.3})])
        },
        commuting={"away": 0.6, "stay": ["P", "H"], "routes": [("A", "B", people[0] / 2), ("B", "A", people[1] / 4)]},
        **keys,
    )


def forces(t, x, waves=1):
    """Return the force of infection [place, group] on a commuter, and on someone who stays at home."""
    c = np.array([0.5 + 0.4 * waves * np.sin(3 * t), 1])
    present = AWAY.T @ (x[..., S] + x[..., I]) + x[..., P] + x[..., H]
    prevalence = (AWAY.T @ (c * x[..., I]) + x[..., H] / 2) / np.where(present > 0, present, 1)
    contacts = np.array([HOME + SCHOOL, HOME + 0.3 * SCHOOL])
    return [0.4 * np.einsum("nab,nb->na", contacts, met) for met in (AWAY @ prevalence, prevalence)]


def jumps(t, x, waves=1):
    """Yield (rate, source, target) for each kind of event. An end is an index of x, and a target may be None."""
    wave, (on_commuters, at_home) = waves * np.sin(3 * t), forces(t, x, waves)
    for n, a in np.ndindex(2, 2):
        load = (2 * x[n, 0, H] + (1 + wave) * x[n, 1, H]) / (x[n].sum() or 1)
        per_person = [
            (on_commuters[n, a], S, (n, a, I)),
            (at_home[n, a], P, (n, 1, I)),
            (0.6, I, (n, a, H)),
            (0.5 * (1 + load), H, None),
            (0.7 * a, I, (n, 0, I)),
            (0.4 * a, S, (n, a, P)),
            *((0.2, c, None) if a else (0.5 + 0.3 * wave, c, (n, 1, c)) for c in range(4)),
        ]
        yield from ((rate * x[n, a, c], (n, a, c), target) for rate, c, target in per_person)


def change(source, target):
    step = np.zeros(FEW.shape, int)
    step[source] -= 1
    if target:
        step[target] += 1
    return step


def drift(t, y, waves=1):
    return sum(rate * change(source, target) for rate, source, target in jumps(t, y.reshape(FEW.shape), waves)).ravel()
