"""Firing a scenario's interventions in a run, for the ODE and for every engine alike."""

import copy
import math
from collections.abc import Callable, Collection, Sequence
from functools import partial
from typing import NamedTuple

import numpy as np

from abmepi.base import limits
from abmepi.base.arrays import Mask, Vector
from abmepi.base.errors import InputError
from abmepi.lowering.interventions.allocation import Allocation
from abmepi.lowering.interventions.effects import Effects, Occasion
from abmepi.lowering.interventions.transfers import Transfer, change_counts
from abmepi.lowering.interventions.triggers import Triggers, evaluate_triggers
from abmepi.lowering.system import System
from abmepi.scenario import fault

_LONGEST_CASCADE = 1_000  # the most interventions that may trigger each other at one moment


class Firing(NamedTuple):
    """One occasion on which an intervention acted: when, which one, and in which places."""

    time: float
    event: int  # the intervention's index in `scenario.events`
    places: tuple[str, ...]


class Interventions(Effects):
    """The state of one run's interventions.

    Attributes:
        firings: what has fired so far, in order. One with a delay is there from when it acts.
        triggers: the state of the conditions.
    """

    def __init__(self, system: System) -> None:
        super().__init__(system)
        self.firings: list[Firing] = []
        self._schedule, self._next_stop = system.schedule, 0
        self._delayed: dict[Occasion, float] = {}  # when each that has been triggered will act
        self._ends: dict[Occasion, float] = {}  # when each that is in force will end, which may be never
        self._are_conditions_checked = False
        plan, count, totals = self._plan, len(self._plan.triggers), len(system.equations.weighted_totals)
        self.triggers = Triggers(
            program=np.array([plan.programs[index].address for index, _ in plan.triggers], np.int64),
            coefficients=np.zeros((count, system.coefficients.value.shape[1])),
            sums=np.zeros((count, 2 * len(system.compartments) + totals)),
            weights=np.zeros((*system.initial.shape, totals)),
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
        """The time of the next stop that is known, or infinity if there is none."""
        return min(self._next_scheduled, self.next_end, *self._delayed.values())

    @property
    def next_end(self) -> float:
        """The time at which the next effect ends, or infinity if none does."""
        return min(self._ends.values(), default=math.inf)

    @property
    def _next_scheduled(self) -> float:
        return self._schedule[self._next_stop][0] if self._next_stop < len(self._schedule) else math.inf

    @property
    def delayed(self) -> list[Firing]:
        """The firings that have been triggered, and are still to come."""
        return [self._as_firing(t, occasion) for occasion, t in self._delayed.items()]

    def waiting_at(self, t: float) -> list[int | None]:
        """Return the entries of the schedule that are due at t and have not been applied yet."""
        return [index for time, index in self._schedule[self._next_stop :] if time == t]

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
    ) -> bool:
        """End the effects that are over at t, fire what is due, and then any whose condition has turned true.

        `state` is changed in place, and `on_transfer` is called for each movement of people.

        Returns:
            Whether anything fired or ended.
        """
        move_people = partial(change_counts, self, state, allocation, on_transfer, t)
        fired, has_ended = len(self.firings), self._end_effects(t)
        while self._next_scheduled <= t:
            _, index = self._schedule[self._next_stop]
            self._next_stop += 1
            if index is not None:
                self._fire(t, (index, self._plan.places[index]), move_people)
        for occasion in [occasion for occasion, due in self._delayed.items() if due <= t]:
            del self._delayed[occasion]
            self._fire(t, occasion, move_people)
        if self.triggers.program.size:
            self._fire_triggered(t, state, move_people)
        return has_ended or len(self.firings) > fired

    def _fire_triggered(self, t: float, state: Vector, move_people: Callable[[Occasion], None]) -> None:
        for _ in range(_LONGEST_CASCADE + 2 * self.triggers.program.size):
            if not self._are_conditions_checked:
                self._check_conditions()
            holds = self._test_conditions(t, state)
            self.triggers.is_true[:] &= holds
            if not (turned := np.flatnonzero(holds & ~self.triggers.is_true)).size:
                return
            occasion = index, _ = self._plan.triggers[turned[0]]
            self.triggers.is_true[turned[0]] = True
            if occasion in self._delayed or occasion in self._ends:
                continue
            self.triggers.is_spent[turned[0]] = self.system.scenario.events[index].once
            if (due := t + self.system.timetable.timings[index].delay) > t:
                self._delayed[occasion] = due
            else:
                self._fire(t, occasion, move_people)
        raise self._runaway_error(t)

    def _fire(self, t: float, occasion: Occasion, move_people: Callable[[Occasion], None] | None = None) -> None:
        self.firings.append(self._as_firing(t, occasion))
        if len(self.firings) > limits.FIRINGS:
            raise self._runaway_error(t)
        if move_people is not None:
            move_people(occasion)
        if (end := self.system.timetable.end_of(t, occasion[0])) != t:
            self.begin(t, occasion)
            self._are_conditions_checked = False
            if end is not None:
                self._ends[occasion] = end

    def _end_effects(self, t: float) -> bool:
        """End the effects that are over by t, and return whether there were any."""
        over = sorted((end, occasion) for occasion, end in self._ends.items() if end <= t)
        for _, occasion in over:
            del self._ends[occasion]
            self.end(occasion)
            self._are_conditions_checked = False
        return bool(over)

    def _as_firing(self, t: float, occasion: Occasion) -> Firing:
        return Firing(t, occasion[0], tuple(self.system.places[place] for place in occasion[1]))

    def _as_occasion(self, firing: Firing) -> Occasion:
        return firing.event, tuple(self._plan.place_index[label] for label in firing.places)

    def replay(self, firings: Sequence[Firing], until: float) -> None:
        """Change the rates as a run with these firings did up to a time, going on from any earlier call."""
        for firing in firings[len(self.firings) :]:
            if firing.time > until:
                break
            self._end_effects(firing.time)
            self._fire(firing.time, self._as_occasion(firing))
        self._end_effects(until)

    def resume(
        self, t: float, state: Vector, firings: list[Firing], delayed: list[Firing], just_past: Collection[int | None]
    ) -> None:
        """Restore a saved run at time t, by replaying its firings on the rates.

        Of the schedule's entries at exactly t, those in `just_past` have already been applied.
        """
        self.clear()
        self.firings, self._ends, self._are_conditions_checked = [], {}, False
        self.replay(firings, t)
        self._delayed = {self._as_occasion(firing): max(firing.time, t) for firing in delayed}
        self._schedule = [
            (time, i) for time, i in self.system.schedule if time > t or (time == t and i not in just_past)
        ]
        self._next_stop = 0
        self._test_conditions(t, state)

    def _test_conditions(self, t: float, state: Vector) -> Mask:
        """Return whether each trigger holds in one state, with its coefficients as they are at t."""
        system, equations = self.system, self.system.equations
        self.triggers.coefficients[:] = system.inputs_at(self.coefficients.copy_of(self._plan.first_strata), t)
        if totals := equations.weighted_totals:
            weights = system.inputs_at(self.coefficients, t)[:, [equations.weight_of[each] for each in totals]]
            self.triggers.weights[:] = weights[:, None] * self._plan.summed_in_totals
        return np.asarray(self.conditions_hold(state[None])[0])

    def _check_conditions(self) -> None:
        """Refuse a condition whose coefficients differ among its strata, since it reads only those of the first."""
        plan, (strata, triggers) = self._plan, self._plan.members.T
        for array in self.coefficients:
            differs = (array[strata] != array[plan.first_strata[triggers]]) & plan.reads[triggers]
            if (faulty := triggers[differs.any(axis=1)]).size:
                raise fault(
                    self.system.scenario,
                    f"events[{plan.triggers[faulty[0]][0]}].when: reads a parameter that differs among the places or "
                    "groups whose sum it watches. Use one that they share, write an event for each, "
                    "or put it inside total(), as in total(h * I).",
                )
        self._are_conditions_checked = True

    def _runaway_error(self, t: float) -> InputError:
        return fault(
            self.system.scenario,
            f"events[{self.firings[-1].event}]: keeps firing near t = {t:.6g}. "
            "Leave a margin between the condition that starts a measure and the one that lifts it.",
        )


def fresh_interventions(system: System) -> Interventions | None:
    """Return the interventions of a new run, or None if the scenario has none."""
    return Interventions(system) if system.scenario.events else None
