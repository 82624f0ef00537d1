"""A scenario as a Mesa model."""

import numbers
import os
from collections.abc import Callable
from contextlib import nullcontext
from functools import partial
from pathlib import Path
from typing import Any, Self

import mesa
import numpy as np
from numpy.typing import NDArray

from abmepi.abm.checkpoint.archive import read_state, reporting_damage, write_state
from abmepi.abm.checkpoint.constructors import ConstructorRecord, recording_code
from abmepi.abm.checkpoint.scenario_changes import check_scenario_change
from abmepi.abm.checkpoint.user_data import decode_arguments, encode_user_data, restore_user_data
from abmepi.abm.hooks import Hooks, hooks_of
from abmepi.abm.person import Person
from abmepi.abm.registry import AgentRegistry
from abmepi.abm.space import build_network, reconnect
from abmepi.abm.state import ModelState
from abmepi.base import limits
from abmepi.base.errors import InputError, position_of, quote, warn
from abmepi.base.garbage import gc_paused
from abmepi.base.version import VERSION
from abmepi.engines.agents.run import FIRST_INTERVENTION, AgentRun
from abmepi.engines.agents.snapshot import Snapshot
from abmepi.engines.individuals.run import IndividualRun
from abmepi.engines.process import NOWHERE
from abmepi.engines.size import check_size
from abmepi.engines.streams import Purpose, choose_seed, seed_sequence
from abmepi.expressions.graph import number
from abmepi.line_lists import LineList
from abmepi.lowering import System
from abmepi.lowering.forcing.bound_intervals import values_at
from abmepi.lowering.initial_state import warn_of_vanished_counts
from abmepi.roles import check_roles
from abmepi.scenario import Scenario
from abmepi.scenario.loading import from_toml
from abmepi.scenario.scenario import individuals_of, stratum_indices
from abmepi.system import lower

MANY_AGENTS = 50_000  # beyond this, garbage collection is slow enough to be worth controlling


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
    _constructor: ConstructorRecord
    _on_moves: Callable[[Any], None] | None = None  # called with each batch of the kernel's moves
    _user_step: Callable[[], None]  # where Mesa keeps the `step` that it wraps

    def __init_subclass__(cls, **options: Any) -> None:
        super().__init_subclass__(**options)
        if "__init__" in vars(cls):
            cls.__init__ = recording_code(vars(cls)["__init__"])  # type: ignore[method-assign]

    def __new__(cls, *args: Any, **kwargs: Any) -> Self:
        model: Self = super().__new__(cls)
        model._constructor = ConstructorRecord(args, kwargs)
        return model

    @recording_code
    def __init__(
        self,
        scenario: Scenario,
        *,
        rng: Any = None,
        run: int = 0,
        person_class: type[Person] | None = None,
        line_list: bool = False,
    ) -> None:
        set_by_subclass = vars(self).keys() - {"_constructor"}
        if not isinstance(run, int | numbers.Integral) or run < 0:
            raise InputError(f"run: should be a whole number, 0 or more, not {run!r}.")
        super().__init__(rng=0)
        self.person_class, self.agent_id_counter = person_class or self.person_class, 1
        self._is_stepping = self._is_stepping_people = self._is_making_agents = False
        self._start(scenario, rng if self._constructor.seed is None else self._constructor.seed, int(run), line_list)
        self.grid = build_network(scenario, self.random)
        self._agent_registry = AgentRegistry(self, self._run, self._hooks)
        warn_of_vanished_counts(lower(scenario))
        check_roles(lower(scenario))
        totals = {compartment: partial(_total, compartment) for compartment in scenario.compartments}
        self.datacollector = mesa.DataCollector({"time": "t", **totals})
        self.datacollector.collect(self)
        self._constructor.seed, self._constructor.built_in = self.seed, vars(self).keys() - set_by_subclass
        self._make_agents()

    def _start(self, scenario: Scenario, rng: Any, run: int, records: bool) -> None:
        """Seed the model, and give it a new run at t = 0."""
        system = lower(scenario)
        check_size(system, limits.MESA_AGENTS)
        system.check_output_size(1, system.times.size)
        is_seed = rng is None or isinstance(rng, numbers.Number | str)
        self.seed = choose_seed(rng if is_seed else int(np.random.default_rng(rng).integers(2**63)))
        # Mesa's own generators, which are for the user's code, differ from run to run as well.
        self._seed = int(seed_sequence(self.seed, run, Purpose.MESA).generate_state(1, np.uint64)[0])
        self.random.seed(self._seed)
        self._rng = self.rng.bit_generator.state = np.random.default_rng(self._seed).bit_generator.state
        self._run_number, self._hooks = run, hooks_of(self.person_class, system)
        self._run = _new_run(system, self.seed, run, self._hooks, records)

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
        """The reports so far, read-only: [time, stratum, column]. The columns are compartments, then transitions."""
        so_far = self._run.workspace.reports[: self._last_report + 1]
        so_far.flags.writeable = False
        return so_far

    def count(self, compartment: str, place: str | None = None, group: str | None = None) -> int:
        """Return the number now in a compartment, summed over places and groups unless named. It visits no agent."""
        system = self._run.system
        counts = self._run.counts[:, position_of(compartment, system.compartments, "compartment")]
        return int(
            counts.sum()
            if place is None and group is None
            else counts[stratum_indices(system.scenario, place, group)].sum()
        )

    def parameter(self, name: str, place: str | None = None, group: str | None = None) -> float:
        """Return a parameter's present value. Name the place or the group, if it differs among them."""
        run, rows = self._run, stratum_indices(self.scenario, place, group)
        now = run.system.parameter_sets.parameters[0] if run.interventions is None else run.interventions.parameters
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
                self._step_people()
            batches = []
            for moves in self._run.advance(self._last_report + 1):
                batches.append(moves)
                if (
                    not moves.size or moves["channel"][0] > FIRST_INTERVENTION
                ):  # hooks never see a half-done intervention
                    whole, batches = moves if len(batches) == 1 else np.concatenate(batches), []
                    self._agent_registry.apply_moves(whole)
                    if self._on_moves is not None:
                        self._on_moves(whole)
        finally:
            self._is_stepping = False
        if self._is_over:
            self.running = False
        self.datacollector.collect(self)

    def line_list(self) -> LineList:
        """Return the line list so far. The model must have been made with `line_list=True`."""
        if self._run.event_log is None:
            raise InputError(
                "the model keeps no line list. Make it with line_list=True, which does not change the run."
            )
        return LineList(
            self._run.system.base_system, self._run.event_log, self.t, self.seed, self._agent_registry.later_ids
        )

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the model as it now is, with the attributes of the model and of each person."""
        write_state(Path(path), self._get_state())

    @classmethod
    def load(
        cls, path: str | os.PathLike[str], /, *, scenario: Scenario | None = None, rng: Any = None, **arguments: Any
    ) -> Self:
        """Return a saved model of this class, which continues exactly as it would have. The file holds no code.

        Args:
            scenario: one to continue with instead, which has other parameters, rates, routes, end, or further events.
            rng: a seed with which to reseed the random number generators.
            arguments: those of the constructor that are not data and so were not saved, such as `person_class`.
        """
        with gc_paused():
            return cls._from_state(read_state(Path(path)), os.fspath(path), scenario, rng, arguments)

    def branch(self, *, scenario: Scenario | None = None, rng: Any = None) -> Self:
        """Return an independent copy, as `save` and `load` would make it. The arguments are those of `load`."""
        state = self._get_state()
        arguments = {name: self._constructor.arguments[name] for name in state.user_data["lacking"]}
        return self._from_state(state, self.scenario.source or "the model", scenario, rng, arguments)

    def __reduce_ex__(self, protocol: Any) -> Any:
        raise TypeError("an EpidemicModel cannot be copied or pickled; use its branch() or save()")

    def _get_state(self) -> ModelState:
        """Return the model as plain data. Its arrays may be views, valid until the model next changes."""
        run = self._run
        if self._is_stepping or self.t != run.system.times[self._last_report] or run.has_unreported_events:
            raise InputError("a model can be saved between steps, and not during one.")
        snapshot, (user_data, user_arrays, persons) = run.snapshot(), encode_user_data(self, self._constructor)
        return ModelState(
            version=VERSION,
            classes=[type(self).__name__, self.person_class.__name__],
            scenario=self.scenario.to_toml(),
            seed=self.seed,
            first_seed=self._constructor.seed,
            run=self._run_number,
            has_line_list=run.event_log is not None,
            finds_infectors=run.finds_infectors,
            engine=snapshot.values,
            steps=self.steps,
            running=self.running,
            next_id=self.agent_id_counter,
            random=[self.random.getstate(), self.rng.bit_generator.state],
            user_data=user_data,
            arrays=snapshot.arrays | self._agent_registry.snapshot(persons) | user_arrays,
        )

    @classmethod
    def _from_state(
        cls, state: ModelState, source: str, scenario: Scenario | None, rng: Any, arguments: dict[str, Any]
    ) -> Self:
        """Return a model that continues from a state, which messages call `source`. The other arguments are `load`'s.

        The constructor runs first, to make what is not data. Then the state replaces everything else that it made.
        """
        if scenario is not None:
            lower(scenario)  # so that its faults are not blamed on the file
        with reporting_damage(source):
            first_seed, original = choose_seed(state.first_seed), from_toml(state.scenario, source)
            scenario, (model_class, person_class) = original if scenario is None else scenario, state.classes
            if cls.__name__ != model_class:
                raise InputError(
                    f"{source}: holds a model of the class {model_class}. Load it with {model_class}.load()."
                )
            arguments = decode_arguments(state, scenario, arguments, source)
            if scenario != original:
                check_scenario_change(original, scenario, len(state.arrays["reports"]), state.engine.get("firings", []))
            if state.version != VERSION:
                warn(
                    f"{source} was saved by abmepi {state.version}. It goes on from there, "
                    "though perhaps with different random numbers."
                )
        positional = [arguments.pop(name) for name in sorted(filter(str.isdecimal, arguments), key=int)]
        model = cls.__new__(cls, *positional, **arguments)
        model._constructor.seed = first_seed  # so that it makes the same things, even if it was given no seed
        cls.__init__(model, *positional, **arguments)
        if model.person_class.__name__ != person_class:
            raise InputError(f"{source}: holds people of the class {person_class}, not {model.person_class.__name__}.")
        with reporting_damage(source):
            model._set_state(state, original, scenario, rng)
        return model

    def _set_state(self, state: ModelState, original: Scenario, scenario: Scenario, rng: Any) -> None:
        """Make a new model continue as `scenario`, from a state of a run of `original`."""
        # Mesa's versions keep their count of steps in different places, so it is set by taking empty steps.
        own_step, self._user_step = self._user_step, lambda: None
        for _ in range(min(state.steps, 10**7) - self.steps):
            self.step()
        self._user_step = own_step
        self._start(scenario, state.seed if rng is None else rng, state.run, state.has_line_list)
        self._run.restore(Snapshot(state.engine, state.arrays), lower(original), is_reseeded=rng is not None)
        if self._run.finds_infectors != state.finds_infectors:
            raise InputError(f"{self.person_class.__name__} has other hooks than when the model was saved.")
        if rng is None:
            (version, words, gauss), self.rng.bit_generator.state = state.random
            self.random.setstate((version, tuple(words), gauss))
        reconnect(self.grid, scenario)
        self._agent_registry = AgentRegistry(self, self._run, self._hooks)
        restore_user_data(self, self._constructor, state, self._agent_registry.restore(state.arrays))
        self.agent_id_counter = int(state.next_id)
        self.running = not self._is_over and (bool(state.running) or scenario != original)

    @property
    def _last_report(self) -> int:
        """The index of the latest report."""
        return int(self._run.status["report"]) - 1

    @property
    def _is_over(self) -> bool:
        return self._last_report == self._run.system.times.size - 1

    def _step_people(self) -> None:
        """Call each person's `step`, in a random order."""
        persons = [agent for agent in self.agents if isinstance(agent, Person)]
        self.random.shuffle(persons)
        self._is_stepping_people = True
        for person in persons:
            if person._number != NOWHERE:
                person.step()
        self._is_stepping_people = False

    def _make_agents(self) -> None:
        with gc_paused() if self._run.counts.sum() > MANY_AGENTS else nullcontext():
            self._is_making_agents = True
            try:
                self._agent_registry.make_agents()
            finally:
                self._is_making_agents = False
                getattr(mesa.Agent, "_ids", {}).pop(self, None)

    if hasattr(mesa.Agent, "_ids"):

        def register_agent(self, agent: Any) -> None:
            # Mesa 3.3 numbers agents through a class-wide table, which would keep every model alive.
            if not self._is_making_agents:  # `_make_agents` does this once at its end, which is quicker
                mesa.Agent._ids.pop(self, None)
            agent.unique_id, self.agent_id_counter = self.agent_id_counter, self.agent_id_counter + 1
            super().register_agent(agent)


def _new_run(system: System, seed: int, run: int, hooks: Hooks, records: bool) -> AgentRun:
    """Return an `AgentRun` if one will do, and otherwise the slower `IndividualRun`."""
    reports = np.zeros((system.times.size, *system.state_shape), np.int64)
    pauses = [channel for channel, hook in enumerate([*hooks.transitions, hooks.journey]) if hook]
    # A newborn's own __init__ must see the model as it is at the birth.
    pauses += [
        channel for channel, flow in enumerate(system.equations.flows) if hooks.has_constructor and flow.adds_people
    ]
    if not (individuals_of(system.scenario) or records or hooks.has_move_hooks or pauses):
        return AgentRun(system, seed, run, reports, limits.MESA_AGENTS, is_editable=True)
    return IndividualRun(
        system,
        seed,
        run,
        reports,
        limits.MESA_AGENTS,
        records=records,
        wants_infectors=hooks.has_move_hooks,
        pauses=pauses,
    )


def _total(compartment: str, model: EpidemicModel) -> int:
    return model.count(compartment)
