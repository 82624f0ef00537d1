"""Triggers. A trigger is one intervention's condition, in one place or in several places together."""

from typing import NamedTuple

from abmepi.base.arrays import Indices, Mask, Vector
from abmepi.jit.decorators import inline, kernel_unless, out_of_line
from abmepi.jit.intrinsics import run_program


class Triggers(NamedTuple):
    """The state of one run's triggers, as arrays that kernels update."""

    program: Indices  # [trigger]: the address of its condition, (sums, coefficients) → whether it holds
    coefficients: Vector  # [trigger, coefficient]
    sums: Vector  # [trigger, column]: the counts of its own groups, those of all groups, and the weighted totals
    weights: Vector  # [stratum, compartment, weighted total]: what one person adds to it
    is_true: Mask  # [trigger]: whether it held when it was last tested
    is_spent: Mask  # [trigger]: whether it fires only once, and has fired
    first: Indices  # [stratum]: its entries are first[stratum] up to first[stratum + 1]
    entries: Indices  # rows of (trigger, whether the stratum is in one of the trigger's own groups)
    seen: Vector  # [stratum, compartment]: the counts as they were last added to `sums`
    out: Vector  # scratch space for a program's output


@inline
def update_trigger_sums(triggers: Triggers, stratum: int, counts: Vector) -> None:
    """Update the triggers' sums with one stratum's present counts."""
    seen = triggers.seen[stratum]
    for compartment in range(seen.size):
        change, seen[compartment] = counts[compartment] - seen[compartment], counts[compartment]
        for entry in range(triggers.first[stratum], triggers.first[stratum + 1] if change else 0):
            sums = triggers.sums[triggers.entries[entry, 0]]
            sums[compartment] += change * triggers.entries[entry, 1]
            sums[seen.size + compartment] += change
            for total in range(triggers.weights.shape[2]):
                sums[2 * seen.size + total] += change * triggers.weights[stratum, compartment, total]


@inline
def _holds(triggers: Triggers, trigger: int) -> bool:
    run_program(triggers.program[trigger], 0.0, triggers.sums[trigger], triggers.coefficients[trigger], triggers.out)
    return bool(triggers.out[0] > 0 and not triggers.is_spent[trigger])


@inline
def has_turned_true(triggers: Triggers, stratum: int) -> bool:
    """Return whether any of the stratum's triggers has turned true, and so is due to fire.

    One that has turned false is recorded as false, so that it can fire again.
    """
    has_turned = False
    for entry in range(triggers.first[stratum], triggers.first[stratum + 1]):
        trigger = triggers.entries[entry, 0]
        holds = _holds(triggers, trigger)
        has_turned |= holds and not triggers.is_true[trigger]
        triggers.is_true[trigger] &= holds
    return has_turned


@out_of_line
def recompute_trigger_sums(triggers: Triggers, state: Vector) -> None:
    """Compute the sums from zero, so that no rounding error builds up in those of an ODE's counts."""
    for trigger in range(len(triggers.sums)):
        for column in range(triggers.sums.shape[1]):
            triggers.sums[trigger, column] = 0.0
    for stratum in range(len(state)):
        for compartment in range(triggers.seen.shape[1]):
            triggers.seen[stratum, compartment] = 0.0
        update_trigger_sums(triggers, stratum, state[stratum])


@kernel_unless(lambda triggers, states, out: states.size + len(states) * triggers.entries.size <= 20_000)
def evaluate_triggers(triggers: Triggers, states: Vector, out: Mask) -> None:
    """Set out[time, trigger] to whether each trigger holds in states[time, stratum, column]."""
    for time in range(len(states)):
        recompute_trigger_sums(triggers, states[time])
        for trigger in range(triggers.program.size):
            out[time, trigger] = _holds(triggers, trigger)
