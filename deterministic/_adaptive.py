"""RK4 with its error controlled by step doubling. This is the default method, for equations that are not stiff.

Each step is taken once whole and once as two halves. For a method of order 4, the halves' error is
about (halves − whole) / 15. That sets the next step, and adding it to the halves (Richardson
extrapolation) gives order 5. See Hairer, Nørsett and Wanner, Solving ODEs I, section II.4.
"""

import numpy as np

from deterministic._field import Field
from deterministic._march import BROKEN, DONE, INADMISSIBLE, PAUSED, STALLED, IntegrationState, Plan, arrive, instant
from deterministic._rk4 import rk4_step
from deterministic._vectors import Vector, add_scaled, compilable, copy, follow_down, largest, relative_size, settle

_SAFETY, _MOST_SHRINK, _MOST_GROWTH = 0.9, 0.1, 4.0


@compilable
def _doubled_step(
    field: Field, t: float, h: float, t_last: float, y: Vector, slope: Vector, work: Vector
) -> tuple[Vector, Vector]:
    """Return the extrapolated state at t + h, and 15 times the estimated error."""
    whole, middle, middle_slope, halves = work[2], work[3], work[4], work[5]
    rk4_step(field, t, h, t_last, y, slope, whole, work)
    rk4_step(field, t, h / 2, t + h / 2, y, slope, middle, work)
    field.derivative(t + h / 2, middle, middle_slope)
    rk4_step(field, t + h / 2, h / 2, t_last, middle, middle_slope, halves, work)
    add_scaled(whole, halves, -1.0, whole)
    add_scaled(halves, halves, 1 / 15, whole)
    return halves, whole


def march_adaptive(field: Field, plan: Plan, march: IntegrationState, budget: int) -> int:
    """Try up to `budget` adaptive steps, and return the status: PAUSED if there are more to take."""
    progress, y, slope = march.progress[0], march.y, march.work[8]
    span = plan.knots[-1] - plan.knots[0]
    for _ in range(budget):
        t, knot = instant(plan, march), progress["knot"]
        field.derivative(t, y, slope)
        if not field.admits(t, y, slope):
            return INADMISSIBLE
        if knot == plan.knots.size:
            return DONE

        shortest = 1e-14 * max(abs(t), 1e-6 * span)
        wanted = max(progress["h"], shortest)
        left = plan.knots[knot] - t
        arrives = left <= 1.05 * wanted
        # Equal steps up to the knot leave no sliver before it.
        h = left if arrives else (t + left / np.ceil(left / wanted)) - t
        t_last = plan.last_instants[knot] if arrives else t + h
        new, difference = _doubled_step(field, t, h, t_last, y, slope, march.work)
        progress["evaluations"] += 11

        error = relative_size(difference, y, new, plan.rtol, plan.atol) / 15
        proposal = h * min(_MOST_GROWTH, max(_MOST_SHRINK, _SAFETY * max(error, 1e-10) ** -0.2))
        negligible = max(plan.rtol * largest(y), largest(plan.atol))
        progress["culprit"] = settle(new, plan.nonnegative, negligible)
        if progress["culprit"] >= 0 and error <= 1 and wanted > shortest:
            progress["h"] = _MOST_SHRINK * h  # the estimate can miss a switch inside the step
            continue
        if error > 1:
            progress["h"] = proposal
            if wanted > shortest:
                continue
            # At a jump in f, or where a component leaves zero, no step meets a purely relative
            # tolerance. The shortest step is good enough if its error is negligible compared with the state.
            if error == np.inf or largest(difference) > negligible:
                return STALLED
        else:
            progress["h"] = max(proposal, wanted) if proposal > h else proposal

        follow_down(plan.atol, y, new, plan.nonnegative)
        copy(y, new)
        progress["t"] = plan.knots[knot] if arrives else t + h
        if progress["culprit"] >= 0:
            return BROKEN
        progress["steps"] += 1
        if arrives:
            arrive(plan, march)
    return PAUSED
