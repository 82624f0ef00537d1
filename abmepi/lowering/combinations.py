"""The combinations of parameters that a scenario's interventions can bring about.

A stratum's *state* is the effects that are in force there. The states are found by following the timetable, and by
letting every intervention that has a condition begin or end at any point of it.
"""

import math
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from abmepi.base import limits
from abmepi.base.arrays import Indices
from abmepi.base.errors import InputError
from abmepi.expressions.graph import Expr, name
from abmepi.expressions.parser import parse
from abmepi.lowering.schedule import Timetable
from abmepi.scenario import Scenario
from abmepi.scenario.interventions import changed_parameters

Change = tuple[int, bool]  # an intervention's index, and whether its effect begins or ends
_FOR_GOOD = -1  # in place of the index of an intervention whose `set` has no end


class _State(NamedTuple):
    """What is in force in one stratum."""

    # For each parameter that is set: (intervention, definition), with the latest last. That one holds.
    sets: frozenset[tuple[str, tuple[tuple[int, Expr], ...]]] = frozenset()
    multiplying: frozenset[int] = frozenset()  # interventions


class Combinations:
    """The states that a stratum can be in, by number, and the parameters in each. State 0 has nothing in force.

    Attributes:
        definitions: [combination], the parameters that are redefined. In a definition, a parameter's own name stands
            for its original value. Combination 0 has none.
        of_state: [state], its combination.
    """

    def __init__(self, scenario: Scenario, timetable: Timetable) -> None:
        self._scenario, self._timetable = scenario, timetable
        self._states, self._numbers = [_State()], {_State(): 0}
        self._following: dict[tuple[int, Change], int] = {}
        self._combinations: dict[frozenset[tuple[str, Expr]], int] = {frozenset(): 0}
        self._of_state = [0]
        self._changing = [
            index
            for index, each in enumerate(scenario.events)
            if changed_parameters(each, scenario.compartments) and timetable.timings[index].lasts != 0
        ]
        scopes = [(i, {*scenario.events[i].places}, {*scenario.events[i].groups}) for i in self._changing]
        for acting in dict.fromkeys(
            frozenset(i for i, places, groups in scopes if _has(places, each.place) and _has(groups, each.group))
            for each in (scenario.strata.values() if scopes else ())
        ):
            self._explore(acting)
        self.definitions = [dict(sorted(each, key=lambda item: item[0])) for each in self._combinations]
        self.of_state = np.array(self._of_state)

    def after(self, states: Indices, index: int, *, begins: bool) -> Indices:
        """Return the states that follow these when an intervention's effect begins or ends."""
        if index not in self._changing:
            return states
        following = [self._following[state, (index, begins)] for state in states.ravel().tolist()]
        return np.array(following).reshape(states.shape)

    def _explore(self, acting: frozenset[int]) -> None:
        """Find every state of a stratum in which these interventions act."""
        timetable, triggered = self._timetable, [i for i in sorted(acting) if self._scenario.events[i].when]
        at_any_time = [(i, True) for i in triggered] + [(i, False) for i in triggered if self._has_an_end(i)]
        effects = [(t, timetable.end_of(t, i), i) for t, i in timetable.beginnings if i in acting]
        timed = [(t, True, i) for t, end, i in effects if end != t]
        ends = [(end, False, i) for t, end, i in effects if end is not None and t < end < math.inf]
        states = self._closure([0], at_any_time)
        known: dict[tuple[frozenset[int], Change], frozenset[int]] = {}  # repeats need no new search
        for _, begins, index in sorted(timed + ends):
            change = index, begins
            if (states, change) not in known:
                known[states, change] = self._closure(
                    [self._step(state, change) for state in sorted(states)], at_any_time
                )
            states = known[states, change]

    def _has_an_end(self, index: int) -> bool:
        return self._timetable.timings[index].lasts not in (None, math.inf)

    def _closure(self, states: Iterable[int], changes: list[Change]) -> frozenset[int]:
        """Return these states, and all that any sequence of the changes leads to."""
        found = set(states)
        frontier = sorted(found)
        while frontier:
            frontier = sorted({self._step(state, change) for state in frontier for change in changes} - found)
            found.update(frontier)
        return frozenset(found)

    def _step(self, number: int, change: Change) -> int:
        """Return the number of the state that a change leads to, and record it."""
        if (number, change) in self._following:
            return self._following[number, change]
        (index, begins), state = change, self._states[number]
        intervention, sets = self._scenario.events[index], dict(state.sets)
        for label, value in (intervention.set or {}).items():
            if label not in self._scenario.compartments:
                others = tuple(each for each in sets.get(label, ()) if each[0] != index)
                latest = (*others, (index, parse(value))) if self._has_an_end(index) else ((_FOR_GOOD, parse(value)),)
                sets[label] = latest if begins else others
        multiplying = state.multiplying - {index} | ({index} if begins and intervention.multiply else set())
        state = _State(frozenset(item for item in sets.items() if item[1]), multiplying)
        if state not in self._numbers:
            self._add(state)
        self._following[number, change] = self._numbers[state]
        return self._numbers[state]

    def _add(self, state: _State) -> None:
        definitions = {label: in_force[-1][1] for label, in_force in state.sets}
        for index in sorted(state.multiplying):
            for label, factor in (self._scenario.events[index].multiply or {}).items():
                definitions[label] = definitions.get(label, name(label)) * parse(factor)
        changed = frozenset(item for item in definitions.items() if item[1] is not name(item[0]))
        self._numbers[state] = len(self._states)
        self._states.append(state)
        self._of_state.append(self._combinations.setdefault(changed, len(self._combinations)))
        if len(self._combinations) > limits.PARAMETER_SETTINGS or len(self._states) > limits.INTERVENTION_STATES:
            raise InputError(
                f"events: can set the parameters in more combinations than the limit of {limits.PARAMETER_SETTINGS:,}. "
                "Write what changes at fixed times as steps, or use fewer events that have a condition."
            )


def _has(scope: set[str], label: str | None) -> bool:
    """Return whether an intervention's places or groups include this one. None stands for all."""
    return not scope or label in scope
