"""The loop of the fixed-step methods: Euler, Heun, RK4 and leapfrog."""

from deterministic._euler import euler_step
from deterministic._field import Field
from deterministic._heun import heun_step
from deterministic._leapfrog import PREVIOUS, RIPPLE, leapfrog_step
from deterministic._march import BROKEN, DONE, INADMISSIBLE, PAUSED, IntegrationState, Plan, arrive, instant
from deterministic._rk4 import rk4_step
from deterministic._vectors import Vector, copy, largest, settle, subtract_where

EULER, HEUN, RK4, LEAPFROG = range(4)
CODES = {"euler": EULER, "heun": HEUN, "rk4": RK4, "leapfrog": LEAPFROG}
ORDERS = {"euler": 1, "heun": 2, "rk4": 4, "leapfrog": 2}

_ROUNDING = 1e-15


def march_fixed(field: Field, plan: Plan, march: IntegrationState, budget: int, method: int, ripples: Vector) -> int:
    """Take up to `budget` steps along the grid t0 + k dt, and return the status. A step is split at any knot in it.

    For leapfrog, ripples[report] receives the three estimates of the parasitic mode (see `_leapfrog`).
    """
    progress, y, work = march.progress[0], march.y, march.work
    slope, new = work[8], work[9]
    for _ in range(budget):
        t, knot = instant(plan, march), progress["knot"]
        field.derivative(t, y, slope)
        if not field.admits(t, y, slope):
            return INADMISSIBLE
        if knot == plan.knots.size:
            return DONE

        on_grid = plan.origin + (progress["grid"] + 1) * plan.dt
        slack = 1e-9 * plan.dt + 4 * _ROUNDING * abs(on_grid)
        arrives = on_grid >= plan.knots[knot] - slack
        t_next = plan.knots[knot] if arrives else on_grid
        t_last = plan.last_instants[knot] if arrives else on_grid
        h = t_next - t
        is_whole = abs(h - plan.dt) <= 2 * slack

        progress["evaluations"] += 1
        if method == EULER:
            euler_step(h, y, slope, new)
        elif method == HEUN:
            heun_step(field, h, t_last, y, slope, new, work)
            progress["evaluations"] += 1
        elif method == RK4:
            rk4_step(field, t, h, t_last, y, slope, new, work)
            progress["evaluations"] += 3
        else:
            leapfrog_step(h, progress["even_steps"] if is_whole else 0, y, slope, new, work)

        progress["culprit"] = settle(new, plan.nonnegative, _ROUNDING * largest(y))
        copy(y, new)
        progress["t"] = t_next
        if progress["culprit"] >= 0:
            return BROKEN
        progress["steps"] += 1
        progress["grid"] += t_next >= on_grid - slack
        progress["even_steps"] = progress["even_steps"] + 1 if is_whole and t_last == t_next else 0
        if arrives:
            if method == LEAPFROG and plan.is_report[knot]:
                subtract_where(work[PREVIOUS], y, plan.tallies)
                for row in range(3):
                    copy(ripples[progress["report"], row], work[RIPPLE + row])
            arrive(plan, march)
    return PAUSED
