"""Attribution of a transition's rate to its sources, which decides who infected whom.

In β S (I + A / 2) / N, the part β S I / N is due to I. A source is a compartment, or a trait summed over one.
"""

from collections.abc import Collection, Mapping
from typing import NamedTuple

import numpy as np

from abmepi.base.arrays import Vector
from abmepi.expressions.graph import Expr, apply, evaluate, fold, name, number, rebuild, substitute, total

NOBODY, UNCLEAR = "", "?"
_POPULATION = "@N"

Parts = dict[str, Expr]  # by source. They add up to the whole.


class _Attribution(NamedTuple):
    parts: Parts
    inner: Parts  # those of the innermost sum, by which a function of that sum is shared out


def split(rate: Expr, sums: Collection[str], population: Expr, probes: Mapping[str, Vector]) -> Parts:
    """Return the rate as {source: the part due to it}.

    The key NOBODY has the part that is due to no source, such as imports, and UNCLEAR has any that cannot be
    attributed.

    Args:
        sums: the names of the sources.
        population: the expression for N. It only scales a rate, so the compartments in it are not thereby sources.
        probes: typical values for every name.
    """
    # A sum that is N becomes one symbol, so that its compartments are not taken for sources.
    symbols = {population: name(_POPULATION)} if population.op == "+" else {}
    (with_opaque_n,) = fold([rate], lambda node, args: symbols.get(node) or rebuild(node, args))
    values = {**probes, _POPULATION: evaluate([population], probes)[0]}

    def visit(node: Expr, args: list[_Attribution]) -> _Attribution:
        if node.names.isdisjoint(sums):
            return _Attribution({NOBODY: node}, {})
        if node.op == "name":
            return _Attribution({node.value: node}, {node.value: node})
        parts = _of_arithmetic(node, [arg.parts for arg in args])
        inners = [arg.inner for arg in args if arg.inner]
        if len(leaves := node.names & {*sums}) == 1:
            inner = dict.fromkeys(leaves, node)
        elif len(inners) == 1 or node.op in ("/", "ratio"):
            inner = inners[0]
        else:
            inner = {key: part for key, part in (parts or {UNCLEAR: node}).items() if key != NOBODY} or {UNCLEAR: node}
        return _Attribution(parts or _of_function(node, inner, sums, values), inner)

    parts = fold([with_opaque_n], visit)[0].parts
    return dict(zip(parts, substitute(parts.values(), {_POPULATION: population}), strict=True))


def _of_arithmetic(node: Expr, args: list[Parts]) -> Parts | None:
    """Return the parts of a sum, choice, product or quotient from those of its arguments, or else None."""
    a, b = args[0], args[-1]
    if node.op == "+":
        return {key: total(parts[key] for parts in (a, b) if key in parts) for key in a | b}
    if node.op == "where":
        return {key: apply("where", node.args[0], args[1].get(key, 0), b.get(key, 0)) for key in args[1] | b}
    if node.op in ("/", "ratio") and a.keys() != {NOBODY}:
        return {key: apply(node.op, part, node.args[1]) for key, part in a.items()}
    if node.op != "*":
        return None
    # A product is attributed to the factor that vanishes with nobody infectious. The other factor only scales it.
    ranks = [(NOBODY not in parts, parts.keys() != {NOBODY}) for parts in (a, b)]
    if ranks[0] == ranks[1] and len((a.keys() | b.keys()) - {NOBODY}) > 1:
        return {UNCLEAR: node} | ({} if ranks[0][0] else {NOBODY: number(0)})
    chosen = int(ranks[1] > ranks[0])
    return {key: part * node.args[1 - chosen] for key, part in args[chosen].items()}


def _of_function(node: Expr, inner: Parts, sums: Collection[str], values: Mapping[str, Vector]) -> Parts:
    """Return the parts of a nonlinear function: what the sources add to it, shared in proportion to `inner`."""
    (without_sources,) = substitute([node], dict.fromkeys(sums, number(0)))
    baseline, with_sources = evaluate([without_sources, node], values)
    vanishes = not np.any(baseline)
    if not vanishes and not np.any(with_sources > baseline):
        return {NOBODY: node}
    excess, whole = node if vanishes else node - without_sources, total(inner.values())
    parts = {key: excess * apply("ratio", part, whole) if len(inner) > 1 else excess for key, part in inner.items()}
    return parts if vanishes else parts | {NOBODY: without_sources}
