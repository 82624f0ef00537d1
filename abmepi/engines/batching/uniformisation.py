"""A batch whose candidates are taken one by one, for when the channels have too few events each for Poisson numbers.

Candidates come at the total of the upper bounds, which is constant (uniformisation, Jensen 1953). So their number is
Poisson, their channels come from a fixed guide table (Chen and Asau, 1974), and a time is drawn only where it matters.
"""

import numpy as np

from abmepi.engines.batching.events import fire, is_accepted
from abmepi.engines.batching.listing import give_times
from abmepi.engines.batching.state import DRAWN_TOGETHER, MAIN, RETRIES, Batches, CoupledBox
from abmepi.engines.process import Process
from abmepi.engines.sampling import order_statistic, poisson_from
from abmepi.engines.streams import draw_uniforms, uniform
from abmepi.engines.workspace import Workspace
from abmepi.jit.decorators import inline, out_of_line

_at = np.uint64  # unsigned indices spare numba its check for negative ones
_START, _SURE = range(2)  # the columns of Batches.ends


@inline
def _build_guide(batches: Batches, scale: float) -> None:
    """Lay the channels' upper bounds end to end, times `scale`, and note the first channel of each unit cell."""
    guide, ends, count, position = batches.guide, batches.ends, len(batches.bounds), 0.0
    for cell in range(guide.size):
        guide[_at(cell)] = 0
    for channel in range(count):
        low, high = batches.bounds[_at(channel), 0], batches.bounds[_at(channel), 1]
        ends[_at(channel), _START], ends[_at(channel), _SURE] = position, position + low * scale
        position += high * scale
        guide[_at(int(position) + 1)] = min(channel + 1, count - 1)
    ends[count, _START] = np.inf  # a point that rounding puts past the last channel is its candidate, and is rejected
    first = 0
    for cell in range(guide.size):
        first = guide[_at(cell)] = max(first, int(guide[_at(cell)]))


@out_of_line
def _pick_channels(batches: Batches, count: int, scale: float) -> None:
    """Fill `picks` with the next candidates' channels, and `uniforms` with the rates above which they are accepted.

    The rate is negative for a sure one. In a loop of its own, this does not wait on the events' branches, which the
    processor cannot predict.
    """
    ends, cells, unit = batches.ends, batches.guide.size - 2, 1 / scale
    draw_uniforms(batches.uniforms, count, batches.streams[MAIN])
    for turn in range(count):
        point = batches.uniforms[_at(turn)] * cells
        channel = np.int64(batches.guide[_at(int(point))])
        channel += ends[_at(channel + 1), _START] <= point
        while ends[_at(channel + 1), _START] <= point:
            channel += 1
        rate, is_sure = (point - ends[_at(channel), _START]) * unit, point < ends[_at(channel), _SURE]
        batches.picks[_at(turn)], batches.uniforms[_at(turn)] = channel, rate - is_sure * (2 * rate + 1)


@out_of_line
def take_candidates(
    process: Process,
    workspace: Workspace,
    batches: Batches,
    coupled: CoupledBox | None,
    length: float,
    highest: float,
    is_smooth: bool,
) -> tuple[float, float, float]:
    """Take one batch, in which candidates come at the rate `highest`.

    Returns how long it lasted, how many events it had, and its cost.
    """
    start, stream, retries, costs = (
        workspace.status[0].now,
        batches.streams[MAIN],
        batches.streams[RETRIES],
        batches.costs,
    )
    left = int(poisson_from(highest * length, uniform(stream), uniform(stream), retries))
    if not left:
        return length, 0.0, 0.0
    scale, candidates = (batches.guide.size - 2) / highest, left
    _build_guide(batches, scale)
    # `rank` counts the candidates since the latest one whose time is known, which came at `elapsed`.
    elapsed, rank, rejected, doubtful, is_inside = 0.0, 0, 0, 0, True
    while left and is_inside:
        turn = (candidates - left) & (DRAWN_TOGETHER - 1)
        if not turn:
            _pick_channels(batches, min(left, DRAWN_TOGETHER), scale)
        left, rank, channel, rate = left - 1, rank + 1, batches.picks[_at(turn)], batches.uniforms[_at(turn)]
        if rate >= 0:
            if is_smooth:
                elapsed, rank = _time_of(batches, start, elapsed, length, rank, left), 0
            doubtful += 1
            if not is_accepted(process, workspace, batches, coupled, channel, rate, is_smooth, start + elapsed):
                rejected += 1
                continue
        is_inside = fire(batches, channel, rank)
    if is_inside:
        give_times(batches, start + elapsed, start + length, rank + 1)
    else:
        length = _time_of(batches, start, elapsed, length, rank, left)
    taken = candidates - left
    return length, taken - rejected, costs.table + taken * costs.candidate + doubtful * costs.doubtful


@inline
def _time_of(batches: Batches, start: float, elapsed: float, length: float, rank: int, left: int) -> float:
    """Return how far into the batch the latest candidate came, with `left` after it. Give times to those before it."""
    fraction = order_statistic(rank, rank + left, batches.streams[RETRIES]) if rank else 0.0
    until = elapsed + (length - elapsed) * fraction
    give_times(batches, start + elapsed, start + until, rank)
    return until
