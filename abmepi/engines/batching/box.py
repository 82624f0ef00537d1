"""Choosing a batch's box, and bounding every channel's rate in it."""

import math

import numpy as np

from abmepi.base.arrays import Vector
from abmepi.engines.batching.coupled import bound_coupled, can_conditions_turn, couple_values
from abmepi.engines.batching.programs import GAIN, HIGH, LOSS, LOW, VALUE
from abmepi.engines.batching.state import Batches, CoupledBox
from abmepi.engines.process import Process
from abmepi.jit.decorators import inline, out_of_line
from abmepi.jit.intrinsics import run_program
from abmepi.lowering.inputs import CONSTANT

_at = np.uint64  # unsigned indices spare numba its check for negative ones


@out_of_line
def bound_inputs(process: Process, batches: Batches, interval: int, start: float, end: float) -> bool:
    """Bound the coefficients and the rates per person over a time within one bound interval.

    Returns whether any of them varies smoothly there. A coefficient's VALUE is set to its upper bound.
    """
    tables, forcing, times, is_smooth = process.tables, batches.forcing, batches.scratch, False
    times[0], times[1] = start, end
    for term in range(len(forcing)):
        low, high = tables.low[interval, term], tables.high[interval, term]
        if low != high:
            held = tables.held[tables.segment[interval]][tables.first_input[term] :]
            run_program(batches.channels.forcing_bounds[term], 0.0, held, times, forcing[term])
            low = forcing[term, 0] if forcing[term, 0] > low else low
            high, is_smooth = forcing[term, 1] if forcing[term, 1] < high else high, True
        forcing[term, 0], forcing[term, 1] = low, high
    coefficients, routes = process.coefficients, process.routes.rate
    for stratum in range(len(batches.inputs)):
        inputs, ageing = batches.inputs[stratum], batches.per_person[routes.value.size + stratum]
        for k in range(coefficients.value.shape[1]):
            value, term = coefficients.value[stratum, k], coefficients.forcing_index[stratum, k]
            inputs[k, LOW] = value if term == CONSTANT else forcing[term, 0]
            inputs[k, VALUE] = inputs[k, HIGH] = value if term == CONSTANT else forcing[term, 1]
        if process.ageing_channel >= 0:
            ageing[0], ageing[1] = max(inputs[process.ageing, LOW], 0.0), max(inputs[process.ageing, HIGH], 0.0)
    for route in range(routes.value.size):
        value, term = routes.value[route], routes.forcing_index[route]
        for side in range(2):
            batches.per_person[route, side] = value if term == CONSTANT else value * max(forcing[term, side], 0.0)
    return is_smooth


@inline
def add_up_changes(batches: Batches, events: Vector) -> None:
    """Set each sum's GAIN and LOSS to those from events[channel]."""
    first, flows = batches.channels.first_flow, batches.channels.flows
    for side in range(first.size - 1):
        total = 0.0
        for row in range(first[_at(side)], first[_at(side + 1)]):
            total += flows[_at(row)].amount * events[flows[_at(row)].index]
        batches.sums[_at(side >> 1), _at(GAIN + (side & 1))] = total


@inline
def measure_rates(process: Process, batches: Batches, coupled: CoupledBox | None) -> tuple[float, float]:
    """Set each channel's rate, and each sum's rates of GAIN and LOSS.

    Returns the total rate, which is infinite if a rate has gone wrong, and the *curvature*: about how fast the gap
    between the total's bounds grows with the length of a batch. That takes each rate to be in proportion to the counts.
    """
    channels, rates, terms = batches.channels, batches.rates, batches.channels.parts.size
    if coupled is not None:
        couple_values(process, batches, coupled, 0, len(batches.inputs) // process.groups)
    for stratum in range(len(batches.inputs)):
        row = rates[stratum * terms :]
        run_program(channels.rates, 0.0, batches.sum_rows[_at(stratum)], batches.inputs[_at(stratum)], row)
        for term in range(terms if process.quantities else 0):
            if channels.quantities[term] >= 0:
                row[term] *= batches.inputs[stratum, channels.quantities[term] - process.quantities, VALUE]
    first, total, curvature = len(batches.inputs) * terms, 0.0, 0.0
    for channel in range(first):
        total += rates[_at(channel)] if rates[_at(channel)] >= 0 else np.inf
    for transfer in range(channels.transfer_sources.size):
        people = batches.sums[_at(channels.transfer_sources[_at(transfer)]), VALUE]
        rate = rates[_at(first + transfer)] = (
            people * batches.per_person[_at(channels.transfer_rates[_at(transfer)]), 1]
        )
        total += rate
    add_up_changes(batches, rates)
    for index in range(channels.largest_change.size):
        row = batches.sums[_at(index)]
        curvature += (row[GAIN] + row[LOSS]) * 2 * row[LOSS] / (2 * row[VALUE] + 2)
    return total, curvature


@inline
def _margin(events: float, deviations: float) -> float:
    """Return about how far a Poisson number with this mean can lie above it. For a tiny mean that is less than 1."""
    spread = math.sqrt(events)
    return deviations * spread + min(1.5, 12 * spread)


@inline
def set_box(batches: Batches, length: float, deviations: float, is_in_order: bool) -> None:
    """Give each sum a range that it will probably keep to for that time, with a margin of that many deviations.

    Unless the events are taken in order, the range must allow for all the losses to come first, or all the gains.
    """
    channels, size = batches.channels, batches.channels.floors.size
    for stratum in range(len(batches.inputs)):
        for index in range(size):
            row, step = batches.sums[_at(stratum * size + index)], channels.largest_change[_at(stratum * size + index)]
            gains, losses = row[GAIN] * length / step, row[LOSS] * length / step
            up, down = gains + _margin(gains, deviations), losses + _margin(losses, deviations)
            if is_in_order:
                margin = _margin(gains + losses, deviations)
                up, down = min(up, max(gains - losses, 0.0) + margin), min(down, max(losses - gains, 0.0) + margin)
            floor = min(row[VALUE], channels.floors[_at(index)])
            row[LOW], row[HIGH] = max(row[VALUE] - np.floor(down * step), floor), row[VALUE] + np.floor(up * step)


@inline
def bound_rates(process: Process, batches: Batches, coupled: CoupledBox | None) -> tuple[float, float]:
    """Bound each channel's rate in the box. Return the total of the upper bounds, and of the gaps between the bounds.

    The first is infinite or NaN if a rate could go wrong in the box, or a condition could turn.
    """
    channels, bounds, terms = batches.channels, batches.bounds, batches.channels.parts.size
    if coupled is not None:
        if can_conditions_turn(batches, coupled):
            return np.inf, np.inf
        bound_coupled(process, batches, coupled)
    for stratum in range(len(batches.inputs)):
        row, inputs = batches.sum_rows[_at(stratum)], batches.inputs[_at(stratum)]
        run_program(channels.bounds, 0.0, row, inputs, bounds[_at(stratum * terms)])
    first, highest, gap, is_valid = len(batches.inputs) * terms, 0.0, 0.0, True
    for channel in range(first):
        low, high = bounds[_at(channel), 0], bounds[_at(channel), 1]
        highest, gap, is_valid = highest + high, gap + max(high - low, 0.0), is_valid & (low >= 0)
    for transfer in range(channels.transfer_sources.size):
        people = batches.sums[_at(channels.transfer_sources[_at(transfer)])]
        rate, bound = batches.per_person[_at(channels.transfer_rates[_at(transfer)])], bounds[_at(first + transfer)]
        low, high = bound[0], bound[1] = rate[0] * people[LOW], rate[1] * people[HIGH]
        highest, gap = highest + high, gap + (high - low)
    return highest if is_valid else np.inf, gap
