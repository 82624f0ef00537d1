"""The values of a scenario's `[variables]` in a solution or in runs, worked out from the reported counts."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from abmepi.base.arrays import Vector
from abmepi.base.errors import InputError, quote
from abmepi.expressions.graph import Expr, evaluate
from abmepi.expressions.quantities import couplings_among, weighted_in
from abmepi.lowering.coupling import couple_each
from abmepi.lowering.forcing.bound_intervals import values_at
from abmepi.lowering.interventions.actions import Firing, Interventions
from abmepi.lowering.interventions.plan import InterventionPlan
from abmepi.lowering.system import System
from abmepi.scenario import Scenario
from abmepi.scenario.individuals import with_mean_traits
from abmepi.scenario.parameters import names_in
from abmepi.scenario.rates import coupled_functions, rates_of_counts
from abmepi.scenario.scenario import formulas_of, individuals_of, stratum_indices
from abmepi.scenario.schema import key_path


def unreported_variables(scenario: Scenario) -> list[str]:
    """Return the variables that sum a trait in which people differ. A run's reports do not hold such sums."""
    traits = individuals_of(scenario).traits
    return [
        label
        for label, expression in formulas_of(scenario).variables.expressions.items()
        if any(traits[each.trait].distribution.cv for each in map(weighted_in, expression.names) if each)
    ]


def variable_values(system: System, times: Vector, counts: NDArray[Any], firings: Sequence[Sequence[Firing]]) -> Vector:
    """Return [run, time, stratum, variable] from counts[run, time, stratum, compartment], and each run's firings.

    Each trait is at its mean.
    """
    expressions = system.derived(_in_counts)
    quantities = couplings_among(names_in(expressions))
    coupling = system.coupling_of(quantities)
    weights = [each.weight for each in quantities if each.weight]
    read = [n for n in names_in([*expressions, *weights]) if n in system.parameter_sets.parameters[0][0]]
    values = np.empty((*counts.shape[:3], len(expressions)))
    over_time: dict[Expr, Vector] = {}
    for runs, reports, rates in _stretches(system, times, firings):
        states = np.array(counts[runs, reports], float)
        known: dict[str, Any] = dict(zip(system.compartments, np.moveaxis(states, -1, 0), strict=True))
        known["t"], parameters = times[reports, None], rates.parameters
        for label in read:
            for definition in {each[label] for each in parameters} - over_time.keys():
                (over_time[definition],) = values_at([definition], times)
            known[label] = np.transpose([over_time[each[label]][reports] for each in parameters])
        if quantities:
            weighing, coupled = np.ones((2, *states.shape[:3], len(quantities)))
            for index, quantity in enumerate(quantities):
                weighing[..., index] = evaluate([quantity.weight], known)[0] if quantity.weight else 1
            now = coupling._replace(
                time_shares=rates.coupling.time_shares, time_shares_transposed=rates.coupling.time_shares_transposed
            )
            couple_each(now, *(each.reshape(-1, *each.shape[2:]) for each in (states, weighing, coupled)))
            known |= dict(zip(quantities, np.moveaxis(coupled, -1, 0), strict=True))
        for index, column in enumerate(evaluate(expressions, known)):
            values[runs, reports, :, index] = column
    return values


def variables_of_runs(
    system: System, times: Vector, counts: NDArray[Any], firings: Sequence[Sequence[Firing]]
) -> Vector:
    """Return `variable_values`, with NaN for those that stochastic runs do not report."""
    if not (labels := [*system.scenario.variables]):
        return np.empty((*counts.shape[:-1], 0))
    values = variable_values(system, times, counts, firings)
    values[..., np.isin(labels, unreported_variables(system.scenario))] = np.nan
    return values


def scheduled_firings(system: System) -> list[Firing]:
    """Return the firings of the interventions that have an `at`, which are the same in every run."""
    places = [tuple(system.places[place] for place in each) for each in system.derived(InterventionPlan).places]
    return [Firing(t, index, places[index]) for t, index in system.timetable.beginnings]


def over_strata(scenario: Scenario, label: str, values: Vector, place: str | None, group: str | None) -> Vector:
    """Return a variable in a place or a group, from its values[..., stratum]. None stands for all.

    It is summed if it is a number of people or of events. Any other must be the same in all those strata.
    """
    variables, rows = formulas_of(scenario).variables, stratum_indices(scenario, place, group)
    is_additive, chosen = variables.is_additive(label), values[..., rows]
    places = len(scenario.places) if is_additive and place is None else 1
    # What is made of total() alone is already its place's.
    has_own_counts = is_additive and bool(variables.counts_in(variables.expressions[label].names))
    over_groups = has_own_counts and chosen.shape[-1] > places
    if (over_groups or places > 1) and (reason := variables.why_not_summed(label, over_groups=over_groups)):
        raise InputError(f"the variable {quote(label)} {reason}")
    if over_groups:
        return np.asarray(chosen.sum(axis=-1))
    alike = chosen.reshape(*chosen.shape[:-1], places, -1)
    if not np.allclose(alike, alike[..., :1], rtol=1e-12, atol=0, equal_nan=True):
        raise InputError(
            f"the variable {quote(label)} differs among places or groups, and is no count that could be added up. "
            "Say which is meant."
        )
    return np.asarray(alike[..., 0].sum(axis=-1))


def _in_counts(system: System) -> list[Expr]:
    """Return each variable in terms of a stratum's counts, its coupled quantities, the parameters and t."""
    scenario = system.scenario
    variables, coupled = (
        formulas_of(scenario).variables,
        coupled_functions(bool(scenario.groups), bool(scenario.commuting)),
    )
    expressions = [
        with_mean_traits(scenario.traits, variables.with_stay(expression, (), key_path("variables", label)))
        for label, expression in variables.expressions.items()
    ]
    return rates_of_counts(expressions, scenario.compartments, coupled, not_people=scenario.roles.not_people)


def _stretches(
    system: System, times: Vector, firings: Sequence[Sequence[Firing]]
) -> Iterator[tuple[list[int], slice, Interventions]]:
    """Yield runs that had the same firings, reports between which nothing fired or ended, and the rates then."""
    alike = defaultdict(list)
    for run, history in enumerate(firings):
        alike[tuple(history)].append(run)
    for history, runs in alike.items():
        rates, done = Interventions(system), 0
        while done < times.size:
            rates.replay(history, times[done])
            change = min([rates.next_end, *(firing.time for firing in history[len(rates.firings) :][:1])])
            first, done = done, int(np.searchsorted(times, change))
            yield runs, slice(first, done), rates
