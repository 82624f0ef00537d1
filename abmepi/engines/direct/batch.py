"""A batch whose runs are made one after another."""

import math
from collections.abc import Callable, Iterator

import numpy as np

from abmepi.base.arrays import Reports, Vector
from abmepi.engines.direct.run import DirectRun, Start
from abmepi.engines.interface import Engine, State
from abmepi.lowering import System
from abmepi.lowering.features import Feature
from abmepi.lowering.interventions.actions import Firing, Interventions

_MAX_EXPANDED_VALUES = 4_000_000  # the most report values that are held at once in the expansion's columns

# (system, seed, run number, reports, start) → the run
MakeRun = Callable[[System, int, int, Reports, Start | None], DirectRun]


class SequentialBatch:
    """The `Batch` of any subclass of `DirectRun`. It applies the engine's expansion."""

    def __init__(
        self, engine: Engine, make_run: MakeRun, system: System, seed: int, runs: range, state: State | None
    ) -> None:
        if state is not None and Feature.RESTART not in engine.supports:
            raise engine.cannot_restart()
        self._engine, self._make_run, self._seed, self._runs = engine, make_run, seed, runs
        expansion = engine.expansion(system)
        self._system = system if expansion is None else expansion.system
        self._collapse = None if expansion is None or self._system is system else expansion.collapse
        self._initial, self._time = state, 0.0 if state is None else state.time
        self._counts = np.empty((len(runs), *self._system.initial.shape))
        self._interventions: list[Interventions | None] = [None] * len(runs)
        self._unfinished: dict[int, DirectRun] = {}
        self._has_advanced = False

    def advance(self, times: Vector, out: Reports) -> Iterator[None]:
        if times[0] != self._time or times[-1] > self._system.times[-1] or (np.diff(times) <= 0).any():
            raise ValueError(f"times should rise from {self._time:g}, up to the scenario's end")
        times = np.array(times, float)
        times.flags.writeable = False  # as a system's are, or the kernels would be compiled again
        shape = (times.size, *self._system.state_shape)
        size = max(1, len(out) if self._collapse is None else _MAX_EXPANDED_VALUES // math.prod(shape))
        for first in range(0, len(out), size):
            part = out[first : first + size]
            reports = part if self._collapse is None else np.empty((len(part), *shape), np.int64)
            yield from self._fill(first, times, reports)
            self._counts[first : first + size] = reports[:, -1, :, : len(self._system.compartments)]
            if self._collapse is not None:
                part[:] = self._collapse(reports)
        self._time, self._has_advanced = float(times[-1]), True

    def state(self) -> State:
        if Feature.RESTART not in self._engine.supports:
            raise self._engine.cannot_restart()
        if not self._has_advanced:
            unused = np.empty((len(self._runs), 1, *self._system.base_system.state_shape), np.int64)
            for _ in self.advance(np.array([self._time]), unused):
                pass
        return State(self._time, self._counts.copy(), [each and each.copy() for each in self._interventions])

    def firings(self) -> list[list[Firing]]:
        return [each.firings if each else [] for each in self._interventions]

    def _fill(self, first: int, times: Vector, reports: Reports) -> Iterator[None]:
        """Fill the reports of the runs from position `first` on, in the expansion's columns."""
        for position, rows in enumerate(reports, first):
            run = self._unfinished.pop(position, None) or self._make_run(
                self._system, self._seed, self._runs[position], rows, self._start_of(position)
            )
            run.report_at(times, rows)
            for _ in run.advance(times.size - 1):
                yield
            # A finished run is dropped, since an agent run can fill much of the memory.
            if times[-1] < self._system.times[-1]:
                self._unfinished[position] = run
            self._interventions[position] = run.interventions

    def _start_of(self, position: int) -> Start | None:
        """Return the run's part of the initial `State`, or None if it starts from the scenario's initial conditions."""
        if self._initial is None:
            return None
        interventions = self._initial.interventions[position]
        return Start(self._initial.time, self._initial.counts[position], interventions and interventions.copy())
