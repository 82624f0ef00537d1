"""One run in which every person is tracked."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from abmepi.engines import people
from abmepi.engines.counts import CountRun
from abmepi.engines.population import forecast, too_many_people, whole_counts
from abmepi.engines.process import NOWHERE
from abmepi.engines.state import MOVE, Reports
from abmepi.system import System

_BY_HAND = -1  # the channel of a move that is no event


class AgentRun(CountRun):
    """With `is_editable`, each person's place in their list is kept too, which `move` needs."""

    def __init__(
        self, system: System, seed: int, run: int, reports: Reports, most_people: int, *, is_editable: bool = False
    ) -> None:
        super().__init__(system, seed, run, reports)
        self._most_people = most_people
        counts, peaks = system.derived(whole_counts), system.derived(forecast).peaks
        self.people = people.enrol(counts, peaks, self.streams.people, is_editable)

    def advance(self, last_report: int) -> Iterator[Any]:
        for moves in super().advance(last_report):
            self._apply(moves, people.ANYONE)
            yield moves

    def move(self, person: int, target: int) -> None:
        """Put a person in a slot now, or with NOWHERE take them out of the model."""
        source = int(self.people.slots[person])
        if source == target:
            return
        self._apply(np.array([(self.time, _BY_HAND, source, target, person)], MOVE), person)
        for slot, change in ((source, -1), (target, 1)):
            if slot != NOWHERE:
                self.run.state[divmod(slot, len(self.system.compartments))] += change
        self.status["is_stale"] = 1

    def _apply(self, moves: Any, who: int) -> None:
        done = 0
        while (done := people.apply_moves(self.people, moves, done, who)) < len(moves):
            self.people = people.with_more_room(self.people, moves[done])
        if people.alive(self.people) > self._most_people:
            raise too_many_people(self.system, self._most_people, f"grew by t = {self.time:.6g}")
