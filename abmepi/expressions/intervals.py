"""Interval arithmetic: expressions for lower and upper bounds on an expression."""

import math
from collections.abc import Iterable, Mapping
from functools import reduce
from typing import NamedTuple

from abmepi.expressions.graph import COMPARISONS, Expr, apply, fold, number, rebuild, total, walk


class Interval(NamedTuple):
    """A lower and an upper bound, each as an expression."""

    low: Expr
    high: Expr

    @property
    def is_exact(self) -> bool:
        return self.low is self.high


def enclose(roots: Iterable[Expr], ranges: Mapping[Expr, Interval]) -> list[Interval]:
    """Return bounds on each root while the leaves in `ranges` vary within theirs. The bounds need not be tight."""

    def visit(node: Expr, args: list[Interval]) -> Interval:
        if node in ranges:
            return ranges[node]
        if all(arg.is_exact for arg in args):
            return _exact(rebuild(node, [arg.low for arg in args]))
        if node.op in ("*", "gate") and node.args[0] is node.args[1]:
            return _power(args[0], _exact(number(2)))
        if node.op == "where":
            return _either(*args)
        return _unary(node.op, args[0]) if len(args) == 1 else _binary(node.op, *args)

    return fold(roots, visit)


def may_be_undefined(roots: Iterable[Expr], ranges: Mapping[Expr, Interval]) -> list[Expr]:
    """Return, for each root, an expression that is 0 if no operation in it leaves its domain within the ranges.

    The bounds of `enclose` pass over such points. A branch of if() that cannot be taken does not count.
    """
    wanted, zero = [*roots], number(0)
    nodes = walk(wanted)
    bounds = dict(zip(nodes, enclose(nodes, ranges), strict=True))

    def visit(node: Expr, risks: list[Expr]) -> Expr:
        args = [bounds[arg] for arg in node.args]
        if node.op == "where":
            risks = [risks[0], apply("where", args[0].high, risks[1], 0), apply("where", args[0].low, 0, risks[2])]
            risks = [zero if risk.op == "where" and {*risk.args[1:]} == {zero} else risk for risk in risks]
        elif node.op in ("/", "mod"):
            risks.append(_contains_zero(args[1]))
        elif node.op == "ratio":
            risks.append(_contains_zero(args[1]) * apply("fmax", *(apply("!=", end, 0) for end in args[0])))
        elif node.op in ("log", "sqrt"):
            risks.append(apply("<=" if node.op == "log" else "<", args[0].low, 0))
        elif node.op == "^":
            exponent = args[1]
            is_whole = apply("==", exponent.high, apply("floor", exponent.low))
            risks.append(apply("where", is_whole, 0, apply("<", args[0].low, 0)))
        return total(dict.fromkeys(risk for risk in risks if risk is not zero))

    return fold(wanted, visit)


def _exact(value: Expr) -> Interval:
    return Interval(value, value)


def _hull(values: Iterable[Expr]) -> Interval:
    """Return the smallest interval that holds all the values, ignoring NaN."""
    distinct = list(dict.fromkeys(values))
    return Interval(*(reduce(lambda a, b, op=op: apply(op, a, b), distinct) for op in ("fmin", "fmax")))  # type: ignore[misc]


def _corners(op: str, a: Interval, b: Interval) -> list[Expr]:
    """Return the operation's value at each pair of the intervals' ends."""
    return [apply(op, x, y) for x in a for y in b]


def _either(test: Interval, a: Interval, b: Interval) -> Interval:
    """Return the bounds of if(test, a, b), where the test is 0 or 1."""
    both = Interval(apply("fmin", a.low, b.low), apply("fmax", a.high, b.high))
    return Interval(
        *(
            apply("where", test.low, if_true, apply("where", test.high, if_open, if_false))
            for if_true, if_open, if_false in zip(a, both, b, strict=True)
        )
    )


def _unary(op: str, a: Interval) -> Interval:
    if op == "neg":
        return Interval(-a.high, -a.low)
    if op == "abs":
        return Interval(apply("fmax", apply("fmax", a.low, -a.high), 0), apply("fmax", -a.low, a.high))
    if op in ("sin", "cos"):
        crest = math.pi / 2 if op == "sin" else 0.0
        ends = _hull(apply(op, end) for end in a)
        return Interval(
            apply("where", _contains_angle(a, crest + math.pi), -1, ends.low),
            apply("where", _contains_angle(a, crest), 1, ends.high),
        )
    # The rest are increasing. A bound that strays below zero must not make log or sqrt undefined.
    low = apply("fmax", a.low, apply("fmin", a.high, 0)) if op in ("log", "sqrt") else a.low
    return Interval(apply(op, low), apply(op, a.high))


def _contains_angle(a: Interval, angle: float) -> Expr:
    """Return an expression for whether the interval holds `angle`, modulo 2π."""
    low, high = (apply("floor", (end - angle) / math.tau) for end in a)
    return apply("!=", low, high)


def _binary(op: str, a: Interval, b: Interval) -> Interval:
    if op in ("+", "min", "max", "fmin", "fmax"):
        return Interval(apply(op, a.low, b.low), apply(op, a.high, b.high))
    if op == "-":
        return Interval(a.low - b.high, a.high - b.low)
    if op in ("*", "gate"):
        return _hull(_corners("gate", a, b))
    if op in ("/", "ratio"):
        return _quotient(op, a, b)
    if op == "^":
        return _power(a, b)
    if op == "mod":
        return _remainder(a, b)
    assert op in COMPARISONS
    if op in ("<", "<="):
        return Interval(apply(op, a.high, b.low), apply(op, a.low, b.high))
    if op in (">", ">="):
        return Interval(apply(op, a.low, b.high), apply(op, a.high, b.low))
    always = apply("==", a.low, b.high) * apply("==", a.high, b.low)
    possibly = apply("<=", a.low, b.high) * apply(">=", a.high, b.low)
    return Interval(always, possibly) if op == "==" else Interval(number(1) - possibly, number(1) - always)


def _remainder(a: Interval, b: Interval) -> Interval:
    """Return the bounds of mod(a, b) = a − b floor(a / b), which lies between 0 and b."""
    low, high = _binary("-", a, _binary("*", b, _unary("floor", _binary("/", a, b))))
    return Interval(apply("fmax", low, apply("fmin", b.low, 0)), apply("fmin", high, apply("fmax", b.high, 0)))


def _quotient(op: str, a: Interval, b: Interval) -> Interval:
    # A product with the reciprocal rounds otherwise than the quotient does, which a comparison could show.
    direct = _hull(_corners(op, a, b))
    if b.is_exact:
        return direct
    near_pole = _hull(_corners("gate", a, _reciprocal(b)))
    return Interval(*(apply("where", _contains_zero(b), *bounds) for bounds in zip(near_pole, direct, strict=True)))


def _contains_zero(a: Interval) -> Expr:
    return apply("<=", a.low, 0) * apply(">=", a.high, 0)


def _reciprocal(a: Interval) -> Interval:
    return Interval(
        apply("where", apply("<", a.low, 0) * apply(">=", a.high, 0), -math.inf, number(1) / a.high),
        apply("where", apply("<=", a.low, 0) * apply(">", a.high, 0), math.inf, number(1) / a.low),
    )


def _power(base: Interval, exponent: Interval) -> Interval:
    # A power is monotonic in each argument on either side of a base of zero.
    nearest_zero = _exact(apply("fmax", base.low, apply("fmin", base.high, 0)))
    low, high = _hull([*_corners("^", base, exponent), *_corners("^", nearest_zero, exponent)])
    has_pole = apply("<", exponent.low, 0) * apply("<", base.low, 0) * apply(">=", base.high, 0)
    return Interval(apply("where", has_pole, -math.inf, low), high)
