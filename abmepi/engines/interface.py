"""What every engine provides: it starts a batch of runs, which can be advanced and can give up its state.

The verbs follow those of the R package dust2, in which a particle filter is a short loop over them.
"""

from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Protocol

from abmepi.base import limits
from abmepi.base.arrays import Reports, Vector
from abmepi.base.errors import InputError
from abmepi.base.user_models import Model
from abmepi.engines.size import estimate_size
from abmepi.lowering import System
from abmepi.lowering.expansions import Expansion, expansion_of
from abmepi.lowering.features import INDIVIDUAL, Feature
from abmepi.lowering.interventions.actions import Firing, Interventions

_REFUSAL_REASONS = {
    **dict.fromkeys([*INDIVIDUAL, Feature.LINE_LISTS], "has no individuals, and "),
    Feature.EXACT_COUNT_TRIGGERS: "does not visit every count, and ",
}


@dataclass(frozen=True, eq=False)
class State:
    """Some runs at one time. It holds no random stream, so copies of one run diverge once they are started.

    Attributes:
        counts: [run, stratum, compartment], in the compartments of the engine's expansion.
        interventions: for each run, what has fired so far; None for a run in which nothing has.
    """

    time: float
    counts: Vector
    interventions: Sequence[Interventions | None]

    def take(self, indices: Sequence[int]) -> "State":
        """Return the state of these runs, which may repeat. This is a particle filter's resampling."""
        return State(self.time, self.counts[[*indices]], [self.interventions[index] for index in indices])


class Batch(Protocol):
    """Runs of one system that are advanced together.

    Without `Feature.RESTART`, a batch is advanced once, over all of `system.times`, and has no `state`.
    """

    def advance(self, times: Vector, out: Reports) -> Iterator[None]:
        """Fill out[run, time, stratum, column], and yield often so that the caller can stop.

        `times` begin at the batch's present time. The columns are the scenario's compartments, and then each
        transition's events since the previous time.
        """

    def state(self) -> State:
        """Return the runs as they now are."""

    def firings(self) -> Sequence[Sequence[Firing]]:
        """Return what has fired in each run so far. Only an engine with `Feature.TRIGGERS` needs this."""


class Engine(ABC):
    """A way to simulate a system. A subclass sets the attributes, defines `start`, and is listed in the registry.

    Attributes:
        summary: a few words for the help of --engine.
        supports: every feature that it can run. Any other is refused.
        is_exact: whether its runs have exactly the distribution that the scenario defines.
        needs_processes: whether it holds Python's global interpreter lock, so that threads would not help.
    """

    name: str
    summary: str
    supports: frozenset[Feature]
    is_exact: bool = True
    max_people: int = limits.COUNT
    needs_processes: bool = False

    @abstractmethod
    def start(self, system: System, seed: int, runs: range, state: State | None = None) -> Batch:
        """Return those runs of the seed, at t = 0 or, with `Feature.RESTART`, in the given state.

        A run's random numbers depend only on the seed and its number. So when starting from a state, give numbers
        that its own runs did not have.
        """

    @abstractmethod
    def cost(self, system: System) -> float:
        """Return the time that one of the scenario's events takes, relative to Gillespie's direct method."""

    def steps(self, system: System) -> float:
        """Return the expected work of a run of this very system, as a number of events that are taken one at a time.

        It is 0 if the time hardly depends on the events, and there is then no limit on them.
        """
        return system.derived(estimate_size).events if self.is_exact else 0.0

    def expansion(self, system: System) -> Expansion | None:
        """Return the expansion that it runs, or None if it has individuals and so needs none."""
        return None if Feature.GENERAL_SOJOURNS in self.supports else expansion_of(system)

    def round_chunk_size(self, system: System, size: int, runs_per_worker: float) -> int:
        """Return the number of runs near `size` that it makes most efficiently in one batch."""
        return size

    def with_model(self, model: Model) -> "Engine":
        """Return an engine that also runs a user's own Mesa classes."""
        raise InputError(f"engine: {self.name} has no individuals, and cannot run a model's own code. Use mesa.")

    def refusal(self, feature: Feature, description: str) -> str:
        """Return the message that refuses a feature, given words for it."""
        return (
            f"the {self.name} engine {_REFUSAL_REASONS.get(feature, '')}cannot run {description}. Use --engine agents."
        )

    def cannot_restart(self) -> InputError:
        """Return the error of an engine that lacks `Feature.RESTART`."""
        return InputError(f"the {self.name} engine cannot stop part way and start again. Use counts or leap.")
