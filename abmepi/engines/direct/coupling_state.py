"""What an exact run must also keep up to date where strata read each other, or conditions are watched."""

from typing import NamedTuple

from abmepi.engines.direct.contacts import Contacts, build_tables, is_within_bounds, set_bounds
from abmepi.engines.direct.rate_bounds import enter_bound_interval, refresh, update_place
from abmepi.engines.process import Process
from abmepi.engines.workspace import INTERRUPTED, PAUSED, RESUMED, Workspace
from abmepi.jit.decorators import inline, rarely
from abmepi.system.coupling import Coupling, couple
from abmepi.system.interventions.triggers import Triggers, has_turned_true, notice


class CouplingState(NamedTuple):
    coupling: Coupling
    contacts: Contacts
    triggers: Triggers
    recouples: bool  # whether a rate reads a coupled quantity other than through contacts
    recouples_everywhere: bool  # whether that is a mix over commuting, so that every event reaches every place


@rarely
def _recouple(process: Process, run: Workspace, coupling_state: CouplingState, first: int, last: int) -> None:
    coupling, offset = coupling_state.coupling, 2 * process.coefficients.value.shape[1] + 1
    couple(coupling, run.state, run.coupled, 0, first, last)
    for stratum in range(first * len(coupling.contacts), last * len(coupling.contacts)):
        for quantity in range(process.quantities):
            run.limits[stratum, offset + quantity] = run.coupled[stratum, quantity]


@rarely
def enter_with(process: Process, run: Workspace, coupling_state: CouplingState) -> int:
    _recouple(process, run, coupling_state, 0, coupling_state.coupling.there.shape[1])
    keeps_bounds = run.status[0].is_stale == RESUMED
    outcome = enter_bound_interval(process, run)
    if outcome == PAUSED and coupling_state.contacts.transition.size:
        if not keeps_bounds:
            set_bounds(process, run, coupling_state.contacts)
        build_tables(process, run, coupling_state.coupling, coupling_state.contacts)
        for stratum in range(len(run.state)):
            update_place(process, run, stratum)
    return outcome


@inline
def _refresh_around(process: Process, run: Workspace, coupling_state: CouplingState, stratum: int) -> int:
    first, last = stratum, stratum + 1
    if coupling_state.recouples:
        groups, places = coupling_state.coupling.there.shape
        first, last = (0, places) if coupling_state.recouples_everywhere else (stratum // groups, stratum // groups + 1)
        _recouple(process, run, coupling_state, first, last)
        first, last = first * groups, last * groups
    for each in range(first, last):
        outcome = refresh(process, run, each)
        if outcome != PAUSED:
            return outcome
        if not is_within_bounds(process, run, coupling_state.contacts, each):
            run.status[0].is_stale = 1
    return PAUSED


@inline
def follow_change(process: Process, run: Workspace, coupling_state: CouplingState, stratum: int, other: int) -> int:
    """After an event in one stratum, or a journey between two."""
    outcome, triggers = PAUSED, coupling_state.triggers
    for turn in range(1 + (other != stratum)):
        outcome = (
            _refresh_around(process, run, coupling_state, other if turn else stratum) if outcome == PAUSED else outcome
        )
    # At a stop, every condition is looked at once all that happens at that moment is over.
    if outcome != PAUSED or not triggers.program.size or run.status[0].stop <= run.status[0].now:
        return outcome
    # Both ends come first, or a sum over places would dip for a moment.
    notice(triggers, stratum, run.state[stratum])
    notice(triggers, other, run.state[other])
    has_turned = has_turned_true(triggers, stratum)
    if other != stratum:
        has_turned |= has_turned_true(triggers, other)
    return INTERRUPTED if has_turned else PAUSED
