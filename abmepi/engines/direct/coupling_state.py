"""The further updates that an exact run makes where strata are coupled, or interventions have conditions."""

from typing import NamedTuple

from abmepi.base.arrays import Vector
from abmepi.engines.direct.contacts import Contacts, build_contact_tables, is_within_bounds, set_contact_bounds
from abmepi.engines.direct.rate_bounds import enter_bound_interval, refresh_stratum, update_bounds
from abmepi.engines.process import Process
from abmepi.engines.workspace import INTERRUPTED, PAUSED, RESUMED, Workspace, set_weights
from abmepi.jit.decorators import inline, out_of_line
from abmepi.lowering.coupling import NO_COEFFICIENT, Coupling, couple
from abmepi.lowering.inputs import CONSTANT
from abmepi.lowering.interventions.triggers import Triggers, has_turned_true, update_trigger_sums


class CouplingState(NamedTuple):
    """One run's coupling, contact tables and triggers. A run that needs none of them has None instead."""

    coupling: Coupling
    contacts: Contacts
    triggers: Triggers
    recouples: bool  # whether a rate reads a coupled quantity other than through contacts
    recouples_everywhere: bool  # whether that is a mix over commuting, so that every event affects every place


@inline
def _set_weights_to_bounds(process: Process, coupling: Coupling, bounds: Vector, first: int, last: int) -> None:
    """Set the weights in the strata from `first` up to `last`, given one bound on each forcing term."""
    for quantity in range(process.quantities):
        k = coupling.weight_of[quantity]
        for stratum in range(first, first if k == NO_COEFFICIENT else last):
            term = process.coefficients.forcing_index[stratum, k]
            coupling.weights[stratum, quantity] = (
                process.coefficients.value[stratum, k] if term == CONSTANT else max(bounds[term], 0.0)
            )


@out_of_line
def _recouple(process: Process, workspace: Workspace, coupling: Coupling, first: int, last: int) -> None:
    """Recompute the coupled quantities of the places from `first` up to `last`, and copy them to `bound_inputs`.

    If a weight varies smoothly, that is done for its lower bound and then for its upper bound.
    """
    tables, interval = process.tables, workspace.status[0].bound_interval
    for is_upper in range(1 + process.has_smooth_weights):
        bounds = tables.high[interval] if is_upper else tables.low[interval]
        offset = 2 * process.coefficients.value.shape[1] + 1 + is_upper * process.quantities
        _set_weights_to_bounds(process, coupling, bounds, first * process.groups, last * process.groups)
        couple(coupling, workspace.state, workspace.coupled, 0, first, last)
        for stratum in range(first * process.groups, last * process.groups):
            for quantity in range(process.quantities):
                workspace.bound_inputs[stratum, offset + quantity] = workspace.coupled[stratum, quantity]


@out_of_line
def couple_now(process: Process, workspace: Workspace, coupling: Coupling) -> None:
    """Set `workspace.coupled` to its true values, in place of bounds, so that a candidate can be thinned."""
    set_weights(process, workspace, coupling, workspace.status[0].now)
    couple(coupling, workspace.state, workspace.coupled, 0, 0, coupling.people_present.shape[1])


@out_of_line
def enter_coupled_interval(process: Process, workspace: Workspace, coupling_state: CouplingState) -> int:
    """Do as `enter_bound_interval` does, and also recompute the coupled quantities and the contact tables."""
    coupling, contacts = coupling_state.coupling, coupling_state.contacts
    _recouple(process, workspace, coupling, 0, coupling.people_present.shape[1])
    keeps_bounds = workspace.status[0].is_stale == RESUMED
    outcome = enter_bound_interval(process, workspace)
    if outcome == PAUSED and contacts.transition.size:
        if not keeps_bounds:
            set_contact_bounds(process, workspace, coupling, contacts)
        build_contact_tables(process, workspace, coupling, contacts)
        for stratum in range(len(workspace.state)):
            update_bounds(process, workspace, stratum)
    return outcome


@inline
def _refresh_dependents(process: Process, workspace: Workspace, coupling_state: CouplingState, stratum: int) -> int:
    """Refresh the rate bounds of the stratum, and of every stratum whose rates read its counts."""
    first, last = stratum, stratum + 1
    if coupling_state.recouples:
        groups, places = coupling_state.coupling.people_present.shape
        first, last = (0, places) if coupling_state.recouples_everywhere else (stratum // groups, stratum // groups + 1)
        _recouple(process, workspace, coupling_state.coupling, first, last)
        first, last = first * groups, last * groups
    for each in range(first, last):
        outcome = refresh_stratum(process, workspace, each)
        if outcome != PAUSED:
            return outcome
        if not is_within_bounds(process, workspace, coupling_state.coupling, coupling_state.contacts, each):
            workspace.status[0].is_stale = 1
    return PAUSED


@inline
def update_coupled(
    process: Process, workspace: Workspace, coupling_state: CouplingState, stratum: int, other: int
) -> int:
    """Update the rate bounds and the triggers after an event in `stratum`, or a journey from it to `other`.

    Returns INTERRUPTED if a condition has turned true, PAUSED if the run can go on, or else the fault.
    """
    status, triggers = workspace.status[0], coupling_state.triggers
    for turn in range(1 + (other != stratum)):
        outcome = _refresh_dependents(process, workspace, coupling_state, other if turn else stratum)
        if outcome != PAUSED:
            return outcome
    # At a stop, Python checks every condition once all that happens at that time is over.
    if not triggers.program.size or status.stop <= status.now:
        return PAUSED
    # Both ends are counted before any condition is checked, or a sum over places would briefly lack the traveller.
    update_trigger_sums(triggers, stratum, workspace.state[stratum])
    update_trigger_sums(triggers, other, workspace.state[other])
    # `|` and not `or`, since each call also records the conditions that have turned false.
    has_turned = has_turned_true(triggers, stratum) | (other != stratum and has_turned_true(triggers, other))
    return INTERRUPTED if has_turned else PAUSED
