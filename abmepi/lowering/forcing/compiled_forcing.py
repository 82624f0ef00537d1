"""Forcing terms, the coefficients that vary with time, compiled into programs and tables of bounds.

In each bound interval a term has a lower and an upper bound, which are equal unless it varies smoothly there. Engines
thin against the upper bound, and the ODE's steps land on the edges.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from abmepi.base import limits
from abmepi.base.arrays import Indices, Vector
from abmepi.base.errors import InputError
from abmepi.expressions.graph import Expr, lift
from abmepi.jit.decorators import inline
from abmepi.jit.emitter import Program, compile_program
from abmepi.jit.intrinsics import run_program
from abmepi.lowering.forcing import bound_intervals


class ForcingTables(NamedTuple):
    """The bounds and programs of the forcing terms, as arrays that kernels read."""

    edges: Vector  # bound interval i is [edges[i], edges[i + 1])
    low: Vector  # [bound interval, term]
    high: Vector  # [bound interval, term]
    segment: Indices  # [bound interval]: the segment that holds it. A segment runs from one jump to the next.
    held: Vector  # [segment, input]: the programs' inputs, which are constant within a segment
    program: Indices  # [term]: the address of its compiled program
    first_input: Indices  # [term]: where its inputs begin in a row of `held`


@dataclass(frozen=True, eq=False)
class CompiledForcing:
    """A system's forcing terms, with their tables and the compiled programs that the tables point to."""

    forcing: tuple[Expr, ...]  # the terms, by forcing index
    jumps: Vector  # the times at which a term or its slope jumps, or an intervention is scheduled
    tables: ForcingTables
    programs: tuple[Program, ...]  # keeps the addresses in the tables alive


@inline
def forcing_at(tables: ForcingTables, forcing_index: int, bound_interval: int, t: float, scratch: Vector) -> float:
    """Return a term's value at time t, which must lie in that bound interval."""
    low: float = tables.low[bound_interval, forcing_index]
    if low == tables.high[bound_interval, forcing_index]:
        return low
    held = tables.held[tables.segment[bound_interval]][tables.first_input[forcing_index] :]
    run_program(tables.program[forcing_index], t, held, held, scratch)
    value: float = scratch[0]
    return value


def compile_forcing(forcing: Sequence[Expr]) -> tuple[list[Program], Indices, list[Expr]]:
    """Return a program for each term, the index of its first input, and all the inputs: the parts with no t in them."""
    lifted = [lift([term], lambda node: "t" not in node.names) for term in forcing]
    programs = [compile_program(tuple(roots), tuple(inputs)) for roots, inputs in lifted]
    first_input = np.cumsum([0, *(len(inputs) for _, inputs in lifted)], dtype=np.int64)[:-1]
    return programs, first_input, [part for _, inputs in lifted for part in inputs.values()]


def build_forcing(keyed_forcing: Mapping[Expr, str], end: float, stops: Sequence[float] = ()) -> CompiledForcing:
    """Compile and bound the forcing terms from 0 to `end`. Refuse one that is not finite, or changes too often.

    `keyed_forcing` gives, for messages, the key that each term comes from. `stops` are further times to treat as jumps.
    """
    forcing, kinks = [], []
    for term, key in keyed_forcing.items():
        try:
            forcing.append(bound_intervals.with_steps_for_conditions(term, end))
            kinks += bound_intervals.kinks(forcing[-1:], end)
        except InputError as error:
            raise InputError(f"{key}: {error}") from None
    segment_edges = np.union1d(bound_intervals.step_edges([*forcing, *kinks], end), stops)
    keys = list(keyed_forcing.values())
    if segment_edges.size * len(forcing) > limits.RATE_TABLE:
        raise InputError(f"parameters: steps × places is beyond the limit of {limits.RATE_TABLE:,}.")
    try:
        edges = bound_intervals.refine(forcing, segment_edges)
    except InputError as error:
        smooth = dict.fromkeys(key for term, key in zip(forcing, keys, strict=True) if "t" in term.names)
        raise InputError(f"{' or '.join(list(smooth)[:3])}: {error}") from None

    low, high = bound_intervals.bounds_over(forcing, edges[:-1], edges[1:])
    is_defined = np.isfinite(low) & np.isfinite(high)
    for times in (edges[:-1], (edges[:-1] + edges[1:]) / 2):
        is_defined &= np.isfinite(bound_intervals.values_at(forcing, times, edges[:-1]))
    if not is_defined.all():
        bound_interval, forcing_index = np.argwhere(~is_defined.T)[0]
        raise InputError(
            f"{keys[forcing_index]}: is not a finite number at t = {edges[bound_interval]:.6g}. "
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
    return CompiledForcing(tuple(forcing), segment_edges[1:-1], tables, tuple(programs))
