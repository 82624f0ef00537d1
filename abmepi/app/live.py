"""The model that the page runs, and the snapshots of it that the page draws."""

import threading
import time
import traceback
import warnings
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import mesa
import numpy as np

from abmepi.abm import EpidemicModel
from abmepi.abm.factories import make_model, step_once
from abmepi.app.history import PersonHistory, history_of
from abmepi.app.settings import Setup, round_up
from abmepi.base.arrays import Vector
from abmepi.base.errors import AbmepiWarning, InputError
from abmepi.engines.agents.run import is_ageing
from abmepi.engines.individuals.rules import CompiledRules
from abmepi.engines.size import estimate_size
from abmepi.lowering import System
from abmepi.lowering.interventions.actions import Firing
from abmepi.lowering.variable_values import variables_of_runs
from abmepi.runs import Ensemble
from abmepi.scenario import Scenario
from abmepi.scenario.clock import describe_time
from abmepi.scenario.interventions import name_of_intervention
from abmepi.system import lower

MOST_DOTS = 1_000
MOST_JOURNEYS = 80
_MOST_RECORDED = 10_000_000  # events


@dataclass(frozen=True, eq=False)
class Frame:
    """A snapshot of a run. Drawing reads only this, so the model can go on stepping in another thread."""

    run: Ensemble  # this one run, so far
    people_per_dot: int
    dots: list[tuple[str, str]]  # the place and the state of each person in the sample
    journeys: Any  # the last few of the latest step, as MOVE records
    journeys_made: int  # in that step
    route_rates: Vector
    commuting: Vector  # the fraction of the residents' time on each route
    latest_intervention: str
    followed: PersonHistory | None
    error: str = ""


class _WithoutAgentsYet(EpidemicModel):
    """A model that puts off making its Mesa agents, which takes seconds. The first frame needs only their counts."""

    def _make_agents(self) -> None:
        """Do nothing. `LiveModel.get_ready` calls the base class's method later."""


class LiveModel(mesa.Model):
    """The model that Mesa's controller drives: it steps an `EpidemicModel`, and keeps a `frame` of it.

    The Reset button makes a new one from the constructor's keyword arguments alone.
    """

    frame: Frame
    running: bool

    def __init__(self, setup: Setup, seconds_per_step: Callable[[], float]) -> None:
        super().__init__(rng=0)
        self.setup, self.seconds_per_step = setup, seconds_per_step
        self.why_no_following = _why_no_following(lower(setup.scenario))
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", AbmepiWarning)  # the page shows the setup's notice
            options = {} if self.why_no_following else {"line_list": True}
            self.epidemic = make_model(setup.model or _WithoutAgentsYet, setup.scenario, setup.seed, 0, **options)
        self.epidemic._on_moves = self._record_journeys
        self._has_agents = setup.model is not None
        self._last_step = 0.0
        self._lock = threading.Lock()
        self._journeys: list[Any] = []
        self._take_frame(None)

    def get_ready(self) -> None:
        """Make the Mesa agents, if they have not been made yet."""
        with self._lock:
            if not self._has_agents:
                EpidemicModel._make_agents(self.epidemic)
                self._has_agents = True

    def step(self) -> None:
        """Wait as long as the speed requires, and advance by one report step. An error ends the run, and is shown."""
        self.get_ready()
        # Mesa's own wait comes before it looks up the model, so a Reset during Play would step the new one.
        time.sleep(max(0.0, self._last_step + self.seconds_per_step() - time.monotonic()))
        with self._lock:
            self._last_step = time.monotonic()
            if not self.running:
                return
            self._journeys, error = [], ""
            try:
                step_once(self.epidemic)
            except Exception as failure:
                error = describe_failure(failure)
            if error or not self.epidemic.running:
                self.running = False
            self._take_frame(self.frame.followed, error)

    def follow(self, person: int | None) -> None:
        """Put that person's history in this frame and the later ones. None stops following."""
        with self._lock:
            followed = None if person is None else history_of(person, self.epidemic.line_list())
            self.frame = replace(self.frame, followed=followed)

    def newest_case(self) -> int:
        """Return the number of the person who was infected last."""
        with self._lock:
            return self.epidemic.line_list()._newest_case()

    def run_with_variables(self) -> Ensemble:
        """Return the run of the latest frame, with the scenario's variables, as `simulate` would give it."""
        run, interventions = self.frame.run, self.epidemic._run.interventions
        firings = [*interventions.firings] if interventions else []
        return replace(run, _variables=variables_of_runs(lower(run.scenario), run.times, run.counts, [firings]))

    def _record_journeys(self, moves: Any) -> None:
        is_a_journey = moves["channel"] == len(self.setup.scenario.transitions)
        self._journeys.append(moves[is_a_journey & ~is_ageing(self.epidemic._run.system, moves)])

    def _take_frame(self, followed: PersonHistory | None, error: str = "") -> None:
        model = self.epidemic
        history, registry, run = model.history, model._agent_registry, model._run
        size = len(registry.persons) if self._has_agents else int(run.counts.sum())
        stride = max(1, round(round_up(max(size, 1) / MOST_DOTS)))
        # People are numbered by place and state, so an even stride is a fair sample.
        sample = [
            n for n in range(stride // 2, size, stride) if not self._has_agents or registry.persons[n] is not None
        ]
        system, interventions = run.system, run.interventions
        firings = interventions.firings if interventions else ()
        journeys = np.concatenate(self._journeys) if self._journeys else np.empty(0)
        self.frame = Frame(
            Ensemble(self.setup.scenario, self.setup.solution.times[: len(history)], history[None], "mesa", model.seed),
            people_per_dot=stride,
            dots=[
                (cell.coordinate, state)
                for n in sample
                if (cell := registry.cell_of(n)) and (state := registry.state_of(n))
            ],
            journeys=journeys[-MOST_JOURNEYS:],
            journeys_made=len(journeys),
            route_rates=system.inputs_at(interventions.route_rates if interventions else system.routes.rate, model.t),
            commuting=system.commuters.shares_in((interventions or system).coupling.time_shares),
            latest_intervention=_describe(firings[-1], system.scenario) if firings else "",
            followed=followed and history_of(followed.person, model.line_list()),
            error=error,
        )


def describe_failure(failure: Exception) -> str:
    """Return an error's message for the page. Unless it is bad input, also print its traceback in the terminal."""
    if isinstance(failure, InputError):
        return str(failure)
    traceback.print_exception(failure)
    return f"{type(failure).__name__}: {failure}. The traceback is in the terminal."


def _why_no_following(system: System) -> str:
    """Return why no person can be followed in this system, or "" if they can."""
    if (events := system.derived(estimate_size).events) > _MOST_RECORDED:
        return f"Nobody can be followed in a run of about {events:.1g} events. Lower the scale."
    return system.derived(CompiledRules).why_no_infectors


def _describe(firing: Firing, scenario: Scenario) -> str:
    where = f" in {firing.places[0]}" if len(firing.places) == 1 < len(scenario.places) else ""
    when = describe_time(scenario.time, round(firing.time, 2))
    return f"{name_of_intervention(scenario.events, firing.event)}{where}, {when}"
