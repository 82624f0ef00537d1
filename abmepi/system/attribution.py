"""Whose event it is: a rate, split into the parts that are due to each of some sums of people.

In β S (I + A / 2) / N, the part β S I / N is due to I. A sum can be a compartment, or a trait summed over one.
"""

from collections.abc import Collection, Mapping
from typing import NamedTuple

import numpy as np

from abmepi.base.arrays import Vector
from abmepi.expressions.graph import Expr, apply, evaluate, fold, name, number, rebuild, substitute, total

NOBODY, UNCLEAR = "", "?"
_EVERYONE = "@N"

Parts = dict[str, Expr]  # they add up to the whole


class _Reading(NamedTuple):
    parts: Parts
    inner: Parts  # those of the innermost sum, by which a function of that sum is shared out


def split(rate: Expr, sums: Collection[str], everyone: Expr, probes: Mapping[str, Vector]) -> Parts:
    """`probes` holds likely values for every name. N is a size, and makes nobody a cause."""
    is_a_sum = everyone.op == "+"
    (opaque,) = fold(
        [rate], lambda node, args: name(_EVERYONE) if node is everyone and is_a_sum else rebuild(node, args)
    )
    values = {**probes, _EVERYONE: evaluate([everyone], probes)[0]}

    def visit(node: Expr, args: list[_Reading]) -> _Reading:
        if node.names.isdisjoint(sums):
            return _Reading({NOBODY: node}, {})
        if node.op == "name":
            return _Reading({node.value: node}, {node.value: node})
        parts = _of_arithmetic(node, [arg.parts for arg in args])
        inners = [arg.inner for arg in args if arg.inner]
        if len(leaves := node.names & {*sums}) == 1:
            inner = dict.fromkeys(leaves, node)
        elif len(inners) == 1 or node.op in ("/", "ratio"):
            inner = inners[0]
        else:
            inner = {key: part for key, part in (parts or {UNCLEAR: node}).items() if key != NOBODY} or {UNCLEAR: node}
        return _Reading(parts or _of_function(node, inner, sums, values), inner)

    parts = fold([opaque], visit)[0].parts
    return dict(zip(parts, substitute(parts.values(), {_EVERYONE: everyone}), strict=True))


def _of_arithmetic(node: Expr, args: list[Parts]) -> Parts | None:
    a, b = args[0], args[-1]
    if node.op == "+":
        return {key: total(parts[key] for parts in (a, b) if key in parts) for key in a | b}
    if node.op in ("/", "ratio") and a.keys() != {NOBODY}:
        return {key: apply(node.op, part, node.args[1]) for key, part in a.items()}
    if node.op != "*":
        return None
    # The factor that vanishes without these people decides. The other only scales it, as caution or crowding would.
    ranks = [(NOBODY not in parts, parts.keys() != {NOBODY}) for parts in (a, b)]
    if ranks[0] == ranks[1] and len((a.keys() | b.keys()) - {NOBODY}) > 1:
        return {UNCLEAR: node} | ({} if ranks[0][0] else {NOBODY: number(0)})
    chosen = int(ranks[1] > ranks[0])
    return {key: part * node.args[1 - chosen] for key, part in args[chosen].items()}


def _of_function(node: Expr, inner: Parts, sums: Collection[str], values: Mapping[str, Vector]) -> Parts:
    (without,) = substitute([node], dict.fromkeys(sums, number(0)))
    base, raised = evaluate([without, node], values)
    vanishes = not np.any(base)
    if not vanishes and not np.any(raised > base):
        return {NOBODY: node}
    due, whole = node if vanishes else node - without, total(inner.values())
    parts = {key: due * apply("ratio", part, whole) if len(inner) > 1 else due for key, part in inner.items()}
    return parts if vanishes else parts | {NOBODY: without}
