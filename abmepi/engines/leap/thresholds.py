"""Shortening tau-leaps near the threshold of an intervention's condition, so that the crossing is not leapt over.

A *margin* is the left side of a comparison minus its right side, as V − 10,000 in `V >= 10000`. In one interval
it may move by half its size, as judged from the drift and the variance of the counts.
"""

from typing import NamedTuple

import numpy as np

from abmepi.base.arrays import Indices, Vector
from abmepi.engines.leap.groups import ageing_rate
from abmepi.engines.leap.step import SparseStoichiometry, in_stratum
from abmepi.engines.process import NOWHERE, Process, landing_stratum, next_age
from abmepi.engines.workspace import Workspace, rates_at
from abmepi.jit.decorators import inline, out_of_line
from abmepi.jit.emitter import Program
from abmepi.jit.intrinsics import run_program
from abmepi.lowering import System
from abmepi.lowering.interventions.plan import InterventionPlan
from abmepi.lowering.interventions.triggers import Triggers, update_trigger_sums

_OVERSHOOT = 0.002  # allowed, as a fraction of the margin's largest size since it last changed sign
_MIN_EVENTS = 0.1  # an interval need not be so short that it expects fewer events that move the margin
_NOW, _NUDGED, _DRIFT, _VARIANCE, _EVENTS, _LARGEST = range(6)


class Margins(NamedTuple):
    """The compiled margins of one run's triggers, and the arrays in which they are analysed."""

    program: Indices  # [trigger]: (sums, coefficients) → its margins
    sizes: Indices  # [trigger]: how many margins it has
    values: Vector  # [trigger, row, margin], with the rows from _NOW to _LARGEST
    slopes: Vector  # [trigger, margin, column of the trigger's sums]
    rates: Vector  # two rows: the transitions' rates at each end of the interval
    arrival_rates: Vector  # [stratum, compartment]: arrivals per unit of time


def _margin_programs(system: System) -> dict[int, tuple[Program, int]]:
    """Return the program and the number of margins for each intervention that has a condition."""
    return {intervention: system.equations.margins(intervention) for intervention in system.equations.conditions}


def new_margins(system: System) -> Margins:
    """Return the margins of a new run, with their working arrays at zero."""
    programs = [
        system.derived(_margin_programs)[intervention] for intervention, _ in system.derived(InterventionPlan).triggers
    ]
    counts = np.array([count for _, count in programs], np.int64)
    return Margins(
        np.array([program.address for program, _ in programs], np.int64),
        counts,
        np.zeros((counts.size, _LARGEST + 1, counts.max(initial=0))),
        np.zeros(
            (counts.size, counts.max(initial=0), 2 * len(system.compartments) + len(system.equations.weighted_totals))
        ),
        np.zeros((2, system.state_shape[1])),
        np.zeros(system.initial.shape),
    )


@out_of_line
def _linearise(triggers: Triggers, margins: Margins, trigger: int) -> None:
    """Compute the trigger's margins, and what one more person in each of its sums adds to them."""
    sums, values, program = triggers.sums[trigger], margins.values[trigger], margins.program[trigger]
    run_program(program, 0.0, sums, triggers.coefficients[trigger], values[_NOW])
    for column in range(sums.size):
        sums[column] += 1
        run_program(program, 0.0, sums, triggers.coefficients[trigger], values[_NUDGED])
        sums[column] -= 1
        for m in range(margins.sizes[trigger]):
            margins.slopes[trigger, m, column] = values[_NUDGED, m] - values[_NOW, m]
    for m in range(margins.sizes[trigger]):
        values[_DRIFT, m] = values[_VARIANCE, m] = values[_EVENTS, m] = 0.0
        if values[_NOW, m] * values[_LARGEST, m] <= 0 or abs(values[_NOW, m]) > abs(values[_LARGEST, m]):
            values[_LARGEST, m] = values[_NOW, m]


@out_of_line
def _sum_arrival_rates(process: Process, workspace: Workspace, arrival_rates: Vector, rates: Vector) -> None:
    """Fill arrival_rates[stratum, compartment] with those who come from other strata per unit of time."""
    routes, now = process.routes, workspace.status[0].now
    arrival_rates.fill(0.0)
    for stratum in range(len(arrival_rates)):
        before = 0.0
        for route in range(routes.first[stratum], routes.first[stratum + 1]):
            rate, before = workspace.route_totals[route] - before, workspace.route_totals[route]
            for c in range(process.compartments):
                arrival_rates[routes.destination[route], c] += rate * workspace.state[stratum, c] * routes.travels[c]
        rate = ageing_rate(process, workspace, stratum, now) * (next_age(process, stratum) != NOWHERE)
        for c in range(process.compartments if rate else 0):
            arrival_rates[stratum + 1, c] += rate * workspace.state[stratum, c] * process.ages[c]
        if process.changes_groups:
            rates_at(process, workspace, stratum, now, workspace.state[stratum], rates)
            for j in range(process.transitions):
                landing = landing_stratum(process, stratum, j)
                for c in range(process.compartments if landing != stratum else 0):
                    arrival_rates[landing, c] += rates[j] * process.exports[j, c]


@inline
def _slope(triggers: Triggers, slopes: Vector, stratum: int, c: int, is_own: int) -> float:
    """Return what one more person in the stratum's compartment c adds to a margin, whose `slopes` these are."""
    size = triggers.seen.shape[1]
    slope = is_own * slopes[c] + slopes[size + c]
    for total in range(triggers.weights.shape[2]):
        slope += triggers.weights[stratum, c, total] * slopes[2 * size + total]
    return float(slope)


@out_of_line
def _add_flow(values: Vector, m: int, jump: float, rate: float) -> None:
    """Add to the drift and the variance of margin m the events of this rate, each of which moves it by `jump`."""
    if jump and rate > 0:
        values[_DRIFT, m] += jump * rate
        values[_VARIANCE, m] += jump * jump * rate
        values[_EVENTS, m] += rate


@out_of_line
def _add_stratum(
    process: Process,
    workspace: Workspace,
    stoichiometry: SparseStoichiometry,
    triggers: Triggers,
    margins: Margins,
    stratum: int,
) -> None:
    """Add the stratum's transitions and journeys to the drift and the variance of every margin that reads it."""
    routes, size, last_route = process.routes, process.compartments, process.routes.first[stratum + 1] - 1
    leaving = workspace.route_totals[last_route] if last_route >= routes.first[stratum] else 0.0
    ageing = ageing_rate(process, workspace, stratum, workspace.status[0].now)
    for entry in range(triggers.first[stratum], triggers.first[stratum + 1]):
        trigger, is_own = triggers.entries[entry, 0], triggers.entries[entry, 1]
        for m in range(0 if triggers.is_spent[trigger] else margins.sizes[trigger]):
            values, slopes = margins.values[trigger], margins.slopes[trigger, m]
            for j in range(process.transitions):
                jump = 0.0
                for change in range(stoichiometry.first[j], stoichiometry.first[j + 1]):
                    c = stoichiometry.compartment[change]
                    jump += stoichiometry.amount[change] * _slope(triggers, slopes, stratum, c, is_own)
                _add_flow(values, m, jump, max(margins.rates[0, j], margins.rates[1, j]))
            for c in range(size):
                jump = _slope(triggers, slopes, stratum, c, is_own)
                _add_flow(values, m, jump, margins.arrival_rates[stratum, c])
                _add_flow(values, m, -jump, leaving * workspace.state[stratum, c] * routes.travels[c])
                _add_flow(values, m, -jump, ageing * workspace.state[stratum, c] * process.ages[c])


@out_of_line
def frequency_near_thresholds(
    process: Process,
    workspace: Workspace,
    stoichiometry: SparseStoichiometry,
    triggers: Triggers,
    margins: Margins,
    end: float,
) -> float:
    """Return the number of intervals per unit of time that the conditions need from now until `end`.

    `workspace.route_totals` must be up to date.
    """
    for stratum in range(len(workspace.state)):
        update_trigger_sums(triggers, stratum, workspace.state[stratum])
    for trigger in range(triggers.program.size):
        if not triggers.is_spent[trigger]:
            _linearise(triggers, margins, trigger)
    _sum_arrival_rates(process, workspace, margins.arrival_rates, margins.rates[0])
    for stratum in range(len(workspace.state)):
        if triggers.first[stratum + 1] > triggers.first[stratum]:
            rates_at(process, workspace, stratum, workspace.status[0].now, workspace.state[stratum], margins.rates[0])
            rates_at(process, workspace, stratum, end, workspace.state[stratum], margins.rates[1])
            _add_stratum(process, workspace, in_stratum(process, stoichiometry, stratum), triggers, margins, stratum)
    frequency = 0.0
    for trigger in range(triggers.program.size):
        values = margins.values[trigger]
        for m in range(0 if triggers.is_spent[trigger] else margins.sizes[trigger]):
            room = max(abs(values[_NOW, m]) / 2, _OVERSHOOT * abs(values[_LARGEST, m]), 1e-100)
            needed = max(abs(values[_DRIFT, m]) / room, 4 * values[_VARIANCE, m] / room**2)
            if needed > 0:  # and so not NaN
                frequency = max(frequency, min(needed, values[_EVENTS, m] / _MIN_EVENTS))
    return frequency
