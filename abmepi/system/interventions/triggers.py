"""The conditions of events. A *trigger* is one condition in one place, or in several together."""

from typing import NamedTuple

from abmepi.base.arrays import Indices, Mask, Vector
from abmepi.jit.decorators import inline, kernel, rarely
from abmepi.jit.intrinsics import run_program


class Triggers(NamedTuple):
    program: Indices  # [trigger]: (sums, coefficients) → its condition
    coefficients: Vector  # [trigger]
    sums: Vector  # [trigger]: the counts of its own groups, and then of all the groups of its places
    is_true: Mask  # [trigger], when it was last looked at
    is_spent: Mask  # [trigger]: it was to fire once, and has
    first: Indices  # [stratum]: its entries are first[stratum] up to first[stratum + 1]
    entries: Indices  # rows of (trigger, whether the stratum is of its own groups)
    seen: Vector  # [stratum]: the counts that are in the sums
    out: Vector


@inline
def notice(triggers: Triggers, stratum: int, counts: Vector) -> None:
    """Bring the sums up to date with one stratum."""
    seen = triggers.seen[stratum]
    for compartment in range(seen.size):
        change, seen[compartment] = counts[compartment] - seen[compartment], counts[compartment]
        for entry in range(triggers.first[stratum], triggers.first[stratum + 1] if change else 0):
            sums = triggers.sums[triggers.entries[entry, 0]]
            sums[compartment] += change * triggers.entries[entry, 1]
            sums[seen.size + compartment] += change


@inline
def _holds(triggers: Triggers, trigger: int) -> bool:
    run_program(triggers.program[trigger], 0.0, triggers.sums[trigger], triggers.coefficients[trigger], triggers.out)
    return bool(triggers.out[0] > 0 and not triggers.is_spent[trigger])


@inline
def has_turned_true(triggers: Triggers, stratum: int) -> bool:
    """Of the stratum's triggers. One that has turned false is noted, and one that has turned true is left to fire."""
    has_turned = False
    for entry in range(triggers.first[stratum], triggers.first[stratum + 1]):
        trigger = triggers.entries[entry, 0]
        holds = _holds(triggers, trigger)
        has_turned |= holds and not triggers.is_true[trigger]
        triggers.is_true[trigger] &= holds
    return has_turned


@rarely
def notice_all(triggers: Triggers, state: Vector) -> None:
    """From nothing, so that no rounding is left in the sums of an ODE's counts."""
    for trigger in range(len(triggers.sums)):
        for column in range(triggers.sums.shape[1]):
            triggers.sums[trigger, column] = 0.0
    for stratum in range(len(state)):
        for compartment in range(triggers.seen.shape[1]):
            triggers.seen[stratum, compartment] = 0.0
        notice(triggers, stratum, state[stratum])


@kernel
def look(triggers: Triggers, states: Vector, truths: Mask) -> None:
    """truths[time, trigger], for states[time, stratum, column]."""
    for time in range(len(states)):
        notice_all(triggers, states[time])
        for trigger in range(triggers.program.size):
            truths[time, trigger] = _holds(triggers, trigger)
