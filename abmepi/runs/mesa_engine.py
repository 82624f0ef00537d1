"""The `mesa` engine: the runs of `agents`, made by stepping an `EpidemicModel` or a user's subclass of it."""

import warnings
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import NoReturn

import numpy as np

from abmepi.base import limits
from abmepi.base.arrays import Reports, Vector
from abmepi.base.errors import AbmepiWarning
from abmepi.base.user_models import Model
from abmepi.engines.agents_engine import AgentsEngine
from abmepi.engines.interface import Batch, Engine, State
from abmepi.lowering import System
from abmepi.lowering.interventions.actions import Firing


class MesaEngine(Engine):
    """Runs Mesa models one after another. It imports Mesa only when it is used, since that takes a second."""

    name = "mesa"
    summary = "the same runs through Mesa"
    supports = AgentsEngine.supports
    max_people = limits.MESA_AGENTS
    needs_processes = True

    def __init__(self, model: Model | None = None) -> None:
        self.model = model

    def start(self, system: System, seed: int, runs: range, state: State | None = None) -> Batch:
        if state is not None:
            raise self.cannot_restart()
        return _MesaBatch(self, system, seed, runs)

    def cost(self, system: System) -> float:
        return 100.0

    def with_model(self, model: Model) -> Engine:
        from abmepi.abm.factories import check_factory

        check_factory(model)
        return MesaEngine(model)


@dataclass(frozen=True)
class _MesaBatch:
    engine: MesaEngine
    system: System
    seed: int
    runs: range
    _firings: list[list[Firing]] = field(default_factory=list)

    def advance(self, times: Vector, out: Reports) -> Iterator[None]:
        from abmepi.abm.factories import run_to_the_end

        if not np.array_equal(times, self.system.times):
            raise self.engine.cannot_restart()
        for run, rows in zip(self.runs, out, strict=True):
            with warnings.catch_warnings():
                warnings.simplefilter("ignore", AbmepiWarning)  # they were given once, before the runs
                rows[:], interventions = run_to_the_end(
                    self.engine.model, self.system.scenario, self.seed, run, lambda m: (m.history, m._run.interventions)
                )
            self._firings.append(interventions.firings if interventions else [])
            yield

    def firings(self) -> list[list[Firing]]:
        return self._firings

    def state(self) -> NoReturn:
        raise self.engine.cannot_restart()
