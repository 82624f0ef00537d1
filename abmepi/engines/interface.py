"""The engines by name, and what the runner needs to know of each."""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from abmepi.base import limits
from abmepi.base.arrays import Reports
from abmepi.engines.agents.run import AgentRun
from abmepi.engines.direct.run import DirectRun
from abmepi.engines.individuals.run import IndividualRun
from abmepi.engines.leap.run import LeapRun
from abmepi.engines.simd.lanes import run_in_lanes, suits_lanes
from abmepi.scenario.scenario import individuals_of
from abmepi.system import System
from abmepi.system.linear_chain import chain_of

_STAGED_VALUES = 4_000_000

# Fills the reports of these runs of the seed, and yields often so that it can be stopped.
Fill = Callable[[System, int, range, Reports], Iterator[Any]]


@dataclass(frozen=True)
class Engine:
    fill: Fill
    most_people: int
    is_exact: bool = True
    has_individuals: bool = False
    holds_the_interpreter: bool = False
    side_by_side: Callable[[System], bool] = lambda system: False


def _one_by_one(
    start: Callable[..., DirectRun], system: System, seed: int, runs: range, reports: Reports
) -> Iterator[Any]:
    for run, rows in zip(runs, reports, strict=True):
        yield from start(system, seed, run, rows).advance(system.times.size - 1)


def _counts(system: System, seed: int, runs: range, reports: Reports) -> Iterator[Any]:
    return (run_in_lanes if system.derived(suits_lanes) else partial(_one_by_one, DirectRun))(
        system, seed, runs, reports
    )


def _agents(system: System, seed: int, run: int, reports: Reports) -> AgentRun:
    kind = IndividualRun if individuals_of(system.scenario) else AgentRun
    return kind(system, seed, run, reports, limits.AGENTS)


def _in_stages(fill: Fill, system: System, seed: int, runs: range, reports: Reports) -> Iterator[Any]:
    """Counts have no clocks, so a stay is the ODE's chain of stages."""
    chain = chain_of(system)
    if chain.system is system:
        yield from fill(system, seed, runs, reports)
        return
    shape = (system.times.size, *chain.system.state_shape)
    size = max(1, _STAGED_VALUES // math.prod(shape))
    for first in range(0, len(runs), size):
        staged = np.empty((len(runs[first : first + size]), *shape), np.int64)
        yield from fill(chain.system, seed, runs[first : first + size], staged)
        reports[first : first + size] = chain.fold(staged)


AGENTS = Engine(partial(_one_by_one, _agents), limits.AGENTS, has_individuals=True)
COUNTS = Engine(partial(_in_stages, _counts), limits.COUNT, side_by_side=lambda s: suits_lanes(chain_of(s).system))
LEAP = Engine(partial(_in_stages, partial(_one_by_one, LeapRun)), limits.COUNT, is_exact=False)
