"""Keeping each place's ceilings, and their sums, up to date."""

import numpy as np

from abmepi.engines.direct.sum_tree import set_weight
from abmepi.engines.process import Process
from abmepi.engines.workspace import BAD_RATE, NO_RATE_BOUND, PAUSED, RESUMED, Workspace, has_sound_rates
from abmepi.jit.decorators import inline, rarely
from abmepi.jit.intrinsics import run_program
from abmepi.system.parameters import CONSTANT

UNDRAWN = -1.0


@inline
def update_place(process: Process, run: Workspace, place: int) -> bool:
    """Work out the place's ceilings and the sums above it. Return whether they look sound."""
    rate_bounds = run.rate_bounds[place]
    run_program(process.rate_bounds, 0.0, run.state[place], run.limits[place], rate_bounds)
    total = rate_bounds[np.uint64(process.channels - 1)]
    set_weight(run.tree, place, total)
    return bool((rate_bounds[np.uint64(process.channels)] >= 0) & (total < np.inf))


@rarely
def _diagnose(process: Process, run: Workspace, place: int) -> int:
    if not has_sound_rates(process, run, place, run.status[0].now):
        return BAD_RATE
    run.status[0].bad_place = place
    return PAUSED if run.rate_bounds[place, process.channels - 1] < np.inf else NO_RATE_BOUND


@inline
def refresh(process: Process, run: Workspace, place: int) -> int:
    return PAUSED if update_place(process, run, place) else _diagnose(process, run, place)


@rarely
def enter_bound_interval(process: Process, run: Workspace) -> int:
    status, tables, inputs, routes = run.status[0], process.tables, process.coefficients, process.routes
    places, coefficients = inputs.value.shape
    for place in range(places):
        limits = run.limits[place]
        for k in range(coefficients):
            forcing_index = inputs.forcing_index[place, k]
            limits[k] = limits[coefficients + k] = inputs.value[place, k]
            if forcing_index != CONSTANT:
                limits[k] = tables.low[status.bound_interval, forcing_index]
                limits[coefficients + k] = tables.high[status.bound_interval, forcing_index]
        if process.routes_vary or status.now == process.times[0] or status.is_stale & RESUMED:
            leaving = 0.0
            for route in range(routes.first[place], routes.first[place + 1]):
                forcing_index = routes.rate.forcing_index[route]
                most = 1.0 if forcing_index == CONSTANT else max(tables.high[status.bound_interval, forcing_index], 0.0)
                leaving += routes.rate.value[route] * most
                run.route_totals[route] = leaving
            limits[2 * coefficients] = leaving
        update_place(process, run, place)
        outcome = _diagnose(process, run, place)
        if outcome != PAUSED:
            return outcome
    if status.is_stale != RESUMED:
        status.next_candidate = UNDRAWN
    status.is_stale = 0
    return PAUSED
