"""A two-town SEIR simulator that shares no code with abmepi, with ordinary mistakes that can be switched on."""

import numba
import numpy as np
import pandas as pd

import abmepi

BETA, SIGMA, GAMMA, DAYS = 0.9, 0.5, 0.4, 70
TRAVEL = np.array([[0, 0.006], [0.002, 0]])  # [from, to]
MISTAKES = {
    "rate as daily probability": "step",
    "transposed": "travel",
    "exposed transmit": "transmission",
    "beta": "parameter",
}


def first_counts(cases):
    return np.array([[2000 - cases, 0, cases, 0], [1000, 0, 0, 0]])


def scenario(cases):
    return abmepi.Scenario(
        compartments=list("SEIR"),
        time={"end": DAYS},
        parameters={"beta": BETA, "sigma": SIGMA, "gamma": GAMMA},
        transitions={
            "infection": {"flow": "S -> E", "rate": "beta * S * I / N"},
            "onset": {"flow": "E -> I", "rate": "sigma * E"},
            "recovery": {"flow": "I -> R", "rate": "gamma * I"},
        },
        places={
            town: {"initial": dict(zip("SEIR", row, strict=True))}
            for town, row in zip("AB", first_counts(cases), strict=True)
        },
        travel={
            "routes": [{"from": "A", "to": "B", "rate": TRAVEL[0, 1]}, {"from": "B", "to": "A", "rate": TRAVEL[1, 0]}]
        },
    )


@numba.njit
def _event_by_event(rng, first, runs, beta, travel, exposed_transmit):
    counts, rates = np.empty((runs, DAYS + 1, 2, 4), np.int64), np.empty((2, 7))
    for run in range(runs):
        x, t, day = first.copy(), 0.0, 0
        while day <= DAYS:
            for n in range(2):
                people = x[n, 0] + x[n, 1] + x[n, 2] + x[n, 3]
                rates[n, 0] = beta * x[n, 0] * (x[n, 2] + exposed_transmit * x[n, 1]) / people
                rates[n, 1], rates[n, 2] = SIGMA * x[n, 1], GAMMA * x[n, 2]
                for c in range(4):
                    rates[n, 3 + c] = travel[n, 1 - n] * x[n, c]
            total = rates.sum()
            t += rng.exponential() / total
            while day <= min(t, DAYS):
                counts[run, day], day = x, day + 1
            point, channel = rng.random() * total, 0
            while (point := point - rates[channel // 7, channel % 7]) >= 0:
                channel += 1
            n, kind = divmod(channel, 7)
            if kind < 3:
                x[n, kind], x[n, kind + 1] = x[n, kind] - 1, x[n, kind + 1] + 1
            else:
                x[n, kind - 3], x[1 - n, kind - 3] = x[n, kind - 3] - 1, x[1 - n, kind - 3] + 1
    return counts


def _day_by_day(rng, first, runs):
    counts = [np.tile(first, (runs, 1, 1))]
    for _ in range(DAYS):
        x = counts[-1].copy()
        chances = np.stack(np.broadcast_arrays(BETA * x[..., 2] / x.sum(axis=-1), SIGMA, GAMMA), axis=-1)
        moving = rng.binomial(x[..., :3], chances)
        x[..., :3] -= moving
        x[..., 1:] += moving
        leaving = rng.binomial(x, TRAVEL.sum(axis=1)[:, None])
        counts.append(x - leaving + leaving[:, ::-1])
    return np.stack(counts, axis=1)


def simulate(cases, runs, seed, mistake=None):
    """A table with the columns run, day, town, S, E, I and R."""
    rng, first = np.random.default_rng(seed), first_counts(cases)
    if mistake == "rate as daily probability":
        counts = _day_by_day(rng, first, runs)
    else:
        beta, travel = (
            BETA * (1.15 if mistake == "beta" else 1.0),
            TRAVEL.T.copy() if mistake == "transposed" else TRAVEL,
        )
        counts = _event_by_event(rng, first, runs, beta, travel, mistake == "exposed transmit")
    index = pd.MultiIndex.from_product([range(runs), range(DAYS + 1), ["A", "B"]], names=["run", "day", "town"])
    return pd.DataFrame(counts.reshape(-1, 4), index, list("SEIR")).reset_index()
