"""One event of a batch: thinning it by its true rate, and carrying it out."""

from typing import Any

import numpy as np

from abmepi.base.arrays import Vector
from abmepi.engines.batching.coupled import couple_values, is_mix_above
from abmepi.engines.batching.programs import HIGH, LOW, VALUE
from abmepi.engines.batching.state import Batches, CoupledBox
from abmepi.engines.process import Process
from abmepi.engines.workspace import Workspace, coefficient_at
from abmepi.jit.decorators import inline, out_of_line
from abmepi.jit.intrinsics import run_program
from abmepi.lowering.coupling import NO_COEFFICIENT
from abmepi.lowering.forcing.compiled_forcing import forcing_at

_at = np.uint64  # unsigned indices spare numba its check for negative ones


@out_of_line
def _set_coefficients(process: Process, workspace: Workspace, batches: Batches, stratum: int, t: float) -> None:
    """Set the VALUE of the stratum's coefficients to that at time t."""
    for k in range(process.coefficients.value.shape[1]):
        batches.inputs[stratum, k, VALUE] = coefficient_at(process, workspace, stratum, k, t, batches.scratch)


@out_of_line
def set_weights_at(process: Process, workspace: Workspace, batches: Batches, coupled: CoupledBox, t: float) -> None:
    """Set the VALUE of every stratum's weights in the coupled quantities to that at time t."""
    for k in coupled.present.weight_of:
        for stratum in range(0 if k == NO_COEFFICIENT else len(batches.inputs)):
            batches.inputs[stratum, k, VALUE] = coefficient_at(process, workspace, stratum, k, t, batches.scratch)


@out_of_line
def _rate_per_person(process: Process, workspace: Workspace, batches: Batches, index: int, t: float) -> float:
    """Return the value at time t of a row of `per_person` that varies smoothly."""
    routes, interval = process.routes.rate, workspace.status[0].bound_interval
    if index >= routes.value.size:
        return coefficient_at(process, workspace, index - routes.value.size, process.ageing, t, batches.scratch)
    return float(
        routes.value[index] * forcing_at(process.tables, routes.forcing_index[index], interval, t, batches.scratch)
    )


@inline
def is_accepted(
    process: Process,
    workspace: Workspace,
    batches: Batches,
    coupled: CoupledBox | None,
    channel: int,
    point: float,
    is_smooth: bool,
    t: float,
) -> bool:
    """Return whether the channel's true rate is above `point`. The time t matters only if `is_smooth`."""
    channels, terms = batches.channels, batches.channels.parts.size
    transfer = channel - terms * len(batches.inputs)
    if transfer >= 0:
        index = channels.transfer_rates[_at(transfer)]
        rate = batches.per_person[_at(index), 0]
        if is_smooth and rate != batches.per_person[_at(index), 1]:
            rate = _rate_per_person(process, workspace, batches, index, t)
        return bool(point < rate * batches.sums[_at(channels.transfer_sources[_at(transfer)]), VALUE])
    stratum = int(np.int64(np.uint32(channel) // np.uint32(terms)))
    term = _at(channel - stratum * terms)
    if is_smooth:
        _set_coefficients(process, workspace, batches, stratum, t)
    if coupled is not None:
        if is_smooth and process.has_smooth_weights:
            set_weights_at(process, workspace, batches, coupled, t)
        if coupled.recouples:
            first = 0 if coupled.recouples_everywhere else stratum // process.groups
            last = len(batches.inputs) // process.groups if coupled.recouples_everywhere else first + 1
            couple_values(process, batches, coupled, first, last)
    run_program(channels.rates, 0.0, batches.sum_rows[_at(stratum)], batches.inputs[_at(stratum)], batches.scratch)
    rate = batches.scratch[term]
    if coupled is not None:  # noqa: SIM102 - numba drops the branch only if the test stands alone
        if channels.quantities[term] >= 0 and rate > 0:
            return is_mix_above(process, batches, coupled, stratum, channels.quantities[term], point / rate)
    return bool(point < rate)


@inline
def _change(cells: Vector, change: Any) -> bool:
    """Apply a CHANGE record to `Batches.sum_cells`, and return whether the sum is still in its range."""
    at = _at(change.index)
    value = cells[at + _at(VALUE)] = cells[at + _at(VALUE)] + change.amount
    return bool((cells[at + _at(LOW)] <= value) & (value <= cells[at + _at(HIGH)]))


@inline
def fire(batches: Batches, channel: int, rank: int) -> bool:
    """Carry out one event, which has this rank in its stretch of time. Return whether the state is still in the box."""
    cells, row, listing = batches.sum_cells, batches.channels.changes[_at(channel)], batches.listing
    batches.fired[_at(channel)] += 1
    is_inside, column = _change(cells, row[0]) & _change(cells, row[1]), 2
    while column < row.size:
        is_inside &= _change(cells, row[_at(column)]) & _change(cells, row[_at(column + 1)])
        column += 2
    if listing.is_kept:
        event = listing.events[_at(listing.cursor[0].listed)]
        event.time, event.channel = rank, channel
        listing.cursor[0].listed += 1
    return is_inside
