"""Algebraic rewriting of rates, into the shapes that the compiled programs need."""

import operator
from collections.abc import Callable, Collection
from functools import reduce

from abmepi.expressions.graph import Expr, apply, fold, number, rebuild, total


def with_coefficients_first(rates: list[Expr], has_no_counts: Callable[[Expr], bool]) -> list[Expr]:
    """Return the rates with each product's factors that have no counts gathered at its front.

    S * (t > 9) * sqrt(t - 9) then has one coefficient, in which 0 × NaN counts as 0.
    """

    def factors(node: Expr) -> list[Expr]:
        return list(node.args) if node.op == "*" and not has_no_counts(node) and has_no_counts(node.args[0]) else [node]

    def visit(node: Expr, args: list[Expr]) -> Expr:
        if node.op != "*" or has_no_counts(node):
            return rebuild(node, args)
        parts = [*factors(args[0]), *factors(args[1])]
        groups = [part for part in parts if has_no_counts(part)], [part for part in parts if not has_no_counts(part)]
        return reduce(operator.mul, [reduce(operator.mul, group) for group in groups if group])

    return fold(rates, visit)


def split_by_mix(rate: Expr, mixes: Collection[Expr]) -> dict[Expr | None, Expr] | None:
    """Return a rate that is linear in the mixes as {mix: its factor}, or None if it is not linear in them.

    The key None has the part of the rate with no mix.
    """
    names = {mix.value for mix in mixes}

    def visit(node: Expr, args: list[dict[Expr | None, Expr] | None]) -> dict[Expr | None, Expr] | None:
        if node.names.isdisjoint(names):
            return {None: node}
        if node.op == "name":
            return {node: number(1)}
        a, b = args[0], args[-1]
        if a is None or b is None:
            return None
        if node.op == "+":
            return {mix: total(part[mix] for part in (a, b) if mix in part) for mix in a | b}
        if node.op in ("*", "/", "ratio") and b.keys() == {None}:
            return {mix: apply(node.op, factor, b[None]) for mix, factor in a.items()}
        return {mix: a[None] * factor for mix, factor in b.items()} if node.op == "*" and a.keys() == {None} else None

    return fold([rate], visit)[0]
