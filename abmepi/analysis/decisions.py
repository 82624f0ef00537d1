"""The numbers that decisions rest on, in the runs and in the ODE."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from abmepi.analysis.tallies import Host, hosts_of
from abmepi.runs import Ensemble, Solution
from abmepi.system import System
from abmepi.system.infection import Infection
from abmepi.system.windows import Mask, Vector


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
    outcomes, hosts = [], hosts_of(system, infection)
    ode = {m[:3]: m[3] for host in hosts for m in _measures(system, host, solution.times, solution.values[None])}
    for name, of, place, values in (
        m for host in hosts for m in _measures(system, host, ensemble.times, ensemble.values)
    ):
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
    system: System, host: Host, times: Vector, values: Vector
) -> Iterator[tuple[str, str, str | None, Vector]]:
    values = (
        values.reshape(*values.shape[:2], len(system.places), -1, values.shape[-1]).sum(axis=3)
        if system.groups
        else values
    )
    first_counts = system.initial.reshape(len(system.places), system.group_count, -1).sum(axis=1)
    counts, events = np.split(values, [len(system.compartments)], axis=-1)
    totals, infectious = events.sum(axis=1), counts[..., host.infectious].sum(axis=-1)
    label, infected = (" + ".join(np.array(system.compartments)[part]) for part in (host.infectious, host.infected))
    for place, name in [(None, None), *(enumerate(system.places) if len(system.places) > 1 else ())]:
        curve = infectious.sum(axis=-1) if place is None else infectious[..., place]
        yield "peak size", label, name, curve.max(axis=1).astype(float)
        yield "peak time", label, name, np.where(curve.any(axis=1), times[curve.argmax(axis=1)], np.nan)
        for outcome, weights in (("final size", host.infections), ("deaths", host.deaths)):
            if weights.any():
                counted = (totals.sum(axis=1) if place is None else totals[:, place]) @ weights
                if place is None and np.isnan(counted).all() and not system.scenario.events:
                    counted = _from_the_counts(system, (counts[:, -1] - counts[:, 0]).sum(axis=1), weights)
                yield outcome, " + ".join(np.array(system.transitions)[weights > 0]), name, counted
        if place is not None and not first_counts[place, host.infected].any():
            has_cases = counts[:, :, place][..., host.infected].sum(axis=-1) >= 1
            yield "arrival", infected, name, np.where(has_cases.any(axis=1), times[has_cases.argmax(axis=1)], np.nan)


def _from_the_counts(system: System, change: Vector, weights: Vector) -> Vector:
    """The weighted total of events, where the change in the counts fixes it, as the fall in S does in SIR."""
    changes = system.equations.changes
    by_count = np.linalg.lstsq(changes, weights)[0]
    return change @ by_count if np.allclose(changes @ by_count, weights) else np.full(len(change), np.nan)
