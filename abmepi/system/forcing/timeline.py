"""The parts of a model's rates that change with time, as tables that kernels read.

Such a part is a *signal*. In each window it has a lower and an upper bound, which are equal unless it
is smooth there. Engines thin against the upper bound, and ODE steps land on the edges.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from abmepi.base import limits
from abmepi.base.arrays import Indices, Vector
from abmepi.base.errors import InputError
from abmepi.expressions.graph import Expr, name, rebuild, walk
from abmepi.jit.decorators import inline
from abmepi.jit.emitter import Program, compile_program
from abmepi.jit.intrinsics import run_program
from abmepi.system.forcing import bound_intervals


class ForcingTables(NamedTuple):
    edges: Vector  # window w is [edges[w], edges[w + 1])
    low: Vector  # [window, signal]
    high: Vector
    segment: Indices  # [window]; a segment runs from one jump to the next
    held: Vector  # [segment, input]: the parts of the signals that hold still in it
    program: Indices  # [signal]
    first_input: Indices  # [signal]


@dataclass(frozen=True, eq=False)
class Timeline:
    forcing: tuple[Expr, ...]
    jumps: Vector  # the times at which a signal or its slope jumps
    tables: ForcingTables
    programs: tuple[Program, ...]  # keeps the addresses in the tables alive


@inline
def forcing_at(tables: ForcingTables, forcing_index: int, bound_interval: int, t: float, scratch: Vector) -> float:
    low: float = tables.low[bound_interval, forcing_index]
    if low == tables.high[bound_interval, forcing_index]:
        return low
    held = tables.held[tables.segment[bound_interval]][tables.first_input[forcing_index] :]
    run_program(tables.program[forcing_index], t, held, held, scratch)
    value: float = scratch[0]
    return value


def lift(roots: Sequence[Expr], is_input: Callable[[Expr], bool]) -> tuple[list[Expr], dict[Expr, Expr]]:
    """Replace the largest parts that satisfy `is_input` by numbered leaves; also return {leaf: part}.

    A number that is an exponent stays in place, so that x^2 can become a product.
    """
    inputs: dict[Expr, Expr] = {}
    lifted: dict[Expr, Expr] = {}
    for node in walk(roots, enter=lambda node: not is_input(node)):
        if is_input(node):
            lifted[node] = name(f"@{len(inputs)}")
            inputs[lifted[node]] = node
        elif node.op == "^" and node.args[1].op == "number":
            lifted[node] = rebuild(node, [lifted[node.args[0]], node.args[1]])
        else:
            lifted[node] = rebuild(node, [lifted[arg] for arg in node.args])
    return [lifted[root] for root in roots], inputs


def compile_forcing(forcing: Sequence[Expr]) -> tuple[list[Program], Indices, list[Expr]]:
    """A program for each; where its inputs begin; and those inputs, which are the parts with no t in them."""
    programs, first_input = [], []
    held: list[Expr] = []
    for forcing_index in forcing:
        (shape,), inputs = lift([forcing_index], lambda node: "t" not in node.names)
        programs.append(compile_program((shape,), tuple(inputs)))
        first_input.append(len(held))
        held += inputs.values()
    return programs, np.array(first_input, dtype=np.int64), held


def build_timeline(keyed_forcing: Mapping[Expr, str], end: float, stops: Sequence[float] = ()) -> Timeline:
    """`keyed_forcing` gives, for messages, the key that each signal comes from. `stops` count as jumps."""
    forcing, corners = [], []
    for forcing_index, key in keyed_forcing.items():
        try:
            forcing.append(bound_intervals.with_steps_for_conditions(forcing_index, end))
            corners += bound_intervals.kinks(forcing[-1:], end)
        except InputError as error:
            raise InputError(f"{key}: {error}") from None
    segment_edges = np.union1d(bound_intervals.step_edges([*forcing, *corners], end), stops)
    keys = list(keyed_forcing.values())
    if segment_edges.size * len(forcing) > limits.RATE_TABLE:
        raise InputError(f"parameters: steps × places is beyond the limit of {limits.RATE_TABLE:,}.")
    try:
        edges = bound_intervals.refine(forcing, segment_edges)
    except InputError as error:
        smooth = dict.fromkeys(
            key for forcing_index, key in zip(forcing, keys, strict=True) if "t" in forcing_index.names
        )
        raise InputError(f"{' or '.join(list(smooth)[:3])}: {error}") from None

    low, high = bound_intervals.bounds_over(forcing, edges[:-1], edges[1:])
    is_defined = np.isfinite(low) & np.isfinite(high)
    for times in (edges[:-1], (edges[:-1] + edges[1:]) / 2):
        is_defined &= np.isfinite(bound_intervals.values_at(forcing, times, edges[:-1]))
    for bound_interval, signal_index in np.argwhere(~is_defined.T)[:1]:
        raise InputError(
            f"{keys[signal_index]}: is not a finite number at t = {edges[bound_interval]:.6g}. "
            "Look for a division by zero, an overflow, or the log or root of a negative number."
        )

    programs, first_input, held = compile_forcing(forcing)
    tables = ForcingTables(
        edges=edges,
        low=low.T.copy(),
        high=high.T.copy(),
        segment=np.searchsorted(segment_edges, edges[:-1], side="right").astype(np.int64) - 1,
        held=bound_intervals.values_at(held, segment_edges[:-1]).T.copy(),
        program=np.array([program.address for program in programs], dtype=np.int64),
        first_input=first_input,
    )
    return Timeline(tuple(forcing), segment_edges[1:-1], tables, tuple(programs))
