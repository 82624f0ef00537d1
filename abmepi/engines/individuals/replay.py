"""Picking the people and the infectors of the events that batches have listed, where people are alike.

So a run has the same counts with a line list or hooks as without them.
"""

from typing import Any

import numpy as np

from abmepi.engines.agents.membership import ANYONE
from abmepi.engines.batching.channels import Channels
from abmepi.engines.batching.listing import log_event
from abmepi.engines.batching.state import Listing
from abmepi.engines.direct.coupling_state import CouplingState
from abmepi.engines.individuals.loop import choose_infector, move_people
from abmepi.engines.individuals.rules import NONE
from abmepi.engines.individuals.search import finish_searches
from abmepi.engines.individuals.store import AgentStore
from abmepi.engines.process import NOWHERE, Process
from abmepi.engines.workspace import Workspace, horizon, pass_horizon, set_weights
from abmepi.jit.decorators import inline, kernel
from abmepi.lowering.coupling import couple


@inline
def _add_to_count(process: Process, run: Workspace, slot: int, change: float) -> None:
    if slot != NOWHERE:
        size = np.uint32(process.compartments)  # unsigned division is the quicker
        run.state[np.uint32(slot) // size, np.uint32(slot) % size] += change


@inline
def _replay_event(
    process: Process,
    run: Workspace,
    store: AgentStore,
    coupling_state: CouplingState | None,
    channels: Channels,
    event: Any,
) -> int:
    """Carry out one listed event, and return the channel that it is logged as."""
    status, channel, term = run.status[0], channels.logged_as[event.channel], NONE
    first, status.now = status.logged, event.time
    if channel < process.transitions:
        stratum, index = divmod(int(np.int64(event.channel)), channels.parts.size)
        if coupling_state is not None:  # noqa: SIM102 - numba drops the branch only if the test stands alone
            if coupling_state.recouples and store.finds_infectors:
                coupling, is_everywhere = coupling_state.coupling, coupling_state.recouples_everywhere
                place = 0 if is_everywhere else stratum // process.groups
                set_weights(process, run, coupling, status.now)
                couple(
                    coupling, run.state, run.coupled, 0, place, len(coupling.work[0]) if is_everywhere else place + 1
                )
        origin = event.source if channels.quantities[index] >= 0 else stratum
        term = choose_infector(process, run, store, coupling_state, origin, stratum, channel, channels.parts[index])
        run.state[stratum, process.compartments + channel] += 1
    status.logged = log_event(channels, event, run.log, first)
    for index in range(first, status.logged):
        _add_to_count(process, run, run.log[index].source, -1.0)
        _add_to_count(process, run, run.log[index].target, 1.0)
    move_people(process, run, store, first, channel, term, ANYONE, False)
    return int(channel)


@kernel
def replay_events(
    process: Process,
    run: Workspace,
    store: AgentStore,
    coupling_state: CouplingState | None,
    channels: Channels,
    listing: Listing,
) -> bool:
    """Carry out the listed events that are left, and return whether all are done.

    It stops early if the log is full or the store needs memory, and after an event of a channel in `store.pauses`.
    """
    status, cursor, is_paused = run.status[0], listing.cursor[0], False
    while cursor.replayed < cursor.listed and not is_paused:
        if store.needs_memory[0] or status.logged + process.max_moves > run.log.size:
            break
        event = listing.events[cursor.replayed]
        while event.time >= horizon(process, status.report, status.bound_interval):
            pass_horizon(process, run)
        is_paused = store.pauses[_replay_event(process, run, store, coupling_state, channels, event)]
        cursor.replayed += 1
    finish_searches(store, run.log)
    return bool(cursor.replayed == cursor.listed and not is_paused)
