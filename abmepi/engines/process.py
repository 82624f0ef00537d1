"""A system as a Markov jump process: the read-only tables that all its runs share."""

from typing import NamedTuple

import numpy as np

from abmepi.base.arrays import Indices, Vector
from abmepi.system import System
from abmepi.system.forcing.timeline import ForcingTables
from abmepi.system.parameters import CONSTANT, Inputs
from abmepi.system.routes import Routes

NOWHERE = -1  # where the newborn come from, and where the dead of "I ->" go


class Process(NamedTuple):
    rates: int  # the address of Equations.event_rates
    rate_bounds: int  # the address of Equations.event_ceilings
    compartments: int
    transitions: int
    channels: int  # the transitions, travel, and the kinds of contact
    parts: int  # of the rates: one for each transition, and then the contacts' factors
    quantities: int  # that are coupled
    is_smooth: bool  # whether a transition's rate can lie below its ceiling
    routes_vary: bool
    most_moves: int  # by one event
    stoichiometry: Vector  # [transition, compartment]
    first_move: Indices  # [transition]
    moves: Indices  # rows of (from compartment, to compartment), one for each person that an event changes
    coefficients: Inputs
    routes: Routes
    tables: ForcingTables
    times: Vector


class Compiled:
    """A `Process`, and the programs whose addresses it holds. With `has_whole_rates`, no contacts are split off."""

    def __init__(self, system: System, *, has_whole_rates: bool = False) -> None:
        tables, equations = system.timeline.tables, system.equations
        smooth_signals = np.flatnonzero((tables.low != tables.high).any(axis=0))
        smooth = np.flatnonzero(np.isin(system.settings.coefficients.forcing_index, smooth_signals).any(axis=(0, 1)))
        contacts = [] if has_whole_rates else equations.contacts
        self.transition_of = [*range(len(system.transitions)), *(contact.transition for contact in contacts)]
        rates = equations.rates if has_whole_rates else equations.split_rates
        self.needs = np.array([any(leaf.value in rate.names for rate in rates) for leaf in equations.coupled], bool)
        self.programs = (
            equations.whole_rates() if has_whole_rates else equations.event_rates(),
            equations.event_rate_bounds(smooth.tolist()),
        )
        index = {None: NOWHERE} | {compartment: i for i, compartment in enumerate(system.compartments)}
        moves = [[(index[source], index[target]) for source, target in flow.moves()] for flow in equations.flows]
        self.process = Process(
            rates=self.programs[0].address,
            rate_bounds=self.programs[1].address,
            compartments=len(system.compartments),
            transitions=len(system.transitions),
            channels=len(self.transition_of) + 1,
            parts=len(self.transition_of),
            quantities=len(equations.coupled),
            is_smooth=bool(smooth.size or (has_whole_rates and equations.coupled)),
            routes_vary=bool((system.routes.rate.forcing_index != CONSTANT).any() or system.scenario.events),
            most_moves=max([1, *map(len, moves)]),
            stoichiometry=equations.stoichiometry,
            first_move=np.cumsum([0, *map(len, moves)], dtype=np.int64),
            moves=np.array([move for event in moves for move in event], dtype=np.int64).reshape(-1, 2),
            coefficients=system.coefficients,
            routes=system.routes,
            tables=tables,
            times=system.times,
        )
