"""From an expression to text that the parser reads back as the same expression."""

from abmepi.expressions.graph import COMPARISONS, Expr, fold
from abmepi.expressions.parser import FUNCTIONS, PRECEDENCE, SIGN_PRECEDENCE
from abmepi.expressions.quantities import COUPLINGS

_ATOM = max(PRECEDENCE.values()) + 1


def to_text(expression: Expr) -> str:
    """Return the expression in the users' language, with only the brackets that it needs.

    Raises:
        ValueError: if it has an operation that users cannot write, or a number that is not finite.
    """
    return fold([expression], _print)[0][0]


def _print(node: Expr, args: list[tuple[str, int]]) -> tuple[str, int]:
    """Return the node's text, and how tightly it binds."""

    def operand(index: int, min_precedence: int) -> str:
        text, precedence = args[index]
        return text if precedence >= min_precedence else f"({text})"

    if node.op == "name":
        return str(node.value), _ATOM
    if node.op == "number" and abs(node.value) < float("inf"):
        text = repr(node.value).removesuffix(".0")
        return text, SIGN_PRECEDENCE if text.startswith("-") else _ATOM
    if node.op == "neg":
        return f"-{operand(0, SIGN_PRECEDENCE)}", SIGN_PRECEDENCE
    if node.op in (*FUNCTIONS, *COUPLINGS, "where"):
        return f"{'if' if node.op == 'where' else node.op}({', '.join(text for text, _ in args)})", _ATOM
    if node.op not in PRECEDENCE:
        raise ValueError(f"{node.value if node.op == 'number' else node.op} cannot be written in a scenario")
    own = PRECEDENCE[node.op]
    if node.op == "^":
        return f"{operand(0, _ATOM)}^{operand(1, SIGN_PRECEDENCE)}", own
    # Without brackets, (a < b) < c would be read as the chain a < b < c.
    return f"{operand(0, own + (node.op in COMPARISONS))} {node.op} {operand(1, own + 1)}", own
