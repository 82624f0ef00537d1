"""A scenario as a Mesa model."""

import gc
import numbers
import os
from collections.abc import Callable, Iterator
from contextlib import contextmanager, nullcontext
from functools import partial
from pathlib import Path
from typing import Any, Self

import mesa
import numpy as np
from numpy.typing import NDArray

from abmepi.abm.checkpoint.archive import read_archive, write_archive
from abmepi.abm.checkpoint.constructors import as_given, noting_what_it_makes
from abmepi.abm.checkpoint.saving import as_saved, resumed
from abmepi.abm.hooks import Hooks, hooks_of
from abmepi.abm.person import Person
from abmepi.abm.registry import AgentRegistry
from abmepi.abm.space import build_network, reconnect
from abmepi.base import limits
from abmepi.base.arrays import Reports
from abmepi.base.errors import InputError, position_of, quote
from abmepi.engines.agents.run import FIRST_EVENT, AgentRun
from abmepi.engines.individuals.run import IndividualRun
from abmepi.engines.individuals.snapshot import Resumption
from abmepi.engines.process import NOWHERE
from abmepi.engines.size import check_size
from abmepi.engines.streams import Purpose, choose_seed, seed_sequence
from abmepi.expressions.graph import number
from abmepi.line_lists import LineList
from abmepi.roles import check_roles
from abmepi.scenario import Scenario
from abmepi.scenario.scenario import individuals_of, rows_of
from abmepi.system import System, lower
from abmepi.system.forcing.bound_intervals import values_at
from abmepi.system.initial_state import warn_of_vanished_counts

MANY = 50_000  # agents, beyond which the garbage collector needs a hand


class EpidemicModel(mesa.Model):
    """One `Person` for each person of the scenario, on a `Network` of its places.

    `step()` advances one report step, exactly and in continuous time.

    A subclass takes `(scenario, **options)` and passes both on. Its own `step` calls this one.

    Args:
        rng: a seed, or a NumPy generator to draw one from. Without it, one is chosen.
        run: which run of that seed's ensemble this is. Its counts equal that run's in `simulate`.
        person_class: a subclass of `Person`. A subclass of the model may set the attribute instead.
        line_list: whether to record what happens to whom, for `line_list()`. It does not change the run.

    Attributes:
        grid: the network. `grid["Kinshasa"]` is a cell.
        datacollector: collects `time` and each compartment's total, at the start and after every step.
        seed: the seed in use.
        not_saved: the names of a subclass's attributes that `save` leaves to the constructor.
    """

    person_class: type[Person] = Person
    not_saved: tuple[str, ...] = ()
    seed: int
    running: bool
    grid: Any
    datacollector: Any
    agent_id_counter: int
    _arguments: dict[str, Any]
    _onlooker: Callable[[Any], None] | None = None  # it is shown the kernel's moves
    _is_enrolling: bool
    _is_stepping: bool
    _is_peoples_turn: bool
    _built_in: set[str]
    _made: dict[str, Any]  # the functions and collectors, as the constructor left them
    _looks: dict[str, bytes]  # of the data that they keep
    _first_seed: int  # the constructor's, which a branch with other chances keeps
    _user_step: Callable[[], None]

    def __init_subclass__(cls, **options: Any) -> None:
        super().__init_subclass__(**options)
        if "__init__" in vars(cls):
            cls.__init__ = noting_what_it_makes(vars(cls)["__init__"])  # type: ignore[method-assign]

    def __new__(cls, *args: Any, **kwargs: Any) -> Self:
        model: Self = super().__new__(cls)
        model._arguments = as_given({str(position): value for position, value in enumerate(args)} | kwargs)
        return model

    @noting_what_it_makes
    def __init__(
        self,
        scenario: Scenario,
        *,
        rng: Any = None,
        run: int = 0,
        person_class: type[Person] | None = None,
        line_list: bool = False,
    ) -> None:
        own = vars(self).keys() - {"_arguments", "_first_seed"}
        if not isinstance(run, numbers.Integral) or run < 0:
            raise InputError(f"run: should be a whole number, 0 or more, not {run!r}.")
        super().__init__(rng=0)
        self.person_class, self.agent_id_counter = person_class or self.person_class, 1
        self._is_stepping = self._is_peoples_turn = self._is_enrolling = False
        self._begin(scenario, vars(self).get("_first_seed", rng), int(run), line_list)
        self._first_seed = self.seed
        warn_of_vanished_counts(lower(scenario))
        check_roles(lower(scenario))
        totals = {compartment: partial(_total, compartment) for compartment in scenario.compartments}
        self.datacollector = mesa.DataCollector({"time": "t", **totals})
        self.datacollector.collect(self)
        self._built_in = vars(self).keys() - own | {"_built_in", "_made", "_looks"}
        self._make_agents()

    def _begin(
        self, scenario: Scenario, rng: Any, run: int, records: bool, resumption: Resumption | None = None
    ) -> None:
        system = lower(scenario)
        check_size(system, limits.MESA_AGENTS)
        system.check_output_size(1, system.times.size)
        is_seed = rng is None or isinstance(rng, numbers.Number | str)
        self.seed = choose_seed(rng if is_seed else int(np.random.default_rng(rng).integers(2**63)))
        # Mesa's own generators, which are for the user's code, differ from run to run as well.
        mesas = int(seed_sequence(self.seed, run, Purpose.MESA).generate_state(1, np.uint64)[0])
        self.random.seed(mesas)
        self._rng = self.rng.bit_generator.state = np.random.default_rng(mesas).bit_generator.state
        self._seed, self._run_number, self._hooks = mesas, run, hooks_of(self.person_class, system)
        self._reports = np.zeros((system.times.size, *system.state_shape), dtype=np.int64)
        self._run = _start_run(system, self.seed, run, self._reports, self._hooks, records)
        if resumption is None:
            self.grid = build_network(scenario, self.random)
        else:
            resumption.put_into(self._run)
            reconnect(self.grid, scenario)
        self._agent_registry = AgentRegistry(self, self._run, self._hooks)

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

    def parameter(self, name: str, place: str | None = None, group: str | None = None) -> float:
        """The scenario's parameter as it now is. Name the place or the group, if it differs among them."""
        run, rows = self._run, rows_of(self.scenario, place, group)
        now = run.system.settings.parameters[0] if run.interventions is None else run.interventions.parameters
        position_of(name, [*now[rows[0]]], "parameter")
        definitions = [*{now[row].get(name, number(np.nan)) for row in rows}]
        values = values_at(definitions, np.array([self.t]))
        if (values != values[0]).any():
            raise InputError(f"{quote(name)} differs among places or groups. Say which, with place= or group=.")
        return float(values[0, 0])

    def step(self) -> None:
        """Advance to the next report time. At the scenario's end, `running` turns false and nothing more happens."""
        if self._is_stepping:
            raise InputError("step() was called during a step.")
        if self._is_over:
            return
        self._is_stepping = True
        try:
            if self._hooks.has_step:
                self._let_people_act()
            batches = []
            for moves in self._run.advance(self._reported + 1):
                batches.append(moves)
                if not moves.size or moves["channel"][0] > FIRST_EVENT:  # hooks must not see an event half done
                    self._follow(moves if len(batches) == 1 else np.concatenate(batches))
                    batches.clear()
        finally:
            self._is_stepping = False
        if self._is_over:
            self.running = False
        self.datacollector.collect(self)

    def line_list(self) -> LineList:
        """What has happened to whom so far."""
        if not isinstance(self._run, IndividualRun) or self._run.event_log is None:
            raise InputError(
                "the model keeps no line list. Make it with line_list=True, which does not change the run."
            )
        return LineList(
            self._run.system.averaged, self._run.event_log, self.t, self.seed, self._agent_registry.later_ids
        )

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the model as it now is, with the attributes of the model and of each person."""
        write_archive(Path(path), as_saved(self))

    @classmethod
    def load(
        cls, path: str | os.PathLike[str], /, *, scenario: Scenario | None = None, rng: Any = None, **arguments: Any
    ) -> Self:
        """Go on from a saved model of this class, exactly as it would have. The file holds no code.

        Args:
            scenario: one to go on with instead, which has other parameters, rates, routes, end, or further events.
            rng: a seed for other chances from here on.
            arguments: those of the constructor that are no data, such as `person_class`.
        """
        with _collector_paused():
            return resumed(cls, read_archive(Path(path)), os.fspath(path), scenario, rng, arguments)

    def branch(self, *, scenario: Scenario | None = None, rng: Any = None) -> Self:
        """An independent copy, as `save` and `load` would make it."""
        saved = as_saved(self)
        arguments = {name: self._arguments[name] for name in saved.header["lacking"]}
        return resumed(type(self), saved, self.scenario.source or "the model", scenario, rng, arguments)

    def __reduce_ex__(self, protocol: Any) -> Any:
        raise TypeError("an EpidemicModel cannot be copied or pickled; use its branch() or save()")

    @classmethod
    def _made_with(cls, arguments: dict[str, Any], seed: int) -> Self:
        positional = [arguments[name] for name in sorted(filter(str.isdecimal, arguments), key=int)]
        named = {name: value for name, value in arguments.items() if not name.isdecimal()}
        model = cls.__new__(cls, *positional, **named)
        model._first_seed = seed  # so that it makes the same things, even if it was given no seed
        cls.__init__(model, *positional, **named)
        return model

    @property
    def _reported(self) -> int:
        return int(self._run.status["report"]) - 1

    @property
    def _is_over(self) -> bool:
        return self._reported == len(self._reports) - 1

    def _let_people_act(self) -> None:
        persons = [agent for agent in self.agents if isinstance(agent, Person)]
        self.random.shuffle(persons)
        self._is_peoples_turn = True
        for person in persons:
            if person._number != NOWHERE:
                person.step()
        self._is_peoples_turn = False

    def _make_agents(self) -> None:
        with _collector_paused() if self._run.counts.sum() > MANY else nullcontext():
            self._is_enrolling = True
            try:
                self._agent_registry.enrol_everyone()
            finally:
                self._is_enrolling = False
                getattr(mesa.Agent, "_ids", {}).pop(self, None)

    def _follow(self, moves: Any) -> None:
        self._agent_registry.follow(moves)
        if self._onlooker is not None:
            self._onlooker(moves)

    if hasattr(mesa.Agent, "_ids"):

        def register_agent(self, agent: Any) -> None:
            # Mesa 3.3 numbers agents through a class-wide table, which would keep every model alive.
            if not self._is_enrolling:  # then once at the end will do, and is quicker
                mesa.Agent._ids.pop(self, None)
            agent.unique_id, self.agent_id_counter = self.agent_id_counter, self.agent_id_counter + 1
            super().register_agent(agent)


def _start_run(system: System, seed: int, run: int, reports: Reports, hooks: Hooks, records: bool) -> AgentRun:
    births = [hooks.has_constructor and flow.adds_people for flow in system.equations.flows]
    if not (individuals_of(system.scenario) or records or hooks.reacts or any(births)):
        return AgentRun(system, seed, run, reports, limits.MESA_AGENTS, is_editable=True)
    started = IndividualRun(system, seed, run, reports, limits.MESA_AGENTS, records=records)
    # A newborn's own __init__ must see the model as it is at the birth.
    started.store.pauses[:] = [
        *(bool(hook or is_birth) for hook, is_birth in zip(hooks.transitions, births, strict=True)),
        bool(hooks.journey),
    ]
    if hooks.reacts and not started.rulebook.why_no_infectors:
        started.store = started.store._replace(finds_infectors=True)
    return started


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
        if gc.get_freeze_count() < MANY:  # more would be the program's own, frozen on purpose
            # This moves everything to the oldest generation without looking at it.
            gc.freeze()
            gc.unfreeze()
        if was_enabled:
            gc.enable()
