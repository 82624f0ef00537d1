"""The `leap` engine."""

from abmepi.engines.direct.batch import SequentialBatch
from abmepi.engines.interface import Batch, Engine, State
from abmepi.engines.leap.run import LeapRun
from abmepi.lowering import System
from abmepi.lowering.features import COMPARTMENTAL, Feature


class LeapEngine(Engine):
    """Approximate runs by tau-leaping, whose time hardly depends on the number of people."""

    name = "leap"
    summary = "approximate, for very many people"
    supports = COMPARTMENTAL | {Feature.RESTART}
    is_exact = False

    def start(self, system: System, seed: int, runs: range, state: State | None = None) -> Batch:
        return SequentialBatch(self, LeapRun, system, seed, runs, state)

    def cost(self, system: System) -> float:
        return 0.0
