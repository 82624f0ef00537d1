"""Gillespie's direct method on many runs of a small system at once, one in each SIMD lane.

The `counts` engine uses it for runs with few events. Each lane keeps its own time. When one reaches a report or
a jump in a rate, the compiled loop of `program` returns, and only that lane is handled here. A lane whose run is over
takes the next run.
"""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from abmepi.base import limits
from abmepi.base.arrays import Indices, Reports, Vector, aligned_zeros
from abmepi.engines.batching.channels import count_channels
from abmepi.engines.direct.run import DirectRun
from abmepi.engines.process import Process
from abmepi.engines.simd import program as layout
from abmepi.engines.simd.program import FIRST_ROW, WIDTH, Channel, compile_lanes, row
from abmepi.engines.streams import Stream, streams_for
from abmepi.engines.workspace import ARRIVED, BAD_RATE, PAUSED, TOO_MANY, Workspace, has_valid_rates, horizon
from abmepi.expressions.graph import substitute
from abmepi.jit.decorators import inline, kernel, out_of_line
from abmepi.jit.emitter import Program
from abmepi.jit.intrinsics import run_program
from abmepi.lowering import System
from abmepi.lowering.features import Feature
from abmepi.lowering.inputs import CONSTANT, Inputs

LANES = 32  # several blocks keep the processor busy while each waits on a division
_MAX_CHANNELS = 64  # every event evaluates every channel, so beyond this the sum tree is quicker
# Lanes run an expansion, so sojourn times and traits are already gone.
_SUPPORTED = {Feature.TRAVEL, Feature.STEP_FORCING, Feature.ERLANG_SOJOURNS, Feature.GENERAL_SOJOURNS, Feature.TRAITS}
_ROUNDS = 100_000  # in one call of the kernel
_LANE = np.dtype([("run", "i8"), ("report", "i8"), ("bound_interval", "i8"), ("first_round", "i8")])


class Lanes(NamedTuple):
    """The state of all the lanes, and the inputs and outputs of the runs that they share out."""

    program: int  # the address of the loop from `compile_lanes`
    data: Vector  # [block, row, lane in the block]
    words: Stream  # the same memory, for the streams
    cursors: Any  # [lane]: a _LANE record
    progress: Indices  # the next run to start, and the rounds so far
    initial_state: Vector  # flat, stratum by stratum
    inputs: Inputs  # each stratum's coefficients, then each route's rate
    streams: Stream  # [run]
    reports: Reports  # [run, report, row of the state]
    control: Vector  # the two inputs of the loop, then its output


def suits_lanes(system: System) -> bool:
    """Return whether the system is small enough for lanes, and has only the features that they support."""
    return system.features.keys() <= _SUPPORTED and max(count_channels(system), system.initial.size) <= _MAX_CHANNELS


def _lane_program(system: System) -> Program:
    """Compile the loop for the system's transitions in every stratum, and its journeys along every route."""
    equations, routes = system.equations, system.routes
    (strata, columns), compartments = system.state_shape, len(system.compartments)
    first_input = FIRST_ROW + strata * columns
    channels = []
    for stratum in range(strata):
        first, first_coefficient = (
            FIRST_ROW + stratum * columns,
            first_input + stratum * len(equations.coefficient_symbols),
        )
        rows = {count.value: row(first + i) for i, count in enumerate(equations.counts)}
        rows |= {leaf.value: row(first_coefficient + k) for k, leaf in enumerate(equations.coefficient_symbols)}
        for j, rate in enumerate(substitute(equations.guarded_propensities(), rows)):
            changes = [(first + i, equations.flows[j].change(c)) for i, c in enumerate(system.compartments)]
            channels.append(Channel(rate, (*(c for c in changes if c[1]), (first + compartments + j, 1))))
    first_route = first_input + system.coefficients.value.size
    for route, ends in enumerate(zip(system.route_origins.tolist(), routes.destination.tolist(), strict=True)):
        for compartment in np.flatnonzero(routes.travels).tolist():
            source, target = (FIRST_ROW + stratum * columns + compartment for stratum in ends)
            channels.append(Channel(row(first_route + route) * row(source), ((source, -1), (target, 1))))
    return compile_lanes(tuple(channels), first_route + routes.destination.size)


def run_in_lanes(system: System, seed: int, runs: range, times: Vector, reports: Reports) -> Iterator[None]:
    """Fill reports[run, time, stratum, column] from t = 0, and yield often so that the caller can stop."""
    single = DirectRun(system, seed, runs[0], reports[0])  # to check a lane's rates in, and to word the errors
    single.report_at(times, reports[0])
    inputs = Inputs(*(np.append(a, b) for a, b in zip(system.coefficients, system.routes.rate, strict=True)))
    blocks = -(-min(len(runs), LANES) // WIDTH)
    rows = FIRST_ROW + single.workspace.state.size + inputs.value.size
    # A vector that straddles two cache lines takes twice as long to load.
    data = aligned_zeros(blocks * rows, WIDTH, np.float64).reshape(blocks, rows, WIDTH)
    lanes = Lanes(
        program=system.derived(_lane_program).address,
        data=data,
        words=data.view(np.uint64),
        cursors=np.zeros(blocks * WIDTH, _LANE),
        progress=np.zeros(2, np.int64),
        initial_state=single.workspace.state.flatten(),
        inputs=inputs,
        streams=np.array([streams_for(seed, run).events for run in runs]),
        reports=reports.reshape(len(runs), times.size, -1),
        control=np.zeros(3),
    )
    while (outcome := _advance_lanes(single.process, single.workspace, lanes, limits.STEPS)) == PAUSED:
        yield
    if outcome != ARRIVED:
        raise single.error_for(outcome)


@out_of_line
def _enter_bound_interval(process: Process, lanes: Lanes, lane: int) -> None:
    """Set the lane's coefficients and travel rates, which are constant in its present bound interval."""
    block, column, first_input = lanes.data[lane // WIDTH], lane % WIDTH, FIRST_ROW + lanes.initial_state.size
    for i in range(lanes.inputs.value.size):
        forcing_index = lanes.inputs.forcing_index[i]
        value = (
            lanes.inputs.value[i]
            if forcing_index == CONSTANT
            else process.tables.low[lanes.cursors[lane].bound_interval, forcing_index]
        )
        # A travel rate may lie below zero by rounding alone.
        block[first_input + i, column] = value if i < process.coefficients.value.size else max(value, 0.0)


@out_of_line
def _start_next_run(process: Process, lanes: Lanes, lane: int) -> None:
    """Start the next run in the lane, or make the lane inactive if no run is left."""
    block, column, cursor = lanes.data[lane // WIDTH], lane % WIDTH, lanes.cursors[lane]
    run = lanes.progress[0]
    block[layout.IS_ACTIVE, column] = run < len(lanes.streams)
    if run == len(lanes.streams):
        return
    lanes.progress[0] += 1
    cursor.run, cursor.report, cursor.bound_interval, cursor.first_round = run, 1, 0, lanes.progress[1]
    for i in range(4):
        lanes.words[lane // WIDTH, layout.STREAM + i, column] = lanes.streams[run, i]
    for i in range(lanes.initial_state.size):
        lanes.reports[run, 0, i] = block[FIRST_ROW + i, column] = lanes.initial_state[i]
    block[layout.NOW, column], block[layout.HORIZON, column] = 0.0, horizon(process, 1, 0)
    _enter_bound_interval(process, lanes, lane)


@inline
def _pass_horizon(process: Process, lanes: Lanes, lane: int) -> None:
    """Move the lane to its horizon. Write the report if one is due, and otherwise enter the next bound interval."""
    block, column, cursor = lanes.data[lane // WIDTH], lane % WIDTH, lanes.cursors[lane]
    now = block[layout.NOW, column] = block[layout.HORIZON, column]
    if now < process.times[cursor.report]:
        cursor.bound_interval += 1
        _enter_bound_interval(process, lanes, lane)
    else:
        report, columns = lanes.reports[cursor.run, cursor.report], process.compartments + process.transitions
        for first in range(0, report.size, columns):
            for i in range(first, first + columns):
                report[i] = block[FIRST_ROW + i, column]
            for i in range(first + process.compartments, first + columns):
                block[FIRST_ROW + i, column] = 0.0
        cursor.report += 1
    if cursor.report == process.times.size:
        _start_next_run(process, lanes, lane)
    else:
        block[layout.HORIZON, column] = horizon(process, cursor.report, cursor.bound_interval)


@out_of_line
def _check_rates(process: Process, workspace: Workspace, lanes: Lanes, lane: int) -> int:
    """Copy the lane into the workspace, and check its rates there. Return BAD_RATE, or PAUSED if they are valid."""
    block, column, status = lanes.data[lane // WIDTH], lane % WIDTH, workspace.status[0]
    status.now, status.bound_interval = block[layout.NOW, column], lanes.cursors[lane].bound_interval
    strata, columns = workspace.state.shape
    for i in range(strata * columns):
        workspace.state[i // columns, i % columns] = block[FIRST_ROW + i, column]
    for stratum in range(strata):
        if not has_valid_rates(process, workspace, stratum, status.now):
            return BAD_RATE
    block[layout.SKIPS_RATE_CHECK, column] = 1.0
    return PAUSED


@kernel
def _advance_lanes(process: Process, workspace: Workspace, lanes: Lanes, max_events: int) -> int:
    """Run the lanes until every run is over, one fails, or it is time to pause. Return the outcome."""
    if lanes.progress[0] == 0:
        for lane in range(lanes.cursors.size):
            _start_next_run(process, lanes, lane)
    pause, blocks = lanes.progress[1] + _ROUNDS, len(lanes.data)
    while lanes.progress[1] < pause:
        lanes.control[0], lanes.control[1] = blocks, _ROUNDS
        run_program(lanes.program, 0.0, lanes.data, lanes.control, lanes.control[2:])
        lanes.progress[1] += int(lanes.control[2])
        in_use = 0
        for lane in range(blocks * WIDTH):
            block, column = lanes.data[lane // WIDTH], lane % WIDTH
            if block[layout.STOP_REASON, column] == layout.AT_HORIZON:
                _pass_horizon(process, lanes, lane)
            elif (
                block[layout.STOP_REASON, column] != layout.RUNNING
                and _check_rates(process, workspace, lanes, lane) != PAUSED
            ):
                return BAD_RATE
            if block[layout.IS_ACTIVE, column]:
                in_use = lane // WIDTH + 1
                if lanes.progress[1] - lanes.cursors[lane].first_round > max_events:
                    _check_rates(process, workspace, lanes, lane)
                    return TOO_MANY
        blocks = in_use
        if not blocks:
            return ARRIVED
    return PAUSED
