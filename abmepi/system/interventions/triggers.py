"""The conditions of events. A *trigger* is one condition in one place, or in several together."""

from typing import NamedTuple

from abmepi.base.arrays import Indices, Mask, Vector
from abmepi.jit.decorators import inline, kernel, rarely
from abmepi.jit.intrinsics import run_program


class Watch(NamedTuple):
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
def notice(watch: Watch, stratum: int, counts: Vector) -> None:
    """Bring the sums up to date with one stratum."""
    seen = watch.seen[stratum]
    for compartment in range(seen.size):
        change, seen[compartment] = counts[compartment] - seen[compartment], counts[compartment]
        for entry in range(watch.first[stratum], watch.first[stratum + 1] if change else 0):
            sums = watch.sums[watch.entries[entry, 0]]
            sums[compartment] += change * watch.entries[entry, 1]
            sums[seen.size + compartment] += change


@inline
def _holds(watch: Watch, trigger: int) -> bool:
    run_program(watch.program[trigger], 0.0, watch.sums[trigger], watch.coefficients[trigger], watch.out)
    return bool(watch.out[0] > 0 and not watch.is_spent[trigger])


@inline
def has_turned_true(watch: Watch, stratum: int) -> bool:
    """Of the stratum's triggers. One that has turned false is noted, and one that has turned true is left to fire."""
    has_turned = False
    for entry in range(watch.first[stratum], watch.first[stratum + 1]):
        trigger = watch.entries[entry, 0]
        holds = _holds(watch, trigger)
        has_turned |= holds and not watch.is_true[trigger]
        watch.is_true[trigger] &= holds
    return has_turned


@rarely
def notice_all(watch: Watch, state: Vector) -> None:
    """From nothing, so that no rounding is left in the sums of an ODE's counts."""
    for trigger in range(len(watch.sums)):
        for column in range(watch.sums.shape[1]):
            watch.sums[trigger, column] = 0.0
    for stratum in range(len(state)):
        for compartment in range(watch.seen.shape[1]):
            watch.seen[stratum, compartment] = 0.0
        notice(watch, stratum, state[stratum])


@kernel
def look(watch: Watch, states: Vector, truths: Mask) -> None:
    """truths[time, trigger], for states[time, stratum, column]."""
    for time in range(len(states)):
        notice_all(watch, states[time])
        for trigger in range(watch.program.size):
            truths[time, trigger] = _holds(watch, trigger)
