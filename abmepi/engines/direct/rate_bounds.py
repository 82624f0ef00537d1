"""Keeping each stratum's upper bounds on its rates, which thinning needs, and their sum tree up to date.

A stratum's row of `Workspace.rate_bounds` holds the cumulative bounds of its channels, then the least bound (to
detect a negative rate), then the bounds on the contacts' factors.
"""

import numpy as np

from abmepi.engines.direct.sum_tree import set_weight
from abmepi.engines.process import Process
from abmepi.engines.workspace import (
    BAD_RATE,
    NO_RATE_BOUND,
    PAUSED,
    RESUMED,
    Workspace,
    has_valid_rates,
    sum_route_rates,
)
from abmepi.jit.decorators import inline, out_of_line
from abmepi.jit.intrinsics import run_program
from abmepi.lowering.inputs import CONSTANT

UNDRAWN = -1.0  # the next candidate's time, until it is drawn


@inline
def update_bounds(process: Process, workspace: Workspace, stratum: int) -> bool:
    """Recompute the stratum's rate bounds and the sum tree. Return whether the bounds are finite and not negative."""
    rate_bounds = workspace.rate_bounds[stratum]
    run_program(process.rate_bounds, 0.0, workspace.state[stratum], workspace.bound_inputs[stratum], rate_bounds)
    total = rate_bounds[np.uint64(process.channels - 1)]
    set_weight(workspace.tree, stratum, total)
    return bool((rate_bounds[np.uint64(process.channels)] >= 0) & (total < np.inf))


@out_of_line
def _diagnose(process: Process, workspace: Workspace, stratum: int) -> int:
    """Return BAD_RATE or NO_RATE_BOUND if the stratum has that fault, and otherwise PAUSED."""
    if not has_valid_rates(process, workspace, stratum, workspace.status[0].now):
        return BAD_RATE
    workspace.status[0].bad_stratum = stratum
    return PAUSED if workspace.rate_bounds[stratum, process.channels - 1] < np.inf else NO_RATE_BOUND


@inline
def refresh_stratum(process: Process, workspace: Workspace, stratum: int) -> int:
    """Recompute the stratum's rate bounds after its counts have changed. Return PAUSED, or the fault."""
    return PAUSED if update_bounds(process, workspace, stratum) else _diagnose(process, workspace, stratum)


@out_of_line
def enter_bound_interval(process: Process, workspace: Workspace) -> int:
    """Recompute every stratum's rate bounds for the present bound interval. Return PAUSED, or the fault."""
    status, inputs = workspace.status[0], process.coefficients
    low, high = process.tables.low[status.bound_interval], process.tables.high[status.bound_interval]
    strata, coefficients = inputs.value.shape
    for stratum in range(strata):
        bound_inputs = workspace.bound_inputs[stratum]
        for k in range(coefficients):
            value, forcing_index = inputs.value[stratum, k], inputs.forcing_index[stratum, k]
            bound_inputs[k] = value if forcing_index == CONSTANT else low[forcing_index]
            bound_inputs[coefficients + k] = value if forcing_index == CONSTANT else high[forcing_index]
        if process.routes_vary or status.now == process.times[0] or status.is_stale & RESUMED:
            bound_inputs[2 * coefficients] = sum_route_rates(process, workspace, stratum, status.now, as_bounds=True)
        update_bounds(process, workspace, stratum)
        outcome = _diagnose(process, workspace, stratum)
        if outcome != PAUSED:
            return outcome
    if status.is_stale != RESUMED:
        status.next_candidate = UNDRAWN
    status.is_stale = 0
    return PAUSED
