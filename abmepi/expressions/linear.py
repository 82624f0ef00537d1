"""Splitting an expression that is linear in some names into its terms."""

from collections.abc import Collection

from abmepi.expressions.graph import Expr, apply, fold, number, total

Terms = dict[str | None, Expr]  # each name's factor. The key None has the part with none of the names.


def linear_terms(expression: Expr, names: Collection[str], *, may_subtract: bool = True) -> Terms | None:
    """Return the expression as {name: its factor}, or None if it is not linear in the names."""

    def visit(node: Expr, args: list[Terms | None]) -> Terms | None:
        if node.names.isdisjoint(names):
            return {None: node}
        if node.op == "name":
            return {node.value: number(1)}
        parts = [part for part in args if part is not None]
        if len(parts) < len(args):
            return None
        a, b = parts[0], parts[-1]
        if node.op in ("-", "neg") and may_subtract:
            a, b = a if node.op == "-" else {}, {key: -factor for key, factor in b.items()}
        elif node.op == "where" and a.keys() == {None}:
            return {key: apply("where", a[None], parts[1].get(key, 0), b.get(key, 0)) for key in parts[1] | b}
        elif node.op in ("*", "/", "ratio") and b.keys() == {None}:
            return {key: apply(node.op, factor, b[None]) for key, factor in a.items()}
        elif node.op == "*" and a.keys() == {None}:
            return {key: a[None] * factor for key, factor in b.items()}
        elif node.op != "+":
            return None
        sums = {key: total(part[key] for part in (a, b) if key in part) for key in a | b}
        return {key: each for key, each in sums.items() if each is not number(0)} or {None: number(0)}

    return fold([expression], visit)[0]
