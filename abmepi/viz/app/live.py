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

    def step(self) -> None:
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
        history, persons = self.history, self._roster.persons
        every = max(1, round(round_up(max(len(persons), 1) / MOST_DOTS)))
        # People are numbered by place and state, so an even stride is a fair sample.
        sample = [person for person in persons[every // 2 :: every] if person is not None]
        journeys = np.concatenate(self._journeys) if self._journeys else np.empty(0)
        self.frame = Frame(
            Ensemble(self.setup.scenario, self.setup.solution.times[: len(history)], history[None], "mesa", self.seed),
            people_per_dot=every,
            dots=[(person.cell.coordinate, person.state) for person in sample if person.cell and person.state],
            journeys=journeys[-MOST_JOURNEYS:],
            journeys_made=len(journeys),
            error=error,
        )
