"""What one run keeps for its batches."""

from typing import Any, NamedTuple

import numpy as np

from abmepi.base.arrays import Indices, Vector
from abmepi.engines.batching.channels import Channels, CompiledChannels
from abmepi.engines.batching.costs import Costs
from abmepi.engines.batching.programs import HIGH, INPUT_COLUMNS, LOW, SUM_COLUMNS
from abmepi.engines.direct.coupling_state import CouplingState
from abmepi.engines.process import Process
from abmepi.engines.streams import Purpose, Stream, seeded_streams
from abmepi.lowering.coupling import Coupling, with_own_scratch
from abmepi.lowering.interventions.triggers import Triggers

# The rows of Batches.streams. The counts depend on the first two alone, so listing the events changes no run.
MAIN, RETRIES, ORDER, TIMES, SOURCES = range(5)
DRAWN_TOGETHER = 128
_EVENTS_PER_CALL = 65_536  # moves, after which the kernel returns; with fewer, threads wait on the interpreter's lock

# How a run divides its time between batches and single events. A saved model stores these fields.
PACE = np.dtype(
    [
        ("begins_at", "i8"),  # the run takes batches once it has tried this many candidates
        ("spell", "i8"),  # how many single events it takes if it next gives up on them
        ("length", "f8"),  # of a batch, as a power of 2; or 0 before the first
        ("credit", "f8"),  # the time that batches have lately saved, up to Costs.allowance
        ("events", "f8"),  # all those in batches so far
    ]
)
# `time` holds the event's rank among the candidates, until it is given a time. `source` is the stratum of whoever
# caused an event through mix().
EVENT = np.dtype([("time", "f8"), ("channel", "u4"), ("source", "i4")])
_CURSOR = np.dtype([("listed", "i8"), ("timed", "i8"), ("replayed", "i8")])


class Listing(NamedTuple):
    """The events of the latest batches in order, for a run with individuals."""

    is_kept: bool
    has_times: bool
    has_sources: bool
    enough: int  # the kernel returns once it has listed this many
    events: Any  # EVENT records
    cursor: Any  # one _CURSOR record: how many events have been listed, given times, and carried out by individuals


class Batches(NamedTuple):
    """The working arrays of one run's batches."""

    channels: Channels
    costs: Costs
    pace: Any  # one PACE record
    max_candidates: float  # the most that a batch may expect, if it goes through them one by one
    keys: Stream  # [stream]: from which, with its starting time, each batch seeds its `streams`
    streams: Stream
    sums: Vector  # [sum, column]: with the columns VALUE to LOSS
    sum_rows: Vector  # the same memory, with a row for each stratum
    sum_cells: Vector  # and flat
    inputs: Vector  # [stratum, input, column]: the coefficients and coupled quantities, with the columns VALUE to HIGH
    forcing: Vector  # [forcing term]: its lower and upper bound in the batch
    per_person: Vector  # [route, then stratum]: the lower and upper bound on the rate of travel, then of ageing
    rates: Vector  # [channel]: at the start of the batch
    bounds: Vector  # [channel]: the lower and upper bound on its rate in the box
    drawn: Vector  # [channel]: the sure events that are still to be carried out
    fired: Vector  # [channel]: a term's events that the run's state does not yet show
    ends: Vector  # [channel]: in uniformisation, where it begins and where its sure part ends along `guide`
    guide: Any  # [cell]: the first channel that reaches into it
    uniforms: Vector  # random numbers that are drawn together
    picks: Indices  # the channel that each of those picks
    scratch: Vector
    listing: Listing


class CoupledBox(NamedTuple):
    """What a box also needs if the scenario has coupled quantities or conditions. Otherwise a run has None."""

    present: Coupling  # these three read `people`, and each keeps its own prevalence
    lowest: Coupling
    highest: Coupling
    sums: Indices  # RatePrograms.coupled_sums
    people: Vector  # [stratum]: values of those sums
    values: Vector  # [stratum, quantity]
    venues: Indices  # as in CompiledChannels
    recouples: bool  # as in CouplingState
    recouples_everywhere: bool
    triggers: Triggers
    conditions: Indices  # as in CompiledChannels
    corner: Vector  # [stratum, compartment]: the lowest or the highest counts of the box
    trigger_ranges: Vector  # [trigger]: its lowest sums, and then its highest


def new_batches(
    process: Process, channels: Channels, costs: Costs, pace: Any, seed: int, run: int, listed: tuple[bool, bool, bool]
) -> Batches:
    """Return the arrays of one run. `listed` has the first three fields of its `Listing`."""
    (strata, coefficients), count = process.coefficients.value.shape, len(channels.changes)
    sums = np.zeros((channels.largest_change.size + channels.changes.shape[1], SUM_COLUMNS))
    sums[:, LOW], sums[:, HIGH] = -np.inf, np.inf
    max_candidates = max(1 << 16, 32 * count) // process.max_moves + 1
    enough = _EVENTS_PER_CALL // process.max_moves + 1
    # A batch's events are at most Poisson, and the chance that those pass twice their mean plus 200 is below 1e-100.
    events = np.empty(enough + 2 * max_candidates + 200 if listed[0] else 0, EVENT)
    keys = seeded_streams(seed, (run, Purpose.BATCHES), SOURCES + 1)
    return Batches(
        channels=channels,
        costs=costs,
        pace=pace,
        max_candidates=float(max_candidates),
        keys=keys,
        streams=keys.copy(),
        sums=sums,
        sum_rows=sums[: channels.largest_change.size].reshape(strata, len(channels.sums) * SUM_COLUMNS),
        sum_cells=sums.ravel(),
        inputs=np.zeros((strata, coefficients + process.quantities, INPUT_COLUMNS)),
        forcing=np.zeros((channels.forcing_bounds.size, 2)),
        per_person=np.zeros((process.routes.destination.size + strata, 2)),
        rates=np.zeros(count),
        bounds=np.zeros((count, 2)),
        drawn=np.zeros(count),
        fired=np.zeros(count),
        ends=np.zeros((count + 1, 2)),
        guide=np.zeros(count + 258, np.int32),
        uniforms=np.zeros(max(2 * count, DRAWN_TOGETHER)),
        picks=np.zeros(DRAWN_TOGETHER, np.int64),
        scratch=np.zeros(channels.parts.size + 2),
        listing=Listing(*listed, enough, events, np.zeros(1, _CURSOR)),
    )


def new_coupled_box(compiled: CompiledChannels, state: CouplingState) -> CoupledBox:
    """Return the arrays for the coupled quantities and the conditions of one run."""
    (strata, quantities), triggers = state.coupling.weights.shape, state.triggers
    columns = np.eye(quantities + 2)
    coupling = state.coupling._replace(
        reads=columns[:quantities],
        commuting_in_n=columns[-2],
        staying_in_n=columns[-1],
        is_needed=np.ones(quantities, bool),
    )
    return CoupledBox(
        present=with_own_scratch(coupling),
        lowest=with_own_scratch(coupling),
        highest=with_own_scratch(coupling),
        sums=np.array(compiled.rate_programs.coupled_sums, np.int64),
        people=np.zeros((strata, quantities + 2)),
        values=np.zeros((strata, quantities)),
        venues=compiled.venues,
        recouples=state.recouples,
        recouples_everywhere=state.recouples_everywhere,
        triggers=triggers,
        conditions=compiled.conditions,
        corner=np.zeros(triggers.seen.shape),
        trigger_ranges=np.zeros((len(triggers.sums), 2 * triggers.sums.shape[1])),
    )
