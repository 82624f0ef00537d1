"""SciPy's solvers for stiff equations (Radau, BDF and LSODA), restarted at each break."""

from collections.abc import Callable

import numpy as np

from deterministic._field import Field
from deterministic._march import (
    BROKEN,
    DONE,
    INADMISSIBLE,
    PAUSED,
    STALLED,
    TOO_MANY_STEPS,
    IntegrationState,
    Plan,
    StepBudget,
    arrive,
)
from deterministic._vectors import Vector, largest, settle

SOLVERS = {"radau": "Radau", "bdf": "BDF", "lsoda": "LSODA"}


def admits(field: Field, t: float, y: Vector, slope: Vector) -> bool:
    """Write f(t, y) into `slope`, and return whether the field admits the point."""
    field.derivative(t, y, slope)
    return field.admits(t, y, slope)


def march_stiff(
    f: Callable[[float, Vector], Vector],
    is_admitted: Callable[[float, Vector, Vector], bool],
    plan: Plan,
    march: IntegrationState,
    method: str,
    pace: StepBudget,
) -> int:
    """Integrate to the next break, or to the end. Reports come from the solver's own interpolant."""
    from scipy import integrate

    progress, y = march.progress[0], march.y
    ahead = np.flatnonzero((plan.last_instants != plan.knots)[progress["knot"] :])
    last = progress["knot"] + ahead[0] if ahead.size else plan.knots.size - 1

    # The solver's clock starts from 0, where the tiny first steps of a count that leaves zero can be told apart.
    start, length = float(progress["t"]), plan.knots[last] - progress["t"]

    def clock(elapsed: float) -> float:
        return float(min(start + elapsed, plan.last_instants[last]))

    def counted(elapsed: float, state: Vector) -> Vector:
        progress["evaluations"] += 1
        return f(clock(elapsed), state)

    if not is_admitted(start, y, march.work[0]):
        return INADMISSIBLE
    solver = getattr(integrate, SOLVERS[method])(counted, 0.0, y.copy(), length, rtol=plan.rtol, atol=plan.atol)
    reported = np.zeros_like(y)

    def move_to(t: float, state: Vector) -> bool:
        progress["t"], y[:] = t, state - reported
        progress["culprit"] = settle(y, plan.nonnegative, 100 * plan.rtol * largest(y))
        return bool(progress["culprit"] < 0)

    while solver.status == "running":
        if pace.will_be_exceeded():
            return TOO_MANY_STEPS
        solver.step()
        if solver.status == "failed" or solver.t == solver.t_old:
            return STALLED
        progress["steps"] += 1
        interpolant = solver.dense_output()
        while progress["knot"] <= last and (t := plan.knots[progress["knot"]]) - start <= solver.t:
            state = interpolant(t - start)
            if not move_to(t, state):
                return BROKEN
            if plan.is_report[progress["knot"]]:
                reported = state * plan.tallies
            arrive(plan, march)
        if not move_to(plan.knots[last] if solver.t == length else start + solver.t, solver.y):
            return BROKEN
        if not is_admitted(clock(solver.t), y, march.work[0]):
            return INADMISSIBLE
    return DONE if last == plan.knots.size - 1 else PAUSED
