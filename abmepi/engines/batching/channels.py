"""Every channel of every stratum in one table, with what each event changes. All runs of a system share it."""

from typing import Any, NamedTuple

import numpy as np

from abmepi.base.arrays import Indices, Vector
from abmepi.engines.batching.programs import SUM_COLUMNS, RatePrograms, condition_program, forcing_program
from abmepi.engines.process import NOWHERE, CompiledProcess, Process
from abmepi.lowering import System
from abmepi.lowering.interventions.plan import InterventionPlan
from abmepi.lowering.networks import SAME_GROUP

CHANGE = np.dtype([("index", "u4"), ("amount", "f4")])


class Channels(NamedTuple):
    """The channels: first each stratum's terms of the rates, and then the *transfers*.

    A transfer is the journeys of one compartment along one route, or its ageing in one stratum. Sums are numbered
    stratum by stratum. Spare ones at the end take the changes that pad the rows of `changes`.
    """

    rates: int  # the address of RatePrograms.rates
    bounds: int  # the address of RatePrograms.bounds
    forcing_bounds: Indices  # [forcing term]: the address of its `forcing_program`
    sums: Vector  # as in RatePrograms, as are the next two
    parts: Indices
    quantities: Indices
    changes: Any  # [channel]: an even number of CHANGE records, each at a sum's first cell
    first_flow: Indices  # [2 × sum]: the rows of `flows` that raise the sum; those that lower it come next
    flows: Any  # CHANGE records of a channel, and the size of its change
    largest_change: Vector  # [sum]: by one event, and at least 1
    floors: Vector  # [sum of a stratum]: 1 for a sum of several counts, which a box does not take to 0; otherwise 0
    transfer_sources: Indices  # [transfer]: the sum that is the count it takes from
    transfer_rates: Indices  # [transfer]: its route or, for ageing, the number of routes plus its stratum
    first_move: Indices  # [channel]
    moves: Indices  # rows of (source slot, target slot)
    logged_as: Indices  # [channel]: the `channel` of its MOVE records, which is the transition if there is one


class CompiledChannels:
    """A system's `Channels`, with the programs that must outlive them.

    Attributes:
        conditions: [trigger], the address of its `condition_program`.
        venues: the entries of each row of the commuting matrix, with the largest share first.
    """

    def __init__(self, system: System) -> None:
        compiled, equations = system.derived(CompiledProcess), system.equations
        self.rate_programs = rates = RatePrograms(system, compiled.smooth)
        self._forcing = [*map(forcing_program, system.compiled_forcing.forcing)]
        self._conditions = {index: condition_program(equations, index) for index in equations.conditions}
        triggers = system.derived(InterventionPlan).triggers if equations.conditions else []
        self.conditions = np.array([self._conditions[index].address for index, _ in triggers], np.int64)
        shares = system.coupling.time_shares
        self.venues = np.lexsort((-shares.value, np.repeat(np.arange(len(system.places)), np.diff(shares.first))))

        process, strata = compiled.process, len(system.strata)
        transitions = np.array(compiled.transition_of, np.int64)[rates.parts]
        term_moves, moves_per_term = _moves_of_terms(process, strata, transitions)
        transfers, transfer_rates = _transfers(system)
        moves = np.concatenate([term_moves, transfers])
        first_move = np.cumsum([0, *np.tile(moves_per_term, strata), *[1] * len(transfers)], dtype=np.int64)
        changes = _changes(rates.sums, strata, first_move, moves)
        first_flow, flows = _flows(changes, strata * len(rates.sums))
        changes["index"] *= SUM_COLUMNS
        largest_change = np.ones(strata * len(rates.sums))
        np.maximum.at(
            largest_change, np.repeat(np.arange(first_flow.size - 1) // 2, np.diff(first_flow)), flows["amount"]
        )
        origins, sources = np.divmod(transfers[:, 0], process.compartments)
        self.channels = Channels(
            rates=rates.rates.address,
            bounds=rates.bounds.address,
            forcing_bounds=np.array([program.address for program in self._forcing], np.int64),
            sums=rates.sums,
            parts=np.array(rates.parts, np.int64),
            quantities=np.array(rates.quantities, np.int64),
            changes=changes,
            first_flow=first_flow,
            flows=flows,
            largest_change=largest_change,
            floors=(rates.sums.sum(axis=1) > 1).astype(float),
            transfer_sources=origins * len(rates.sums) + sources,
            transfer_rates=transfer_rates,
            first_move=first_move,
            moves=moves,
            logged_as=np.append(np.tile(transitions, strata), np.full(len(transfers), process.transitions)),
        )


def count_channels(system: System) -> int:
    """Return about how many channels there are, without building them."""
    routes, equations = system.routes, system.equations
    per_stratum = max(len(equations.flows), len(equations.contacts)) + system.ages.sum()
    return int(len(system.strata) * per_stratum + routes.destination.size * routes.travels.sum())


def _moves_of_terms(process: Process, strata: int, transitions: Indices) -> tuple[Indices, Indices]:
    """Return the moves of these transitions in each stratum in turn, as slots, and how many each transition has."""
    sizes = np.diff(process.first_move)[transitions]
    rows = [row for j in transitions for row in range(process.first_move[j], process.first_move[j + 1])]
    compartments, to_group = process.moves[rows], np.repeat(process.to_group[transitions], sizes)
    origins = np.arange(strata)[:, None] + np.zeros_like(to_group)
    landings = np.where(to_group == SAME_GROUP, origins, origins - origins % process.groups + to_group)
    slots = np.stack([origins, landings], axis=-1) * process.compartments + compartments
    return np.where(compartments == NOWHERE, NOWHERE, slots).reshape(-1, 2), sizes


def _transfers(system: System) -> tuple[Indices, Indices]:
    """Return each transfer's move, and its entry of `Channels.transfer_rates`."""
    routes, size, strata = system.routes, len(system.compartments), np.arange(len(system.strata))
    older = np.where((strata + 1) % system.group_count, strata + 1, NOWHERE)
    ends = np.column_stack([np.append(system.route_origins, strata), np.append(routes.destination, older)])
    is_moved = np.repeat([routes.travels, system.ages], [routes.destination.size, strata.size], axis=0)
    rate, compartment = np.nonzero(is_moved)
    return np.where(ends[rate] == NOWHERE, NOWHERE, ends[rate] * size + compartment[:, None]), rate.copy()


def _changes(sums: Vector, strata: int, first_move: Indices, moves: Indices) -> Any:
    """Return `Channels.changes`: the net effect of each channel's moves on the sums."""
    channels, spare = first_move.size - 1, strata * len(sums)
    move, end = np.nonzero(moves != NOWHERE)
    stratum, compartment = np.divmod(moves[move, end], sums.shape[1])
    entry, index = np.nonzero((sums.T != 0)[compartment])
    channel = np.searchsorted(first_move, move[entry], side="right") - 1
    keys, inverse = np.unique(channel * spare + stratum[entry] * len(sums) + index, return_inverse=True)
    amounts = np.bincount(inverse, (2 * end[entry] - 1) * sums[index, compartment[entry]], keys.size)
    (channel, changed), amounts = np.divmod(keys[amounts != 0], max(spare, 1)), amounts[amounts != 0]
    column = np.arange(channel.size) - np.searchsorted(channel, channel)
    changes = np.zeros((channels, column.max(initial=0) // 2 * 2 + 2), CHANGE)
    changes["index"] = spare + np.arange(changes.shape[1])
    changes["index"][channel, column], changes["amount"][channel, column] = changed, amounts
    return changes


def _flows(changes: Any, sums: int) -> tuple[Indices, Any]:
    """Return `Channels.first_flow` and `Channels.flows`, which are the changes again, by sum."""
    channels, columns = np.nonzero(changes["amount"])
    flows = changes[channels, columns]
    keys = 2 * flows["index"].astype(np.int64) + (flows["amount"] < 0)
    order = np.argsort(keys, kind="stable")
    flows["index"], flows["amount"] = channels, np.abs(flows["amount"])
    return np.searchsorted(keys[order], np.arange(2 * sums + 1)), flows[order]
