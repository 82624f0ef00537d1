"""Applying a scenario's interventions to a run, for the ODE and for every engine alike."""

import copy
import math
from collections.abc import Callable, Collection
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from abmepi.base import limits
from abmepi.base.arrays import Indices, Mask, Vector
from abmepi.base.errors import InputError
from abmepi.expressions.graph import Expr, substitute
from abmepi.expressions.parser import parse
from abmepi.scenario import fault
from abmepi.scenario.flow import parse_flow
from abmepi.system.coupling import with_own_scratch
from abmepi.system.forcing.bound_intervals import values_at
from abmepi.system.interventions.allocation import Allocation
from abmepi.system.interventions.plan import InterventionPlan
from abmepi.system.interventions.triggers import Triggers, evaluate_triggers
from abmepi.system.lowering import System

_LONGEST_CASCADE = 1_000  # the most interventions that may trigger each other at one moment


class Firing(NamedTuple):
    """One occasion on which an intervention acted: when, which one, and in which places."""

    time: float
    event: int  # the intervention's index in `scenario.events`
    places: tuple[str, ...]


class Transfer(NamedTuple):
    """The people whom an intervention moves in each of `strata`, from the column `source` to the column `target`.

    A source of −1 is a birth or an arrival, and a target of −1 is a death or a departure.
    """

    event: int
    strata: Indices
    source: int
    target: int
    people: Vector


class Interventions:
    """The state of one run's interventions. Its arrays are changed in place, so kernels can hold on to them.

    Attributes:
        coefficients, route_rates, coupling: the system's, as the interventions so far have changed them.
        firings: what has fired so far, in order.
        triggers: the state of the conditions.
    """

    def __init__(self, system: System) -> None:
        self.system, self._plan = system, system.derived(InterventionPlan)
        self.coefficients, self.route_rates = system.coefficients.copy_of(), system.routes.rate.copy_of()
        away, present = system.commuters.matrices()
        self.coupling = with_own_scratch(system.coupling)._replace(time_shares=away, time_shares_transposed=present)
        self.firings: list[Firing] = []
        self._schedule, self._next_stop = system.schedule, 0
        self._are_conditions_checked = False
        self._choices = np.zeros((len(system.parameter_sets.sizes), len(system.strata)), np.int64)
        self._place_mobility = np.ones(len(system.places))
        self._route_mobility: dict[tuple[int, int], float] = {}
        plan, count = self._plan, len(self._plan.triggers)
        self.triggers = Triggers(
            program=np.array([plan.programs[index].address for index, _ in plan.triggers], np.int64),
            coefficients=np.zeros((count, system.coefficients.value.shape[1])),
            sums=np.zeros((count, 2 * len(system.compartments))),
            is_true=np.zeros(count, bool),
            is_spent=np.zeros(count, bool),
            first=plan.first,
            entries=plan.entries,
            seen=np.zeros(system.initial.shape),
            out=np.zeros(1),
        )

    def copy(self) -> "Interventions":
        """Return a copy that a run can change without affecting this one."""
        shared = (self.system, self._plan, self._schedule, *self.firings)
        return copy.deepcopy(self, {id(each): each for each in shared})

    @property
    def next_time(self) -> float:
        """The time of the next scheduled stop, or infinity if there is none."""
        return self._schedule[self._next_stop][0] if self._next_stop < len(self._schedule) else math.inf

    def waiting_at(self, t: float) -> list[int | None]:
        """Return the entries of the schedule that are due at t and have not been applied yet."""
        return [index for time, index in self._schedule[self._next_stop :] if time == t]

    @property
    def parameters(self) -> list[dict[str, Expr]]:
        """Each stratum's parameters, as the interventions so far have set them."""
        table = self.system.parameter_sets.parameters
        return [table[combination][stratum] for stratum, combination in enumerate(self._combinations.tolist())]

    def conditions_hold(self, states: Vector) -> Mask:
        """Return whether each trigger holds [time, trigger], for states[time, stratum, column]."""
        holds = np.zeros((len(states), self.triggers.program.size), bool)
        if holds.size:
            evaluate_triggers(self.triggers, np.ascontiguousarray(states), holds)
        return holds

    def fire_due(
        self,
        t: float,
        state: Vector,
        allocation: Allocation,
        on_transfer: Callable[[Transfer], None] | None = None,
    ) -> None:
        """Fire the interventions that are due at t, and then any whose condition has turned true.

        `state` is changed in place, and `on_transfer` is called for each movement of people.
        """
        change_counts = partial(self._change_counts, state, allocation, on_transfer)
        while self.next_time <= t:
            _, index = self._schedule[self._next_stop]
            self._next_stop += 1
            if index is not None:
                self._fire(t, index, self._plan.places[index], change_counts)
        if not self.triggers.program.size:
            return
        for _ in range(_LONGEST_CASCADE + 2 * self.triggers.program.size):
            if not self._are_conditions_checked:
                self._check_conditions()
            holds = self._test_conditions(t, state)
            self.triggers.is_true[:] &= holds
            if not (turned := np.flatnonzero(holds & ~self.triggers.is_true)).size:
                return
            index, places = self._plan.triggers[turned[0]]
            self.triggers.is_true[turned[0]] = True
            self.triggers.is_spent[turned[0]] = self.system.scenario.events[index].once
            self._fire(t, index, places, change_counts)
        raise self._runaway_error(t)

    def resume(self, t: float, state: Vector, firings: list[Firing], just_past: Collection[int | None]) -> None:
        """Restore a saved run at time t, by replaying its firings on the rates.

        Of the schedule's entries at exactly t, those in `just_past` have already been applied.
        """
        fresh = Interventions(self.system)
        for firing in firings:
            fresh.replay(firing)
        # Kernels hold on to these arrays.
        for own, replayed in zip(self._rate_arrays(), fresh._rate_arrays(), strict=True):
            own[:] = replayed
        self._choices, self._place_mobility, self._route_mobility = (
            fresh._choices,
            fresh._place_mobility,
            fresh._route_mobility,
        )
        self.firings, self._are_conditions_checked = firings, False
        self._schedule = [
            (time, i) for time, i in self.system.schedule if time > t or (time == t and i not in just_past)
        ]
        self._next_stop = 0
        self._test_conditions(t, state)

    def _rate_arrays(self) -> list[Any]:
        return [
            *self.coefficients,
            *self.route_rates,
            self.coupling.time_shares.value,
            self.coupling.time_shares_transposed.value,
        ]

    def _test_conditions(self, t: float, state: Vector) -> Mask:
        """Return whether each trigger holds in one state, with its coefficients as they are at t."""
        self.triggers.coefficients[:] = self.system.inputs_at(self.coefficients.copy_of(self._plan.first_strata), t)
        return np.asarray(self.conditions_hold(state[None])[0])

    def replay(self, firing: Firing) -> None:
        """Change the rates as that firing did, and leave the counts alone."""
        order = {label: index for index, label in enumerate(self.system.places)}
        self._change_rates(firing.time, firing.event, np.array([order[label] for label in firing.places]))

    def _check_conditions(self) -> None:
        """Refuse a condition whose coefficients differ among its strata, since it reads only those of the first."""
        plan, (strata, triggers) = self._plan, self._plan.members.T
        for array in self.coefficients:
            differs = (array[strata] != array[plan.first_strata[triggers]]) & plan.reads[triggers]
            if (faulty := triggers[differs.any(axis=1)]).size:
                raise fault(
                    self.system.scenario,
                    f"events[{plan.triggers[faulty[0]][0]}].when: reads a parameter that differs among the places or "
                    "groups whose sum it watches. Use one that they share, or write an event for each.",
                )
        self._are_conditions_checked = True

    def _runaway_error(self, t: float) -> InputError:
        return fault(
            self.system.scenario,
            f"events[{self.firings[-1].event}]: keeps firing near t = {t:.6g}. "
            "Leave a margin between the condition that starts a measure and the one that lifts it.",
        )

    def _fire(
        self, t: float, index: int, places: Indices, change_counts: Callable[[float, int, Indices], None]
    ) -> None:
        self.firings.append(Firing(t, index, tuple(self.system.places[place] for place in places)))
        if len(self.firings) > limits.FIRINGS:
            raise self._runaway_error(t)
        change_counts(t, index, places)
        self._change_rates(t, index, places)

    def _strata(self, index: int, places: Indices) -> Indices:
        """Return the strata [place, group] in which an intervention acts, among those places."""
        return np.asarray(places[:, None] * self.system.group_count + self._plan.groups[index])

    def _amounts(self, t: float, key: str, formula: float | str, strata: Indices, most: float = limits.COUNT) -> Vector:
        """Return a formula's value in each of `strata`, under its present parameters. It must be from 0 to `most`."""
        amounts = np.full(strata.shape, 0.0 if isinstance(formula, str) else float(formula))
        if isinstance(formula, str):
            for position, stratum in np.ndenumerate(strata):
                parameters = self.system.parameter_sets.parameters[self._combinations[stratum]][stratum]
                amounts[position] = values_at(substitute([parse(formula)], parameters), np.array([t])).item()
        if (wrong := amounts[~((amounts >= 0) & (amounts <= most))]).size:
            raise fault(self.system.scenario, f"{key}: should be from 0 to {most:g}, not {wrong[0]:g}.")
        return amounts

    def _by_place(
        self, t: float, key: str, formula: float | str, strata: Indices, most: float = limits.COUNT
    ) -> Vector:
        """Return a formula's value in each place, or refuse it if it differs among the place's groups."""
        amounts = self._amounts(t, key, formula, strata, most)
        if (amounts != amounts[:, :1]).any():
            raise fault(
                self.system.scenario,
                f"{key}: is one number for a place, but differs among its groups. "
                "Use a parameter that they share, or write an event for each group.",
            )
        return amounts[:, 0]

    @property
    def _combinations(self) -> Indices:
        """Each stratum's present combination, as an index into the system's `ParameterSets`."""
        sizes = self.system.parameter_sets.sizes
        return np.asarray(
            np.ravel_multi_index(tuple(self._choices), sizes) if sizes else np.zeros(len(self.system.strata), np.int64)
        )

    def _change_counts(
        self,
        state: Vector,
        allocation: Allocation,
        on_transfer: Callable[[Transfer], None] | None,
        t: float,
        index: int,
        places: Indices,
    ) -> None:
        """Apply the counts in an intervention's `set`, and then its `flow`, to the state."""
        system, intervention = self.system, self.system.scenario.events[index]
        strata, key = self._strata(index, places), f"events[{index}]"
        firsts = zip(system.network.stages.items(), system.first_stages, strict=True)
        columns = {name: slice(first, first + len(stages)) for (name, stages), first in firsts}
        shares = self._plan.shares[np.ix_(places, self._plan.groups[index])] + 1e-300
        shares /= shares.sum(axis=1, keepdims=True)

        def people(name: str, formula: float | str) -> Vector:
            return np.asarray(system.scenario.scale * self._by_place(t, f"{key}.{name}", formula, strata))

        def present(name: str) -> Vector:
            return np.asarray(state[strata, columns[name]].sum(axis=-1))

        def move(source: str | None, target: str | None, amounts: Vector) -> None:
            if source is not None:
                stages = state[strata.ravel(), columns[source]]
                taken = allocation.some_of(stages, amounts.ravel()) if stages.shape[1] > 1 else amounts.reshape(-1, 1)
                state[strata.ravel(), columns[source]] -= taken
            if target is not None:
                state[strata, columns[target].start] += amounts
            if on_transfer is not None:
                ends = (-1 if end is None else columns[end].start for end in (source, target))
                on_transfer(Transfer(index, strata.ravel(), next(ends), next(ends), amounts.ravel()))

        for name, value in (intervention.set or {}).items():
            if name in columns:
                change = allocation.split(people(f"set.{name}", value), shares) - present(name)
                move(name, None, np.maximum(-change, 0))
                move(None, name, np.maximum(change, 0))
        for source, target in parse_flow(intervention.flow).moves() if intervention.flow else ():
            if source is None:
                amounts = allocation.split(people("count", intervention.count or 0), shares)
            elif intervention.count is not None:
                amounts = allocation.some_of(present(source), people("count", intervention.count))
            else:
                probabilities = self._amounts(t, f"{key}.fraction", intervention.fraction or 0, strata, most=1)
                amounts = allocation.fraction_of(present(source), probabilities)
            move(source, target, amounts)

    def _change_rates(self, t: float, index: int, places: Indices) -> None:
        """Apply an intervention's `mobility`, and the parameters in its `set`."""
        system, intervention, strata = self.system, self.system.scenario.events[index], self._strata(index, places)
        if intervention.mobility is not None:
            routes = [(system.places.index(a), system.places.index(b)) for a, b in intervention.routes]
            origin_strata = self._strata(index, np.array([origin for origin, _ in routes])) if routes else strata
            factors = self._by_place(t, f"events[{index}].mobility", intervention.mobility, origin_strata, most=1)
            if routes:
                self._route_mobility |= dict(zip(routes, factors.tolist(), strict=True))
            else:
                self._place_mobility[places] = factors
            commuters = system.commuters
            fresh = commuters.matrices(self._mobility_factors(commuters.origins, commuters.destinations))
            self.coupling.time_shares.value[:], self.coupling.time_shares_transposed.value[:] = (
                matrix.value for matrix in fresh
            )
        choices = system.parameter_sets.choices_of(intervention)
        for parameter, choice in choices:
            self._choices[parameter, strata] = choice
        if choices or intervention.mobility is not None:
            combinations, origins = self._combinations, system.route_origins
            coefficients, route_rates = system.parameter_sets.inputs_for(combinations, origins)
            factors = self._mobility_factors(
                *(ends // system.group_count for ends in (origins, system.routes.destination))
            )
            self.coefficients.value[:], self.coefficients.forcing_index[:] = coefficients
            self._are_conditions_checked &= not choices
            self.route_rates.value[:] = route_rates.value * factors
            self.route_rates.forcing_index[:] = route_rates.forcing_index

    def _mobility_factors(self, origins: Indices, destinations: Indices) -> Vector:
        """Return each route's factor: the lower mobility of its two places, times the route's own mobility."""
        factors = np.minimum(self._place_mobility[origins], self._place_mobility[destinations])
        for (origin, destination), factor in self._route_mobility.items():
            factors[(origins == origin) & (destinations == destination)] *= factor
        return np.asarray(factors)


def fresh_interventions(system: System) -> Interventions | None:
    """Return the interventions of a new run, or None if the scenario has none."""
    return Interventions(system) if system.scenario.events else None
