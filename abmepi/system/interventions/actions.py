"""Carrying out a scenario's events, for the ODE and for every engine alike."""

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
from abmepi.system.coupling import with_own_work
from abmepi.system.forcing.bound_intervals import values_at
from abmepi.system.interventions.allocation import Allocation
from abmepi.system.interventions.plan import InterventionPlan
from abmepi.system.interventions.triggers import Triggers, look
from abmepi.system.lowering import System

_LONGEST_CHAIN = 1_000  # of events that set each other off at one moment


class Firing(NamedTuple):
    time: float
    event: int  # its position in the scenario's list
    places: tuple[str, ...]


class Transfer(NamedTuple):
    """The people whom an event moves between two compartments, either of which may be −1, for nowhere."""

    event: int
    strata: Indices
    source: int
    target: int
    people: Vector


class Interventions:
    """The state of one run's events. Its arrays are changed in place, so kernels can hold on to them."""

    def __init__(self, system: System) -> None:
        self.system, self._plan = system, system.derived(InterventionPlan)
        self.coefficients, self.route_rates = system.coefficients.copy_of(), system.routes.rate.copy_of()
        away, present = system.commuters.matrices()
        self.coupling = with_own_work(system.coupling)._replace(away=away, present=present)
        self.firings: list[Firing] = []
        self._schedule, self._done = system.schedule, 0
        self._are_conditions_checked = False
        self._choices = np.zeros((len(system.settings.sizes), len(system.strata)), np.int64)
        self._openness = np.ones(len(system.places))
        self._by_route: dict[tuple[int, int], float] = {}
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
        schedule = self._schedule
        return schedule[self._done][0] if self._done < len(schedule) else math.inf

    def waiting_at(self, t: float) -> list[int | None]:
        """What is due at t, and has yet to come."""
        return [index for time, index in self._schedule[self._done :] if time == t]

    @property
    def parameters(self) -> list[dict[str, Expr]]:
        """Each stratum's, as they now are."""
        table = self.system.settings.parameters
        return [table[combination][stratum] for stratum, combination in enumerate(self._combinations.tolist())]

    def truths(self, states: Vector) -> Mask:
        """[time, trigger]"""
        truths = np.zeros((len(states), self.triggers.program.size), bool)
        if truths.size:
            look(self.triggers, np.ascontiguousarray(states), truths)
        return truths

    def settle(
        self,
        t: float,
        state: Vector,
        allocation: Allocation,
        moved: Callable[[Transfer], None] | None = None,
    ) -> None:
        """Fire what is due at t and whatever that sets off."""
        change_counts = partial(self._change_counts, state, allocation, moved)
        while self.next_time <= t:
            _, index = self._schedule[self._done]
            self._done += 1
            if index is not None:
                self._fire(t, index, self._plan.places[index], change_counts)
        for _ in range(_LONGEST_CHAIN + 2 * self.triggers.program.size if self.triggers.program.size else 0):
            if not self._are_conditions_checked:
                self._check_conditions()
            holds = self._look_at(t, state)
            self.triggers.is_true[:] &= holds
            if not (turned := np.flatnonzero(holds & ~self.triggers.is_true)).size:
                return
            index, places = self._plan.triggers[turned[0]]
            self.triggers.is_true[turned[0]], self.triggers.is_spent[turned[0]] = (
                True,
                self.system.scenario.events[index].once,
            )
            self._fire(t, index, places, change_counts)
        if self.triggers.program.size:
            raise self._restless(t)

    def resume(self, t: float, state: Vector, firings: list[Firing], just_past: Collection[int | None]) -> None:
        """Be as those firings left it. Of the events that are due at t, those in `just_past` have come."""
        fresh = Interventions(self.system)
        for firing in firings:
            fresh.replay(firing)
        # Kernels hold on to these arrays.
        for own, replayed in zip(self._rates(), fresh._rates(), strict=True):
            own[:] = replayed
        self._choices, self._openness, self._by_route = fresh._choices, fresh._openness, fresh._by_route
        self.firings, self._are_conditions_checked = firings, False
        self._schedule = [
            (time, i) for time, i in self.system.schedule if time > t or (time == t and i not in just_past)
        ]
        self._done = 0
        self._look_at(t, state)

    def _rates(self) -> list[Any]:
        return [*self.coefficients, *self.route_rates, self.coupling.away.value, self.coupling.present.value]

    def _look_at(self, t: float, state: Vector) -> Mask:
        self.triggers.coefficients[:] = self.system.values_of(self.coefficients.copy_of(self._plan.leaders), t)
        return np.asarray(self.truths(state[None])[0])

    def replay(self, firing: Firing) -> None:
        """Change the rates as that firing did."""
        order = {label: index for index, label in enumerate(self.system.places)}
        self._change_rates(firing.time, firing.event, np.array([order[label] for label in firing.places]))

    def _check_conditions(self) -> None:
        """A trigger reads its leader's parameters, so its other strata must have the same."""
        plan, (strata, triggers) = self._plan, self._plan.members.T
        for array in self.coefficients:
            differs = (array[strata] != array[plan.leaders[triggers]]) & plan.reads[triggers]
            for trigger in triggers[differs.any(axis=1)][:1]:
                raise fault(
                    self.system.scenario,
                    f"events[{plan.triggers[trigger][0]}].when: reads a parameter that differs among the places or "
                    "groups whose sum it watches. Use one that they share, or write an event for each.",
                )
        self._are_conditions_checked = True

    def _restless(self, t: float) -> InputError:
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
            raise self._restless(t)
        change_counts(t, index, places)
        self._change_rates(t, index, places)

    def _strata(self, index: int, places: Indices) -> Indices:
        return np.asarray(places[:, None] * self.system.group_count + self._plan.groups[index])

    def _amounts(self, t: float, key: str, formula: float | str, strata: Indices, most: float = limits.COUNT) -> Vector:
        """By each stratum's parameters as they then are."""
        amounts = np.full(strata.shape, formula if not isinstance(formula, str) else 0.0)
        for position in np.ndindex(strata.shape) if isinstance(formula, str) else ():
            parameters = self.system.settings.parameters[self._combinations[strata[position]]]
            amounts[position] = values_at(substitute([parse(formula)], parameters[strata[position]]), np.array([t]))[
                0, 0
            ]
        for wrong in amounts[~((amounts >= 0) & (amounts <= most))][:1]:
            raise fault(self.system.scenario, f"{key}: should be from 0 to {most:g}, not {wrong:g}.")
        return amounts.astype(float)

    def _by_place(
        self, t: float, key: str, formula: float | str, strata: Indices, most: float = limits.COUNT
    ) -> Vector:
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
        sizes = self.system.settings.sizes
        return np.asarray(
            np.ravel_multi_index(tuple(self._choices), sizes) if sizes else np.zeros(len(self.system.strata), np.int64)
        )

    def _change_counts(
        self,
        state: Vector,
        allocation: Allocation,
        moved: Callable[[Transfer], None] | None,
        t: float,
        index: int,
        places: Indices,
    ) -> None:
        system, event = self.system, self.system.scenario.events[index]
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
            if moved is not None:
                ends = (-1 if end is None else columns[end].start for end in (source, target))
                moved(Transfer(index, strata.ravel(), next(ends), next(ends), amounts.ravel()))

        for name, value in (event.set or {}).items():
            if name in columns:
                change = allocation.split(people(f"set.{name}", value), shares) - present(name)
                move(name, None, np.maximum(-change, 0))
                move(None, name, np.maximum(change, 0))
        for source, target in parse_flow(event.flow).moves() if event.flow else ():
            if source is None:
                amounts = allocation.split(people("count", event.count or 0), shares)
            elif event.count is not None:
                amounts = allocation.some_of(present(source), people("count", event.count))
            else:
                chances = self._amounts(t, f"{key}.fraction", event.fraction or 0, strata, most=1)
                amounts = allocation.fraction_of(present(source), chances)
            move(source, target, amounts)

    def _change_rates(self, t: float, index: int, places: Indices) -> None:
        system, event, strata = self.system, self.system.scenario.events[index], self._strata(index, places)
        if event.mobility is not None:
            routes = [(system.places.index(a), system.places.index(b)) for a, b in event.routes]
            readers = self._strata(index, np.array([origin for origin, _ in routes])) if routes else strata
            factors = self._by_place(t, f"events[{index}].mobility", event.mobility, readers, most=1)
            if routes:
                self._by_route |= dict(zip(routes, factors.tolist(), strict=True))
            else:
                self._openness[places] = factors
            commuters = system.commuters
            fresh = commuters.matrices(self._factors(commuters.origins, commuters.destinations))
            self.coupling.away.value[:], self.coupling.present.value[:] = (matrix.value for matrix in fresh)
        choices = system.settings.choices_of(event)
        for parameter, choice in choices:
            self._choices[parameter, strata] = choice
        if choices or event.mobility is not None:
            combinations, origins = self._combinations, system.route_origins
            coefficients, route_rates = system.settings.inputs_for(combinations, origins)
            factors = self._factors(*(ends // system.group_count for ends in (origins, system.routes.destination)))
            self.coefficients.value[:], self.coefficients.forcing_index[:] = coefficients
            self._are_conditions_checked &= not choices
            self.route_rates.value[:], self.route_rates.forcing_index[:] = (
                route_rates.value * factors,
                route_rates.forcing_index,
            )

    def _factors(self, origins: Indices, destinations: Indices) -> Vector:
        """A route is as open as the less open of its ends, times its own factor."""
        factors = np.minimum(self._openness[origins], self._openness[destinations])
        for (origin, destination), factor in self._by_route.items():
            factors[(origins == origin) & (destinations == destination)] *= factor
        return np.asarray(factors)


def fresh_interventions(system: System) -> Interventions | None:
    return Interventions(system) if system.scenario.events else None
