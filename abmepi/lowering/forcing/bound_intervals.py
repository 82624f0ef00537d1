"""Bound intervals: a partition of time that has an edge at every jump, and over which forcing terms change little."""

from collections.abc import Sequence

import numpy as np

from abmepi.base import limits
from abmepi.base.arrays import Vector
from abmepi.base.errors import InputError
from abmepi.expressions.graph import (
    COMPARISONS,
    KINKS,
    ROUNDINGS,
    STEP_TIME,
    TIME,
    Cycle,
    Expr,
    apply,
    evaluate,
    fold,
    name,
    rebuild,
    steps,
    walk,
)
from abmepi.expressions.intervals import Interval, enclose

_TIME_RANGE = {TIME: Interval(STEP_TIME, name("@end"))}
_SHORTEST = 1e-13  # the shortest interval as a fraction of time.end, which is near the rounding error of a time
_TOO_FAST = "changes too often to follow over the whole time. Shorten time.end, or slow the change."


def _table(roots: Sequence[Expr], time_values: dict[str, Vector]) -> Vector:
    """Return the roots' values [root, time]. They are evaluated in blocks of times, to bound the memory."""
    size = len(time_values[STEP_TIME.value])
    table = np.empty((len(roots), size))
    for start in range(0, size, 8192):
        part = slice(start, start + 8192)
        for row, values in enumerate(evaluate(roots, {key: times[part] for key, times in time_values.items()})):
            table[row, part] = values
    return table


def values_at(roots: Sequence[Expr], times: Vector, step_times: Vector | None = None) -> Vector:
    """Return the roots' values [root, time]. Step functions are read at `step_times`, if those are given."""
    return _table(roots, {"t": times, STEP_TIME.value: times if step_times is None else step_times})


def bounds_over(roots: Sequence[Expr], starts: Vector, ends: Vector) -> tuple[Vector, Vector]:
    """Return the roots' lower and upper bounds, each [root, interval]. No interval may have a step inside it."""
    both = [bound for interval in enclose(roots, _TIME_RANGE) for bound in interval]
    table = _table(both, {STEP_TIME.value: starts, "@end": ends})
    return table[0::2], table[1::2]


def step_edges(roots: Sequence[Expr], end: float) -> Vector:
    """Return 0, the time of every step in the roots up to `end`, and `end`, in order."""
    times = np.concatenate([[0.0, end], *(node.value[0] for node in walk(roots) if node.op == "steps")])
    return np.unique(times[(times >= 0) & (times <= end)])


def with_steps_for_conditions(term: Expr, end: float) -> Expr:
    """Return the term with each of its jumps in time, as in t > 50 and mod(t, 7), made by a step function."""

    def visit(node: Expr, args: list[Expr]) -> Expr:
        # (t > 9) * sqrt(t - 9) is meant to be zero, not undefined, before it starts.
        node = apply("gate", *args) if node.op == "*" else rebuild(node, args)
        if node.op == "periodic":
            return _unrolled(node.value, end)
        if node.op == "mod":
            remainder = args[0] - args[1] * _as_steps(apply("floor", args[0] / args[1]), end)
            # Rounding must not take it below zero just after a jump.
            return apply("fmax", remainder, apply("fmin", args[1], 0))
        return _as_steps(node, end) if node.op in (*COMPARISONS, *ROUNDINGS) else node

    return fold([term], visit)[0]


def _unrolled(cycle: Cycle, end: float) -> Expr:
    """Return the step function that repeats a cycle from 0 to `end`."""
    first, last = (np.floor((t - cycle.times[0]) / cycle.period) for t in (0, end))
    if (last - first) * len(cycle.times) > limits.BOUND_INTERVALS / 2:
        raise InputError(_TOO_FAST)
    cycles = np.arange(first, last + 1)[:, None]
    return steps((cycles * cycle.period + cycle.times).ravel(), (cycles * cycle.rise + cycle.levels).ravel())


def kinks(forcing: Sequence[Expr], end: float) -> list[Expr]:
    """Return step functions that jump where an abs, min or max of time changes branch."""
    corners = [node for node in walk(forcing) if node.op in KINKS and "t" in node.names]
    return [_as_steps(apply("<", node.args[0], node.args[1] if node.args[1:] else 0), end) for node in corners]


def _as_steps(condition: Expr, end: float) -> Expr:
    """Return the step function that equals a condition, floor or ceil from 0 to `end`. Bisection finds its jumps."""
    # Bisect the intervals that the bounds leave undecided, so that even the briefest switch has a point inside it.
    points = step_edges([condition], end)
    starts, ends = points[:-1], points[1:]
    while starts.size:
        (low,), (high,) = bounds_over([condition], starts, ends)
        undecided = (low != high) & (ends - starts > _SHORTEST * end)
        if np.count_nonzero(undecided) > limits.BOUND_INTERVALS / 10:
            break  # bounds cannot settle a near tie, as in t*t - 2*t + 1 > 0, so the points must
        middles = (starts[undecided] + ends[undecided]) / 2
        starts, ends = np.append(starts[undecided], middles), np.append(middles, ends[undecided])
        points = np.append(points, middles)
    points = np.unique(points)
    (values,) = values_at([condition], points)
    switches = np.flatnonzero(values[:-1] != values[1:])
    if switches.size > limits.BOUND_INTERVALS / 20:
        raise InputError(_TOO_FAST)

    before, after = points[switches], points[switches + 1]
    for _ in range(64):
        middles = (before + after) / 2
        unchanged = values_at([condition], middles)[0] == values[switches]
        before, after = np.where(unchanged, middles, before), np.where(unchanged, after, middles)
    # t > 50 turns true one rounding step after 50, and 50 is what is meant.
    simplest = [
        min(pair, key=lambda time: len(repr(time))) for pair in zip(after.tolist(), before.tolist(), strict=True)
    ]
    times = np.array([0.0, *simplest])
    levels = np.append(values[0], values[switches + 1])
    lasting = np.diff(times, append=end) > _SHORTEST * end
    lasting[-1] |= not lasting.any()
    return steps([0.0, *times[lasting][1:]], levels[lasting])


def refine(forcing: Sequence[Expr], edges: Vector) -> Vector:
    """Return the edges with intervals bisected until none hides a pulse, and each term's bounds are close in each.

    A narrow pulse can only come from a nonlinear operation, such as exp or a division. So each of those is bounded by
    itself, however little it adds to its term.
    """
    smooth = [term for term in forcing if "t" in term.names]
    curved = curved_parts(smooth)
    watched, end = [*curved, *smooth], edges[-1]
    if not watched:
        return edges
    # Bounds may differ by `relative_width` of the value plus `peak_fraction` of its peak. Waves and logarithms pass
    # through zero, and are of order 1.
    crosses_zero = [node.op in ("sin", "cos", "log", "tanh") for node in curved]
    relative_width = np.array([1.0] * len(curved) + [0.1] * len(smooth))[:, None]
    peak_fraction = np.array([0.3 if crosses else 1e-9 for crosses in crosses_zero] + [1e-3] * len(smooth))[:, None]
    shortest = end * np.array([_SHORTEST] * len(curved) + [2.0**-14] * len(smooth))[:, None]

    peak = np.zeros((len(watched), 1))
    starts, ends = edges[:-1], edges[1:]
    while starts.size:
        if edges.size > min(limits.BOUND_INTERVALS, limits.RATE_TABLE / len(watched)):
            raise InputError(_TOO_FAST)
        middles = (starts + ends) / 2
        sizes = np.abs(values_at(watched, np.concatenate([starts, middles, ends]), np.tile(starts, 3)))
        peak = np.maximum(peak, np.where(np.isfinite(sizes), sizes, 0).max(axis=1, keepdims=True))
        low, high = bounds_over(watched, starts, ends)
        with np.errstate(invalid="ignore", over="ignore"):
            width = high - low
            is_wide = width > relative_width * np.minimum(np.abs(low), np.abs(high)) + peak_fraction * peak
        # A bound may be infinite only because the interval is long. A value that is infinite stays so.
        is_loose = np.isinf(width) & np.isfinite(sizes[:, starts.size : 2 * starts.size])
        can_split = ends - starts > np.where(is_loose, _SHORTEST * end, shortest)
        split = ((is_wide | is_loose) & can_split).any(axis=0)
        middles = middles[split]
        starts, ends = np.append(starts[split], middles), np.append(middles, ends[split])
        edges = np.append(edges, middles)
    return np.sort(edges)


def curved_parts(forcing: Sequence[Expr]) -> list[Expr]:
    """Return the subexpressions that are nonlinear in t, other than products and powers up to the fourth."""
    return [node for node in walk(forcing) if _is_curved(node)]


def _is_curved(node: Expr) -> bool:
    if "t" not in node.names:
        return False
    if node.op == "/":
        return "t" in node.args[1].names
    if node.op == "^":
        return node.args[1].value not in (1, 2, 3, 4)
    return node.op in ("exp", "log", "sqrt", "sin", "cos", "tanh")
