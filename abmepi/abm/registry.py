"""The link between the kernel's person numbers and Mesa's agents."""

from __future__ import annotations

import math
import numbers
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np

from abmepi.abm.hooks import Hook, Hooks
from abmepi.abm.person import Person
from abmepi.abm.space import PlaceCell
from abmepi.base.errors import InputError, position_of, quote
from abmepi.engines.agents.membership import members_of
from abmepi.engines.agents.run import FIRST_EVENT, AgentRun
from abmepi.engines.individuals.rules import NONE, Rulebook
from abmepi.engines.individuals.run import IndividualRun
from abmepi.engines.individuals.store import FIRST_TRAIT
from abmepi.engines.process import NOWHERE
from abmepi.line_lists.cases import case_rules
from abmepi.scenario.events import name_of_event

if TYPE_CHECKING:
    from abmepi.abm.model import EpidemicModel


class AgentRegistry:
    def __init__(self, model: EpidemicModel, run: AgentRun, hooks: Hooks) -> None:
        self._model, self._run, self._hooks = model, run, hooks
        self.traits = tuple(run.system.scenario.traits)
        self.finds_infectors = isinstance(run, IndividualRun) and run.store.finds_infectors
        self.later_ids: list[int] = []  # for the line list: everyone's from the first that is not their number + 1
        self._has_line_list = isinstance(run, IndividualRun) and run.event_log is not None
        self._roles = run.system.averaged.derived(case_rules) if self.finds_infectors else None
        # By channel. Those of the scenario's events count down from the end, after the one of moves by hand.
        self._reactions = [*hooks.transitions, hooks.journey, *[hooks.event] * len(run.system.scenario.events), None]
        self._is_awaited = np.array([hook is not None for hook in self._reactions])
        self._compartments = run.system.compartments
        self._slots_in_a_place = run.system.group_count * len(self._compartments)
        self._cells: list[PlaceCell] = [model.grid[label] for label in run.system.places]
        self._place_of = {cell: place for place, cell in enumerate(self._cells)}
        self.persons: list[Person | None] = []  # by number
        self._unclaimed = NOWHERE
        for place, cell in enumerate(self._cells):
            cell._agents.people = partial(self._people_in, place)
            cell._agents.count_people = partial(self._count_in, place)

    def enrol_everyone(self) -> None:
        model, kind = self._model, self._model.person_class
        self.persons = [None] * self._run.people.slots.size
        for number in range(int(self._run.counts.sum())):
            self._unclaimed = number
            person = kind(model)
            if self._unclaimed != NOWHERE or person.unique_id != number + 1:
                self._note_latecomer(person)

    def enrol_again(
        self, ids: list[int], own_numbers: list[int], later_ids: list[int], made: dict[int, Any]
    ) -> dict[int, Person]:
        """The people of a saved model, by id, with none of their own attributes yet.

        Those whom the constructor has `made` are used again, since it may have kept them somewhere.
        """
        slots, kind, persons = self._run.people.slots, self._model.person_class, {}
        if sorted(n for n in own_numbers if n != NOWHERE) != np.flatnonzero(slots != NOWHERE).tolist():
            raise ValueError("numbers")
        self.persons, self.later_ids = [None] * slots.size, later_ids
        for agent in made.values():
            agent._number = NOWHERE
        for unique_id, number in zip(ids, own_numbers, strict=True):
            person = persons[unique_id] = made[unique_id] if type(made.get(unique_id)) is kind else kind.__new__(kind)
            person.__dict__.clear()
            person._number, person.model, person.unique_id, person.pos = number, self._model, unique_id, None
            if number != NOWHERE:
                self._model.register_agent(person)
                person.unique_id, self.persons[number] = unique_id, person
        return persons

    def claim_number(self, person: Person) -> int:
        number, self._unclaimed = self._unclaimed, NOWHERE
        if number == NOWHERE:
            raise InputError('the model makes its own people. For arrivals, add a flow such as "-> S".')
        self.persons[number] = person
        return number

    def state_of(self, number: int) -> str | None:
        return (
            None
            if number == NOWHERE
            else self._compartments[self._run.people.slots.item(number) % len(self._compartments)]
        )

    def cell_of(self, number: int) -> PlaceCell | None:
        return None if number == NOWHERE else self._cells[self._run.people.slots.item(number) // self._slots_in_a_place]

    def group_of(self, number: int) -> str | None:
        groups = self._run.system.groups
        return groups[self._group_index(number)] if groups and number != NOWHERE else None

    def _group_index(self, number: int) -> int:
        return int(self._run.people.slots.item(number) % self._slots_in_a_place // len(self._compartments))

    def trait_of(self, person: Person, name: str) -> float:
        trait = position_of(name, self.traits, "trait")
        self._check_present(person, "has no traits")
        assert isinstance(self._run, IndividualRun)
        return float(self._run.store.floats[person._number, FIRST_TRAIT + trait])

    def set_trait(self, person: Person, name: str, value: float) -> None:
        was = self.trait_of(person, name)
        if not isinstance(value, numbers.Real) or not 0 <= float(value) < math.inf:
            raise InputError(f"{name}: a trait should be a number, 0 or more, not {value!r}.")
        assert isinstance(self._run, IndividualRun)
        if value != was:
            self._run.set_trait(person._number, self.traits.index(name), float(value))

    def check_infectors(self) -> None:
        if not self.finds_infectors:
            reason = self._run.system.averaged.derived(Rulebook).why_no_infectors
            raise InputError(
                reason or "infectors are found only in a model with line_list=True, or with an on_ method."
            )

    def follow(self, moves: Any) -> None:
        """Add an agent for each birth in the kernel's log, remove one for each death, and then call the hooks."""
        is_notable = (moves["source"] == NOWHERE) | (moves["target"] == NOWHERE) | self._is_awaited[moves["channel"]]
        if self._roles is None and not is_notable.any():
            return
        is_caught = np.zeros(moves.size, bool) if self._roles is None else self._roles.is_caught(moves)
        is_notable |= is_caught
        rows, persons = moves[is_notable].tolist(), self.persons
        calls: list[tuple[Hook, Person, bool, tuple[Any, ...]]] = []
        fleeting, unmade = _fleeting_births(rows) if self._hooks.has_constructor else set(), set()
        for index, ((_, channel, source, target, number, *cause), has_caught) in enumerate(
            zip(rows, is_caught[is_notable].tolist(), strict=True)
        ):
            infector = persons[cause[0]] if has_caught and cause[0] != NONE else None
            person = self._welcome(number, is_fleeting=index in fleeting) if source == NOWHERE else persons[number]
            if person is None:  # a newborn's constructor has removed them
                continue
            if index in fleeting:
                unmade.add(person)
            if has_caught:
                person._infector = infector
            if target == NOWHERE:
                self._dismiss(number)
            if (hook := self._reactions[channel]) and person not in unmade:
                calls.append((hook, person, target == NOWHERE, self._told(channel, source)))
        for hook, person, is_a_death, arguments in calls:
            if is_a_death or person._number != NOWHERE:
                hook(person, *arguments)

    def _told(self, channel: int, source: int) -> tuple[Any, ...]:
        if channel <= FIRST_EVENT:
            return (name_of_event(self._run.system.scenario.events, FIRST_EVENT - channel),)
        return (self._cells[source // self._slots_in_a_place],) if channel == len(self._hooks.transitions) else ()

    def _check_present(self, person: Person, so: str) -> None:
        if person._number == NOWHERE:
            raise InputError(f"person {person.unique_id} is not in the model's population, and {so}.")

    def move(self, person: Person, cell: PlaceCell | None, compartment: str | None, group: str | None = None) -> None:
        self._check_present(person, "cannot be changed")
        if cell not in self._place_of:
            raise InputError(f"{quote(cell)} is not a cell of this model. Use model.grid[name], or person.remove().")
        system = self._run.system
        index = self._group_index(person._number) if group is None else position_of(group, system.groups, "group")
        stratum = self._place_of[cell] * system.group_count + index
        target = stratum * len(self._compartments) + position_of(compartment, self._compartments, "compartment")
        source = self._run.people.slots.item(person._number)
        if self._roles is not None and self._roles.is_infected[target] > self._roles.is_infected[source]:
            person._infector = None
        self._run.move(person._number, target)

    def remove(self, person: Person) -> None:
        if person._number != NOWHERE:
            self._run.move(person._number, NOWHERE)
            self._dismiss(person._number)

    def _welcome(self, number: int, *, is_fleeting: bool) -> Person:
        if number >= len(self.persons):
            self.persons += [None] * (self._run.people.slots.size - len(self.persons))
        self._unclaimed, kind = number, self._model.person_class
        if is_fleeting:
            Person.__init__(person := kind.__new__(kind), self._model)
        else:
            person = kind(self._model)
        self._note_latecomer(person)
        return person

    def _note_latecomer(self, person: Person) -> None:
        """Someone just made, whose id does not follow from their number."""
        if self._unclaimed != NOWHERE:
            raise InputError(f"{type(person).__name__}.__init__ should begin with super().__init__(model).")
        if self._has_line_list:
            self.later_ids.append(person.unique_id)

    def _dismiss(self, number: int) -> None:
        person, self.persons[number] = self.persons[number], None
        assert person is not None
        person._number = NOWHERE
        self._model.deregister_agent(person)

    def _people_in(self, place: int) -> list[Any]:
        slots = range(place * self._slots_in_a_place, (place + 1) * self._slots_in_a_place)
        members = (number for slot in slots for number in members_of(self._run.people, slot).tolist())
        return [person for number in members if (person := self.persons[number]) is not None]

    def _count_in(self, place: int) -> int:
        groups = self._run.system.group_count
        return int(self._run.counts[place * groups : (place + 1) * groups].sum())


def _fleeting_births(rows: list[Any]) -> set[int]:
    """One event can remove whom another adds at the same time. A subclass's code has no moment in which to see them."""
    born, fleeting = {}, set()
    for index, (_, _, source, target, number, *_) in enumerate(rows):
        if source == NOWHERE:
            born[number] = index
        elif target == NOWHERE and number in born:
            fleeting.add(born.pop(number))
    return fleeting
