"""Symbolic differentiation of expressions."""

from collections.abc import Iterable

from abmepi.expressions.graph import COMPARISONS, ROUNDINGS, Expr, apply, fold, number

_ZERO, _ONE = number(0), number(1)


def differentiate(roots: Iterable[Expr], variable: Expr, *, fixed_denominators: bool = False) -> list[Expr]:
    """Return each root's derivative with respect to `variable`.

    A jump has the derivative 0. At a kink, such as max(0, I) at I = 0, the result is the derivative from the right.
    With `fixed_denominators`, every denominator is treated as a constant.
    """

    def visit(node: Expr, derivatives: list[Expr]) -> Expr:
        if node is variable:
            return _ONE
        if fixed_denominators and node.op in ("/", "ratio"):
            derivatives = [derivatives[0], _ZERO]
        if all(derivative is _ZERO for derivative in derivatives) or node.op in (*COMPARISONS, *ROUNDINGS):
            return _ZERO
        if node.op == "where":
            return apply("where", node.args[0], *derivatives[1:])
        return _rule(node, *derivatives)

    return fold(roots, visit)


def _times(a: Expr, b: Expr) -> Expr:
    """Return a × b, with factors of 0 and 1 simplified. In it, 0 × NaN counts as 0."""
    if _ZERO in (a, b):
        return _ZERO
    return b if a is _ONE else a if b is _ONE else apply("gate", a, b)


def _plus(a: Expr, b: Expr) -> Expr:
    return b if a is _ZERO else a if b is _ZERO else a + b


def _rule(node: Expr, da: Expr, db: Expr = _ZERO) -> Expr:
    """Return the node's derivative by the chain rule, given the derivatives of its first and last arguments."""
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
        case "mod":
            return da - _times(apply("floor", a / b), db)
        case "min" | "max" | "fmin" | "fmax":
            picks_a = apply("<" if node.op.endswith("min") else ">", a, b)
            return apply("where", apply("==", a, b), apply(node.op, da, db), apply("where", picks_a, da, db))
        case "abs":
            return apply("where", a, _times(apply(">", a, 0) - apply("<", a, 0), da), apply("abs", da))
    outer = {
        "exp": node,
        "log": _ONE / a,
        "sqrt": number(0.5) / node,
        "sin": apply("cos", a),
        "cos": -apply("sin", a),
        "tanh": _ONE - node * node,
    }
    return _times(outer[node.op], da)
