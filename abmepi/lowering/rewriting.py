"""Reordering the factors of rates, so that each product has one coefficient."""

import operator
from collections.abc import Callable
from functools import reduce

from abmepi.expressions.graph import Expr, fold, rebuild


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
