"""The numbers that decisions rest on, in the runs and in the ODE."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from abmepi.analysis.outcomes.measures import MINOR, Measure, outcomes_of, why_deaths_are_wrong
from abmepi.base.arrays import Mask, Vector
from abmepi.roles import Host, Roles
from abmepi.runs import Ensemble, Solution
from abmepi.scenario.scenario import rows_of
from abmepi.system import System


@dataclass(frozen=True)
class Outcome:
    """One of "peak size", "peak time", "final size", "deaths" and "arrival", in a place or (None) in all together.

    A peak's time is taken over the runs that had an outbreak there, and an arrival over those in which it came. What
    never came is None. So is what is `withheld`.
    """

    name: str
    of: str  # the compartments or the transitions that it counts
    place: str | None
    ode: float | None = None
    mean: float | None = None
    standard_error: float | None = None
    low: float | None = None  # the middle 90% of runs; None where it counts a share of a transition
    high: float | None = None
    mean_if_it_takes_off: float | None = None  # None also where no run died out
    share_of_runs: float = 0.0  # that the figures are taken over
    withheld: bool = False  # the result's `roles` say why


def cross_checked(roles: Roles, solution: Solution) -> Roles:
    """The roles, without the deaths of any host in which the solution has more of those than cases."""
    for host in roles.hosts:
        if doubt := why_deaths_are_wrong(roles, host, solution.values):
            roles = roles.without_deaths(host, doubt)
    return roles


def key_outcomes(roles: Roles, ensemble: Ensemble, solution: Solution, died_out: Mask) -> tuple[Outcome, ...]:
    """Each host's outcomes, in all places together and then in each. `died_out` is by run."""
    outcomes: list[Outcome] = []
    if "hosts" in roles.withheld:  # each population's own figures follow, and are right in any case
        names = dict.fromkeys(name for host in roles.hosts for name in outcomes_of(roles, host) if name != "arrival")
        outcomes += [Outcome(name, "", None, withheld=True) for name in names]
    for host in roles.hosts:
        outcomes += _of_host(roles, host, ensemble, solution, died_out)
    return tuple(outcomes)


def _of_host(roles: Roles, host: Host, ensemble: Ensemble, solution: Solution, died_out: Mask) -> Iterator[Outcome]:
    system, measures = roles.system, outcomes_of(roles, host)
    scenario = system.scenario
    for place in [None, *(system.places if len(system.places) > 1 else ())]:
        in_runs, in_ode = {}, {}
        for name, measure in measures.items():
            if measure is None:
                yield from [Outcome(name, "", None, withheld=True)] if place is None else []
                continue
            if name == "arrival" and (
                place is None or system.initial[rows_of(scenario, place)][:, host.infected].any()
            ):
                continue
            values = in_runs[name] = measure.of(scenario, ensemble.times, ensemble.values, place)
            (expected,) = in_ode[name] = measure.of(scenario, solution.times, solution.values[None], place)
            if name == "peak time":
                had_outbreak = ~died_out & (in_runs["peak size"] > 0)
                values = np.where(had_outbreak & (in_runs["peak size"] >= MINOR * in_ode["peak size"]), values, np.nan)
                expected = expected if in_ode["peak size"] > 0 else np.nan
            if measure.measure == "total" and np.isnan(values).all():  # another program's runs need not tell
                implied = _from_the_counts(system, measure, ensemble.counts) if place is None else None
                if implied is None:
                    continue
                values = implied
            yield _summary(name, measure, place, expected, values, died_out)


def _summary(
    name: str, measure: Measure, place: str | None, expected: float, values: Vector, died_out: Mask
) -> Outcome:
    came = ~np.isnan(values)
    seen, major = values[came], values[came & ~died_out]
    low, high = np.quantile(seen, [0.05, 0.95]).tolist() if seen.size and not measure.is_a_share else (None, None)
    return Outcome(
        name,
        measure.label,
        place,
        ode=None if np.isnan(expected) else float(expected),
        mean=float(seen.mean()) if seen.size else None,
        standard_error=float(seen.std(ddof=1) / np.sqrt(seen.size)) if seen.size > 1 else None,
        low=low,
        high=high,
        mean_if_it_takes_off=float(major.mean()) if major.size and died_out.any() else None,
        share_of_runs=float(came.mean()),
    )


def _from_the_counts(system: System, total: Measure, counts: NDArray[Any]) -> Vector | None:
    """A total of events, where the change in the counts fixes it, as the fall in S does in SIR."""
    changes, weights = system.equations.stoichiometry, [dict(total.terms).get(label, 0) for label in system.transitions]
    by_count = np.linalg.lstsq(changes, weights)[0]
    if system.scenario.events or not np.allclose(changes @ by_count, weights):
        return None
    return np.asarray((counts[:, -1] - counts[:, 0]).sum(axis=1) @ by_count)
