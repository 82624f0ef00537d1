"""What the methods' time-stepping loops share: the plan, the progress and the reports."""

from typing import Any, NamedTuple

import numpy as np

from deterministic._vectors import Mask, Vector, compilable, copy, subtract_where

# The status that a loop returns:
#   DONE          it has reached the last report
#   PAUSED        it should be called again
#   BROKEN        a component is not finite, or a count is negative
#   INADMISSIBLE  the field refused a point of the solution
#   STALLED       no step is short enough
#   TOO_MANY_STEPS      it would need too many steps
DONE, PAUSED, BROKEN, INADMISSIBLE, STALLED, TOO_MANY_STEPS = range(6)

PROGRESS = np.dtype(
    [
        ("t", "f8"),
        ("h", "f8"),  # the next adaptive step
        ("knot", "i8"),  # the next knot to reach
        ("report", "i8"),  # the next report to write
        ("grid", "i8"),  # the points of the fixed grid that have been passed
        ("even_steps", "i8"),  # the whole fixed steps in a row, for leapfrog
        ("steps", "i8"),
        ("evaluations", "i8"),
        ("culprit", "i8"),  # the component that made the status BROKEN, or -1
    ]
)


class Plan(NamedTuple):
    """The settings of one integration. `nonnegative`, `tallies` and `atol` have an entry for each component."""

    knots: Vector  # the report times and the breaks, which steps land on
    last_instants: Vector  # when a step that ends on the knot reads f: just before it, at a break
    is_report: Mask
    nonnegative: Mask
    tallies: Mask
    rtol: float
    atol: Vector
    dt: float
    origin: float  # of the grid of fixed steps


class IntegrationState(NamedTuple):
    """The state of one integration, which the loops change in place."""

    progress: Any  # one PROGRESS record
    y: Vector
    work: Vector  # scratch vectors
    reports: Vector


def make_knots(times: Vector, breaks: Vector) -> tuple[Vector, Vector, Mask]:
    """Return the `knots`, `last_instants` and `is_report` of a `Plan`."""
    breaks = breaks[(breaks > times[0]) & (breaks <= times[-1])]
    if not breaks.size:
        return times, times, np.ones(times.size, dtype=bool)
    knots = np.union1d(times, breaks)
    last_instants = np.where(np.isin(knots, breaks), np.nextafter(knots, -np.inf), knots)
    return knots, last_instants, np.isin(knots, times)


def start(plan: Plan, y0: Vector) -> IntegrationState:
    """Return the state of an integration that is at y0, with its first report written."""
    progress = np.zeros(1, PROGRESS)
    progress[["t", "h", "knot", "report"]] = (plan.knots[0], plan.dt, 1, 1)
    progress["grid"] = np.floor((plan.knots[0] - plan.origin) / plan.dt + 1e-9)
    reports = np.empty((np.count_nonzero(plan.is_report), y0.size))
    reports[0] = y0
    return IntegrationState(progress, y0.copy(), np.zeros((10, y0.size)), reports)


class StepBudget:
    """A monitor that tells when, at the speed of the last `stretch` steps, the end lies beyond `max_steps`."""

    def __init__(self, plan: Plan, march: IntegrationState, stretch: int, max_steps: int) -> None:
        self._end, self._progress, self._stretch, self._max_steps = (
            plan.knots[-1],
            march.progress[0],
            stretch,
            max_steps,
        )
        self._mark = self._progress["steps"], self._progress["t"]

    def will_be_exceeded(self) -> bool:
        steps, t = self._progress["steps"], self._progress["t"]
        taken, covered = steps - self._mark[0], t - self._mark[1]
        if taken < self._stretch:
            return bool(steps >= self._max_steps)
        self._mark = steps, t
        return bool(float(taken) * (self._end - t) > float(self._max_steps - steps) * covered)


@compilable
def instant(plan: Plan, march: IntegrationState) -> float:
    """Return the time at which to read f now. At the very end, a jump in f has not happened yet."""
    progress = march.progress[0]
    t: float = plan.last_instants[-1] if progress["knot"] == plan.knots.size else progress["t"]
    return t


@compilable
def arrive(plan: Plan, march: IntegrationState) -> None:
    """Pass the next knot. At a report, store the state and start the tallies afresh."""
    progress = march.progress[0]
    if plan.is_report[progress["knot"]]:
        report = march.reports[progress["report"]]
        copy(report, march.y)
        subtract_where(march.y, report, plan.tallies)
        progress["report"] += 1
    progress["knot"] += 1
