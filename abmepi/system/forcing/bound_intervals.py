"""Cutting time at the jumps of a model's rates, and into windows in which the rest change little."""

from collections.abc import Sequence

import numpy as np

from abmepi.base import limits
from abmepi.base.arrays import Vector
from abmepi.base.errors import InputError
from abmepi.expressions.graph import (
    COMPARISONS,
    STEP_TIME,
    TIME,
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

_WINDOW = {TIME: Interval(STEP_TIME, name("@end"))}
_SHORTEST = 1e-13  # of the whole time; about the rounding of a time
_TOO_FAST = "changes too often to follow over the whole time. Shorten time.end, or slow the change."


def _table(roots: Sequence[Expr], clocks: dict[str, Vector]) -> Vector:
    """A row for each root and a column for each time, a few columns at a go to bound the memory."""
    size = len(clocks[STEP_TIME.value])
    table = np.empty((len(roots), size))
    for start in range(0, size, 8192):
        part = slice(start, start + 8192)
        for row, values in enumerate(evaluate(roots, {key: times[part] for key, times in clocks.items()})):
            table[row, part] = values
    return table


def values_at(roots: Sequence[Expr], times: Vector, step_times: Vector | None = None) -> Vector:
    return _table(roots, {"t": times, STEP_TIME.value: times if step_times is None else step_times})


def bounds_over(roots: Sequence[Expr], starts: Vector, ends: Vector) -> tuple[Vector, Vector]:
    """The least and the most of each root in each window. No window may have a step inside it."""
    both = [bound for interval in enclose(roots, _WINDOW) for bound in interval]
    table = _table(both, {STEP_TIME.value: starts, "@end": ends})
    return table[0::2], table[1::2]


def step_edges(roots: Sequence[Expr], end: float) -> Vector:
    """0, the time of every step between, and the end."""
    times = np.concatenate([[0.0, end], *(node.value[0] for node in walk(roots) if node.op == "steps")])
    return np.unique(times[(times >= 0) & (times <= end)])


def with_steps_for_conditions(forcing_index: Expr, end: float) -> Expr:
    """Replace each condition on time, such as t > 50, by the step function that it equals."""

    def visit(node: Expr, args: list[Expr]) -> Expr:
        # (t > 9) * sqrt(t - 9) is meant to be zero, not undefined, before it starts.
        node = apply("gate", *args) if node.op == "*" else rebuild(node, args)
        return _as_steps(node, end) if node.op in COMPARISONS else node

    return fold([forcing_index], visit)[0]


def kinks(forcing: Sequence[Expr], end: float) -> list[Expr]:
    """Step functions that jump where an abs, min or max changes branch."""
    corners = [node for node in walk(forcing) if node.op in ("abs", "min", "max") and "t" in node.names]
    return [_as_steps(apply("<", node.args[0], node.args[1] if node.args[1:] else 0), end) for node in corners]


def _as_steps(condition: Expr, end: float) -> Expr:
    # Halve the windows whose outcome is open, so that even the briefest switch gets a point inside it.
    points = step_edges([condition], end)
    starts, ends = points[:-1], points[1:]
    while starts.size:
        (low,), (high,) = bounds_over([condition], starts, ends)
        undecided = (low != high) & (ends - starts > _SHORTEST * end)
        if np.count_nonzero(undecided) > limits.RATE_WINDOWS / 10:
            break  # bounds cannot settle a near tie, as in t*t - 2*t + 1 > 0, so the points must
        middles = (starts[undecided] + ends[undecided]) / 2
        starts, ends = np.append(starts[undecided], middles), np.append(middles, ends[undecided])
        points = np.append(points, middles)
    points = np.unique(points)
    (values,) = values_at([condition], points)
    switches = np.flatnonzero(values[:-1] != values[1:])
    if switches.size > limits.RATE_WINDOWS / 20:
        raise InputError(_TOO_FAST)

    before, after = points[switches], points[switches + 1]
    for _ in range(64):
        middles = (before + after) / 2
        unchanged = values_at([condition], middles)[0] == values[switches]
        before, after = np.where(unchanged, middles, before), np.where(unchanged, after, middles)
    # t > 50 turns true one rounding step after 50, and 50 is what is meant.
    rounder = [
        min(pair, key=lambda time: len(repr(time))) for pair in zip(after.tolist(), before.tolist(), strict=True)
    ]
    times = np.array([0.0, *rounder])
    levels = np.append(values[0], values[switches + 1])
    lasting = np.diff(times, append=end) > _SHORTEST * end
    lasting[-1] |= not lasting.any()
    return steps([0.0, *times[lasting][1:]], levels[lasting])


def refine(forcing: Sequence[Expr], edges: Vector) -> Vector:
    """Add edges until no window hides a pulse, and each signal's bounds are close in every window.

    A narrow feature can only come from a curved operation, such as exp or a division. So each of those
    is watched by itself, however little it adds to its signal.
    """
    smooth = [forcing_index for forcing_index in forcing if "t" in forcing_index.names]
    curved = curved_parts(smooth)
    watched, end = [*curved, *smooth], edges[-1]
    if not watched:
        return edges
    # A window may span `spread` of a value and `floor` of its peak. Waves and logarithms are of order 1.
    crosses_zero = [node.op in ("sin", "cos", "log") for node in curved]
    spread = np.array([1.0] * len(curved) + [0.1] * len(smooth))[:, None]
    floor = np.array([0.3 if crosses else 1e-9 for crosses in crosses_zero] + [1e-3] * len(smooth))[:, None]
    shortest = end * np.array([_SHORTEST] * len(curved) + [2.0**-14] * len(smooth))[:, None]

    peak = np.zeros((len(watched), 1))
    starts, ends = edges[:-1], edges[1:]
    while starts.size:
        if edges.size > min(limits.RATE_WINDOWS, limits.RATE_TABLE / len(watched)):
            raise InputError(_TOO_FAST)
        middles = (starts + ends) / 2
        sizes = np.abs(values_at(watched, np.concatenate([starts, middles, ends]), np.tile(starts, 3)))
        peak = np.maximum(peak, np.where(np.isfinite(sizes), sizes, 0).max(axis=1, keepdims=True))
        low, high = bounds_over(watched, starts, ends)
        with np.errstate(invalid="ignore", over="ignore"):
            width = high - low
            is_wide = width > spread * np.minimum(np.abs(low), np.abs(high)) + floor * peak
        # A bound may be infinite only because the window is long. A value that is infinite stays so.
        is_loose = np.isinf(width) & np.isfinite(sizes[:, starts.size : 2 * starts.size])
        can_split = ends - starts > np.where(is_loose, _SHORTEST * end, shortest)
        split = ((is_wide | is_loose) & can_split).any(axis=0)
        middles = middles[split]
        starts, ends = np.append(starts[split], middles), np.append(middles, ends[split])
        edges = np.append(edges, middles)
    return np.sort(edges)


def curved_parts(forcing: Sequence[Expr]) -> list[Expr]:
    return [node for node in walk(forcing) if _is_curved(node)]


def _is_curved(node: Expr) -> bool:
    if "t" not in node.names:
        return False
    if node.op == "/":
        return "t" in node.args[1].names
    if node.op == "^":
        return node.args[1].value not in (1, 2, 3, 4)
    return node.op in ("exp", "log", "sqrt", "sin", "cos")
