"""Exact derivatives of expressions."""

from collections.abc import Iterable

from abmepi.expressions.graph import COMPARISONS, Expr, apply, fold, number

_ZERO, _ONE = number(0), number(1)


def differentiate(roots: Iterable[Expr], variable: Expr, *, holds_divisors: bool = False) -> list[Expr]:
    """A jump counts as flat. At a corner, such as max(0, I) at I = 0, the slope is that towards larger values."""

    def visit(node: Expr, slopes: list[Expr]) -> Expr:
        if node is variable:
            return _ONE
        if holds_divisors and node.op in ("/", "ratio"):
            slopes = [slopes[0], _ZERO]
        if all(slope is _ZERO for slope in slopes) or node.op in COMPARISONS:
            return _ZERO
        return _rule(node, *slopes)

    return fold(roots, visit)


def _times(a: Expr, b: Expr) -> Expr:
    if _ZERO in (a, b):
        return _ZERO
    return b if a is _ONE else a if b is _ONE else apply("gate", a, b)


def _plus(a: Expr, b: Expr) -> Expr:
    return b if a is _ZERO else a if b is _ZERO else a + b


def _rule(node: Expr, da: Expr, db: Expr = _ZERO) -> Expr:
    a, b = node.args[0], node.args[-1]
    match node.op:
        case "+":
            return _plus(da, db)
        case "-":
            return da - db
        case "neg":
            return -da
        case "*" | "gate":
            return _plus(_times(da, b), _times(a, db))
        case "/" | "ratio":
            return apply("ratio", da - _times(node, db), b)
        case "^":
            return _plus(_times(_times(b, apply("^", a, b - 1)), da), _times(_times(node, apply("log", a)), db))
        case "min" | "max":
            picks_a = apply("<" if node.op == "min" else ">", a, b)
            return apply("where", apply("==", a, b), apply(node.op, da, db), apply("where", picks_a, da, db))
        case "abs":
            return apply("where", a, _times(apply(">", a, 0) - apply("<", a, 0), da), apply("abs", da))
    outer = {
        "exp": node,
        "log": _ONE / a,
        "sqrt": number(0.5) / node,
        "sin": apply("cos", a),
        "cos": -apply("sin", a),
    }
    return _times(outer[node.op], da)
