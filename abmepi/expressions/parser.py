"""The parser of users' expressions. It runs no code, and builds only the operations that its grammar lists."""

import datetime
import math
import re
from functools import lru_cache, partial, reduce

from abmepi.base import limits
from abmepi.base.errors import InputError, quote, suggest
from abmepi.expressions import quantities
from abmepi.expressions.graph import COMPARISONS, UNARY_FUNCTIONS, Expr, apply, name, number, walk
from abmepi.expressions.quantities import Quantity

NAME = r"[^\W\d](?:\w|[\u0300-\u036f\u0900-\u0dff])*"
_DATE = r"(?:1[5-9]|2[0-9])[0-9]{2}-[0-9]{2}-[0-9]{2}(?![\w.])"
_TOKEN = re.compile(rf"\s*({_DATE}|(?:[0-9][0-9_]*\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]+)?|{NAME}|\*\*|[<>=!]=|\S)")
_SPELLINGS = {"**": "^", "−": "-", "×": "*", "·": "*", "≤": "<=", "≥": ">="}
PRECEDENCE = {"or": 1, "and": 2, **dict.fromkeys(COMPARISONS, 4), "+": 5, "-": 5, "*": 6, "/": 6, "%": 6, "^": 8}
_NOT_PRECEDENCE, SIGN_PRECEDENCE = 3, 7
FUNCTIONS = (*UNARY_FUNCTIONS, "min", "max", "mod", "if")
_ARGUMENTS = {**dict.fromkeys(UNARY_FUNCTIONS, 1), "mod": 2, "if": 3}  # min and max take two or more
_OTHER_SPELLINGS = {
    "ln": 'The natural logarithm is "log".',
    **dict.fromkeys(["ifelse", "if_else", "where", "piecewise"], "Write if(condition, a, b)."),
    "sum": "The sum over a place's groups is total().",
}
_END = ""


@lru_cache(maxsize=4096)
def parse(source: str | float) -> Expr:
    """Return the expression for a text or a number. Raises InputError if the text is not an expression."""
    if not isinstance(source, str):
        return number(source)
    if len(source) > limits.EXPRESSION_LENGTH:
        raise InputError(f"is longer than the limit of {limits.EXPRESSION_LENGTH:,} characters.")
    parser = _Parser(source)
    result = parser.expression(0, depth=0)
    parser.expect(_END)
    return result


def is_date(leaf: str) -> bool:
    """Return whether a name in an expression is a date, such as 2020-03-23, which stands for its time."""
    return bool(re.fullmatch(_DATE, leaf))


def _as_condition(node: Expr) -> Expr:
    """Return the expression that is 1 where `node` is not 0, and 0 elsewhere."""
    return node if _is_condition(node) else apply("!=", node, 0)


def _is_condition(node: Expr) -> bool:
    """Return whether the node can only be 0 or 1, as comparisons are and what `and`, `or` and `not` make of them."""
    parts = walk([node], enter=lambda part: part.op not in COMPARISONS)
    return all(
        part.op in (*COMPARISONS, "*", "max") or part is number(1) or (part.op == "-" and part.args[0] is number(1))
        for part in parts
    )


def _combined(op: str, left: Expr, right: Expr) -> Expr:
    if op in ("and", "or"):
        return apply("*" if op == "and" else "max", _as_condition(left), _as_condition(right))
    return apply("mod" if op == "%" else op, left, right)


class _Parser:
    """A precedence-climbing parser of one text."""

    def __init__(self, text: str) -> None:
        self.text = text
        self.tokens = [_SPELLINGS.get(token, token) for token in _TOKEN.findall(text.rstrip())] + [_END]
        self.position = 0

    def peek(self) -> str:
        return self.tokens[self.position]

    def take(self) -> str:
        self.position += 1
        return self.tokens[self.position - 1]

    def expect(self, token: str) -> None:
        if self.peek() != token:
            raise self.unexpected()
        self.take()

    def expression(self, min_precedence: int, depth: int) -> Expr:
        """Read operands for as long as the operators between them bind at least as tightly as `min_precedence`."""
        if depth > limits.EXPRESSION_DEPTH:
            raise InputError(f"is nested deeper than the limit of {limits.EXPRESSION_DEPTH}.")
        left = self.operand(depth)
        compared = None
        while PRECEDENCE.get(self.peek(), -1) >= min_precedence:
            op = self.take()
            right = self.expression(SIGN_PRECEDENCE if op == "^" else PRECEDENCE[op] + 1, depth + 1)
            # a < b < c means a < b and b < c.
            is_chained = compared is not None and op in COMPARISONS
            left = left * apply(op, compared or right, right) if is_chained else _combined(op, left, right)
            compared = right if op in COMPARISONS else None
        return left

    def operand(self, depth: int) -> Expr:
        """Read a number, a name, a call, or a signed or bracketed expression."""
        token = self.peek()
        if token in ("+", "-"):
            self.take()
            value = self.expression(SIGN_PRECEDENCE, depth + 1)
            return -value if token == "-" else value
        if token == "(":
            self.take()
            value = self.expression(0, depth + 1)
            self.expect(")")
            return value
        if token == "not" and self.begins_operand(self.position + 1):
            self.take()
            return number(1) - _as_condition(self.expression(_NOT_PRECEDENCE, depth + 1))
        if is_date(token):
            return self.date(self.take())
        if re.match(r"\.?[0-9]", token):
            return self.literal(self.take())
        if not re.match(NAME, token):
            raise self.unexpected()
        self.take()
        if self.peek() == "(":
            return self.call(token, depth)
        return number(math.pi) if token == "pi" else name(token)

    def begins_operand(self, position: int) -> bool:
        """Return whether an operand begins there. If none follows it, `not` is a name, as it was in 0.1.0."""
        return bool(re.match(r"\(|\.?\w", self.tokens[position]))

    def date(self, token: str) -> Expr:
        try:
            datetime.date.fromisoformat(token)
        except ValueError:
            raise InputError(f"{quote(token)} is not a date. To subtract, put spaces around the signs.") from None
        return name(token)

    def literal(self, token: str) -> Expr:
        try:
            value = float(token)
        except ValueError:
            raise InputError(f"{quote(token)} is not a number.") from None
        if not math.isfinite(value):
            raise InputError(f"{quote(token)} is too large to be a finite number.")
        return number(value)

    def call(self, function: str, depth: int) -> Expr:
        """Read the bracketed arguments that follow a function's name."""
        if function in quantities.COUPLINGS:
            return self.coupling(function, depth)
        if function in quantities.FUNCTIONS:
            return name(self.quantity(function))
        if function not in FUNCTIONS:
            known = (*FUNCTIONS, *quantities.FUNCTIONS)
            hint = _OTHER_SPELLINGS.get(function) or suggest(function, known)
            raise InputError(f"{quote(function)} is not a function (to multiply, write *). {hint}")
        args: list[Expr] = []
        while not args or self.peek() == ",":
            self.take()  # the opening bracket, or a comma
            args.append(self.expression(0, depth + 1))
        self.expect(")")
        if len(args) != (wanted := _ARGUMENTS.get(function, len(args))):
            usage = {1: "one argument", 2: "two arguments", 3: "three arguments, as in if(t < 30, a, b)"}[wanted]
            raise InputError(f"{function} takes {usage}, not {len(args)}.")
        if function not in _ARGUMENTS and len(args) < 2:
            raise InputError(f"{function} takes two or more arguments.")
        if function == "if":
            return apply("where", _as_condition(args[0]), *args[1:])
        return apply(function, *args) if len(args) == 1 else reduce(partial(apply, function), args)

    def coupling(self, function: quantities.Function, depth: int) -> Expr:
        """Read the argument of mix() or total(). Only the scenario can tell its counts from its coefficients."""
        self.take()
        argument = self.expression(0, depth + 1)
        if self.peek() == ",":
            raise InputError(f"{function} takes one sum of counts, as in {function}(I + A), in {quote(self.text)}.")
        self.expect(")")
        return apply(function, argument)

    def quantity(self, function: quantities.Function) -> Quantity:
        """Read the arguments of a function that takes names and no expressions, such as initial(S)."""
        if function == "weighted":
            return self.weighted()
        self.take()
        if not (re.match(NAME, self.peek()) and self.tokens[self.position + 1] == ")"):
            raise InputError(f"{function} takes one name and no expression, in {quote(self.text)}.")
        argument = self.take()
        self.take()
        return Quantity(function, argument)

    def weighted(self) -> Quantity:
        """Read the "(compartment, trait)" that follows `weighted`."""
        tokens = self.tokens[self.position : self.position + 5]
        if tokens[::2] != ["(", ",", ")"] or not all(re.match(NAME, token) for token in tokens[1::2]):
            raise InputError(
                f"weighted takes a compartment and a trait, as in weighted(I, spread), in {quote(self.text)}."
            )
        self.position += 5
        return Quantity("weighted", tokens[1], tokens[3])

    def unexpected(self) -> InputError:
        """Return the error for the next token, with a hint at the likely mistake."""
        token = self.peek()
        if "else" in self.tokens or token in ("if", "?") or self.tokens[self.position - 1] == "if":
            return InputError(f"{quote(self.text)} is not an expression. Write a choice as if(condition, a, b).")
        if token == _END:
            problem = 'lacks a closing ")"' if self.tokens.count("(") > self.tokens.count(")") else "ends too soon"
            return InputError(f"{quote(self.text)} {problem}.")
        if token == ",":
            hint = "Write decimals with a point, and no thousands separators."
        elif token == "=":
            hint = "Equality is written ==."
        elif token.lower() in ("and", "or", "&", "|", "!", "~"):
            hint = "Join conditions with the words and, or and not, in lower case."
        elif token == "[":
            hint = "A name takes no index. Give a parameter a value for each group, or the transition its groups."
        elif token == "(" or re.match(r"\.?\w", token):
            hint = "To multiply, write *."
        else:
            hint = "An expression has numbers, names, + - * / ^, comparisons and functions."
        return InputError(f"unexpected {quote(token)} in {quote(self.text)}. {hint}")
