"""The Python driver of an exact run that takes batches where they are quicker, and single events elsewhere."""

from functools import cached_property

import numpy as np

from abmepi.base import limits
from abmepi.base.arrays import Reports
from abmepi.engines.batching.channels import CompiledChannels
from abmepi.engines.batching.costs import costs_of
from abmepi.engines.batching.loop import advance_batches
from abmepi.engines.batching.state import PACE, Batches, CoupledBox, new_batches, new_coupled_box
from abmepi.engines.direct.run import CANDIDATES_PER_CALL, DirectRun, Start
from abmepi.engines.workspace import TOO_MANY
from abmepi.lowering import System


class BatchingRun(DirectRun):
    """A `DirectRun` that also takes batches. When it changes between the two depends only on what has happened so far.

    Attributes:
        pace: one PACE record.
    """

    def __init__(self, system: System, seed: int, run: int, reports: Reports, start: Start | None = None) -> None:
        super().__init__(system, seed, run, reports, start)
        self._seed, self._run, self.costs = seed, run, system.derived(costs_of)
        self.pace = np.array(
            [(self.costs.first_spell, self.costs.least_spell, 0.0, self.costs.allowance / 2, 0.0)], PACE
        )

    @cached_property
    def batches(self) -> Batches:
        """The working arrays of the batches. A short run never needs them."""
        channels = self.system.derived(CompiledChannels).channels
        return new_batches(self.process, channels, self.costs, self.pace, self._seed, self._run, self._listed())

    @cached_property
    def _coupled_box(self) -> CoupledBox | None:
        return self.coupling_state and new_coupled_box(self.system.derived(CompiledChannels), self.coupling_state)

    def _listed(self) -> tuple[bool, bool, bool]:
        """Return whether the batches must list their events, those events' times, and their sources."""
        return False, False, False

    def _call_kernel(self, last_report: int) -> int:
        singles = int(self.pace[0]["begins_at"] - self.status["candidates"])
        if singles > 0:
            return self._take_single_events(last_report, min(singles, CANDIDATES_PER_CALL))
        return self._take_batches(last_report)

    def _take_batches(self, last_report: int) -> int:
        """Call the kernel for batches once, and return its outcome."""
        outcome = advance_batches(self.process, self.workspace, self.batches, self._coupled_box, last_report)
        is_too_many = self.counts.sum() > limits.COUNT or self.pace[0]["events"] > limits.EVENTS
        return TOO_MANY if is_too_many else outcome
