"""The engines by name, and what the runner needs to know of each."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial
from typing import Any

from abmepi import limits
from abmepi.engines.agents import AgentRun
from abmepi.engines.counts import CountRun
from abmepi.engines.lanes import run_in_lanes, suits_lanes
from abmepi.engines.leap import LeapRun
from abmepi.engines.state import Reports
from abmepi.system import System

# Fills the reports of these runs of the seed, and yields often so that it can be stopped.
Fill = Callable[[System, int, range, Reports], Iterator[Any]]


@dataclass(frozen=True)
class Engine:
    fill: Fill
    most_people: int
    is_exact: bool = True
    holds_the_interpreter: bool = False
    side_by_side: Callable[[System], bool] = lambda system: False


def _one_by_one(
    start: Callable[..., CountRun], system: System, seed: int, runs: range, reports: Reports
) -> Iterator[Any]:
    for run, rows in zip(runs, reports, strict=True):
        yield from start(system, seed, run, rows).advance(system.times.size - 1)


def _counts(system: System, seed: int, runs: range, reports: Reports) -> Iterator[Any]:
    return (run_in_lanes if system.derived(suits_lanes) else partial(_one_by_one, CountRun))(
        system, seed, runs, reports
    )


AGENTS = Engine(partial(_one_by_one, partial(AgentRun, most_people=limits.AGENTS)), limits.AGENTS)
COUNTS = Engine(_counts, limits.COUNT, side_by_side=suits_lanes)
LEAP = Engine(partial(_one_by_one, LeapRun), limits.COUNT, is_exact=False)
