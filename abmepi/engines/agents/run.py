"""One run in which every person is tracked."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from abmepi.base.arrays import Reports
from abmepi.engines.agents import membership
from abmepi.engines.direct.run import BATCH, DirectRun
from abmepi.engines.process import NOWHERE
from abmepi.engines.size import estimate_size, too_many_people
from abmepi.engines.workspace import MOVE
from abmepi.system import System
from abmepi.system.interventions.actions import Transfer

BY_HAND = -1  # the channel of a move that Python asked for
FIRST_EVENT = -2  # that of a move by the scenario's first event; the others count down from it


class AgentRun(DirectRun):
    """With `is_editable`, each person's place in their list is kept too, which `move` needs."""

    entry = MOVE
    headroom = 1

    def __init__(
        self, system: System, seed: int, run: int, reports: Reports, most_people: int, *, is_editable: bool = False
    ) -> None:
        super().__init__(system, seed, run, reports)
        self._most_people = most_people
        counts, peaks = self.counts.astype(np.int64), system.averaged.derived(estimate_size).peaks
        if counts.sum() > most_people:
            raise too_many_people(system, most_people, "grew at t = 0")
        self.people = membership.enrol(
            counts, np.minimum(self.headroom * peaks, peaks.max()), self.streams.people, is_editable
        )

    def move(self, person: int, target: int) -> None:
        """Put a person in a slot now, or with NOWHERE take them out of the model."""
        source = int(self.people.slots[person])
        if source == target:
            return
        moves = np.zeros(1, self.entry)
        moves[["time", "channel", "source", "target"]] = self.time, BY_HAND, source, target
        self._apply(moves, person)
        for slot, change in ((source, -1), (target, 1)):
            if slot != NOWHERE:
                self.run.state[divmod(slot, len(self.system.compartments))] += change
        self.status["is_stale"] |= 1
        if self.interventions is not None and self.interventions.triggers.program.size:
            self.status["stop"] = self.time  # so that the conditions are looked at

    def _identify(self, moves: Any) -> None:
        self._apply(moves, membership.ANYONE)

    def _moves_of(self, transfers: list[Transfer]) -> Iterator[Any]:
        """The counts are ahead of the people until the last batch, which is empty."""
        size = len(self.system.compartments)
        for event, strata, source, target, amounts in transfers:
            ends = np.cumsum(amounts)
            for done in range(0, int(ends[-1]), BATCH):
                where = strata[np.searchsorted(ends, np.arange(done, min(done + BATCH, ends[-1])), side="right")]
                moves = np.zeros(where.size, self.entry)
                moves["time"], moves["channel"] = self.time, FIRST_EVENT - event
                moves["source"], moves["target"] = (where * size + c if c >= 0 else NOWHERE for c in (source, target))
                self._apply(moves, membership.ANYONE)
                yield moves
        yield np.empty(0, self.entry)

    def _apply(self, moves: Any, who: int) -> None:
        done = 0
        while (done := membership.apply_moves(self.people, moves, done, who)) < len(moves):
            is_short = moves[done]["source"] == NOWHERE and not self.people.lists[NOWHERE]["size"]
            self.people = membership.with_more_room(self.people, needs_unborn=is_short)
        self._check_population()

    def _check_population(self) -> None:
        if membership.alive(self.people) > self._most_people:
            raise too_many_people(self.system, self._most_people, f"grew by t = {self.time:.6g}")
