"""A person, as a Mesa agent."""

from __future__ import annotations

from typing import TYPE_CHECKING

from mesa.discrete_space import CellAgent

if TYPE_CHECKING:
    from abmepi.abm.model import EpidemicModel
    from abmepi.abm.space import PlaceCell


class Person(CellAgent):
    """One person of an `EpidemicModel`. The model makes them.

    `state` and `cell` read the kernel's own arrays, so they are always true, and setting one takes
    effect at once. Both are None for someone who has left the model.
    """

    model: EpidemicModel

    def __init__(self, model: EpidemicModel) -> None:
        self._number = model._roster.claim_number()
        super().__init__(model)

    @property
    def state(self) -> str | None:
        """The name of the person's compartment."""
        return self.model._roster.state_of(self._number)

    @state.setter
    def state(self, compartment: str) -> None:
        self.model._roster.move(self, self.cell, compartment)

    @property
    def cell(self) -> PlaceCell | None:
        """The place where the person is. Its name is `cell.coordinate`."""
        return self.model._roster.cell_of(self._number)

    @cell.setter
    def cell(self, cell: PlaceCell) -> None:
        self.model._roster.move(self, cell, self.state)

    @property
    def group(self) -> str | None:
        """The name of the person's group, if the scenario has groups."""
        return self.model._roster.group_of(self._number)

    @group.setter
    def group(self, group: str) -> None:
        self.model._roster.move(self, self.cell, self.state, group)

    def remove(self) -> None:
        """Take the person out of the model and its counts."""
        self.model._roster.remove(self)

    def __repr__(self) -> str:
        where = f"{self.state} in {self.cell.coordinate}" if self.cell else "gone"
        return f"<{type(self).__name__} {self.unique_id}: {where}>"
