"""The `agents` engine: exact runs in which every event happens to a particular person."""

from abmepi.base import limits
from abmepi.base.arrays import Reports
from abmepi.engines.agents.run import AgentRun
from abmepi.engines.direct.batch import SequentialBatch
from abmepi.engines.direct.run import Start
from abmepi.engines.individuals.run import IndividualRun
from abmepi.engines.interface import Batch, Engine, State
from abmepi.lowering import System
from abmepi.lowering.features import COMPARTMENTAL, INDIVIDUAL, Feature
from abmepi.scenario.scenario import individuals_of


class AgentsEngine(Engine):
    """Runs `AgentRun` where people are alike, and the slower `IndividualRun` if they have sojourn times or traits."""

    name = "agents"
    summary = "exact, with individuals"
    supports = COMPARTMENTAL | INDIVIDUAL | {Feature.EXACT_COUNT_TRIGGERS, Feature.LINE_LISTS}
    max_people = limits.AGENTS

    def start(self, system: System, seed: int, runs: range, state: State | None = None) -> Batch:
        return SequentialBatch(self, _make_run, system, seed, runs, state)

    def cost(self, system: System) -> float:
        return 8.0 if individuals_of(system.scenario) else 1.0


def _make_run(system: System, seed: int, run: int, reports: Reports, start: Start | None) -> AgentRun:
    run_class = IndividualRun if individuals_of(system.scenario) else AgentRun
    return run_class(system, seed, run, reports, limits.AGENTS)
