"""What a leaping stratum takes the others to do in an interval.

Its own part of a coupled quantity follows its counts as they change, which keeps a lone case's fate right.
The rest goes on in a straight line, along the drift.
"""

from abmepi.base.arrays import Vector
from abmepi.engines.process import Process
from abmepi.engines.workspace import Workspace, rates_at
from abmepi.jit.decorators import rarely
from abmepi.system.coupling import Coupling, couple

_MOMENT = 1e-7  # of the whole time


@rarely
def _set_own_weights(process: Process, run: Workspace, coupling: Coupling) -> None:
    (groups, places), away = coupling.there.shape, coupling.away
    for place in range(places):
        for group in range(groups):
            meetings = 0.0
            for entry in range(away.first[place], away.first[place + 1]):
                there = coupling.there[group, away.column[entry]]
                meetings += away.value[entry] ** 2 / there if there else 0.0
            for quantity in range(process.quantities):
                weight = coupling.contacts[group, group] * meetings if coupling.is_mix[quantity] else 1.0
                for c in range(process.compartments):
                    run.drift[place * groups + group, quantity, 1 + c] = weight * coupling.reads[quantity, c]


@rarely
def _take_own_part(process: Process, run: Workspace, state: Vector, values: Vector) -> None:
    for stratum in range(len(state)):
        for quantity in range(process.quantities):
            for c in range(process.compartments):
                values[stratum, quantity] -= run.drift[stratum, quantity, 1 + c] * state[stratum, c]


@rarely
def extrapolate_coupling(
    process: Process, run: Workspace, coupling: Coupling, ahead: Vector, later: Vector, people_vary: bool
) -> None:
    status, places, rates, moment = run.status[0], coupling.there.shape[1], run.scratch[0], _MOMENT * process.times[-1]
    couple(coupling, run.state, run.coupled, 0, 0, places)
    if status.is_stale or people_vary:
        _set_own_weights(process, run, coupling)
    _take_own_part(process, run, run.state, run.coupled)
    status.coupled_at = status.now
    for stratum in range(len(run.state)):
        rates_at(process, run, stratum, status.now, run.state[stratum], rates)
        for c in range(process.compartments):
            ahead[stratum, c] = run.state[stratum, c]
            for j in range(process.transitions):
                ahead[stratum, c] += moment * rates[j] * process.stoichiometry[j, c]
    couple(coupling, ahead, later, 0, 0, places)
    _take_own_part(process, run, ahead, later)
    for stratum in range(len(run.state)):
        for quantity in range(process.quantities):
            run.drift[stratum, quantity, 0] = (later[stratum, quantity] - run.coupled[stratum, quantity]) / moment
