"""The Python driver of one run of Gillespie's direct method, which the other engines' runs extend."""

from collections.abc import Callable, Iterator
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from abmepi.base import limits
from abmepi.base.arrays import Reports, Vector
from abmepi.base.errors import InputError
from abmepi.engines.direct.contacts import new_contacts
from abmepi.engines.direct.coupling_state import CouplingState
from abmepi.engines.direct.gillespie import advance_counts
from abmepi.engines.direct.sum_tree import empty_tree
from abmepi.engines.process import CompiledProcess, Process
from abmepi.engines.random_allocation import RandomAllocation
from abmepi.engines.size import too_many_events, too_many_people
from abmepi.engines.streams import Stream, streams_for
from abmepi.engines.workspace import ARRIVED, BAD_RATE, INTERRUPTED, MOVE, PAUSED, STATUS, TOO_MANY, Workspace
from abmepi.lowering import System
from abmepi.lowering.initial_state import whole_initial_counts
from abmepi.lowering.interventions.actions import Interventions
from abmepi.lowering.interventions.transfers import Transfer
from abmepi.lowering.networks import key_of_rate
from abmepi.scenario import fault

MOVES_PER_BATCH = (
    16_384  # the moves in a full log; they fit in the processor's cache, and take well under a millisecond
)
CANDIDATES_PER_CALL = 4 * MOVES_PER_BATCH  # the most candidates in one call of a kernel
_DRAWS = 128  # the candidates whose random numbers are drawn together


class Start(NamedTuple):
    """One run's part of a `State`."""

    time: float
    counts: Vector  # [stratum, compartment]
    interventions: Interventions | None


class DirectRun:
    """One exact run on counts alone: run number `run` of the seed. It fills reports[time, stratum, column].

    The kernel returns to Python often, for interventions, for checks of the limits, and so that Ctrl-C is heard.
    """

    compile_process: Callable[[System], CompiledProcess] = CompiledProcess

    def __init__(self, system: System, seed: int, run: int, reports: Reports, start: Start | None = None) -> None:
        self.system, self._compiled = system, system.derived(type(self).compile_process)
        self.process = self._compiled.process
        now = 0.0 if start is None else start.time
        self.streams = streams_for(seed, run)
        state = system.state_from(system.derived(whole_initial_counts) if start is None else start.counts)
        self.interventions: Interventions | None = None
        if system.scenario.events or system.equations.coupled:
            self.interventions = (start and start.interventions) or Interventions(system)
            self.allocation = RandomAllocation(system.scenario, seed, run)
            self.interventions.fire_due(now, state, self.allocation)
            routes = self.process.routes._replace(rate=self.interventions.route_rates)
            self.process = self.process._replace(coefficients=self.interventions.coefficients, routes=routes)
        self.workspace = _new_workspace(self.process, now, state, self.streams.events, reports)
        self.status = self.workspace.status[0]
        self.status["stop"] = self.interventions.next_time if self.interventions else np.inf

    @cached_property
    def coupling_state(self) -> CouplingState | None:
        """The run's coupling and triggers, or None if the scenario has no coupled quantity and no condition."""
        equations, is_needed = self.system.equations, self._compiled.is_needed
        if self.interventions is None or not (equations.coupled or equations.conditions):
            return None
        coupling = self.interventions.coupling._replace(is_needed=is_needed)
        return CouplingState(
            coupling=coupling,
            contacts=new_contacts(equations, coupling),
            triggers=self.interventions.triggers,
            recouples=bool(is_needed.any()),
            recouples_everywhere=coupling.has_commuting and bool((is_needed & coupling.is_mix).any()),
        )

    @property
    def time(self) -> float:
        return float(self.status["now"])

    @property
    def counts(self) -> Vector:
        """A view of the present counts, as [stratum, compartment]."""
        return self.workspace.state[:, : len(self.system.compartments)]

    @property
    def has_unreported_events(self) -> bool:
        """Whether any transition has fired since the last report."""
        return bool(self.workspace.state[:, len(self.system.compartments) : self.system.state_shape[1]].any())

    def report_at(self, times: Vector, reports: Reports) -> None:
        """Switch to these read-only report times, which begin now, and to this reports[time, stratum, column]."""
        self.process, self.workspace = self.process._replace(times=times), self.workspace._replace(reports=reports)
        reports[0], self.status["report"] = self.workspace.state[:, : reports.shape[2]], 1

    def advance(self, last_report: int) -> Iterator[Any]:
        """Run until that report is written, and yield each batch of MOVE records. The next batch overwrites it."""
        outcome = PAUSED
        while outcome in (PAUSED, INTERRUPTED):
            self.status["logged"] = 0
            outcome = self._call_kernel(last_report)
            moves = self.workspace.log[: self.status["logged"]]
            self._assign_people(moves)
            yield moves
            if outcome == INTERRUPTED:
                yield from self._intervene()
            if self.status["candidates"] > limits.STEPS:
                outcome = TOO_MANY
        if outcome != ARRIVED:
            raise self.error_for(outcome)

    def _call_kernel(self, last_report: int) -> int:
        """Call the kernel once, and return its outcome."""
        return self._take_single_events(last_report, CANDIDATES_PER_CALL)

    def _take_single_events(self, last_report: int, budget: int) -> int:
        """Try at most `budget` candidates by the direct method, and return the outcome."""
        return advance_counts(self.process, self.workspace, self.coupling_state, last_report, budget)

    def _assign_people(self, moves: Any) -> None:
        """Choose the person of each move, in a subclass that has individuals."""

    def _intervene(self) -> Iterator[Any]:
        """Carry out the interventions that are due now, and return their batches of moves."""
        assert self.interventions is not None
        transfers = list[Transfer]()
        has_acted = self.interventions.fire_due(self.time, self.workspace.state, self.allocation, transfers.append)
        self.status["stop"] = self.interventions.next_time
        self.status["is_stale"] |= has_acted
        if self.counts.sum() > limits.COUNT:
            raise self.error_for(TOO_MANY)
        return self._intervention_moves(transfers)

    def _intervention_moves(self, transfers: list[Transfer]) -> Iterator[Any]:
        """Return the batches of MOVE records for the interventions' transfers. Without individuals there are none."""
        return iter(())

    def error_for(self, outcome: int) -> InputError:
        """Return the error that explains a kernel's BAD_RATE, TOO_MANY or NO_RATE_BOUND."""
        status, stratum = self.status, int(self.status["bad_stratum"])
        if outcome == BAD_RATE:
            transition, rate = self._compiled.transition_of[status["bad_term"]], float(status["bad_rate"])
            return self.system.rate_fault(stratum, transition, rate, self.time, self.counts[stratum])
        if outcome == TOO_MANY and self.counts.sum() > limits.COUNT:
            return too_many_people(self.system, limits.COUNT, f"grew by t = {self.time:.6g}")
        if outcome == TOO_MANY:
            return too_many_events(self.system, f"has reached only t = {self.time:.6g}")
        channel = int(np.argmin(np.isfinite(self.workspace.rate_bounds[stratum])))
        keys = [key_of_rate(self.system.scenario, reaction) for reaction in self.system.network.reactions]
        key = [*keys, "travel.routes", "transitions"][min(channel, len(keys) + 1)]
        return fault(
            self.system.scenario,
            f"{key}: has no finite upper bound{self.system.in_stratum(stratum)} after t = {self.time:.6g}. "
            "Look for a divisor that comes near zero.",
        )


def _new_workspace(process: Process, now: float, state: Vector, stream: Stream, reports: Reports) -> Workspace:
    """Return the workspace of a run that is in `state` at time `now`, and write its first report."""
    (strata, coefficients), contact_kinds = process.coefficients.value.shape, process.rate_terms - process.transitions
    status = np.zeros(1, STATUS)
    first = status[0]
    first["now"], first["is_stale"], first["report"], first["drawn"] = now, 1, 1, _DRAWS
    first["bound_interval"] = process.tables.edges.searchsorted(now, side="right") - 1
    reports[0] = state[:, : reports.shape[2]]
    return Workspace(
        status=status,
        stream=stream,
        draws=np.empty((_DRAWS, 2)),
        state=state,
        bound_inputs=np.zeros((strata, 2 * coefficients + 1 + 2 * process.quantities + contact_kinds)),
        rate_bounds=np.zeros((strata, process.channels + 1 + contact_kinds)),
        coupled=np.zeros((strata, process.quantities)),
        coupled_slopes=np.zeros((strata, process.quantities, 1 + process.compartments)),
        tree=empty_tree(strata),
        route_totals=np.zeros(process.routes.destination.size),
        scratch=np.zeros((4, state.shape[1] + coefficients + process.quantities + 2 * contact_kinds + 3)),
        log=np.empty(MOVES_PER_BATCH + process.max_moves, MOVE),
        reports=reports,
    )
