"""A system as a Markov jump process: the read-only tables that all its runs share."""

from typing import NamedTuple

import numpy as np

from abmepi.base.arrays import Indices, Mask, Vector
from abmepi.jit.decorators import inline
from abmepi.lowering import System
from abmepi.lowering.forcing.compiled_forcing import ForcingTables
from abmepi.lowering.inputs import CONSTANT, Inputs
from abmepi.lowering.networks import SAME_GROUP
from abmepi.lowering.routes import Routes

NOWHERE = -1  # the source of a birth, and the target of a removal such as "I ->"


class Process(NamedTuple):
    """The sizes, tables and compiled rates of a jump process, in types that numba kernels can read.

    A *channel* is one kind of event in a stratum. A *move* is one person's part in an event.
    """

    rates: int  # the address of Equations.event_rates
    rate_bounds: int  # the address of Equations.event_rate_bounds
    compartments: int
    transitions: int
    channels: int  # the transitions, then travel, then the kinds of contact, and then any ageing
    rate_terms: int  # the outputs of `rates`: one for each transition, then a factor for each kind of contact
    quantities: int  # the number of coupled quantities, such as mix(I)
    groups: int  # the strata in each place
    ageing: int  # the coefficient that is the rate of ageing
    ageing_channel: int  # or -1 if nobody ages
    ages: Mask  # [compartment]: whether its people age
    changes_groups: bool  # whether any transition has a `to_group`
    has_smooth_weights: bool  # whether the weight of a coupled quantity varies smoothly
    is_smooth: bool  # whether a transition's rate can lie below its bound, so that thinning is needed
    routes_vary: bool  # whether forcing or an intervention can change a travel rate
    population_varies: bool  # whether a stratum's N can change, or the part of it that commutes
    max_moves: int  # the most moves in one event
    stoichiometry: Vector  # [transition, compartment]: the change in the stratum of the event, without `exports`
    exports: Vector  # [transition, compartment]: the people who land in `to_group`
    to_group: Indices  # [transition]: a group, or SAME_GROUP
    first_move: Indices  # transition j has the moves from first_move[j] up to first_move[j + 1]
    moves: Indices  # rows of (source compartment, target compartment)
    coefficients: Inputs
    routes: Routes
    tables: ForcingTables
    times: Vector  # the report times


@inline
def landing_stratum(process: Process, stratum: int, transition: int) -> int:
    """Return the stratum in which the outputs of a transition in `stratum` land."""
    group = process.to_group[transition]
    return stratum if group == SAME_GROUP else int(stratum - stratum % process.groups + group)


@inline
def next_age(process: Process, stratum: int) -> int:
    """Return the stratum of the next group, or NOWHERE for the last."""
    return stratum + 1 if (stratum + 1) % process.groups else NOWHERE


class CompiledProcess:
    """A `Process`, with the compiled programs that must outlive it because it holds their addresses.

    Rates that are linear in mix() are split into contacts (see `direct.contacts`), unless `splits_contacts` is False.

    Attributes:
        transition_of: [rate term]: the transition that the term belongs to.
        is_needed: [coupled quantity]: whether a rate term reads it.
        smooth: the indices of the coefficients that vary smoothly.
    """

    def __init__(self, system: System, *, splits_contacts: bool = True) -> None:
        tables, equations = system.compiled_forcing.tables, system.equations
        smooth_forcing = np.flatnonzero((tables.low != tables.high).any(axis=0))
        smooth = np.flatnonzero(
            np.isin(system.parameter_sets.coefficients.forcing_index, smooth_forcing).any(axis=(0, 1))
        )
        self.smooth: list[int] = smooth.tolist()
        contacts, rates = (equations.contacts, equations.split_rates) if splits_contacts else ([], equations.rates)
        self.transition_of = [*range(len(system.transitions)), *(contact.transition for contact in contacts)]
        self.is_needed = np.array([any(leaf.value in rate.names for rate in rates) for leaf in equations.coupled], bool)
        self.programs = (
            equations.event_rates() if splits_contacts else equations.propensity_program(),
            equations.event_rate_bounds(self.smooth, system.ages),
        )
        index = {None: NOWHERE} | {compartment: i for i, compartment in enumerate(system.compartments)}
        moves = [
            [(index[source], index[target]) for source, target in each.moves()] for each in system.network.reactions
        ]
        ages, changes_groups = bool(system.ages.any()), bool((equations.to_group != SAME_GROUP).any())
        parts_of_n = np.transpose([system.coupling.commuting_in_n, system.coupling.staying_in_n])
        self.process = Process(
            rates=self.programs[0].address,
            rate_bounds=self.programs[1].address,
            compartments=len(system.compartments),
            transitions=len(system.transitions),
            channels=len(self.transition_of) + 1 + ages,
            rate_terms=len(self.transition_of),
            quantities=len(equations.coupled),
            groups=system.group_count,
            ageing=equations.ageing,
            ageing_channel=len(self.transition_of) + 1 if ages else -1,
            ages=system.ages,
            changes_groups=changes_groups,
            has_smooth_weights=bool(np.isin(system.coupling.weight_of, smooth).any()),
            is_smooth=bool(smooth.size or (equations.coupled and not splits_contacts)),
            routes_vary=bool((system.routes.rate.forcing_index != CONSTANT).any() or system.scenario.events),
            population_varies=bool(
                system.routes.destination.size or ages or changes_groups or (equations.stoichiometry @ parts_of_n).any()
            ),
            max_moves=max([1, *map(len, moves)]),
            stoichiometry=equations.stoichiometry - equations.exports,
            exports=equations.exports,
            to_group=equations.to_group,
            first_move=np.cumsum([0, *map(len, moves)], dtype=np.int64),
            moves=np.array([move for event in moves for move in event], dtype=np.int64).reshape(-1, 2),
            coefficients=system.coefficients,
            routes=system.routes,
            tables=tables,
            times=system.times,
        )
