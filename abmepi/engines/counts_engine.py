"""The `counts` engine: Gillespie's direct method without individuals, in SIMD lanes where the system is small."""

import math
from collections.abc import Iterator

from abmepi.base.arrays import Reports, Vector
from abmepi.engines.direct.batch import SequentialBatch
from abmepi.engines.direct.run import DirectRun
from abmepi.engines.interface import Batch, Engine, State
from abmepi.engines.simd.lanes import LANES, run_in_lanes, suits_lanes
from abmepi.engines.simd.program import WIDTH
from abmepi.lowering import System
from abmepi.lowering.expansions import expansion_of
from abmepi.lowering.features import COMPARTMENTAL, Feature


class CountsEngine(Engine):
    """Exact runs of the counts alone."""

    name = "counts"
    summary = "exact and faster, with no individuals"
    supports = COMPARTMENTAL | {Feature.EXACT_COUNT_TRIGGERS, Feature.RESTART}

    def start(self, system: System, seed: int, runs: range, state: State | None = None) -> Batch:
        return _CountsBatch(self, DirectRun, system, seed, runs, state)

    def cost(self, system: System) -> float:
        # Every hidden stage takes an event, and every event evaluates every stage's rate.
        return (len(expansion_of(system).system.transitions) / max(len(system.transitions), 1)) ** 2

    def round_chunk_size(self, system: System, size: int, runs_per_worker: float) -> int:
        if not expansion_of(system).system.derived(suits_lanes):
            return size
        # Lanes that have no run still cost their time.
        return min(LANES * math.ceil(size / LANES), WIDTH * math.ceil(runs_per_worker / WIDTH))


class _CountsBatch(SequentialBatch):
    """A batch that uses SIMD lanes where it can. Lanes cannot be resumed, so they must go from t = 0 to the end."""

    def _fill(self, first: int, times: Vector, reports: Reports) -> Iterator[None]:
        is_complete = self._initial is None and not self._has_advanced and times[-1] == self._system.times[-1]
        if is_complete and self._system.derived(suits_lanes):
            return run_in_lanes(self._system, self._seed, self._runs[first : first + len(reports)], times, reports)
        return super()._fill(first, times, reports)
