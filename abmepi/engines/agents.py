"""One run in which every person is tracked."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray

from abmepi import limits
from abmepi.engines import events, people
from abmepi.engines.population import too_many_events, too_many_people, whole_counts
from abmepi.engines.process import NOWHERE, Compiled
from abmepi.engines.streams import streams_for
from abmepi.errors import InputError
from abmepi.scenario import fault
from abmepi.system import System

_BATCH = 16_384  # moves; they fit in the processor's cache, and take well under a millisecond
_BUDGET = 4 * _BATCH
_BY_HAND = -1  # the channel of a move that is no event


class AgentRun:
    """Run number `run` of the ensemble with this seed. It fills `reports`, of shape (times, places, columns)."""

    def __init__(self, system: System, seed: int, run: int, reports: NDArray[np.int64], most_people: int) -> None:
        self.system = system
        self._most_people = most_people
        self._process = system.derived(Compiled).process
        counts, streams = system.derived(whole_counts), streams_for(seed, run)
        self._run = events.start_run(self._process, system.state_from(counts), streams.events, reports, _BATCH)
        self._status = self._run.status[0]
        self.people = people.enrol(counts, streams.people)

    @property
    def time(self) -> float:
        return float(self._status["now"])

    @property
    def counts(self) -> NDArray[np.float64]:
        return self._run.state[:, : len(self.system.compartments)]

    def advance(self, last_report: int) -> Iterator[Any]:
        """Run until that report is written. Yields each batch of MOVE records, which the next overwrites."""
        outcome = events.PAUSED
        while outcome == events.PAUSED:
            self._status["logged"] = 0
            outcome = events.advance_counts(self._process, self._run, last_report, _BUDGET)
            moves = self._run.log[: self._status["logged"]]
            self._apply(moves, people.ANYONE)
            yield moves
            if self._status["candidates"] > limits.EVENTS:
                raise too_many_events(self.system, f"has reached only t = {self.time:.6g}")
        if outcome != events.ARRIVED:
            raise self._fault(outcome)

    def move(self, person: int, target: int) -> int:
        """Put a person in a slot, now. NOWHERE as the person is a birth, and as the target a death."""
        source = NOWHERE if person == NOWHERE else int(self.people.persons[person]["slot"])
        if source == target:
            return person
        moves = np.array([(self.time, _BY_HAND, source, target, person)], events.MOVE)
        self._apply(moves, person)
        for slot, change in ((source, -1), (target, 1)):
            if slot != NOWHERE:
                self._run.state[divmod(slot, len(self.system.compartments))] += change
        self._status["is_stale"] = 1
        return int(moves["person"][0])

    def _apply(self, moves: Any, who: int) -> None:
        done = 0
        while (done := people.apply_moves(self.people, moves, done, len(moves), who)) < len(moves):
            self.people = people.with_more_room(self.people)
        if self.people.ledger[0]["alive"] > self._most_people:
            raise too_many_people(self.system, self._most_people, f"grew by t = {self.time:.6g}")

    def _fault(self, outcome: int) -> InputError:
        status, place = self._status, int(self._status["bad_place"])
        if outcome == events.BAD_RATE:
            transition, rate = int(status["bad_transition"]), float(status["bad_rate"])
            return self.system.rate_fault(place, transition, rate, self.time, self.counts[place])
        channel = int(np.argmin(np.isfinite(self._run.ceilings[place])))
        key = [*(f"transitions.{label}.rate" for label in self.system.transitions), "travel.routes"][channel]
        return fault(
            self.system.scenario,
            f"{key}: has no finite upper bound{self.system.in_place(place)} after t = {self.time:.6g}. "
            "Look for a divisor that comes near zero.",
        )
