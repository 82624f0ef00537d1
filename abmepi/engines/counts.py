"""One exact run on counts alone, and the faults that can end a run."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from abmepi import limits
from abmepi.engines import state
from abmepi.engines.events import advance_counts
from abmepi.engines.population import too_many_events, too_many_people, whole_counts
from abmepi.engines.process import Compiled
from abmepi.engines.state import Reports
from abmepi.engines.streams import streams_for
from abmepi.errors import InputError
from abmepi.scenario import fault
from abmepi.system import System

BATCH = 16_384  # moves; they fit in the processor's cache, and take well under a millisecond
_BUDGET = 4 * BATCH


class Start(NamedTuple):
    """Other first counts and report times than the scenario's. The run begins at the first of those times."""

    counts: NDArray[np.float64]
    times: NDArray[np.float64]


class CountRun:
    """Run number `run` of the ensemble with this seed. It fills `reports`, of shape (times, places, columns)."""

    def __init__(self, system: System, seed: int, run: int, reports: Reports, start: Start | None = None) -> None:
        self.system = system
        self.process = system.derived(Compiled).process
        if start is not None:
            self.process = self.process._replace(times=start.times.copy())
            self.process.times.flags.writeable = False  # or the kernels would be compiled again
        self.streams = streams_for(seed, run)
        first = system.state_from(system.derived(whole_counts) if start is None else start.counts)
        self.run = state.start_run(self.process, first, self.streams.events, reports, BATCH)
        self.status = self.run.status[0]

    @property
    def time(self) -> float:
        return float(self.status["now"])

    @property
    def counts(self) -> NDArray[np.float64]:
        return self.run.state[:, : len(self.system.compartments)]

    def advance(self, last_report: int) -> Iterator[Any]:
        """Run until that report is written. Yields each batch of MOVE records, which the next overwrites."""
        outcome = state.PAUSED
        while outcome == state.PAUSED:
            self.status["logged"] = 0
            outcome = self._advance_a_little(last_report)
            yield self.run.log[: self.status["logged"]]
            if self.status["candidates"] > limits.EVENTS:
                outcome = state.TOO_MANY
        if outcome != state.ARRIVED:
            raise self.fault(outcome)

    def _advance_a_little(self, last_report: int) -> int:
        return advance_counts(self.process, self.run, last_report, _BUDGET)

    def fault(self, outcome: int) -> InputError:
        status, place = self.status, int(self.status["bad_place"])
        if outcome == state.BAD_RATE:
            transition, rate = int(status["bad_transition"]), float(status["bad_rate"])
            return self.system.rate_fault(place, transition, rate, self.time, self.counts[place])
        if outcome == state.TOO_MANY and self.counts.sum() > limits.COUNT:
            return too_many_people(self.system, limits.COUNT, f"grew by t = {self.time:.6g}")
        if outcome == state.TOO_MANY:
            return too_many_events(self.system, f"has reached only t = {self.time:.6g}")
        channel = int(np.argmin(np.isfinite(self.run.ceilings[place])))
        key = [*(f"transitions.{label}.rate" for label in self.system.transitions), "travel.routes"][channel]
        return fault(
            self.system.scenario,
            f"{key}: has no finite upper bound{self.system.in_place(place)} after t = {self.time:.6g}. "
            "Look for a divisor that comes near zero.",
        )
