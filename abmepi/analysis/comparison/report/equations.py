"""A scenario's equations as MathML, which browsers typeset without any script or extra font."""

from collections.abc import Iterator, Sequence

from abmepi.expressions.graph import COMPARISONS, Expr, fold
from abmepi.expressions.parser import parse
from abmepi.scenario import Scenario
from abmepi.scenario.flow import Flow, parse_flow
from abmepi.system import lower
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
    return _row(tag("mi", "if" if node.op == "where" else node.op), _row("(", *listed, ")")), _ATOM


def _rate(rate: float | str) -> tuple[Markup, int]:
    """Return a rate's markup and its precedence."""
    return (tag("mtext", str(rate)), _SUM) if len(str(rate)) > _LONGEST else fold([parse(rate)], _typeset)[0]


def _exit_rate(label: str) -> tuple[Markup, int]:
    """Return the symbol for the flow through a transition that has a duration and no rate, and its precedence."""
    return _row(tag("mi", label, mathvariant="normal"), "(", tag("mi", "t"), ")"), _ATOM


def equations_of(scenario: Scenario) -> Iterator[Markup]:
    """Yield each compartment's differential equation. Each term is its own element, so that a long line can wrap."""
    flows = {label: parse_flow(transition.flow) for label, transition in scenario.transitions.items()}
    for name, ages in zip(scenario.compartments, lower(scenario).ages, strict=True):
        terms = [term for label, flow in flows.items() for term in _terms(scenario, label, flow, name)]
        if scenario.travel.routes and name not in scenario.travel.stay:
            terms.append((1, _travel(name)))
        if ages:
            before = [
                tag("msub", each, _row(tag("mi", "g"), "−", tag("mn", "1")))
                for each in (tag("mi", "ageing"), _symbol(name))
            ]
            terms += [(1, _row(before[0], "·", before[1])), (-1, _row(tag("mi", "ageing"), "·", _symbol(name)))]
        pieces: list[Markup] = []
        for change, rate in terms:
            sign = [tag("mo", "−" if change < 0 else "+", form="infix")] if change < 0 or pieces else []
            factor = [tag("mn", str(abs(change))), "·"] if abs(change) > 1 else []
            pieces.append(_row(*sign, *factor, rate))
        left = _row(tag("mfrac", _row(tag("mi", "d"), _symbol(name)), _row(tag("mi", "d"), tag("mi", "t"))), "=")
        parts = [left, *(pieces or [tag("mn", "0")])]
        yield tag("div", *(tag("math", part, displaystyle="true") for part in parts), class_="equation")


def _terms(scenario: Scenario, label: str, flow: Flow, compartment: str) -> Iterator[tuple[int, Markup]]:
    """Yield a transition's terms in one compartment's equation, each as the people that an event adds, and a rate."""
    transition = scenario.transitions[label]
    landing = flow.outputs[compartment] if transition.to_group else 0
    if not (flow.change(compartment) or landing):
        return
    rate, precedence = _exit_rate(label) if transition.rate is None else _rate(transition.rate)
    rate = rate if precedence > _SUM else _row("(", rate, ")")
    rate = _row(_only_in(transition.groups), "·", rate) if transition.groups else rate
    if change := flow.change(compartment) - landing:
        yield change, rate
    if landing:
        yield landing, _row(_only_in([transition.to_group or ""]), "·", tag("mo", "∑"), rate)


def _only_in(groups: Sequence[str]) -> Markup:
    return _row("[", tag("mi", "g"), "∈", tag("mtext", ", ".join(groups)), "]")


def _travel(name: str) -> Markup:
    """Return the net flow of travellers into a compartment."""

    def at(symbol: Markup, index: str) -> Markup:
        return tag("msub", symbol, tag("mi", index))

    w, count = tag("mi", "w"), _symbol(name)
    balance = _row("(", at(w, "mn"), "·", at(count, "m"), "−", at(w, "nm"), "·", count, ")")
    return _row(tag("munder", tag("mo", "∑"), tag("mi", "m")), balance)
