"""Keeping each place's ceilings, and their sums, up to date."""

import numpy as np

from abmepi.engines.direct.sum_tree import set_weight
from abmepi.engines.process import Process
from abmepi.engines.workspace import BAD_RATE, NO_CEILING, PAUSED, RESUMED, Run, has_sound_rates
from abmepi.jit.decorators import inline, rarely
from abmepi.jit.intrinsics import run_program
from abmepi.system.parameters import CONSTANT

UNDRAWN = -1.0


@inline
def update_place(process: Process, run: Run, place: int) -> bool:
    """Work out the place's ceilings and the sums above it. Return whether they look sound."""
    ceilings = run.ceilings[place]
    run_program(process.ceilings, 0.0, run.state[place], run.limits[place], ceilings)
    total = ceilings[np.uint64(process.channels - 1)]
    set_weight(run.tree, place, total)
    return bool((ceilings[np.uint64(process.channels)] >= 0) & (total < np.inf))


@rarely
def _diagnose(process: Process, run: Run, place: int) -> int:
    if not has_sound_rates(process, run, place, run.status[0].now):
        return BAD_RATE
    run.status[0].bad_place = place
    return PAUSED if run.ceilings[place, process.channels - 1] < np.inf else NO_CEILING


@inline
def refresh(process: Process, run: Run, place: int) -> int:
    return PAUSED if update_place(process, run, place) else _diagnose(process, run, place)


@rarely
def enter_window(process: Process, run: Run) -> int:
    status, tables, inputs, routes = run.status[0], process.tables, process.coefficients, process.routes
    places, coefficients = inputs.value.shape
    for place in range(places):
        limits = run.limits[place]
        for k in range(coefficients):
            signal = inputs.signal[place, k]
            limits[k] = limits[coefficients + k] = inputs.value[place, k]
            if signal != CONSTANT:
                limits[k] = tables.low[status.window, signal]
                limits[coefficients + k] = tables.high[status.window, signal]
        if process.routes_vary or status.now == process.times[0] or status.is_stale & RESUMED:
            leaving = 0.0
            for route in range(routes.first[place], routes.first[place + 1]):
                signal = routes.rate.signal[route]
                most = 1.0 if signal == CONSTANT else max(tables.high[status.window, signal], 0.0)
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
