"""A scenario's equations as MathML, which browsers set with no script or font of ours."""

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
    return tag("mrow", *(part if isinstance(part, Markup) else tag("mo", part) for part in parts))


def _set(node: Expr, args: list[tuple[Markup, int]]) -> tuple[Markup, int]:
    """The node's markup, and how tightly it binds."""

    def operand(index: int, weakest: int) -> Markup:
        markup, strength = args[index]
        return markup if strength >= weakest else _row("(", markup, ")")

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
    return (tag("mtext", str(rate)), _SUM) if len(str(rate)) > _LONGEST else fold([parse(rate)], _set)[0]


def _exits(label: str) -> tuple[Markup, int]:
    """The rate at which stays end by that transition."""
    return _row(tag("mi", label, mathvariant="normal"), "(", tag("mi", "t"), ")"), _ATOM


def equations_of(scenario: Scenario) -> Iterator[Markup]:
    """One for each compartment. Each term is a piece of its own, so that a long line can wrap."""
    terms = [
        (parse_flow(transition.flow), *(_exits(label) if transition.rate is None else _rate(transition.rate)))
        for label, transition in scenario.transitions.items()
    ]
    for name in scenario.compartments:
        pieces: list[Markup] = []
        for flow, rate, strength in terms:
            if change := flow.change(name):
                sign = [tag("mo", "−" if change < 0 else "+", form="infix")] * (change < 0 or bool(pieces))
                factor = [tag("mn", str(abs(change))), "·"] * (abs(change) > 1)
                pieces.append(_row(*sign, *factor, rate if strength > _SUM else _row("(", rate, ")")))
        if scenario.travel.routes and name not in scenario.travel.stay:
            pieces.append(_row(*[tag("mo", "+", form="infix")] * bool(pieces), _travel(name)))
        left = _row(tag("mfrac", _row(tag("mi", "d"), _symbol(name)), _row(tag("mi", "d"), tag("mi", "t"))), "=")
        parts = [left, *(pieces or [tag("mn", "0")])]
        yield tag("div", *(tag("math", part, displaystyle="true") for part in parts), class_="equation")


def _travel(name: str) -> Markup:
    def at(symbol: Markup, index: str) -> Markup:
        return tag("msub", symbol, tag("mi", index))

    w, count = tag("mi", "w"), _symbol(name)
    balance = _row("(", at(w, "mn"), "·", at(count, "m"), "−", at(w, "nm"), "·", count, ")")
    return _row(tag("munder", tag("mo", "∑"), tag("mi", "m")), balance)
