"""Summaries of the main outcomes over an ensemble's runs, beside their values in the ODE."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from abmepi.analysis.outcomes.measures import MINOR_OUTBREAK, Measure, outcomes_of, why_deaths_are_wrong
from abmepi.base.arrays import Mask, Vector
from abmepi.lowering import System
from abmepi.lowering.features import Feature
from abmepi.roles import Host, Roles
from abmepi.runs import Ensemble, Solution
from abmepi.scenario.scenario import stratum_indices


@dataclass(frozen=True)
class Outcome:
    """One outcome in the runs and in the ODE.

    A peak's time is taken over the runs that had an outbreak in the place, and an arrival time over those in which the
    infection arrived. A number is None if that never happened, or if the outcome is withheld.

    Attributes:
        name: "peak size", "peak time", "final size", "deaths" or "arrival".
        of: the compartments or the transitions that it counts.
        place: None for all places together.
        low, high: the 5% and 95% quantiles of the runs. None if it counts a share of a transition's events.
        mean_if_it_takes_off: the mean over the major outbreaks. None also if no run died out.
        share_of_runs: the fraction of runs that the statistics are taken over.
        withheld: whether the model could not be read with certainty. The result's `roles` say why.
    """

    name: str
    of: str
    place: str | None
    ode: float | None = None
    mean: float | None = None
    standard_error: float | None = None
    low: float | None = None
    high: float | None = None
    mean_if_it_takes_off: float | None = None
    share_of_runs: float = 0.0
    withheld: bool = False


def with_deaths_checked(roles: Roles, solution: Solution) -> Roles:
    """Return the roles, withholding the deaths of any host that has more deaths than cases in the solution."""
    for host in roles.hosts:
        if problem := why_deaths_are_wrong(roles, host, solution.values):
            roles = roles.without_deaths(host, problem)
    return roles


def summarise_outcomes(roles: Roles, ensemble: Ensemble, solution: Solution, died_out: Mask) -> tuple[Outcome, ...]:
    """Return each host's outcomes, over all places and then in each. `died_out` has a flag for each run."""
    outcomes = [each for host in roles.hosts for each in _of_host(roles, host, ensemble, solution, died_out)]
    if "hosts" not in roles.withheld:
        return tuple(outcomes)
    # The totals are withheld. Each population's own outcomes are right in any case.
    names = dict.fromkeys(name for host in roles.hosts for name in outcomes_of(roles, host) if name != "arrival")
    return (*(Outcome(name, "", None, withheld=True) for name in names), *outcomes)


def _of_host(roles: Roles, host: Host, ensemble: Ensemble, solution: Solution, died_out: Mask) -> Iterator[Outcome]:
    """Yield one host's outcomes. An arrival time is given only for a place that starts with no cases."""
    system, scenario, measures = roles.system, roles.system.scenario, outcomes_of(roles, host)
    for place in [None, *(system.places if len(system.places) > 1 else ())]:
        in_runs, in_ode = {}, {}
        can_arrive = place is not None and not system.initial[stratum_indices(scenario, place)][:, host.infected].any()
        for name, measure in measures.items():
            if measure is None and place is None:
                yield Outcome(name, "", None, withheld=True)
            if measure is None or (name == "arrival" and not can_arrive):
                continue
            values = in_runs[name] = measure.of(scenario, ensemble.times, ensemble.values, place)
            (expected,) = in_ode[name] = measure.of(scenario, solution.times, solution.values[None], place)
            if name == "peak time":
                had_outbreak = ~died_out & (in_runs["peak size"] > 0)
                values = np.where(
                    had_outbreak & (in_runs["peak size"] >= MINOR_OUTBREAK * in_ode["peak size"]), values, np.nan
                )
                expected = expected if in_ode["peak size"] > 0 else np.nan
            if measure.measure == "total" and np.isnan(values).all():  # another program's runs may record no events
                if place is not None or (implied := _total_from_counts(system, measure, ensemble.counts)) is None:
                    continue
                values = implied
            yield _summary(name, measure, place, expected, values, died_out)


def _summary(
    name: str, measure: Measure, place: str | None, expected: float, values: Vector, died_out: Mask
) -> Outcome:
    """Return the statistics of values[run], leaving out the runs in which it is NaN. `expected` is the ODE's."""
    is_defined = ~np.isnan(values)
    defined, major = values[is_defined], values[is_defined & ~died_out]
    low, high = (
        np.quantile(defined, [0.05, 0.95]).tolist() if defined.size and not measure.is_fractional else (None, None)
    )
    return Outcome(
        name,
        measure.label,
        place,
        ode=None if np.isnan(expected) else float(expected),
        mean=float(defined.mean()) if defined.size else None,
        standard_error=float(defined.std(ddof=1) / np.sqrt(defined.size)) if defined.size > 1 else None,
        low=low,
        high=high,
        mean_if_it_takes_off=float(major.mean()) if major.size and died_out.any() else None,
        share_of_runs=float(is_defined.mean()),
    )


def _total_from_counts(system: System, total: Measure, counts: NDArray[Any]) -> Vector | None:
    """Return a total of events [run] if the change in the counts determines it, as the fall in S does in SIR."""
    stoichiometry, weights = (
        system.equations.stoichiometry,
        [dict(total.terms).get(label, 0) for label in system.transitions],
    )
    by_count = np.linalg.lstsq(stoichiometry, weights)[0]
    if system.features.keys() & {Feature.INTERVENTIONS, Feature.AGEING} or not np.allclose(
        stoichiometry @ by_count, weights
    ):
        return None
    return np.asarray((counts[:, -1] - counts[:, 0]).sum(axis=1) @ by_count)
