"""A scenario's equations as MathML, which browsers typeset without any script or extra font."""

from collections.abc import Iterator

from abmepi.expressions.graph import COMPARISONS, Expr, fold
from abmepi.expressions.parser import parse
from abmepi.scenario import Scenario
from abmepi.scenario.flow import parse_flow
from abmepi.viz.markup import Markup, tag

_GREEK = dict(
    zip(
        "alpha beta gamma delta epsilon eta theta kappa lambda mu nu xi rho sigma tau phi chi psi omega".split(),  # noqa: SIM905
        "αβγδεηθκλμνξρστφχψω",
        strict=True,
    )
)
_SIGNS = {"-": "−", "<=": "≤", ">=": "≥", "==": "=", "!=": "≠", "*": "·"}
_SUM, _PRODUCT, _POWER, _ATOM = range(4)
_LONGEST = 600  # characters; a longer rate is left as it was typed


def _symbol(name: str) -> Markup:
    return tag("mi", _GREEK.get(name, name))


def _row(*parts: str) -> Markup:
    """Return the parts side by side. A plain string is taken as an operator."""
    return tag("mrow", *(part if isinstance(part, Markup) else tag("mo", part) for part in parts))


def _typeset(node: Expr, args: list[tuple[Markup, int]]) -> tuple[Markup, int]:
    """Return an expression's markup and its precedence, given those of its arguments."""

    def operand(index: int, lowest: int) -> Markup:
        markup, precedence = args[index]
        return markup if precedence >= lowest else _row("(", markup, ")")

    match node.op:
        case "number":
            return tag("mn", f"{node.value:.6g}".replace("-", "−")), _ATOM if node.value >= 0 else _SUM
        case "name":
            return _symbol(node.value), _ATOM
        case "+" | "-":
            return _row(
                args[0][0], _SIGNS.get(node.op, node.op), operand(1, _PRODUCT if node.op == "-" else _SUM)
            ), _SUM
        case "neg":
            return _row("−", operand(0, _PRODUCT)), _SUM
        case "*":
            return _row(operand(0, _PRODUCT), _SIGNS["*"], operand(1, _PRODUCT)), _PRODUCT
        case "/":
            return tag("mfrac", args[0][0], args[1][0]), _POWER
        case "^":
            return tag("msup", operand(0, _ATOM), args[1][0]), _POWER
    if node.op in COMPARISONS:
        return _row("[", args[0][0], _SIGNS.get(node.op, node.op), args[1][0], "]"), _ATOM
    listed = [part for markup, _ in args for part in (",", markup)][1:]
    return _row(tag("mi", node.op), _row("(", *listed, ")")), _ATOM


def _rate(rate: float | str) -> tuple[Markup, int]:
    """Return a rate's markup and its precedence."""
    return (tag("mtext", str(rate)), _SUM) if len(str(rate)) > _LONGEST else fold([parse(rate)], _typeset)[0]


def _exit_rate(label: str) -> tuple[Markup, int]:
    """Return the symbol for the flow through a transition that has a duration and no rate, and its precedence."""
    return _row(tag("mi", label, mathvariant="normal"), "(", tag("mi", "t"), ")"), _ATOM


def equations_of(scenario: Scenario) -> Iterator[Markup]:
    """Yield each compartment's differential equation. Each term is its own element, so that a long line can wrap."""
    terms = [
        (parse_flow(transition.flow), *(_exit_rate(label) if transition.rate is None else _rate(transition.rate)))
        for label, transition in scenario.transitions.items()
    ]
    for name in scenario.compartments:
        pieces: list[Markup] = []
        for flow, rate, precedence in terms:
            if change := flow.change(name):
                sign = [tag("mo", "−" if change < 0 else "+", form="infix")] if change < 0 or pieces else []
                factor = [tag("mn", str(abs(change))), "·"] if abs(change) > 1 else []
                pieces.append(_row(*sign, *factor, rate if precedence > _SUM else _row("(", rate, ")")))
        if scenario.travel.routes and name not in scenario.travel.stay:
            pieces.append(_row(tag("mo", "+", form="infix"), _travel(name)) if pieces else _row(_travel(name)))
        left = _row(tag("mfrac", _row(tag("mi", "d"), _symbol(name)), _row(tag("mi", "d"), tag("mi", "t"))), "=")
        parts = [left, *(pieces or [tag("mn", "0")])]
        yield tag("div", *(tag("math", part, displaystyle="true") for part in parts), class_="equation")


def _travel(name: str) -> Markup:
    """Return the net flow of travellers into a compartment."""

    def at(symbol: Markup, index: str) -> Markup:
        return tag("msub", symbol, tag("mi", index))

    w, count = tag("mi", "w"), _symbol(name)
    balance = _row("(", at(w, "mn"), "·", at(count, "m"), "−", at(w, "nm"), "·", count, ")")
    return _row(tag("munder", tag("mo", "∑"), tag("mi", "m")), balance)
