"""The kernel of exact batches. It chooses each one's length and method, and gives up where they do not pay."""

import math
from typing import Any

import numpy as np

from abmepi.base import limits
from abmepi.engines.batching.box import bound_inputs, bound_rates, measure_rates, set_box
from abmepi.engines.batching.costs import Costs
from abmepi.engines.batching.listing import give_sources
from abmepi.engines.batching.poisson_counts import take_poisson_counts
from abmepi.engines.batching.programs import VALUE
from abmepi.engines.batching.state import RETRIES, Batches, CoupledBox
from abmepi.engines.batching.uniformisation import take_candidates
from abmepi.engines.direct.gillespie import advance_clock
from abmepi.engines.process import Process
from abmepi.engines.streams import reseed
from abmepi.engines.workspace import ARRIVED, PAUSED, Workspace, horizon
from abmepi.jit.decorators import inline, kernel, out_of_line
from abmepi.lowering.interventions.triggers import recompute_trigger_sums

_COST_PER_CALL = 3e6  # after about 3 ms the kernel returns, so that Ctrl-C is heard
_SHORTEST = 2.0**-34  # a batch as a fraction of the time, so that times within it can be told apart
_LONGEST_SPELL = 64  # as a multiple of Costs.least_spell
_REFUSED = -1.0


@out_of_line
def _read_counts(process: Process, workspace: Workspace, batches: Batches) -> None:
    """Set the sums from the run's counts."""
    multiples = batches.channels.sums
    for stratum in range(len(workspace.state)):
        for index in range(len(multiples)):
            total = 0.0
            for c in range(process.compartments):
                total += multiples[index, c] * workspace.state[stratum, c]
            batches.sums[stratum * len(multiples) + index, VALUE] = total


@out_of_line
def _write_counts(process: Process, workspace: Workspace, batches: Batches) -> None:
    """Bring the run's counts, and its events since the last report, up to date with the batches."""
    channels, terms = batches.channels, batches.channels.parts.size
    for stratum in range(len(workspace.state)):
        row = workspace.state[stratum]
        for c in range(process.compartments):
            row[c] = batches.sums[stratum * len(channels.sums) + c, VALUE]
        for term in range(terms):
            row[process.compartments + channels.logged_as[term]] += batches.fired[stratum * terms + term]
            batches.fired[stratum * terms + term] = 0.0


@inline
def _plan(batches: Batches, rate: float, curvature: float, span: float) -> tuple[bool, float]:
    """Return whether uniformisation is the quicker method, and the doubtful candidates that a batch should expect.

    A batch of length τ has about curvature × τ² of those, so the best length balances their cost against the box's.
    `span` is the time between reports.
    """
    costs = batches.costs
    fixed, doubtful = costs.box + costs.poisson, costs.poisson + costs.doubtful
    by_poisson = 2 * math.sqrt(fixed * doubtful * curvature) + costs.poisson / span
    if by_poisson < rate * costs.candidate + math.sqrt(costs.box * costs.doubtful * curvature):
        return False, fixed / doubtful
    return True, 1.5 * (costs.box + costs.table) / costs.doubtful


@inline
def _take_batch(
    process: Process, workspace: Workspace, batches: Batches, coupled: CoupledBox | None, until: float, is_smooth: bool
) -> float:
    """Take one batch towards `until`, and return its cost. If no box will do, return _REFUSED and draw nothing.

    Batches end on multiples of their length, and are seeded by their start. So the runs of two variants go on sharing
    random numbers after they have come to differ.
    """
    status, pace, costs = workspace.status[0], batches.pace[0], batches.costs
    start, span, cost = status.now, process.times[status.report] - process.times[status.report - 1], 0.0
    if not pace.length:
        pace.length = math.ldexp(1.0, math.frexp(span)[1])
    while True:
        end = min((np.floor(start / pace.length) + 1) * pace.length, until)
        length, cost = end - start, cost + costs.box
        if pace.length < _SHORTEST * end or cost > pace.credit + costs.allowance:
            return _REFUSED
        if is_smooth:
            bound_inputs(process, batches, status.bound_interval, start, end)
        rate, curvature = measure_rates(process, batches, coupled)
        is_in_order, target = _plan(batches, rate, curvature, span)
        # A batch of Poisson numbers that leaves its box takes its events one by one, so a large one must seldom do so.
        chances = len(batches.sums) * (1.0 if is_in_order else 1 + rate * length / 20)
        set_box(batches, length, costs.margin * math.sqrt(2 * math.log(2 + chances)), is_in_order)
        highest, gap = bound_rates(process, batches, coupled)
        most = batches.max_candidates if is_in_order or batches.listing.is_kept else limits.COUNT
        excess = max(gap * length / target, 8 * highest * length / most) if rate + highest < np.inf else 16.0
        # The next batch, or this one if it is far too long, is made to fit.
        if excess > 2:
            shorter = length / math.sqrt(excess) * 1.4
            while pace.length > shorter:
                pace.length /= 2
        elif excess * pace.length**2 < 0.5 * length**2 and pace.length < 64 * length:
            pace.length *= 2
        if excess <= 8:
            break

    for row in range(len(batches.keys) if batches.listing.is_kept else RETRIES + 1):
        reseed(batches.streams[row], batches.keys[row], start)
    first = batches.listing.cursor[0].listed
    if is_in_order:
        lasted, events, spent = take_candidates(process, workspace, batches, coupled, length, highest, is_smooth)
    else:
        lasted, events, spent = take_poisson_counts(process, workspace, batches, coupled, length, gap, is_smooth)
    if coupled is not None:  # noqa: SIM102 - numba drops the branch only if the test stands alone
        if batches.listing.has_sources:
            give_sources(process, workspace, batches, coupled, first)
    # The time must rise, or the next batch would have the same random numbers.
    status.now = end if lasted == length else min(max(start + lasted, start * (1 + 2.0**-52)), end)
    pace.events += events
    status.candidates += int((cost + spent) / costs.single + events * batches.listing.is_kept)
    pace.credit = min(pace.credit + events * costs.single - cost - spent, costs.allowance)
    if pace.credit == costs.allowance:
        pace.spell = costs.least_spell
    return cost + spent


@inline
def _advance(
    process: Process, workspace: Workspace, batches: Batches, coupled: CoupledBox | None, last_report: int
) -> int:
    status, pace, costs, listing, spent = workspace.status[0], batches.pace[0], batches.costs, batches.listing, 0.0
    bound_interval, is_smooth = -1, False
    while status.report <= last_report:
        until = min(horizon(process, status.report, status.bound_interval), status.stop)
        if status.bound_interval != bound_interval:
            bound_interval = status.bound_interval
            is_smooth = bound_inputs(process, batches, bound_interval, status.now, until)
        while status.now < until:
            if spent > _COST_PER_CALL or listing.cursor[0].listed >= listing.enough:
                return PAUSED
            cost = _REFUSED if pace.credit < 0 else _take_batch(process, workspace, batches, coupled, until, is_smooth)
            if cost == _REFUSED:
                give_up(pace, costs, status.candidates)
                return PAUSED
            spent += cost
        _write_counts(process, workspace, batches)
        outcome = advance_clock(process, workspace, until, last_report, 1 << 62)[0]
        if outcome != ARRIVED:
            return outcome
    return ARRIVED


@inline
def give_up(pace: Any, costs: Costs, candidates: int) -> None:
    """Go back to single events for a spell, which doubles for as long as batches keep failing."""
    pace["begins_at"], pace["length"], pace["credit"] = candidates + pace["spell"], 0.0, costs.allowance / 2
    pace["spell"] = min(2 * pace["spell"], _LONGEST_SPELL * costs.least_spell)


@kernel
def advance_batches(
    process: Process, workspace: Workspace, batches: Batches, coupled: CoupledBox | None, last_report: int
) -> int:
    """Take batches, and return the outcome as `advance_counts` does. It lists events, and logs no moves.

    It also returns PAUSED when it gives up, which sets `begins_at` in the future.
    """
    cursor = batches.listing.cursor[0]
    cursor.listed = cursor.timed = cursor.replayed = 0
    _read_counts(process, workspace, batches)
    outcome = _advance(process, workspace, batches, coupled, last_report)
    _write_counts(process, workspace, batches)
    if coupled is not None:
        recompute_trigger_sums(coupled.triggers, workspace.state)
    workspace.status[0].is_stale = 1
    return outcome
