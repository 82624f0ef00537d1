"""Leaping through time in one place, with its small counts kept exact.

A transition is *exact* while it changes a small count that some transition needs, and then fires one event
at a time (Cao, Gillespie and Petzold, 2006). The rest leap by the weak trapezoidal method (Anderson and
Mattingly, 2011), whose means and variances are right to second order in the step.
"""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from abmepi.base import limits
from abmepi.base.arrays import Indices, Vector
from abmepi.engines.process import Process
from abmepi.engines.streams import exponential, poisson, uniform
from abmepi.engines.workspace import ARRIVED, BAD_RATE, PAUSED, TOO_MANY, Workspace, has_sound_rates, rates_at
from abmepi.jit.decorators import inline

SMALL = 100  # times the most that one event changes the count by
ACCURACY = 0.1  # the part of a count that may turn over in a step; a rate may change by twice this
_RATES, _LATER, _IS_EXACT, _TRIAL, _GAIN, _LOSS, _DRIFT = range(7)
WORK_ROWS = 7


class Changes(NamedTuple):
    """Those of transition j are entries first[j] up to first[j + 1]."""

    first: Indices
    compartment: Indices
    amount: Vector
    small_below: Vector  # [compartment]
    is_input: NDArray[np.bool_]  # [compartment]; the others only pile up


@inline
def _classify(process: Process, changes: Changes, counts: Vector, work: Vector) -> tuple[float, float, float]:
    """Mark the exact transitions. Return the leaping ones' total rate, their turnover, and everyone's.

    Turnover is the fastest that a count is filled or drained, relative to its size.
    """
    rates, gain, loss, drift = work[_RATES], work[_GAIN], work[_LOSS], work[_DRIFT]
    for c in range(process.compartments):
        gain[c] = loss[c] = drift[c] = 0.0
    leaping = 0.0
    for j in range(process.transitions):
        rates[j] = max(rates[j], 0.0)
        is_exact = False
        for entry in range(changes.first[j], changes.first[j + 1]):
            c = changes.compartment[entry]
            is_exact |= changes.is_input[c] & (counts[c] < changes.small_below[c])
        work[_IS_EXACT, j] = is_exact
        leaping += 0.0 if is_exact else rates[j]
        for entry in range(changes.first[j], changes.first[j + 1]):
            c, flow = changes.compartment[entry], changes.amount[entry] * rates[j]
            gain[c] += max(flow, 0.0)
            loss[c] -= min(flow, 0.0)
            drift[c] += 0.0 if is_exact else flow
    of_large = of_all = 0.0
    for c in range(process.compartments):
        if changes.is_input[c]:
            turnover = max(gain[c], loss[c]) / max(counts[c], 1.0)
            of_all = max(of_all, turnover)
            of_large = max(of_large, turnover if counts[c] >= changes.small_below[c] else 0.0)
    return leaping, of_large, of_all


@inline
def _steady_step(process: Process, run: Workspace, place: int, t: float, step: float, work: Vector) -> float:
    """Shorten the step until no rate changes much over it, by the drift. Leaves the rates at its end in work."""
    counts, rates, later, trial = run.state[place], work[_RATES], work[_LATER], work[_TRIAL]
    while True:
        for c in range(process.compartments):
            trial[c] = counts[c] + step * work[_DRIFT, c]
        rates_at(process, run, place, t + step, trial, later)
        is_steady = True
        for j in range(process.transitions):
            later[j] = max(later[j], 0.0)
            change = abs(later[j] - rates[j])
            # A change that is worth a hundredth of an event does not matter.
            is_steady &= (change <= 2 * ACCURACY * rates[j]) | (change * step <= 0.01)
        if is_steady or t + step / 4 == t or step < 1e-200:
            return step
        step /= 2


@inline
def _leap(
    process: Process, run: Workspace, changes: Changes, rng: Any, place: int, t: float, step: float, work: Vector
) -> bool:
    """Return False, with nothing done, if a count would go negative."""
    state, rates, midway, trial = run.state[place], work[_RATES], run.scratch[0], work[_TRIAL]
    for column in range(state.size):
        trial[column] = state[column]
    for half in range(2):
        for j in range(process.transitions):
            rate = 2 * midway[j] - rates[j] if half else rates[j]
            if rate > 0 and not work[_IS_EXACT, j]:
                _fire(process, changes, trial, j, poisson(rng, min(rate * step / 2, 1e17)))
        for c in range(process.compartments):
            if trial[c] < 0:
                return False
        if not half:
            rates_at(process, run, place, t + step / 2, trial, midway)
    for column in range(state.size):
        state[column] = trial[column]
    return True


@inline
def _fire(process: Process, changes: Changes, state: Vector, transition: int, events: float) -> None:
    state[process.compartments + transition] += events
    for entry in range(changes.first[transition], changes.first[transition + 1]):
        state[changes.compartment[entry]] += events * changes.amount[entry]


@inline
def _exact_event(process: Process, run: Workspace, work: Vector, step: float) -> tuple[float, int]:
    """The wait for the next exact event and its transition, or (step, −1). Rates run straight across the step."""
    rates, later, is_exact = work[_RATES], work[_LATER], work[_IS_EXACT]
    first = last = 0.0
    for j in range(process.transitions):
        first += is_exact[j] * rates[j]
        last += is_exact[j] * later[j]
    if first + last == 0:
        return step, -1
    hazard = exponential(run.stream)
    if hazard >= step * (first + last) / 2:
        return step, -1
    then = np.sqrt(max(first * first + 2 * hazard * (last - first) / step, 0.0))
    wait, point = 2 * hazard / (first + then), uniform(run.stream) * then
    for j in range(process.transitions):
        point -= is_exact[j] * (rates[j] + (later[j] - rates[j]) * wait / step)
        if point < 0:
            return wait, j
    return wait, -1


@inline
def advance_place(
    process: Process, run: Workspace, changes: Changes, rng: Any, place: int, clock: Vector, until: float, work: Vector
) -> int:
    """Take one step from clock[0] towards `until`, and put the place's turnover in clock[1]."""
    t, state = clock[0], run.state[place]
    if not rates_at(process, run, place, t, state, work[_RATES]) and not has_sound_rates(process, run, place, t):
        return BAD_RATE
    leaping, turnover, clock[1] = _classify(process, changes, state, work)
    # Equal steps up to `until` leave no sliver before it.
    step = (until - t) / max(1.0, np.ceil((until - t) * turnover / ACCURACY) if leaping else 1.0)
    if leaping or process.is_smooth:
        step = _steady_step(process, run, place, t, step, work)
    else:
        for j in range(process.transitions):
            work[_LATER, j] = work[_RATES, j]
    step, transition = _exact_event(process, run, work, step)
    while leaping and not _leap(process, run, changes, rng, place, t, step, work):
        step, transition = step / 2, -1
    if transition >= 0:
        can_fire = True
        for entry in range(changes.first[transition], changes.first[transition + 1]):
            can_fire &= state[changes.compartment[entry]] + changes.amount[entry] >= 0
        _fire(process, changes, state, transition, can_fire)
    for c in range(process.compartments):
        if state[c] > limits.COUNT:
            return TOO_MANY
    clock[0] = until if step == until - t else min(t + step, until)
    return ARRIVED if clock[0] == until else PAUSED
