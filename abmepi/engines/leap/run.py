"""An approximate run that takes many events a step.

Each place leaps by its own steps. Travel joins them by Strang splitting: half an interval in each place,
then the whole interval's journeys at once, then the other half.
"""

from typing import Any, NamedTuple

import numpy as np

from abmepi.base.arrays import Reports, Vector
from abmepi.engines.direct.run import DirectRun, Start
from abmepi.engines.leap.coupling import extrapolate_coupling
from abmepi.engines.leap.step import SMALL, WORK_ROWS, Changes, advance_place
from abmepi.engines.leap.thresholds import Margins, new_margins, pace_near_thresholds
from abmepi.engines.process import Compiled, Process
from abmepi.engines.streams import Purpose, binomial, seed_sequence, uniform
from abmepi.engines.workspace import ARRIVED, INTERRUPTED, PAUSED, Workspace, choose_route, horizon, pass_horizon
from abmepi.jit.decorators import inline, kernel
from abmepi.system import System
from abmepi.system.coupling import Coupling
from abmepi.system.forcing.timeline import forcing_at
from abmepi.system.interventions.actions import Interventions
from abmepi.system.interventions.triggers import Triggers, has_turned_true, notice
from abmepi.system.parameters import CONSTANT

_MOST_TURNOVER = 0.5  # of any count in an interval
_IF_COUPLED = 0.25  # other strata are then taken to change in a straight line
_IF_WATCHED = 0.02  # conditions are looked at between intervals
_MOST_LEAVING = 0.01  # the chance of a journey in an interval; two in one are not made
_MOST_CUTS, _FEWEST_CUTS = 1_000, 4  # of such an interval near a threshold; the first is shared by all places
_STEPS = 50_000  # between pauses
_BEGIN, _FIRST_HALF, _SECOND_HALF, _WHOLE = range(4)
_INTERVAL = np.dtype([("phase", "i8"), ("place", "i8"), ("end", "f8"), ("turnover", "f8")])


class Leaping(NamedTuple):
    changes: Changes
    interval: Any  # one _INTERVAL record
    clock: Vector  # the time and the turnover of the place in hand
    work: Vector
    arrivals: Vector  # [place, compartment]
    coupling: Coupling
    people_vary: bool
    ahead: Vector  # the state a moment later
    coupled_ahead: Vector
    triggers: Triggers
    margins: Margins
    most_turnover: float


def _changes(system: System) -> Changes:
    amounts, compartments = system.equations.stoichiometry, system.compartments
    transition, compartment = np.nonzero(amounts)
    return Changes(
        first=np.searchsorted(transition, np.arange(len(amounts) + 1)),
        compartment=compartment.copy(),
        amount=amounts[transition, compartment],
        small_below=SMALL * np.abs(amounts).max(axis=0, initial=1),
        is_input=np.array([c in system.equations.driving_counts for c in compartments]),
    )


def _compile_whole(system: System) -> Compiled:
    return Compiled(system, has_whole_rates=True)


class LeapRun(DirectRun):
    compile = staticmethod(_compile_whole)

    def __init__(self, system: System, seed: int, run: int, reports: Reports, start: Start | None = None) -> None:
        super().__init__(system, seed, run, reports, start)
        self._rng = np.random.default_rng(seed_sequence(seed, run, Purpose.LEAPS))
        interval, work = np.zeros(1, _INTERVAL), np.zeros((WORK_ROWS, system.state_shape[1]))
        interval["turnover"] = 1e3 / system.times[1]  # not known yet, so the first interval is short
        events, equations = self.interventions or system.derived(Interventions), system.equations
        self._leaping = Leaping(
            system.derived(_changes),
            interval,
            np.zeros(2),
            work,
            np.zeros(system.initial.shape),
            events.coupling,
            self._people_vary,
            np.zeros(system.initial.shape),
            self.run.coupled.copy(),
            events.triggers,
            new_margins(system),
            _IF_WATCHED if equations.conditions else _IF_COUPLED if equations.coupled else _MOST_TURNOVER,
        )

    def _advance_a_little(self, last_report: int) -> int:
        return _advance(self.process, self.run, self._leaping, self._rng, last_report)


@inline
def _total_routes(process: Process, run: Workspace, t: float) -> float:
    """Fill route_totals for the time t, and return the highest rate of leaving."""
    routes, highest = process.routes, 0.0
    for place in range(len(run.state)):
        leaving = 0.0
        for route in range(routes.first[place], routes.first[place + 1]):
            rate, forcing_index = routes.rate.value[route], routes.rate.forcing_index[route]
            if forcing_index != CONSTANT:
                rate *= max(
                    forcing_at(process.tables, forcing_index, run.status[0].bound_interval, t, run.scratch[0]), 0.0
                )
            leaving += rate
            run.route_totals[route] = leaving
        highest = max(highest, leaving)
    return highest


@inline
def _travel(process: Process, run: Workspace, arrivals: Vector, rng: Any, duration: float) -> None:
    routes = process.routes
    for place in range(len(run.state)):
        first, last = routes.first[place], routes.first[place + 1] - 1
        chance = -np.expm1(-duration * run.route_totals[last]) if last >= first else 0.0
        for c in range(process.compartments):
            if not (chance and routes.travels[c] and run.state[place, c]):
                continue
            leaving = binomial(rng, int(run.state[place, c]), chance)
            run.state[place, c] -= leaving
            # A crowd is shared out route by route, and the last few are sent one by one.
            route = last
            while leaving > 4 * (route - first) and route > first:
                share = 1 - run.route_totals[route - 1] / run.route_totals[route]
                taking = binomial(rng, leaving, share)
                arrivals[routes.destination[route], c] += taking
                leaving, route = leaving - taking, route - 1
            if route == first:
                arrivals[routes.destination[first], c] += leaving
                continue
            for _ in range(leaving):
                fraction = uniform(run.stream) * run.route_totals[route] / run.route_totals[last]
                arrivals[routes.destination[choose_route(process, run, place, fraction)], c] += 1
    for place in range(len(run.state)):
        for c in range(process.compartments):
            run.state[place, c] += arrivals[place, c]
            arrivals[place, c] = 0.0


@inline
def _begin_interval(process: Process, run: Workspace, leaping: Leaping) -> None:
    status, interval = run.status[0], leaping.interval[0]
    if process.quantities:
        extrapolate_coupling(process, run, leaping.coupling, leaping.ahead, leaping.coupled_ahead, leaping.people_vary)
    status.is_stale = 0
    end = horizon(process, status.report, status.bound_interval)
    leaving = max(_total_routes(process, run, status.now), _total_routes(process, run, (status.now + end) / 2))
    if leaving or leaping.most_turnover < _MOST_TURNOVER:
        pace = max(leaving / _MOST_LEAVING, interval.turnover / leaping.most_turnover)
        if leaping.triggers.program.size:
            near = pace_near_thresholds(process, run, leaping.changes, leaping.triggers, leaping.margins, end)
            cuts = max(_MOST_CUTS / leaping.coupling.there.shape[1], _FEWEST_CUTS)
            pace = max(pace, min(near, cuts * max(pace, _MOST_CUTS / process.times[-1])))
        pieces = np.ceil((end - status.now) * pace * (1 - 1e-9))
        end = end if pieces <= 1 else max(status.now + (end - status.now) / pieces, np.nextafter(status.now, np.inf))
    is_whole = not leaving and leaping.most_turnover < _MOST_TURNOVER  # with no journeys there is nothing to split for
    interval.end, interval.turnover, interval.phase = end, 0.0, _WHOLE if is_whole else _FIRST_HALF


@inline
def _sets_off_an_event(run: Workspace, triggers: Triggers) -> bool:
    has_turned, strata = False, len(run.state) if triggers.program.size else 0
    for stratum in range(strata):
        notice(triggers, stratum, run.state[stratum])
    for stratum in range(strata):
        has_turned |= has_turned_true(triggers, stratum)
    return has_turned


@kernel
def _advance(process: Process, run: Workspace, leaping: Leaping, rng: Any, last_report: int) -> int:
    status, interval, clock = run.status[0], leaping.interval[0], leaping.clock
    for _ in range(_STEPS):
        if status.report > last_report:
            return ARRIVED
        if interval.phase == _BEGIN:
            if status.now >= status.stop:
                return INTERRUPTED
            if status.now == horizon(process, status.report, status.bound_interval):
                pass_horizon(process, run)
                continue
            _begin_interval(process, run, leaping)
            clock[0] = status.now
        middle = (status.now + interval.end) / 2
        is_first = interval.phase == _FIRST_HALF
        until = middle if is_first else interval.end
        status.candidates += 1
        outcome = advance_place(process, run, leaping.changes, rng, interval.place, clock, until, leaping.work)
        if outcome == PAUSED:
            continue
        if outcome != ARRIVED:
            return outcome
        interval.turnover = max(interval.turnover, clock[1])
        interval.place = (interval.place + 1) % len(run.state)
        clock[0] = status.now if (is_first and interval.place) or interval.phase == _WHOLE else middle
        if interval.place:
            continue
        if is_first:
            if process.routes_vary:
                _total_routes(process, run, middle)
            _travel(process, run, leaping.arrivals, rng, interval.end - status.now)
            interval.phase = _SECOND_HALF
        else:
            status.now, interval.phase = interval.end, _BEGIN
            if _sets_off_an_event(run, leaping.triggers):
                return INTERRUPTED
    return PAUSED
