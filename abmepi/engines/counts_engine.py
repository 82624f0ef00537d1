"""The `counts` engine: exact runs without individuals, in batches or, where the system is small, in SIMD lanes."""

import math
from collections.abc import Iterator

from abmepi.base.arrays import Reports, Vector
from abmepi.engines.batching.channels import count_channels
from abmepi.engines.batching.costs import costs_of, expected_steps
from abmepi.engines.batching.run import BatchingRun
from abmepi.engines.direct.batch import SequentialBatch
from abmepi.engines.interface import Batch, Engine, State
from abmepi.engines.simd.lanes import LANES, run_in_lanes, suits_lanes
from abmepi.engines.simd.program import WIDTH
from abmepi.engines.size import estimate_size
from abmepi.lowering import System
from abmepi.lowering.expansions import expansion_of
from abmepi.lowering.features import COMPARTMENTAL, Feature


class CountsEngine(Engine):
    """Exact runs of the counts alone."""

    name = "counts"
    summary = "exact and faster, with no individuals"
    supports = COMPARTMENTAL | {Feature.EXACT_COUNT_TRIGGERS, Feature.RESTART}

    def start(self, system: System, seed: int, runs: range, state: State | None = None) -> Batch:
        return _CountsBatch(self, BatchingRun, system, seed, runs, state)

    def cost(self, system: System) -> float:
        expanded = expansion_of(system).system
        # Every hidden stage takes an event, and every event evaluates every stage's rate.
        stages = len(expanded.transitions) / max(len(system.transitions), 1)
        return stages**2 * max(self.steps(expanded), 1) / max(expanded.derived(estimate_size).events, 1)

    def steps(self, system: System) -> float:
        return system.derived(expected_steps)

    def round_chunk_size(self, system: System, size: int, runs_per_worker: float) -> int:
        if not expansion_of(system).system.derived(uses_lanes):
            return size
        # Lanes that have no run still cost their time.
        return min(LANES * math.ceil(size / LANES), WIDTH * math.ceil(runs_per_worker / WIDTH))


def uses_lanes(system: System) -> bool:
    """Return whether whole runs are made in lanes. That depends on the scenario alone, so run i never changes."""
    if not suits_lanes(system):
        return False
    # In nanoseconds, as in `Costs`. The figures for lanes are those of AVX-512, where they are at their best.
    in_lanes = system.derived(estimate_size).events * (1 + 0.4 * count_channels(system))
    return in_lanes <= 1.4 * system.derived(expected_steps) * system.derived(costs_of).single + 200_000


class _CountsBatch(SequentialBatch):
    """A batch that uses SIMD lanes where it can. Lanes cannot be resumed, so they must go from t = 0 to the end."""

    def _fill(self, first: int, times: Vector, reports: Reports) -> Iterator[None]:
        is_complete = self._initial is None and not self._has_advanced and times[-1] == self._system.times[-1]
        if is_complete and self._system.derived(uses_lanes):
            return run_in_lanes(self._system, self._seed, self._runs[first : first + len(reports)], times, reports)
        return super()._fill(first, times, reports)
