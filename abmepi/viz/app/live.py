"""The model that the page runs, and the snapshots that it is drawn from."""

import threading
import time
import warnings
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from abmepi.abm import EpidemicModel
from abmepi.errors import AbmepiWarning, InputError
from abmepi.runs import Ensemble
from abmepi.scenario import Scenario
from abmepi.scenario.clock import describe_time
from abmepi.system.interventions import Firing
from abmepi.system.windows import Vector
from abmepi.viz.app.settings import Setup, round_up

MOST_DOTS = 1_000
MOST_JOURNEYS = 80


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
    error: str = ""


class LiveModel(EpidemicModel):
    """Mesa's Reset button makes a new one from these keyword arguments alone."""

    frame: Frame
    # Mesa 3.5's Reset insists that this is a Scenario of Mesa's, so it is left to Mesa. Ours is setup.scenario.
    scenario: Any = None

    def __init__(self, setup: Setup, seconds_per_step: Callable[[], float]) -> None:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", AbmepiWarning)  # the page shows the setup's notice
            super().__init__(setup.scenario, rng=setup.seed)
        self.setup = setup
        self.seconds_per_step = seconds_per_step
        self._last_step = 0.0
        self._lock = threading.Lock()
        self._journeys: list[Any] = []
        self._take_frame()

    def _make_agents(self) -> None:
        """They take seconds to make, and the first frame needs only their numbers. `get_ready` makes them."""
        self._has_agents = False

    def get_ready(self) -> None:
        with self._lock:
            if not self._has_agents:
                super()._make_agents()
                self._has_agents = True

    def step(self) -> None:
        self.get_ready()
        with self._lock:
            # Mesa's own wait comes before it looks up the model, so a Reset during Play would step the new one.
            time.sleep(max(0.0, self._last_step + self.seconds_per_step() - time.monotonic()))
            self._last_step = time.monotonic()
            if not self.running:
                return
            self._journeys = []
            try:
                super().step()
            except InputError as error:
                self.running = False
                self._take_frame(str(error))
            else:
                self._take_frame()

    def _follow(self, moves: Any) -> None:
        super()._follow(moves)
        self._journeys.append(moves[moves["channel"] == len(self.setup.scenario.transitions)])

    def _take_frame(self, error: str = "") -> None:
        history, roster = self.history, self._roster
        size = len(roster.persons) if self._has_agents else int(self._run.counts.sum())
        every = max(1, round(round_up(max(size, 1) / MOST_DOTS)))
        # People are numbered by place and state, so an even stride is a fair sample.
        sample = [n for n in range(every // 2, size, every) if not self._has_agents or roster.persons[n] is not None]
        system, events = self._run.system, self._run.events
        journeys = np.concatenate(self._journeys) if self._journeys else np.empty(0)
        self.frame = Frame(
            Ensemble(self.setup.scenario, self.setup.solution.times[: len(history)], history[None], "mesa", self.seed),
            people_per_dot=every,
            dots=[
                (cell.coordinate, state)
                for n in sample
                if (cell := roster.cell_of(n)) and (state := roster.state_of(n))
            ],
            journeys=journeys[-MOST_JOURNEYS:],
            journeys_made=len(journeys),
            route_rates=system.values_of(events.route_rates if events else system.routes.rate, self.t),
            commuting=system.commuters.shares_in((events or system).coupling.away),
            latest_event=_describe(events.firings[-1], system.scenario) if events and events.firings else "",
            error=error,
        )


def _describe(firing: Firing, scenario: Scenario) -> str:
    event = scenario.events[firing.event]
    where = f" in {firing.places[0]}" if len(firing.places) == 1 < len(scenario.places) else ""
    return (
        f"{event.name or event.flow or event.when or f'event {firing.event + 1}'}{where}, "
        f"{describe_time(scenario.time, round(firing.time, 2))}"
    )
