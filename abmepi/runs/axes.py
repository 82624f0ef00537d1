"""What results have in common: their axes, how their runs were made, and the statistics of an ensemble."""

from dataclasses import dataclass, field
from typing import Any, Protocol

from abmepi.base.arrays import Vector
from abmepi.base.user_models import Model
from abmepi.runs.registry import ENGINES
from abmepi.scenario import Scenario

OUTSIDE = "outside"  # the engine of runs that another program made


@dataclass(frozen=True, eq=False)
class Axes:
    """The labels of a result's last three axes: (times, strata, columns)."""

    scenario: Scenario
    times: Vector = field(repr=False)

    @property
    def places(self) -> tuple[str, ...]:
        """The names of the places."""
        return tuple(self.scenario.places)

    @property
    def strata(self) -> tuple[str, ...]:
        """The labels along the axis of strata: each place, or with groups each group of each place."""
        return tuple(self.scenario.strata)

    @property
    def columns(self) -> tuple[str, ...]:
        """The compartments, and then the transitions."""
        return (*self.scenario.compartments, *self.scenario.transitions)


class RunInfo:
    """How a stochastic result's runs were made: the engine, the seed and any model of the user's own."""

    engine: str | None
    seed: int | None
    model: Model | None = None  # the user's Mesa class, if they ran its code

    @property
    def is_exact(self) -> bool:
        """False if the engine approximates the process, as "leap" does."""
        return self.engine not in ENGINES or ENGINES[self.engine].is_exact


class EnsembleStatistics(Protocol):
    """Statistics over runs, each of shape (times, strata, columns). `Ensemble` and `Summary` both have them."""

    @property
    def runs(self) -> int:
        """The number of runs."""

    @property
    def mean(self) -> Vector:
        """The mean over the runs."""

    @property
    def sd(self) -> Vector:
        """The sample standard deviation over the runs, which is NaN for a single run."""

    def quantile(self, q: float, where: Any = ...) -> Vector:
        """Return a quantile over the runs. `where` indexes (times, strata, columns), to work out only a part."""
