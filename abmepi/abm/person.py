"""A person, as a Mesa agent."""

from __future__ import annotations

import math
import numbers
from collections.abc import Callable, Iterator, Mapping
from functools import wraps
from typing import Any, Self

from mesa.discrete_space import CellAgent

from abmepi.abm.protocols import ModelProtocol
from abmepi.abm.space import PlaceCell
from abmepi.base.errors import InputError, position_of
from abmepi.engines.process import NOWHERE


class Person(CellAgent):
    """One person of an `EpidemicModel`. The model makes them.

    `state` and `cell` read the kernel's own arrays, so they are always current, and setting one takes
    effect at once. Both are None for someone who has left the model.

    A subclass may keep attributes of its own, and may define any of these. Only those that it defines cost time.

    - `on_<transition>(self)`, such as `on_recovery`: the person has just made that transition, at `model.t`.
    - `on_journey(self, origin)`: they have just come from that cell.
    - `on_event(self, name)`: one of the scenario's events has just moved them.
    - `step(self)`: a report step is about to begin. People take their turns in a random order.
    """

    model: ModelProtocol
    _infector: Self | None = None  # saved models store this name

    def __init_subclass__(cls, **options: Any) -> None:
        super().__init_subclass__(**options)
        if "step" in vars(cls):
            cls.step = _only_from_model_step(cls.step)

    def __init__(self, model: ModelProtocol) -> None:
        self._number = model._agent_registry.claim_number(self)
        super().__init__(model)

    @property
    def state(self) -> str | None:
        """The name of the person's compartment."""
        return self.model._agent_registry.state_of(self._number)

    @state.setter
    def state(self, compartment: str) -> None:
        self.model._agent_registry.move(self, self.cell, compartment)

    @property
    def cell(self) -> PlaceCell | None:
        """The place where the person is. Its name is `cell.coordinate`."""
        return self.model._agent_registry.cell_of(self._number)

    @cell.setter
    def cell(self, cell: PlaceCell) -> None:
        self.model._agent_registry.move(self, cell, self.state)

    @property
    def group(self) -> str | None:
        """The name of the person's group, if the scenario has groups."""
        return self.model._agent_registry.group_of(self._number)

    @group.setter
    def group(self, group: str) -> None:
        self.model._agent_registry.move(self, self.cell, self.state, group)

    @property
    def traits(self) -> _Traits:
        """The person's own value of each trait. Assigning one takes effect at once."""
        return _Traits(self)

    @property
    def infector(self) -> Self | None:
        """Who caused the person's latest infection. It is None for an initial case, and for an import."""
        self.model._agent_registry.check_infectors()
        return self._infector

    def remove(self) -> None:
        """Take the person out of the model and its counts."""
        self.model._agent_registry.remove(self)

    def _number_if_present(self, consequence: str) -> int:
        """Return the person's kernel number, or raise an InputError if they have left the model."""
        if self._number == NOWHERE:
            raise InputError(f"person {self.unique_id} is not in the model's population, and {consequence}.")
        return self._number

    def __repr__(self) -> str:
        where = f"{self.state} in {self.cell.coordinate}" if self.cell else "gone"
        return f"<{type(self).__name__} {self.unique_id}: {where}>"


def _only_from_model_step(step: Callable[..., Any]) -> Any:
    """Wrap a person's `step`, so that only `EpidemicModel.step` can call it.

    It is usual in Mesa for a user's model to call its agents' `step`, which here would step everyone twice.
    """

    @wraps(step)
    def guarded(person: Person) -> Any:
        if not person.model._is_stepping_people:
            raise InputError(f"EpidemicModel.step already calls {type(person).__name__}.step. Do not call it again.")
        return step(person)

    return guarded


class _Traits(Mapping[str, float]):
    """A live view of one person's traits, which can also be assigned to."""

    def __init__(self, person: Person) -> None:
        self._person, self._run = person, person.model._agent_registry.run
        self._names = tuple(self._run.system.scenario.traits)

    def __getitem__(self, name: str) -> float:
        trait = position_of(name, self._names, "trait")
        return float(self._run.traits_of(self._person._number_if_present("has no traits"))[trait])

    def __setitem__(self, name: str, value: float) -> None:
        was = self[name]
        if not isinstance(value, numbers.Real) or not 0 <= float(value) < math.inf:
            raise InputError(f"{name}: a trait should be a number, 0 or more, not {value!r}.")
        if value != was:
            self._run.set_trait(self._person._number, self._names.index(name), float(value))

    def __contains__(self, name: object) -> bool:
        return name in self._names

    def __iter__(self) -> Iterator[str]:
        return iter(self._names)

    def __len__(self) -> int:
        return len(self._names)

    def __repr__(self) -> str:
        return repr(dict(self))
