"""The kernel of the `leap` engine: Strang splitting between the transitions within strata and the travel among them.

Time is cut into intervals. Each stratum leaps through the first half of an interval by its own steps (see `step`),
then the whole interval's journeys and ageing are done at once, then each stratum leaps through the second half.
"""

from typing import Any, NamedTuple

import numpy as np

from abmepi.base.arrays import Vector
from abmepi.engines.leap.coupling import extrapolate_coupling
from abmepi.engines.leap.groups import age_people, ageing_rate, deliver_exports, turnover_of_arrivals
from abmepi.engines.leap.step import SparseStoichiometry, in_stratum, step_stratum
from abmepi.engines.leap.thresholds import Margins, frequency_near_thresholds
from abmepi.engines.process import Process
from abmepi.engines.streams import binomial, uniform
from abmepi.engines.workspace import (
    ARRIVED,
    INTERRUPTED,
    PAUSED,
    Workspace,
    choose_route,
    horizon,
    pass_horizon,
    sum_route_rates,
)
from abmepi.jit.decorators import inline, kernel
from abmepi.lowering.coupling import Coupling
from abmepi.lowering.interventions.triggers import Triggers, has_turned_true, update_trigger_sums

MAX_TURNOVER = 0.5  # the fraction of any count that may be gained or lost in an interval
_MAX_LEAVING = 0.01  # the probability of a journey in an interval, since nobody makes two in one
# Near a threshold, an interval is cut into at most _MAX_CUTS / places pieces, but may always be cut into _MIN_CUTS.
_MAX_CUTS, _MIN_CUTS = 1_000, 4
_STEPS = 50_000  # in one call of the kernel
_BEGIN, _FIRST_HALF, _SECOND_HALF, _UNSPLIT = range(4)  # the phases of an interval
INTERVAL = np.dtype(
    [
        ("phase", "i8"),
        ("end", "f8"),
        ("turnover", "f8"),  # the fastest of any stratum, per unit of time; it sets the next interval's length
        ("stratum", "i8"),  # how many have been stepped in this phase
        ("stratum_time", "f8"),  # how far it has come
    ]
)


class Leaping(NamedTuple):
    """What a tau-leaping run keeps besides its `Workspace`."""

    stoichiometry: SparseStoichiometry
    interval: Any  # one INTERVAL record
    work: Vector  # scratch space for `step_stratum`
    arrivals: Vector  # [stratum, compartment]: scratch space for travel
    spare: Vector  # scratch space for changes of group
    coupling: Coupling
    counts_ahead: Vector  # scratch space for `extrapolate_coupling`
    coupled_ahead: Vector  # the same
    triggers: Triggers
    margins: Margins
    max_turnover: float  # MAX_TURNOVER, or less if there is coupling, a condition or a `to_group`


@inline
def _update_routes(process: Process, workspace: Workspace, t: float) -> float:
    """Fill `route_totals` for the time t, and return the highest rate at which anyone travels or ages."""
    highest = 0.0
    for stratum in range(len(workspace.state)):
        highest = max(highest, sum_route_rates(process, workspace, stratum, t, as_bounds=False))
        if process.ageing_channel >= 0:
            highest = max(highest, ageing_rate(process, workspace, stratum, t))
    return highest


@inline
def _travel(process: Process, workspace: Workspace, arrivals: Vector, rng: Any, duration: float) -> None:
    """Make all the journeys of an interval: a binomial number leave each count, and a multinomial shares them out."""
    routes, state, totals = process.routes, workspace.state, workspace.route_totals
    for origin in range(len(state)):
        first, last = routes.first[origin], routes.first[origin + 1] - 1
        probability = -np.expm1(-duration * totals[last]) if last >= first else 0.0
        for c in range(process.compartments):
            if not (probability and routes.travels[c] and state[origin, c]):
                continue
            leaving = binomial(rng, int(state[origin, c]), probability)
            state[origin, c] -= leaving
            # While many travellers are left, each route takes a binomial share. The last few go one by one.
            route = last
            while leaving > 4 * (route - first) and route > first:
                taking = binomial(rng, leaving, 1 - totals[route - 1] / totals[route])
                arrivals[routes.destination[route], c] += taking
                leaving, route = leaving - taking, route - 1
            if route == first:
                arrivals[routes.destination[first], c] += leaving
                continue
            for _ in range(leaving):
                fraction = uniform(workspace.stream) * totals[route] / totals[last]
                arrivals[routes.destination[choose_route(process, workspace, origin, fraction)], c] += 1
    for stratum in range(len(state)):
        for c in range(process.compartments):
            state[stratum, c] += arrivals[stratum, c]
            arrivals[stratum, c] = 0.0


@inline
def _begin_interval(process: Process, workspace: Workspace, leaping: Leaping) -> None:
    """Choose the end of the next interval, from the travel rates, the last turnover and any nearby threshold."""
    status, interval = workspace.status[0], leaping.interval[0]
    if process.quantities:
        extrapolate_coupling(process, workspace, leaping.coupling, leaping.counts_ahead, leaping.coupled_ahead)
    status.is_stale = 0
    end = min(horizon(process, status.report, status.bound_interval), status.stop)
    if process.changes_groups:
        arriving = turnover_of_arrivals(process, workspace, leaping.stoichiometry, leaping.spare, leaping.work)
        interval.turnover = max(interval.turnover, arriving)
    leaving = max(
        _update_routes(process, workspace, status.now), _update_routes(process, workspace, (status.now + end) / 2)
    )
    if leaving or leaping.max_turnover < MAX_TURNOVER:
        frequency = max(leaving / _MAX_LEAVING, interval.turnover / leaping.max_turnover)  # intervals per unit of time
        if leaping.triggers.program.size:
            needed = frequency_near_thresholds(
                process, workspace, leaping.stoichiometry, leaping.triggers, leaping.margins, end
            )
            cuts = max(_MAX_CUTS / leaping.coupling.people_present.shape[1], _MIN_CUTS)
            frequency = max(frequency, min(needed, cuts * max(frequency, _MAX_CUTS / process.times[-1])))
        pieces = np.ceil((end - status.now) * frequency * (1 - 1e-9))
        end = end if pieces <= 1 else max(status.now + (end - status.now) / pieces, np.nextafter(status.now, np.inf))
    # If nobody changes stratum, there is nothing to split for.
    is_unsplit = not (leaving or process.changes_groups) and leaping.max_turnover < MAX_TURNOVER
    interval.end, interval.turnover, interval.stratum_time = end, 0.0, status.now
    interval.phase = _UNSPLIT if is_unsplit else _FIRST_HALF


@inline
def _is_triggered(workspace: Workspace, triggers: Triggers) -> bool:
    """Return whether the condition of any intervention has turned true."""
    has_turned, strata = False, len(workspace.state) if triggers.program.size else 0
    for stratum in range(strata):
        update_trigger_sums(triggers, stratum, workspace.state[stratum])
    for stratum in range(strata):
        has_turned |= has_turned_true(triggers, stratum)
    return has_turned


@kernel
def advance_leaps(process: Process, workspace: Workspace, leaping: Leaping, rng: Any, last_report: int) -> int:
    """Leap until `last_report` is written, an intervention is due, or it is time to pause. Return the outcome."""
    status, interval = workspace.status[0], leaping.interval[0]
    for _ in range(_STEPS):
        if status.report > last_report:
            return ARRIVED
        if interval.phase == _BEGIN:
            if status.now >= status.stop:
                return INTERRUPTED
            if status.now == horizon(process, status.report, status.bound_interval):
                pass_horizon(process, workspace)
                continue
            _begin_interval(process, workspace, leaping)
        middle, is_first = (status.now + interval.end) / 2, interval.phase == _FIRST_HALF
        until = middle if is_first else interval.end
        status.candidates += 1
        stratum = interval.stratum
        if process.changes_groups:
            stratum = stratum if is_first else len(workspace.state) - 1 - stratum
            for j in range(process.transitions):
                leaping.spare[j] = workspace.state[stratum, process.compartments + j]
        rows = in_stratum(process, leaping.stoichiometry, stratum)
        outcome, interval.stratum_time, turnover = step_stratum(
            process, workspace, rows, rng, stratum, interval.stratum_time, until, leaping.work
        )
        if process.changes_groups:
            deliver_exports(process, workspace, stratum, leaping.spare)
        if outcome == PAUSED:
            continue
        if outcome != ARRIVED:
            return outcome
        interval.turnover = max(interval.turnover, turnover)
        interval.stratum = (interval.stratum + 1) % len(workspace.state)
        interval.stratum_time = status.now if (is_first and interval.stratum) or interval.phase == _UNSPLIT else middle
        if interval.stratum:
            continue
        if is_first:
            if process.routes_vary:
                _update_routes(process, workspace, middle)
            _travel(process, workspace, leaping.arrivals, rng, interval.end - status.now)
            age_people(process, workspace, rng, middle, interval.end - status.now)
            interval.phase = _SECOND_HALF
        else:
            status.now, interval.phase = interval.end, _BEGIN
            if _is_triggered(workspace, leaping.triggers):
                return INTERRUPTED
    return PAUSED
