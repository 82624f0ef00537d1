"""A batch in which each channel's sure events are one Poisson number, so that its cost does not grow with them.

Doubtful candidates cut the batch into stretches. The order of a stretch's sure events matters only if some order could
leave the box. That is rare, and they are then taken one by one.
"""

import numpy as np

from abmepi.engines.batching.box import add_up_changes
from abmepi.engines.batching.events import fire, is_accepted
from abmepi.engines.batching.listing import give_times, list_shuffled
from abmepi.engines.batching.programs import GAIN, HIGH, LOSS, LOW, VALUE
from abmepi.engines.batching.state import MAIN, RETRIES, Batches, CoupledBox
from abmepi.engines.process import Process
from abmepi.engines.sampling import order_statistic, poisson_from
from abmepi.engines.streams import draw_uniforms, exponential, uniform
from abmepi.engines.workspace import Workspace
from abmepi.jit.decorators import inline, out_of_line

_at = np.uint64  # unsigned indices spare numba its check for negative ones


@inline
def _draw_sure_events(batches: Batches, duration: float) -> float:
    """Fill `drawn`, and return its total."""
    uniforms, retries, total = batches.uniforms, batches.streams[RETRIES], 0.0
    draw_uniforms(uniforms, 2 * batches.drawn.size, batches.streams[MAIN])
    for channel in range(batches.drawn.size):
        mean, u, v = (
            batches.bounds[_at(channel), 0] * duration,
            uniforms[_at(2 * channel)],
            uniforms[_at(2 * channel + 1)],
        )
        events = batches.drawn[_at(channel)] = poisson_from(mean, u, v, retries)
        total += events
    return total


@inline
def _fire_together(batches: Batches) -> bool:
    """Carry out the events of `drawn` if no order of them leaves the box, and return whether that is so."""
    add_up_changes(batches, batches.drawn)
    fits = True
    for index in range(batches.channels.largest_change.size):
        row = batches.sums[_at(index)]
        fits &= (row[VALUE] - row[LOSS] >= row[LOW]) & (row[VALUE] + row[GAIN] <= row[HIGH])
    if fits:
        for index in range(batches.channels.largest_change.size):
            row = batches.sums[_at(index)]
            row[VALUE] += row[GAIN] - row[LOSS]
        for channel in range(batches.drawn.size):
            batches.fired[_at(channel)] += batches.drawn[_at(channel)]
        if batches.listing.is_kept:
            list_shuffled(batches)
    return fits


@out_of_line
def _fire_in_turn(batches: Batches, events: int) -> int:
    """Carry out the events of `drawn` in a random order. Return the rank of the one that leaves the box, or 0."""
    for rank in range(1, events + 1):
        channel, point = 0, np.floor(uniform(batches.streams[RETRIES]) * (events - rank + 1))
        while point >= batches.drawn[_at(channel)]:
            channel, point = channel + 1, point - batches.drawn[_at(channel)]
        batches.drawn[_at(channel)] -= 1
        if not fire(batches, channel, rank):
            return rank
    return 0


@inline
def _choose_doubtful(batches: Batches, point: float) -> tuple[int, float]:
    """Return the channel at this point along the gaps between the bounds, and the rate there."""
    for channel in range(len(batches.bounds)):
        low, high = batches.bounds[_at(channel), 0], batches.bounds[_at(channel), 1]
        if point < high - low:
            return channel, low + point
        point -= max(high - low, 0.0)
    return 0, np.inf  # rounding can put the point just past the last


@inline
def take_poisson_counts(
    process: Process,
    workspace: Workspace,
    batches: Batches,
    coupled: CoupledBox | None,
    length: float,
    gap: float,
    is_smooth: bool,
) -> tuple[float, float, float]:
    """Take one batch, in which doubtful candidates come at the rate `gap`.

    Returns how long it lasted, how many events it had, and its cost.
    """
    start, stream, costs = workspace.status[0].now, batches.streams[MAIN], batches.costs
    elapsed = fired = cost = 0.0
    while True:
        until = min(elapsed + exponential(stream) / gap, length)
        events = _draw_sure_events(batches, until - elapsed)
        cost += costs.poisson
        rank = 0 if _fire_together(batches) else _fire_in_turn(batches, int(events))
        if rank:
            until = elapsed + (until - elapsed) * order_statistic(rank, int(events), batches.streams[RETRIES])
            give_times(batches, start + elapsed, start + until, rank)
            return until, fired + rank, cost + rank * costs.candidate
        give_times(batches, start + elapsed, start + until, int(events) + 1)
        elapsed, fired = until, fired + events
        if elapsed == length:
            return length, fired, cost
        channel, point = _choose_doubtful(batches, uniform(stream) * gap)
        cost += costs.doubtful
        if is_accepted(process, workspace, batches, coupled, channel, point, is_smooth, start + elapsed):
            fired += 1
            if not fire(batches, channel, 0):
                give_times(batches, start + elapsed, start + elapsed, 0)
                return elapsed, fired, cost
