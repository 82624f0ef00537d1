"""A scenario as a Mesa model."""

import gc
import itertools
import numbers
from collections.abc import Iterator
from contextlib import contextmanager, nullcontext
from functools import partial
from typing import Any

import mesa
import numpy as np
from numpy.typing import NDArray

from abmepi import limits
from abmepi.abm.roster import Roster
from abmepi.abm.space import build_network
from abmepi.engines.agents import AgentRun
from abmepi.engines.population import check_size, warn_of_vanished_counts
from abmepi.engines.streams import choose_seed
from abmepi.errors import InputError, position_of
from abmepi.scenario import Scenario
from abmepi.scenario.scenario import rows_of
from abmepi.system import lower

_MANY = 50_000  # agents, beyond which the garbage collector needs a hand


class EpidemicModel(mesa.Model):
    """One `Person` for each person of the scenario, on a `Network` of its places.

    `step()` advances one report step, exactly and in continuous time.

    Args:
        rng: a seed, or a NumPy generator to draw one from. Without it, one is chosen.
        run: which run of that seed's ensemble this is. Its counts equal that run's in `simulate`.

    Attributes:
        grid: the network. `grid["Kinshasa"]` is a cell.
        datacollector: collects `time` and each compartment's total, at the start and after every step.
        seed: the seed in use.
    """

    seed: int
    grid: Any
    datacollector: Any
    _run: AgentRun
    _roster: Roster
    _reports: NDArray[np.int64]
    _reported: int
    _unique_ids: Iterator[int]

    def __init__(self, scenario: Scenario, *, rng: Any = None, run: int = 0) -> None:
        system = lower(scenario)
        check_size(system, limits.MESA_AGENTS)
        system.check_output_size(1, system.times.size)
        warn_of_vanished_counts(system)
        is_seed = rng is None or isinstance(rng, numbers.Number | str)
        self.seed = choose_seed(rng if is_seed else int(np.random.default_rng(rng).integers(2**63)))
        if not isinstance(run, numbers.Integral) or run < 0:
            raise InputError(f"run: should be a whole number, 0 or more, not {run!r}.")
        # Mesa's own generators, which are for the user's code, differ from run to run as well.
        super().__init__(rng=int(np.random.SeedSequence(self.seed, spawn_key=(run, 1)).generate_state(1, np.uint64)[0]))

        self._reports = np.zeros((system.times.size, *system.state_shape), dtype=np.int64)
        self._reported = 0
        self._run = AgentRun(system, self.seed, int(run), self._reports, limits.MESA_AGENTS, is_editable=True)
        self._unique_ids = itertools.count(1)
        self.grid = build_network(scenario, self.random)
        self._roster = Roster(self, self._run)
        self._make_agents()
        totals = {compartment: partial(_total, compartment) for compartment in scenario.compartments}
        self.datacollector = mesa.DataCollector({"time": "t", **totals})
        self.datacollector.collect(self)

    @property
    def scenario(self) -> Scenario:
        return self._run.system.scenario

    @scenario.setter
    def scenario(self, value: Any) -> None:
        # Mesa 3.5 has a Scenario class of its own, and stores one under this name.
        if isinstance(value, Scenario):
            raise AttributeError("a model's scenario cannot be changed; make a new model")

    @property
    def t(self) -> float:
        """The time, in the scenario's unit. (Mesa's own `time` counts steps.)"""
        return self._run.time

    @property
    def history(self) -> NDArray[np.int64]:
        """The reports so far, read-only, of shape (times, places, compartments and then transitions)."""
        so_far = self._reports[: self._reported + 1]
        so_far.flags.writeable = False
        return so_far

    def count(self, compartment: str, place: str | None = None, group: str | None = None) -> int:
        """The people now in a compartment, over the places and groups that are not named. No agent is visited."""
        system = self._run.system
        counts = self._run.counts[:, position_of(compartment, system.compartments, "compartment")]
        return int(
            counts.sum() if place is None and group is None else counts[rows_of(system.scenario, place, group)].sum()
        )

    def step(self) -> None:
        """Advance to the next report time. At the scenario's end, `running` turns false and nothing more happens."""
        if self._reported == len(self._reports) - 1:
            return
        for moves in self._run.advance(self._reported + 1):
            self._follow(moves)
        self._reported += 1
        if self._reported == len(self._reports) - 1:
            self.running = False
        self.datacollector.collect(self)

    def __reduce_ex__(self, protocol: Any) -> Any:
        raise TypeError("an EpidemicModel cannot be copied or pickled; make another with the same scenario and seed")

    def _make_agents(self) -> None:
        with _collector_paused() if self._run.counts.sum() > _MANY else nullcontext():
            self._roster.enrol_everyone()

    def _follow(self, moves: Any) -> None:
        self._roster.follow(moves)

    if hasattr(mesa.Agent, "_ids"):

        def register_agent(self, agent: Any) -> None:
            # Mesa 3.3 numbers agents through a class-wide table, which would keep every model alive.
            mesa.Agent._ids.pop(self, None)
            agent.unique_id = next(self._unique_ids)
            super().register_agent(agent)


def _total(compartment: str, model: EpidemicModel) -> int:
    return model.count(compartment)


@contextmanager
def _collector_paused() -> Iterator[None]:
    """Making many objects sets off the garbage collector again and again, to find nothing."""
    was_enabled = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if gc.get_freeze_count() < _MANY:  # more would be the program's own, frozen on purpose
            # This moves everything to the oldest generation without looking at it.
            gc.freeze()
            gc.unfreeze()
        if was_enabled:
            gc.enable()


def reports_of_run(scenario: Scenario, seed: int, run: int) -> NDArray[np.int64]:
    """A whole run's states, of shape (times, places, columns)."""
    model = EpidemicModel(scenario, rng=seed, run=run)
    model.run_model()
    reports, is_large = model.history, len(model.agents) > _MANY
    del model
    if is_large:
        gc.collect()  # agents and their model refer to each other, and would pile up from run to run
    return reports
