"""Listing a batch's events one by one, with their order, times and sources, for runs with individuals.

Given their numbers, the sure events of a stretch of time come in a uniformly random order, at uniformly random times.
"""

from typing import Any

import numpy as np

from abmepi.engines.batching.channels import Channels
from abmepi.engines.batching.coupled import choose_source
from abmepi.engines.batching.events import set_weights_at
from abmepi.engines.batching.programs import VALUE
from abmepi.engines.batching.state import ORDER, SOURCES, TIMES, Batches, CoupledBox, Listing
from abmepi.engines.process import Process
from abmepi.engines.streams import exponential, next_uniform
from abmepi.engines.workspace import Workspace
from abmepi.jit.decorators import inline, kernel, out_of_line

_at = np.uint64  # unsigned indices spare numba its check for negative ones


@out_of_line
def list_shuffled(batches: Batches) -> None:
    """List the events of `drawn` in a random order, by the Fisher–Yates shuffle."""
    cursor, stream, size = batches.listing.cursor[0], batches.streams[ORDER], 0
    events = batches.listing.events[cursor.listed :]
    words = stream[0], stream[1], stream[2], stream[3]
    for channel in range(batches.drawn.size):
        for _ in range(int(batches.drawn[_at(channel)])):
            fraction, words = next_uniform(words)
            last, other = events[_at(size)], events[_at(int(fraction * (size + 1)))]
            size += 1
            last.time, last.channel = size, other.channel
            other.channel = channel
    stream[0], stream[1], stream[2], stream[3] = words
    cursor.listed += size


@out_of_line
def _give_times(batches: Batches, start: float, end: float, last_rank: int) -> None:
    cursor, stream, rank, position = batches.listing.cursor[0], batches.streams[TIMES], 0, 0.0
    events = batches.listing.events[cursor.timed : cursor.listed]
    # Sorted uniform numbers are the running totals of exponential ones, over their sum.
    for index in range(events.size + 1):
        wanted = events[_at(index)].time if index < events.size else last_rank
        while rank < wanted:
            rank, position = rank + 1, position + exponential(stream)
        if index < events.size:
            events[_at(index)].time = position
    scale, latest = (end - start) / position if position else 0.0, max(start, np.nextafter(end, -np.inf))
    for index in range(events.size):
        events[_at(index)].time = min(start + events[_at(index)].time * scale, latest)
    cursor.timed = cursor.listed


@inline
def give_times(batches: Batches, start: float, end: float, last_rank: int) -> None:
    """Turn the ranks of the latest events into times, given that rank 0 is at `start` and `last_rank` is at `end`."""
    if batches.listing.has_times:
        _give_times(batches, start, end, last_rank)


@inline
def _shift_sums(batches: Batches, channel: int, events: float) -> None:
    for change in batches.channels.changes[channel]:
        batches.sum_cells[change.index + VALUE] += events * change.amount


@out_of_line
def give_sources(process: Process, workspace: Workspace, batches: Batches, coupled: CoupledBox, first: int) -> None:
    """Choose the source of each event through mix(), from the batch's `first` on, in the state just before it."""
    channels, events = batches.channels, batches.listing.events[first : batches.listing.cursor[0].listed]
    for index in range(events.size):
        _shift_sums(batches, events[index].channel, -1.0)
    for index in range(events.size):
        stratum, term = divmod(int(np.int64(events[index].channel)), channels.parts.size)
        if stratum < len(batches.inputs) and channels.quantities[term] >= 0:
            if process.has_smooth_weights:
                set_weights_at(process, workspace, batches, coupled, events[index].time)
            stream = batches.streams[SOURCES]
            events[index].source = choose_source(process, batches, coupled, stratum, channels.quantities[term], stream)
        _shift_sums(batches, events[index].channel, 1.0)


@inline
def log_event(channels: Channels, event: Any, log: Any, logged: int) -> int:
    """Write an event's moves into the log after the `logged` that are there, and return the new number."""
    channel = _at(event.channel)
    for row in range(channels.first_move[channel], channels.first_move[channel + _at(1)]):
        entry, logged = log[_at(logged)], logged + 1
        entry.time, entry.channel = event.time, channels.logged_as[channel]
        entry.source, entry.target = channels.moves[_at(row), 0], channels.moves[_at(row), 1]
    return logged


@kernel
def log_events(channels: Channels, listing: Listing, log: Any) -> int:
    """Write the moves of all the listed events into the log, and return their number."""
    logged = 0
    for index in range(listing.cursor[0].listed):
        logged = log_event(channels, listing.events[_at(index)], log, logged)
    return logged
