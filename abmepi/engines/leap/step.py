"""One tau-leap in one stratum, with its small counts kept exact. The `leap` engine takes all its steps this way.

A transition is *exact* while it changes a small count that some transition needs, and then fires one event at a
time, as the critical reactions do in Cao, Gillespie and Petzold (2006). The rest leap by the weak trapezoidal method
(Anderson and Mattingly, 2011), whose means and variances are right to second order in the step.
"""

from typing import Any, NamedTuple

import numpy as np

from abmepi.base import limits
from abmepi.base.arrays import Indices, Mask, Vector
from abmepi.engines.process import Process
from abmepi.engines.streams import exponential, poisson, uniform
from abmepi.engines.workspace import ARRIVED, BAD_RATE, PAUSED, TOO_MANY, Workspace, has_valid_rates, rates_at
from abmepi.jit.decorators import inline
from abmepi.lowering import System

_SMALL = 100  # a count is small below this many times the most that one event changes it by
_ACCURACY = 0.1  # the fraction of a count that may turn over in a step; a rate may change by twice this
# The rows of `work`, and then their number. _LATER has the rates at the end of the step.
_RATES, _LATER, _IS_EXACT, _TRIAL, _GAIN, _LOSS, _DRIFT, WORK_ROWS = range(8)


class SparseStoichiometry(NamedTuple):
    """The stoichiometry in compressed rows: transition j has the entries from first[j] up to first[j + 1].

    If transitions change groups, each group has its own rows, which leave out the people who land in another.
    """

    first: Indices
    compartment: Indices
    amount: Vector
    small_below: Vector  # [compartment]: the count below which it is kept exact
    is_input: Mask  # [compartment]: whether some transition needs it; the others only accumulate


def sparse_stoichiometry(system: System) -> SparseStoichiometry:
    """Return the system's stoichiometry in the form that `step_stratum` reads."""
    equations = system.equations
    groups = np.arange(system.group_count if equations.exports.any() else 1)
    lands_elsewhere = (equations.to_group != groups[:, None])[..., None]
    amounts = (equations.stoichiometry - equations.exports * lands_elsewhere).reshape(-1, len(system.compartments))
    transition, compartment = np.nonzero(amounts)
    return SparseStoichiometry(
        first=np.searchsorted(transition, np.arange(len(amounts) + 1)),
        compartment=compartment.copy(),
        amount=amounts[transition, compartment],
        small_below=_SMALL * np.abs(amounts).max(axis=0, initial=1),
        is_input=np.array([c in system.equations.driving_counts for c in system.compartments]),
    )


@inline
def in_stratum(process: Process, rows: SparseStoichiometry, stratum: int) -> SparseStoichiometry:
    """Return the stoichiometry with the rows of the stratum's group first."""
    start = stratum % process.groups * process.transitions if process.changes_groups else 0
    return SparseStoichiometry(rows.first[start:], rows.compartment, rows.amount, rows.small_below, rows.is_input)


@inline
def turnover_at(
    process: Process,
    workspace: Workspace,
    stoichiometry: SparseStoichiometry,
    stratum: int,
    counts: Vector,
    work: Vector,
) -> float:
    """Return the fastest turnover that any of the stratum's counts would have now, if they were these."""
    rates_at(process, workspace, stratum, workspace.status[0].now, counts, work[_RATES])
    return _partition(process, stoichiometry, counts, work)[2]


@inline
def _partition(
    process: Process, stoichiometry: SparseStoichiometry, counts: Vector, work: Vector
) -> tuple[float, float, float]:
    """Mark the exact transitions in `work`, and sum the drift of those that leap.

    Returns the total rate of those that leap, the fastest turnover of a large count, and the fastest of any count.
    A count's *turnover* is the rate at which it is filled or drained, divided by its size.
    """
    rates, gain, loss, drift = work[_RATES], work[_GAIN], work[_LOSS], work[_DRIFT]
    for c in range(process.compartments):
        gain[c] = loss[c] = drift[c] = 0.0
    leap_rate = 0.0
    for j in range(process.transitions):
        rates[j] = max(rates[j], 0.0)
        is_exact = False
        for entry in range(stoichiometry.first[j], stoichiometry.first[j + 1]):
            c = stoichiometry.compartment[entry]
            is_exact |= stoichiometry.is_input[c] & (counts[c] < stoichiometry.small_below[c])
        work[_IS_EXACT, j] = is_exact
        leap_rate += 0.0 if is_exact else rates[j]
        for entry in range(stoichiometry.first[j], stoichiometry.first[j + 1]):
            c, flow = stoichiometry.compartment[entry], stoichiometry.amount[entry] * rates[j]
            gain[c] += max(flow, 0.0)
            loss[c] -= min(flow, 0.0)
            drift[c] += 0.0 if is_exact else flow
    of_large = of_all = 0.0
    for c in range(process.compartments):
        if stoichiometry.is_input[c]:
            turnover = max(gain[c], loss[c]) / max(counts[c], 1.0)
            of_all = max(of_all, turnover)
            of_large = max(of_large, turnover if counts[c] >= stoichiometry.small_below[c] else 0.0)
    return leap_rate, of_large, of_all


@inline
def _limit_step(process: Process, workspace: Workspace, stratum: int, t: float, step: float, work: Vector) -> float:
    """Return the step, halved until no rate changes much along the drift. Its end rates are left in `work`."""
    counts, rates, later, trial = workspace.state[stratum], work[_RATES], work[_LATER], work[_TRIAL]
    while True:
        for c in range(process.compartments):
            trial[c] = counts[c] + step * work[_DRIFT, c]
        rates_at(process, workspace, stratum, t + step, trial, later)
        is_steady = True
        for j in range(process.transitions):
            later[j] = max(later[j], 0.0)
            change = abs(later[j] - rates[j])
            # A change that is worth a hundredth of an event does not matter.
            is_steady &= (change <= 2 * _ACCURACY * rates[j]) | (change * step <= 0.01)
        if is_steady or t + step / 4 == t or step < 1e-200:
            return step
        step /= 2


@inline
def _leap(
    process: Process,
    workspace: Workspace,
    stoichiometry: SparseStoichiometry,
    rng: Any,
    stratum: int,
    t: float,
    step: float,
    work: Vector,
) -> bool:
    """Take one weak trapezoidal leap. Return False, with nothing changed, if a count would go negative."""
    state, rates, midway, trial = workspace.state[stratum], work[_RATES], workspace.scratch[0], work[_TRIAL]
    for column in range(state.size):
        trial[column] = state[column]
    for half in range(2):
        for j in range(process.transitions):
            rate = 2 * midway[j] - rates[j] if half else rates[j]
            if rate > 0 and not work[_IS_EXACT, j]:
                _fire(process, stoichiometry, trial, j, poisson(rng, min(rate * step / 2, 1e17)))
        for c in range(process.compartments):
            if trial[c] < 0:
                return False
        if not half:
            rates_at(process, workspace, stratum, t + step / 2, trial, midway)
    for column in range(state.size):
        state[column] = trial[column]
    return True


@inline
def _fire(process: Process, stoichiometry: SparseStoichiometry, state: Vector, transition: int, events: float) -> None:
    """Apply that many events of the transition to one stratum's row of the state."""
    state[process.compartments + transition] += events
    for entry in range(stoichiometry.first[transition], stoichiometry.first[transition + 1]):
        state[stoichiometry.compartment[entry]] += events * stoichiometry.amount[entry]


@inline
def _exact_event(process: Process, workspace: Workspace, work: Vector, step: float) -> tuple[float, int]:
    """Return the waiting time to the next exact event and its transition, or (step, −1) if none comes in the step.

    The rates are interpolated linearly across the step.
    """
    rates, later, is_exact = work[_RATES], work[_LATER], work[_IS_EXACT]
    first = last = 0.0
    for j in range(process.transitions):
        first += is_exact[j] * rates[j]
        last += is_exact[j] * later[j]
    if first + last == 0:
        return step, -1
    hazard = exponential(workspace.stream)
    if hazard >= step * (first + last) / 2:
        return step, -1
    then = np.sqrt(max(first * first + 2 * hazard * (last - first) / step, 0.0))
    wait, point = 2 * hazard / (first + then), uniform(workspace.stream) * then
    for j in range(process.transitions):
        point -= is_exact[j] * (rates[j] + (later[j] - rates[j]) * wait / step)
        if point < 0:
            return wait, j
    return wait, -1


@inline
def step_stratum(
    process: Process,
    workspace: Workspace,
    stoichiometry: SparseStoichiometry,
    rng: Any,
    stratum: int,
    t: float,
    until: float,
    work: Vector,
) -> tuple[int, float, float]:
    """Take one step from time t towards `until`.

    Returns the outcome (ARRIVED at `until`, PAUSED short of it, or a fault), the time reached, and the turnover.
    """
    state = workspace.state[stratum]
    if not rates_at(process, workspace, stratum, t, state, work[_RATES]) and not has_valid_rates(
        process, workspace, stratum, t
    ):
        return BAD_RATE, t, 0.0
    leap_rate, large_turnover, turnover = _partition(process, stoichiometry, state, work)
    # Equal steps up to `until` leave no sliver before it.
    step = (until - t) / max(1.0, np.ceil((until - t) * large_turnover / _ACCURACY) if leap_rate else 1.0)
    if leap_rate or process.is_smooth:
        step = _limit_step(process, workspace, stratum, t, step, work)
    else:
        for j in range(process.transitions):
            work[_LATER, j] = work[_RATES, j]
    step, transition = _exact_event(process, workspace, work, step)
    while leap_rate and not _leap(process, workspace, stoichiometry, rng, stratum, t, step, work):
        step, transition = step / 2, -1
    if transition >= 0:
        can_fire = True
        for entry in range(stoichiometry.first[transition], stoichiometry.first[transition + 1]):
            can_fire &= state[stoichiometry.compartment[entry]] + stoichiometry.amount[entry] >= 0
        _fire(process, stoichiometry, state, transition, can_fire)
    for c in range(process.compartments):
        if state[c] > limits.COUNT:
            return TOO_MANY, t, 0.0
    reached = until if step == until - t else min(t + step, until)
    return ARRIVED if reached == until else PAUSED, reached, turnover
