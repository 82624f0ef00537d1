"""SciPy's implicit solvers, restarted at each break."""

from collections.abc import Callable

import numpy as np

from deterministic._field import Field
from deterministic._march import BROKEN, DONE, INADMISSIBLE, PAUSED, STALLED, March, Plan, arrive
from deterministic._vectors import Vector, largest, settle

SOLVERS = {"radau": "Radau", "bdf": "BDF", "lsoda": "LSODA"}

# Their Newton iterations cannot resolve a component far below the rounding of the others.
_FINEST = 1e-20


def admits(field: Field, t: float, y: Vector, slope: Vector) -> bool:
    field.derivative(t, y, slope)
    return field.admits(t, y, slope)


def march_stiff(
    f: Callable[[float, Vector], Vector],
    is_admitted: Callable[[float, Vector, Vector], bool],
    plan: Plan,
    march: March,
    method: str,
    max_steps: int,
) -> int:
    """Integrate to the next break, or to the end. Reports come from the solver's own interpolant."""
    from scipy import integrate

    progress, y = march.progress[0], march.y
    ahead = np.flatnonzero((plan.last_instants != plan.knots)[progress["knot"] :])
    last = progress["knot"] + ahead[0] if ahead.size else plan.knots.size - 1

    def counted(t: float, state: Vector) -> Vector:
        progress["evaluations"] += 1
        return f(min(t, plan.last_instants[last]), state)

    if not is_admitted(float(progress["t"]), y, march.work[0]):
        return INADMISSIBLE
    atol = np.maximum(plan.atol, _FINEST * (largest(y) or 1.0))
    solver = getattr(integrate, SOLVERS[method])(
        counted, progress["t"], y.copy(), plan.knots[last], rtol=plan.rtol, atol=atol
    )
    reported = np.zeros_like(y)

    def move_to(t: float, state: Vector) -> bool:
        progress["t"], y[:] = t, state - reported
        progress["culprit"] = settle(y, plan.nonnegative, 100 * plan.rtol * largest(y))
        return bool(progress["culprit"] < 0)

    while solver.status == "running":
        if progress["steps"] >= max_steps:
            return PAUSED
        solver.step()
        if solver.status == "failed" or solver.t == solver.t_old:
            return STALLED
        progress["steps"] += 1
        interpolant = solver.dense_output()
        while progress["knot"] <= last and (t := plan.knots[progress["knot"]]) <= solver.t:
            state = interpolant(t)
            if not move_to(t, state):
                return BROKEN
            if plan.is_report[progress["knot"]]:
                reported = state * plan.tallies
            arrive(plan, march)
        if not move_to(solver.t, solver.y):
            return BROKEN
        if not is_admitted(min(solver.t, plan.last_instants[last]), y, march.work[0]):
            return INADMISSIBLE
    return DONE if last == plan.knots.size - 1 else PAUSED
