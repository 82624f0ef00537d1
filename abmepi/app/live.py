"""The model that the page runs, and the snapshots that it is drawn from."""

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
from abmepi.app.settings import Setup, round_up
from abmepi.app.story import Story, story_of
from abmepi.base.arrays import Vector
from abmepi.base.errors import AbmepiWarning, InputError
from abmepi.engines.individuals.rules import Rulebook
from abmepi.engines.size import estimate_size
from abmepi.runs import Ensemble
from abmepi.scenario import Scenario
from abmepi.scenario.clock import describe_time
from abmepi.scenario.events import name_of_event
from abmepi.system import System, lower
from abmepi.system.interventions.actions import Firing

MOST_DOTS = 1_000
MOST_JOURNEYS = 80
_MOST_RECORDED = 10_000_000  # events


@dataclass(frozen=True, eq=False)
class Frame:
    """One moment of a run. Drawing reads only this, so the model can step on in another thread."""

    run: Ensemble  # this one run, so far
    people_per_dot: int
    dots: list[tuple[str, str]]  # the place and the state of each person in the sample
    journeys: Any  # the latest of the last step's, as MOVE records
    journeys_made: int
    route_rates: Vector
    commuting: Vector  # the part of the residents' time on each route
    latest_event: str
    story: Story | None
    error: str = ""


class _WithoutAgentsYet(EpidemicModel):
    """They take seconds to make, and the first frame needs only their numbers."""

    def _make_agents(self) -> None:
        """`make_agents` does."""

    def make_agents(self) -> None:
        super()._make_agents()


class LiveModel(mesa.Model):
    """What Mesa's controller drives. Its Reset button makes a new one from these keyword arguments alone."""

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
        self.epidemic._onlooker = self._note_journeys
        self._has_agents = setup.model is not None
        self._last_step = 0.0
        self._lock = threading.Lock()
        self._journeys: list[Any] = []
        self._followed: int | None = None
        self._take_frame()

    def get_ready(self) -> None:
        with self._lock:
            if not self._has_agents:
                self.epidemic.make_agents()
                self._has_agents = True

    def step(self) -> None:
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
            self._take_frame(error)

    def follow(self, person: int | None) -> None:
        with self._lock:
            story = None if person is None else story_of(person, self.epidemic.line_list())
            self._followed, self.frame = person, replace(self.frame, story=story)

    def newest_case(self) -> int:
        with self._lock:
            return self.epidemic.line_list()._newest_case()

    def _note_journeys(self, moves: Any) -> None:
        self._journeys.append(moves[moves["channel"] == len(self.setup.scenario.transitions)])

    def _take_frame(self, error: str = "") -> None:
        model = self.epidemic
        history, registry, run = model.history, model._agent_registry, model._run
        size = len(registry.persons) if self._has_agents else int(run.counts.sum())
        every = max(1, round(round_up(max(size, 1) / MOST_DOTS)))
        # People are numbered by place and state, so an even stride is a fair sample.
        sample = [n for n in range(every // 2, size, every) if not self._has_agents or registry.persons[n] is not None]
        system, events = run.system, run.interventions
        journeys = np.concatenate(self._journeys) if self._journeys else np.empty(0)
        self.frame = Frame(
            Ensemble(self.setup.scenario, self.setup.solution.times[: len(history)], history[None], "mesa", model.seed),
            people_per_dot=every,
            dots=[
                (cell.coordinate, state)
                for n in sample
                if (cell := registry.cell_of(n)) and (state := registry.state_of(n))
            ],
            journeys=journeys[-MOST_JOURNEYS:],
            journeys_made=len(journeys),
            route_rates=system.values_of(events.route_rates if events else system.routes.rate, model.t),
            commuting=system.commuters.shares_in((events or system).coupling.away),
            latest_event=_describe(events.firings[-1], system.scenario) if events and events.firings else "",
            story=None if self._followed is None else story_of(self._followed, model.line_list()),
            error=error,
        )


def describe_failure(failure: Exception) -> str:
    """A fault in a model's own code also goes to the terminal, where its author will want the traceback."""
    if isinstance(failure, InputError):
        return str(failure)
    traceback.print_exception(failure)
    return f"{type(failure).__name__}: {failure}. The traceback is in the terminal."


def _why_no_following(system: System) -> str:
    if (events := system.derived(estimate_size).events) > _MOST_RECORDED:
        return f"Nobody can be followed in a run of about {events:.1g} events. Lower the scale."
    return system.derived(Rulebook).why_no_infectors


def _describe(firing: Firing, scenario: Scenario) -> str:
    where = f" in {firing.places[0]}" if len(firing.places) == 1 < len(scenario.places) else ""
    return (
        f"{name_of_event(scenario.events, firing.event)}{where}, {describe_time(scenario.time, round(firing.time, 2))}"
    )
