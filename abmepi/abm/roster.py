"""The link between the kernel's person numbers and Mesa's agents."""

from __future__ import annotations

from functools import partial
from typing import TYPE_CHECKING, Any

from abmepi.abm.agents import Person
from abmepi.abm.space import PlaceCell
from abmepi.engines.agents import AgentRun
from abmepi.engines.people import members_of
from abmepi.engines.process import NOWHERE
from abmepi.errors import InputError, position_of, quote

if TYPE_CHECKING:
    from abmepi.abm.model import EpidemicModel


class Roster:
    def __init__(self, model: EpidemicModel, run: AgentRun) -> None:
        self._model, self._run = model, run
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
        for number in range(int(self._run.counts.sum())):
            self._welcome(number)

    def claim_number(self) -> int:
        number, self._unclaimed = self._unclaimed, NOWHERE
        if number == NOWHERE:
            raise InputError('the model makes its own people. For arrivals, add a flow such as "-> S".')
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

    def follow(self, moves: Any) -> None:
        """Add an agent for each birth in the kernel's log, and remove one for each death."""
        comings_and_goings = moves[(moves["source"] == NOWHERE) | (moves["target"] == NOWHERE)]
        for source, number in comings_and_goings[["source", "person"]].tolist():
            if source == NOWHERE:
                self._welcome(number)
            else:
                self._dismiss(number)

    def move(self, person: Person, cell: PlaceCell | None, compartment: str | None, group: str | None = None) -> None:
        if person._number == NOWHERE:
            raise InputError(f"person {person.unique_id} is not in the model's population, and cannot be changed.")
        if cell not in self._place_of:
            raise InputError(f"{quote(cell)} is not a cell of this model. Use model.grid[name], or person.remove().")
        system = self._run.system
        index = self._group_index(person._number) if group is None else position_of(group, system.groups, "group")
        stratum = self._place_of[cell] * system.group_count + index
        self._run.move(
            person._number,
            stratum * len(self._compartments) + position_of(compartment, self._compartments, "compartment"),
        )

    def remove(self, person: Person) -> None:
        if person._number != NOWHERE:
            self._run.move(person._number, NOWHERE)
            self._dismiss(person._number)

    def _welcome(self, number: int) -> None:
        self._unclaimed = number
        person = Person(self._model)
        if number >= len(self.persons):
            self.persons += [None] * (self._run.people.slots.size - len(self.persons))
        self.persons[number] = person

    def _dismiss(self, number: int) -> None:
        person, self.persons[number] = self.persons[number], None
        assert person is not None
        person._number = NOWHERE
        self._model.deregister_agent(person)

    def _people_in(self, place: int) -> list[Any]:
        slots = range(place * self._slots_in_a_place, (place + 1) * self._slots_in_a_place)
        return [self.persons[number] for slot in slots for number in members_of(self._run.people, slot).tolist()]

    def _count_in(self, place: int) -> int:
        groups = self._run.system.group_count
        return int(self._run.counts[place * groups : (place + 1) * groups].sum())
