"""The numbers that decisions rest on, in the runs and in the ODE."""

import re
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from abmepi.analysis.infection import Infection
from abmepi.runs import Ensemble, Solution
from abmepi.system import System
from abmepi.system.windows import Mask, Vector

_DEATH = re.compile(r"death|dead|dying|deceased|mortal|fatal|^die[sd]?$", re.IGNORECASE)


@dataclass(frozen=True)
class Outcome:
    """One of "peak size", "peak time", "final size", "deaths" and "arrival", in a place or (None) in all together.

    A time is taken over the runs in which it came. What never came is None.
    """

    name: str
    of: str  # the compartments or the transitions that it counts
    place: str | None
    ode: float | None
    mean: float | None
    standard_error: float | None
    low: float | None  # the middle 90% of runs
    high: float | None
    mean_if_it_takes_off: float | None  # None also where no run died out
    share_of_runs: float  # in which it came


def key_outcomes(
    system: System, infection: Infection, ensemble: Ensemble, solution: Solution, died_out: Mask
) -> tuple[Outcome, ...]:
    outcomes = []
    ode = {key[:3]: key[3] for key in _measures(system, infection, solution.times, solution.values[None])}
    for name, of, place, values in _measures(system, infection, ensemble.times, ensemble.values):
        came, (expected,) = ~np.isnan(values), ode[name, of, place]
        if not came.any() and name in ("final size", "deaths"):
            continue  # another program's runs need not tell
        seen, major = values[came], values[came & ~died_out]
        low, high = np.quantile(seen, [0.05, 0.95]).tolist() if seen.size else (None, None)
        outcomes.append(
            Outcome(
                name,
                of,
                place,
                ode=None if np.isnan(expected) else float(expected),
                mean=float(seen.mean()) if seen.size else None,
                standard_error=float(seen.std(ddof=1) / np.sqrt(seen.size)) if seen.size > 1 else None,
                low=low,
                high=high,
                mean_if_it_takes_off=float(major.mean()) if major.size and died_out.any() else None,
                share_of_runs=float(came.mean()),
            )
        )
    return tuple(outcomes)


def _measures(
    system: System, infection: Infection, times: Vector, values: Vector
) -> Iterator[tuple[str, str, str | None, Vector]]:
    counts, events = np.split(values, [len(system.compartments)], axis=-1)
    totals, infectious = events.sum(axis=1), counts[..., infection.infectious].sum(axis=-1)
    tallies = {"final size": infection.gains.sum(axis=1), "deaths": _deaths(system, infection)}
    label = " + ".join(system.compartments[index] for index in infection.infectious)
    for place, name in [(None, None), *(enumerate(system.places) if len(system.places) > 1 else ())]:
        curve = infectious.sum(axis=-1) if place is None else infectious[..., place]
        yield "peak size", label, name, curve.max(axis=1).astype(float)
        yield "peak time", label, name, np.where(curve.any(axis=1), times[curve.argmax(axis=1)], np.nan)
        for outcome, weights in tallies.items():
            if weights.any():
                counted = (totals.sum(axis=1) if place is None else totals[:, place]) @ weights
                if place is None and np.isnan(counted).all():
                    counted = _from_the_counts(system, (counts[:, -1] - counts[:, 0]).sum(axis=1), weights)
                yield outcome, " + ".join(np.array(system.transitions)[weights > 0]), name, counted
        if place is not None and not system.initial[place, infection.infected].any():
            has_cases = counts[:, :, place][..., infection.infected].sum(axis=-1) >= 1
            infected = " + ".join(system.compartments[index] for index in infection.infected)
            yield "arrival", infected, name, np.where(has_cases.any(axis=1), times[has_cases.argmax(axis=1)], np.nan)


def _deaths(system: System, infection: Infection) -> Vector:
    """[transition]: the cases that it kills. Only a name can tell death from recovery."""
    infected = {system.compartments[index] for index in infection.infected}

    def kills(label: str, source: str | None, target: str | None) -> bool:
        is_death = target == "D" or _DEATH.search(label) or _DEATH.search(target or "")
        return source in infected and target not in infected and bool(is_death)

    flows = zip(system.transitions, system.equations.flows, strict=True)
    return np.array([sum(kills(label, *move) for move in flow.moves()) for label, flow in flows], dtype=float)


def _from_the_counts(system: System, change: Vector, weights: Vector) -> Vector:
    """The weighted total of events, where the change in the counts fixes it, as the fall in S does in SIR."""
    changes = system.equations.changes
    by_count = np.linalg.lstsq(changes, weights)[0]
    return change @ by_count if np.allclose(changes @ by_count, weights) else np.full(len(change), np.nan)
