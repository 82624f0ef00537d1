"""The link between the kernel's person numbers and Mesa's agents."""

from functools import partial
from typing import Any

import numpy as np

from abmepi.abm.hooks import Hook, Hooks
from abmepi.abm.person import Person
from abmepi.abm.protocols import ModelProtocol
from abmepi.abm.space import PlaceCell
from abmepi.base.errors import InputError, position_of, quote
from abmepi.engines.agents.membership import members_of
from abmepi.engines.agents.run import FIRST_INTERVENTION, AgentRun, is_ageing
from abmepi.engines.agents.snapshot import check
from abmepi.engines.individuals.rules import NONE, CompiledRules
from abmepi.engines.process import NOWHERE
from abmepi.line_lists.cases import case_rules
from abmepi.scenario.interventions import name_of_intervention


class AgentRegistry:
    """Keeps one agent for each person of a run, and calls their hooks. `RegistryProtocol` has what they call on it.

    Attributes:
        persons: the agents by kernel number, with None for a number that is not in use.
        later_ids: for the line list, everyone's `unique_id` from the first one that is not their number + 1.
    """

    def __init__(self, model: ModelProtocol, run: AgentRun, hooks: Hooks) -> None:
        self._model, self.run, self._hooks = model, run, hooks
        self.persons: list[Person | None] = []
        self.later_ids: list[int] = []
        self._unclaimed = NOWHERE  # the number of the person who is being made
        self._case_rules = run.system.base_system.derived(case_rules) if run.finds_infectors else None
        # By channel. The negative ones count from the end: manual moves, and then the interventions.
        self._hook_of = [*hooks.transitions, hooks.journey, *[hooks.event] * len(run.system.scenario.events), None]
        self._has_hook = np.array([hook is not None for hook in self._hook_of])
        self._compartments = run.system.compartments
        self._slots_per_place = run.system.group_count * len(self._compartments)
        self._cells: list[PlaceCell] = [model.grid[label] for label in run.system.places]
        self._place_of = {cell: place for place, cell in enumerate(self._cells)}
        for place, cell in enumerate(self._cells):
            cell._agents.people, cell._agents.count = partial(self._people_in, place), partial(self._count_in, place)

    def make_agents(self) -> None:
        """Make an agent for each person of the initial population."""
        model, person_class = self._model, self._model.person_class
        self.persons = [None] * self.run.people.slots.size
        for number in range(int(self.run.counts.sum())):
            self._unclaimed = number
            person = person_class(model)
            if self._unclaimed != NOWHERE or person.unique_id != number + 1:
                self._record_id(person)

    def snapshot(self, persons: list[Person]) -> dict[str, Any]:
        """Return the arrays from which `restore` makes these people again. Saved models store the keys."""
        columns = {
            "ids": [person.unique_id for person in persons],
            "numbers": [person._number for person in persons],
            "ids_by_type": [p.unique_id for p in self._model.agents_by_type.get(self._model.person_class, ())],
            "later_ids": self.later_ids,
        }
        return {name: np.array(column, np.int64) for name, column in columns.items()}

    def restore(self, arrays: dict[str, Any]) -> dict[int, Person]:
        """Replace the model's agents with saved people. Return those by `unique_id`, without their own attributes.

        The objects that the constructor made are reused, since it may have kept references to them.
        """
        model, kind, slots = self._model, self._model.person_class, self.run.people.slots
        numbers, made, persons = arrays["numbers"].tolist(), {agent.unique_id: agent for agent in model.agents}, {}
        check(sorted(n for n in numbers if n != NOWHERE) == np.flatnonzero(slots != NOWHERE).tolist(), "numbers")
        self.persons, self.later_ids = [None] * slots.size, arrays["later_ids"].tolist()
        for agent in made.values():
            model.deregister_agent(agent)
            agent._number = NOWHERE
        for unique_id, number in zip(arrays["ids"].tolist(), numbers, strict=True):
            person = persons[unique_id] = made[unique_id] if type(made.get(unique_id)) is kind else kind.__new__(kind)
            person.__dict__.clear()
            person._number, person.model, person.unique_id, person.pos = number, model, unique_id, None
            if number != NOWHERE:
                model.register_agent(person)
                person.unique_id, self.persons[number] = unique_id, person
        for unique_id in arrays["ids_by_type"].tolist():  # this set has its own order, since it can be shuffled
            model.agents_by_type[kind].remove(persons[unique_id])
            model.agents_by_type[kind].add(persons[unique_id])
        return persons

    def claim_number(self, person: Person) -> int:
        number, self._unclaimed = self._unclaimed, NOWHERE
        if number == NOWHERE:
            raise InputError('the model makes its own people. For arrivals, add a flow such as "-> S".')
        self.persons[number] = person
        return number

    def state_of(self, number: int) -> str | None:
        names = self._compartments
        return None if number == NOWHERE else names[self.run.people.slots.item(number) % len(names)]

    def cell_of(self, number: int) -> PlaceCell | None:
        return None if number == NOWHERE else self._cells[self.run.people.slots.item(number) // self._slots_per_place]

    def group_of(self, number: int) -> str | None:
        groups = self.run.system.groups
        return groups[self._group_index(number)] if groups and number != NOWHERE else None

    def check_infectors(self) -> None:
        if not self.run.finds_infectors:
            raise InputError(
                self.run.system.base_system.derived(CompiledRules).why_no_infectors
                or "infectors are found only in a model with line_list=True, or with an on_ method."
            )

    def move(self, person: Person, cell: PlaceCell | None, compartment: str | None, group: str | None = None) -> None:
        number, system, rules = person._number_if_present("cannot be changed"), self.run.system, self._case_rules
        if cell not in self._place_of:
            raise InputError(f"{quote(cell)} is not a cell of this model. Use model.grid[name], or person.remove().")
        index = self._group_index(number) if group is None else position_of(group, system.groups, "group")
        stratum = self._place_of[cell] * system.group_count + index
        target = stratum * len(self._compartments) + position_of(compartment, self._compartments, "compartment")
        if rules is not None and rules.is_infected[target] and not rules.is_infected[self.run.people.slots[number]]:
            person._infector = None
        self.run.move(number, target)

    def remove(self, person: Person) -> None:
        if person._number != NOWHERE:
            self.run.move(person._number, NOWHERE)
            self._remove_agent(person)

    def apply_moves(self, moves: Any) -> None:
        """Mirror the kernel's moves: add an agent for each birth, remove one for each death, and then call hooks."""
        infections = np.zeros(moves.size, bool) if self._case_rules is None else self._case_rules.is_infection(moves)
        has_hook = self._has_hook[moves["channel"]]
        if self._hooks.journey is not None:
            has_hook &= ~is_ageing(self.run.system, moves)
        is_notable = infections | (moves["source"] == NOWHERE) | (moves["target"] == NOWHERE) | has_hook
        if not is_notable.any():
            return
        rows, persons = moves[is_notable].tolist(), self.persons
        calls: list[tuple[Hook, Person, bool, tuple[Any, ...]]] = []
        transient = _transient_moves(rows) if self._hooks.has_constructor else set()
        for index, ((_, channel, source, target, number, *cause), is_infection, calls_hook) in enumerate(
            zip(rows, infections[is_notable].tolist(), has_hook[is_notable].tolist(), strict=True)
        ):
            infector = persons[cause[0]] if is_infection and cause[0] != NONE else None
            person = self._add_agent(number, is_transient=index in transient) if source == NOWHERE else persons[number]
            if person is None:  # a newborn's constructor has removed them
                continue
            if is_infection:
                person._infector = infector
            if target == NOWHERE:
                self._remove_agent(person)
            if calls_hook and (hook := self._hook_of[channel]) and index not in transient:
                calls.append((hook, person, target == NOWHERE, self._hook_arguments(channel, source)))
        for hook, person, is_a_death, arguments in calls:
            if is_a_death or person._number != NOWHERE:
                hook(person, *arguments)

    def _hook_arguments(self, channel: int, source: int) -> tuple[Any, ...]:
        """Return the intervention's name for `on_event`, the origin for `on_journey`, and nothing for a transition."""
        if channel <= FIRST_INTERVENTION:
            return (name_of_intervention(self.run.system.scenario.events, FIRST_INTERVENTION - channel),)
        return (self._cells[source // self._slots_per_place],) if channel == len(self._hooks.transitions) else ()

    def _add_agent(self, number: int, *, is_transient: bool) -> Person:
        """Return a new agent for a birth. A transient one skips the subclass's constructor."""
        if number >= len(self.persons):
            self.persons += [None] * (self.run.people.slots.size - len(self.persons))
        self._unclaimed, kind = number, self._model.person_class
        person: Person = kind.__new__(kind) if is_transient else kind(self._model)
        if is_transient:
            Person.__init__(person, self._model)
        self._record_id(person)
        return person

    def _record_id(self, person: Person) -> None:
        """Check that a new agent has claimed its number, and add its `unique_id` to `later_ids`."""
        if self._unclaimed != NOWHERE:
            raise InputError(f"{type(person).__name__}.__init__ should begin with super().__init__(model).")
        if self.run.event_log is not None:
            self.later_ids.append(person.unique_id)

    def _remove_agent(self, person: Person) -> None:
        self.persons[person._number] = None
        person._number = NOWHERE
        self._model.deregister_agent(person)

    def _group_index(self, number: int) -> int:
        return int(self.run.people.slots.item(number) % self._slots_per_place // len(self._compartments))

    def _people_in(self, place: int) -> list[Any]:
        slots = range(place * self._slots_per_place, (place + 1) * self._slots_per_place)
        members = (number for slot in slots for number in members_of(self.run.people, slot).tolist())
        return [person for number in members if (person := self.persons[number]) is not None]

    def _count_in(self, place: int) -> int:
        groups = self.run.system.group_count
        return int(self.run.counts[place * groups : (place + 1) * groups].sum())


def _transient_moves(rows: list[Any]) -> set[int]:
    """Return the positions of the birth and the death of each person who has both among these moves.

    One intervention can remove people whom another adds at the same time. A subclass's code never sees them.
    """
    born, transient = {}, set[int]()
    for index, (_, _, source, target, number, *_) in enumerate(rows):
        if source == NOWHERE:
            born[number] = index
        elif target == NOWHERE and number in born:
            transient |= {born.pop(number), index}
    return transient
