"""One exact run on counts alone, and the faults that can end a run."""

from collections.abc import Callable, Iterator
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from abmepi.base import limits
from abmepi.base.arrays import Reports, Vector
from abmepi.base.errors import InputError
from abmepi.engines import workspace
from abmepi.engines.direct.contacts import new_contacts
from abmepi.engines.direct.coupling_state import CouplingState
from abmepi.engines.direct.gillespie import advance_counts, advance_with
from abmepi.engines.direct.sum_tree import empty_tree
from abmepi.engines.process import Compiled, Process
from abmepi.engines.random_allocation import RandomAllocation
from abmepi.engines.size import too_many_events, too_many_people
from abmepi.engines.streams import Stream, streams_for
from abmepi.engines.workspace import MOVE, STATUS, Workspace
from abmepi.scenario import fault
from abmepi.system import System
from abmepi.system.initial_state import whole_counts
from abmepi.system.interventions.actions import Interventions, Transfer
from abmepi.system.networks import key_of_rate

BATCH = 16_384  # moves; they fit in the processor's cache, and take well under a millisecond
BUDGET = 4 * BATCH
_DRAWS = 128  # candidates whose random numbers are drawn together


class Start(NamedTuple):
    """One run's part of a `State`."""

    time: float
    counts: Vector  # [stratum, compartment]
    interventions: Interventions | None


class DirectRun:
    """Run number `run` of the ensemble with this seed. It fills `reports`, of shape (times, places, columns)."""

    compile: Callable[[System], Compiled] = Compiled

    def __init__(self, system: System, seed: int, run: int, reports: Reports, start: Start | None = None) -> None:
        self.system, self._compiled = system, system.derived(type(self).compile)
        self.process = self._compiled.process
        now = 0.0 if start is None else start.time
        self.streams = streams_for(seed, run)
        first = system.state_from(system.derived(whole_counts) if start is None else start.counts)
        self.interventions: Interventions | None = None
        if system.scenario.events or system.equations.coupled:
            self.interventions, self.allocation = (
                (start and start.interventions) or Interventions(system),
                RandomAllocation(system.scenario, seed, run),
            )
            self.interventions.settle(now, first, self.allocation)
            routes = self.process.routes._replace(rate=self.interventions.route_rates)
            self.process = self.process._replace(coefficients=self.interventions.coefficients, routes=routes)
        self.run = _new_workspace(self.process, now, first, self.streams.events, reports)
        self.status = self.run.status[0]
        self.status["stop"] = self.interventions.next_time if self.interventions else np.inf

    @cached_property
    def coupling_state(self) -> CouplingState | None:
        equations, needs = self.system.equations, self._compiled.needs
        if self.interventions is None or not (equations.coupled or equations.conditions):
            return None
        coupling = self.interventions.coupling._replace(is_needed=needs)
        transitions = [contact.transition for contact in equations.contacts]
        contacts = new_contacts(transitions, coupling, people_vary=self._people_vary)
        everywhere = coupling.has_commuting and bool((needs & coupling.is_mix).any())
        return CouplingState(coupling, contacts, self.interventions.triggers, bool(needs.any()), everywhere)

    @property
    def _people_vary(self) -> bool:
        equations = self.system.equations
        return bool(self.system.routes.destination.size or (equations.stoichiometry @ equations.in_n).any())

    @property
    def time(self) -> float:
        return float(self.status["now"])

    @property
    def counts(self) -> NDArray[np.float64]:
        return self.run.state[:, : len(self.system.compartments)]

    @property
    def has_unreported_events(self) -> bool:
        return bool(self.run.state[:, len(self.system.compartments) : self.system.state_shape[1]].any())

    def report_at(self, times: Vector, reports: Reports) -> None:
        """Go on with these read-only report times, which begin now, and write reports[time, stratum, column]."""
        self.process, self.run = self.process._replace(times=times), self.run._replace(reports=reports)
        reports[0], self.status["report"] = self.run.state[:, : reports.shape[2]], 1

    def advance(self, last_report: int) -> Iterator[Any]:
        """Run until that report is written. Yields each batch of MOVE records, which the next overwrites."""
        outcome = workspace.PAUSED
        while outcome == workspace.PAUSED:
            self.status["logged"] = 0
            outcome = self._advance_a_little(last_report)
            moves = self.run.log[: self.status["logged"]]
            self._identify(moves)
            yield moves
            if outcome == workspace.INTERRUPTED:
                yield from self.intervene()
                outcome = workspace.PAUSED
            if self.status["candidates"] > limits.EVENTS:
                outcome = workspace.TOO_MANY
        if outcome != workspace.ARRIVED:
            raise self.fault(outcome)

    def _advance_a_little(self, last_report: int) -> int:
        if self.coupling_state is None:
            return advance_counts(self.process, self.run, last_report, BUDGET)
        return advance_with(self.process, self.run, self.coupling_state, last_report, BUDGET)

    def _identify(self, moves: Any) -> None:
        """Counts have nobody to name."""

    def intervene(self) -> Iterator[Any]:
        """Carry out the scenario's events that are due now, and yield their moves."""
        assert self.interventions is not None
        fired, transfers = len(self.interventions.firings), list[Transfer]()
        self.interventions.settle(self.time, self.run.state, self.allocation, transfers.append)
        self.status["stop"] = self.interventions.next_time
        self.status["is_stale"] |= len(self.interventions.firings) > fired
        if self.counts.sum() > limits.COUNT:
            raise self.fault(workspace.TOO_MANY)
        return self._moves_of(transfers)

    def _moves_of(self, transfers: list[Transfer]) -> Iterator[Any]:
        """Counts have nobody to move."""
        return iter(())

    def fault(self, outcome: int) -> InputError:
        status, place = self.status, int(self.status["bad_place"])
        if outcome == workspace.BAD_RATE:
            transition, rate = self._compiled.transition_of[status["bad_transition"]], float(status["bad_rate"])
            return self.system.rate_fault(place, transition, rate, self.time, self.counts[place])
        if outcome == workspace.TOO_MANY and self.counts.sum() > limits.COUNT:
            return too_many_people(self.system, limits.COUNT, f"grew by t = {self.time:.6g}")
        if outcome == workspace.TOO_MANY:
            return too_many_events(self.system, f"has reached only t = {self.time:.6g}")
        channel = int(np.argmin(np.isfinite(self.run.rate_bounds[place])))
        keys = [key_of_rate(self.system.scenario, reaction) for reaction in self.system.network.reactions]
        key = [*keys, "travel.routes", "transitions"][min(channel, len(keys) + 1)]
        return fault(
            self.system.scenario,
            f"{key}: has no finite upper bound{self.system.in_place(place)} after t = {self.time:.6g}. "
            "Look for a divisor that comes near zero.",
        )


def _new_workspace(process: Process, now: float, state: Vector, stream: Stream, reports: Reports) -> Workspace:
    places, coefficients = process.coefficients.value.shape
    status = np.zeros(1, STATUS)
    status["is_stale"] = status["report"] = 1
    status["drawn"], status["now"], status["stop"] = _DRAWS, now, np.inf
    kinds = process.parts - process.transitions
    status["bound_interval"] = np.searchsorted(process.tables.edges, now, side="right") - 1
    reports[0] = state[:, : reports.shape[2]]
    return Workspace(
        status=status,
        stream=stream,
        draws=np.empty((_DRAWS, 2)),
        state=state,
        limits=np.zeros((places, 2 * coefficients + 1 + process.quantities + kinds)),
        rate_bounds=np.zeros((places, process.channels + 1 + kinds)),
        coupled=np.zeros((places, process.quantities)),
        drift=np.zeros((places, process.quantities, 1 + process.compartments)),
        tree=empty_tree(places),
        route_totals=np.zeros(process.routes.destination.size),
        scratch=np.zeros((4, state.shape[1] + coefficients + process.quantities + 2 * kinds + 2)),
        log=np.empty(BATCH + process.most_moves, MOVE),
        reports=reports,
    )
