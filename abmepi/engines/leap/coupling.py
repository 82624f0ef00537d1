"""Linear extrapolation of mix() and total() across an interval, in which the strata leap independently.

A stratum's own part of a coupled quantity follows its counts as they change, which keeps the extinction probability
of a single case right. The other strata's part changes linearly in time, along the mean-field drift.
"""

from abmepi.base.arrays import Vector
from abmepi.engines.process import Process, landing_stratum
from abmepi.engines.workspace import Workspace, rates_at, set_weights
from abmepi.jit.decorators import out_of_line
from abmepi.lowering.coupling import Coupling, couple, share_of

_DIFFERENCE_STEP = 1e-7  # of the finite difference in time, as a fraction of the whole run


@out_of_line
def _set_own_slopes(process: Process, workspace: Workspace, coupling: Coupling) -> None:
    """Set the slope of each stratum's coupled quantities in each of its own counts."""
    (groups, places), away = coupling.people_present.shape, coupling.time_shares
    for place in range(places):
        for group in range(groups):
            for quantity in range(process.quantities):
                meetings = 0.0
                for entry in range(away.first[place], away.first[place + 1]):
                    there = coupling.people_present[group, away.column[entry]]
                    exposed = share_of(away, place, entry, coupling.target_stays[quantity])
                    others = share_of(away, place, entry, coupling.source_stays[quantity])
                    meetings += exposed * others / there if there else 0.0
                weight = coupling.contacts[quantity, group, group] * meetings if coupling.is_mix[quantity] else 1.0
                weight *= coupling.weights[place * groups + group, quantity]
                for c in range(process.compartments):
                    workspace.coupled_slopes[place * groups + group, quantity, 1 + c] = (
                        weight * coupling.reads[quantity, c]
                    )


@out_of_line
def _subtract_own_part(process: Process, workspace: Workspace, state: Vector, values: Vector) -> None:
    """Subtract from values[stratum, quantity] the part that is due to the stratum's own counts in `state`."""
    for stratum in range(len(state)):
        for quantity in range(process.quantities):
            for c in range(process.compartments):
                values[stratum, quantity] -= workspace.coupled_slopes[stratum, quantity, 1 + c] * state[stratum, c]


@out_of_line
def extrapolate_coupling(
    process: Process, workspace: Workspace, coupling: Coupling, counts_ahead: Vector, coupled_ahead: Vector
) -> None:
    """Set `workspace.coupled` to the other strata's part of each quantity now, and set `workspace.coupled_slopes`.

    `counts_ahead` and `coupled_ahead` are scratch space for the values one small Euler step later.
    """
    status, places, rates = workspace.status[0], coupling.people_present.shape[1], workspace.scratch[0]
    set_weights(process, workspace, coupling, status.now)
    couple(coupling, workspace.state, workspace.coupled, 0, 0, places)
    if status.is_stale or process.population_varies or process.has_smooth_weights:
        _set_own_slopes(process, workspace, coupling)
    _subtract_own_part(process, workspace, workspace.state, workspace.coupled)
    status.coupled_at, dt = status.now, _DIFFERENCE_STEP * process.times[-1]
    for stratum in range(len(workspace.state)):
        for c in range(process.compartments):
            counts_ahead[stratum, c] = workspace.state[stratum, c]
    for stratum in range(len(workspace.state)):
        rates_at(process, workspace, stratum, status.now, workspace.state[stratum], rates)
        for c in range(process.compartments):
            for j in range(process.transitions):
                counts_ahead[stratum, c] += dt * rates[j] * process.stoichiometry[j, c]
            for j in range(process.transitions if process.changes_groups else 0):
                counts_ahead[landing_stratum(process, stratum, j), c] += dt * rates[j] * process.exports[j, c]
    set_weights(process, workspace, coupling, status.now + dt)
    couple(coupling, counts_ahead, coupled_ahead, 0, 0, places)
    _subtract_own_part(process, workspace, counts_ahead, coupled_ahead)
    for stratum in range(len(workspace.state)):
        for quantity in range(process.quantities):
            workspace.coupled_slopes[stratum, quantity, 0] = (
                coupled_ahead[stratum, quantity] - workspace.coupled[stratum, quantity]
            ) / dt
