"""Shortening tau-leaps near the threshold of an event's condition, so that its moment is not leapt over.

A *margin* is the left side of a comparison minus its right side, as V − 10,000 in `V >= 10000`. In one interval
it may move by half its size, as judged from the drift and the variance of the counts.
"""

from typing import NamedTuple

import numpy as np

from abmepi.base.arrays import Indices, Vector
from abmepi.engines.leap.step import Changes
from abmepi.engines.process import Process
from abmepi.engines.workspace import Workspace, rates_at
from abmepi.jit.decorators import rarely
from abmepi.jit.emitter import Program
from abmepi.jit.intrinsics import run_program
from abmepi.system import System
from abmepi.system.interventions.plan import InterventionPlan
from abmepi.system.interventions.triggers import Triggers, notice

_OVERSHOOT = 0.002  # of the largest that the margin has been since it last changed sign
_FEWEST_EVENTS = 0.1  # that move the margin, in an interval
_NOW, _NUDGED, _DRIFT, _VARIANCE, _EVENTS, _LARGEST = range(6)


class Margins(NamedTuple):
    """The programs and the working arrays of one run."""

    program: Indices  # [trigger]: (sums, coefficients) → its margins
    number: Indices  # [trigger]: how many it has
    values: Vector  # [trigger, row, margin], with the rows from _NOW to _LARGEST
    slopes: Vector  # [trigger, margin, column of the trigger's sums]
    rates: Vector  # two rows: the transitions' rates at each end of the interval
    journeys: Vector  # [stratum, compartment]: arrivals per unit of time


def _programs(system: System) -> dict[int, tuple[Program, int]]:
    return {event: system.equations.margins(event) for event in system.equations.conditions}


def new_margins(system: System) -> Margins:
    programs = [system.derived(_programs)[event] for event, _ in system.derived(InterventionPlan).triggers]
    counts = np.array([count for _, count in programs], np.int64)
    return Margins(
        np.array([program.address for program, _ in programs], np.int64),
        counts,
        np.zeros((counts.size, _LARGEST + 1, counts.max(initial=0))),
        np.zeros((counts.size, counts.max(initial=0), 2 * len(system.compartments))),
        np.zeros((2, system.state_shape[1])),
        np.zeros(system.initial.shape),
    )


@rarely
def _linearise(triggers: Triggers, margins: Margins, trigger: int) -> None:
    """Work out the trigger's margins, and what one more person in each of its sums adds to them."""
    sums, values, program = triggers.sums[trigger], margins.values[trigger], margins.program[trigger]
    run_program(program, 0.0, sums, triggers.coefficients[trigger], values[_NOW])
    for column in range(sums.size):
        sums[column] += 1
        run_program(program, 0.0, sums, triggers.coefficients[trigger], values[_NUDGED])
        sums[column] -= 1
        for m in range(margins.number[trigger]):
            margins.slopes[trigger, m, column] = values[_NUDGED, m] - values[_NOW, m]
    for m in range(margins.number[trigger]):
        values[_DRIFT, m] = values[_VARIANCE, m] = values[_EVENTS, m] = 0.0
        if values[_NOW, m] * values[_LARGEST, m] <= 0 or abs(values[_NOW, m]) > abs(values[_LARGEST, m]):
            values[_LARGEST, m] = values[_NOW, m]


@rarely
def _count_arrivals(process: Process, run: Workspace, journeys: Vector) -> None:
    routes = process.routes
    for stratum in range(len(journeys)):
        for c in range(process.compartments):
            journeys[stratum, c] = 0.0
    for stratum in range(len(journeys)):
        before = 0.0
        for route in range(routes.first[stratum], routes.first[stratum + 1]):
            rate, before = run.route_totals[route] - before, run.route_totals[route]
            for c in range(process.compartments):
                journeys[routes.destination[route], c] += rate * run.state[stratum, c] * routes.travels[c]


@rarely
def _add_flow(values: Vector, m: int, jump: float, rate: float) -> None:
    if jump and rate > 0:
        values[_DRIFT, m] += jump * rate
        values[_VARIANCE, m] += jump * jump * rate
        values[_EVENTS, m] += rate


@rarely
def _add_stratum(
    process: Process, run: Workspace, changes: Changes, triggers: Triggers, margins: Margins, stratum: int
) -> None:
    """Add its transitions and journeys to the drift and the variance of every margin that reads it."""
    routes, size = process.routes, process.compartments
    has_routes = routes.first[stratum + 1] > routes.first[stratum]
    leaving = run.route_totals[routes.first[stratum + 1] - 1] if has_routes else 0.0
    for entry in range(triggers.first[stratum], triggers.first[stratum + 1]):
        trigger, is_own = triggers.entries[entry, 0], triggers.entries[entry, 1]
        for m in range(0 if triggers.is_spent[trigger] else margins.number[trigger]):
            values, slopes = margins.values[trigger], margins.slopes[trigger, m]
            for j in range(process.transitions):
                jump = 0.0
                for change in range(changes.first[j], changes.first[j + 1]):
                    c = changes.compartment[change]
                    jump += changes.amount[change] * (is_own * slopes[c] + slopes[size + c])
                _add_flow(values, m, jump, max(margins.rates[0, j], margins.rates[1, j]))
            for c in range(size):
                jump = is_own * slopes[c] + slopes[size + c]
                _add_flow(values, m, jump, margins.journeys[stratum, c])
                _add_flow(values, m, -jump, leaving * run.state[stratum, c] * routes.travels[c])


@rarely
def pace_near_thresholds(
    process: Process, run: Workspace, changes: Changes, triggers: Triggers, margins: Margins, end: float
) -> float:
    """The intervals per unit of time that the conditions need from now until `end`. Reads `run.route_totals`."""
    for stratum in range(len(run.state)):
        notice(triggers, stratum, run.state[stratum])
    for trigger in range(triggers.program.size):
        if not triggers.is_spent[trigger]:
            _linearise(triggers, margins, trigger)
    _count_arrivals(process, run, margins.journeys)
    for stratum in range(len(run.state)):
        if triggers.first[stratum + 1] > triggers.first[stratum]:
            rates_at(process, run, stratum, run.status[0].now, run.state[stratum], margins.rates[0])
            rates_at(process, run, stratum, end, run.state[stratum], margins.rates[1])
            _add_stratum(process, run, changes, triggers, margins, stratum)
    pace = 0.0
    for trigger in range(triggers.program.size):
        values = margins.values[trigger]
        for m in range(0 if triggers.is_spent[trigger] else margins.number[trigger]):
            room = max(abs(values[_NOW, m]) / 2, _OVERSHOOT * abs(values[_LARGEST, m]), 1e-100)
            needed = max(abs(values[_DRIFT, m]) / room, 4 * values[_VARIANCE, m] / room**2)
            if needed > 0:  # and so not NaN
                pace = max(pace, min(needed, values[_EVENTS, m] / _FEWEST_EVENTS))
    return pace
