"""What the figures need of the results that they draw. The result classes, in higher layers, satisfy these."""

from typing import Any, Protocol

from numpy.typing import NDArray

from abmepi.base.arrays import Vector
from abmepi.scenario import Scenario


class Result(Protocol):
    """A `Solution` or an `Ensemble`."""

    @property
    def scenario(self) -> Scenario:
        """The scenario that was solved or simulated."""

    @property
    def times(self) -> Vector:
        """The report times."""

    @property
    def values(self) -> NDArray[Any]:
        """The counts, as [time, stratum, column]. An ensemble's have an axis of runs in front."""

    def series(self, column: str, place: str | None = None, group: str | None = None) -> NDArray[Any]:
        """Return a compartment or a transition as [time], or for an ensemble as [run, time]."""


class Gaps(Protocol):
    """The arrays of a `Comparison`. All but `times` are [time, stratum, compartment], in people."""

    times: Vector
    mean: Vector
    ode: Vector
    gap: Vector
    half_width: Vector  # of the gap's confidence band
    allowed: Vector  # the tolerance at each point
    tolerance: float  # as a fraction of each curve's peak


class Forecast(Protocol):
    """The forecast of one series of data."""

    @property
    def times(self) -> Vector:
        """The times that are forecast."""

    @property
    def seen(self) -> Vector:
        """The data that were held back from the fit, with NaN at the other times."""

    def quantile(self, q: float) -> Vector:
        """Return that quantile of the forecast at each time."""


class LineList(Protocol):
    """The cases of one run, up to the time `end`."""

    scenario: Scenario
    end: float

    def cases(self) -> Any:
        """Return a DataFrame with each case's `time` of infection and the time that it `ended`."""

    def offspring(self, until: float) -> NDArray[Any]:
        """Return the number of secondary cases of each case that began by that time."""

    def generation_intervals(self, until: float) -> Vector:
        """Return the generation intervals of the infectors who were infected by that time."""

    def reproduction(self) -> Any:
        """Return a DataFrame with each report's `time`, new `cases`, their mean offspring `r`, and `unfinished`."""
