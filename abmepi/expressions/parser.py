"""The parser of users' expressions. It runs no code, and builds only the operations that its grammar lists."""

import math
import re
from functools import lru_cache, partial, reduce

from abmepi.base import limits
from abmepi.base.errors import InputError, quote, suggest
from abmepi.expressions import quantities
from abmepi.expressions.graph import COMPARISONS, UNARY_FUNCTIONS, Expr, apply, name, number
from abmepi.expressions.quantities import Quantity

NAME = r"[^\W\d](?:\w|[\u0300-\u036f\u0900-\u0dff])*"
_TOKEN = re.compile(rf"\s*((?:[0-9][0-9_]*\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]+)?|{NAME}|\*\*|[<>=!]=|\S)")
_SPELLINGS = {"**": "^", "−": "-", "×": "*", "·": "*", "≤": "<=", "≥": ">="}
PRECEDENCE = {**dict.fromkeys(COMPARISONS, 1), "+": 2, "-": 2, "*": 3, "/": 3, "^": 5}
SIGN_PRECEDENCE = 4
FUNCTIONS = (*UNARY_FUNCTIONS, "min", "max")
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
            left = apply(op, left, right) if compared is None else left * apply(op, compared, right)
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
        if re.match(r"\.?[0-9]", token):
            return self.literal(self.take())
        if not re.match(NAME, token):
            raise self.unexpected()
        self.take()
        if self.peek() == "(":
            return self.call(token, depth)
        return number(math.pi) if token == "pi" else name(token)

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
        if function in quantities.FUNCTIONS:
            return name(self.quantity(function))
        if function not in FUNCTIONS:
            known = (*FUNCTIONS, *quantities.FUNCTIONS)
            hint = 'The natural logarithm is "log".' if function == "ln" else suggest(function, known)
            raise InputError(f"{quote(function)} is not a function (to multiply, write *). {hint}")
        args: list[Expr] = []
        while not args or self.peek() == ",":
            self.take()  # the opening bracket, or a comma
            args.append(self.expression(0, depth + 1))
        self.expect(")")
        if function in UNARY_FUNCTIONS and len(args) != 1:
            raise InputError(f"{function} takes one argument, not {len(args)}.")
        if function not in UNARY_FUNCTIONS and len(args) < 2:
            raise InputError(f"{function} takes two or more arguments.")
        return apply(function, *args) if len(args) == 1 else reduce(partial(apply, function), args)

    def quantity(self, function: quantities.Function) -> Quantity:
        """Read the arguments of a function that takes names and no expressions, such as mix(I)."""
        if function == "weighted":
            return self.weighted()
        self.take()
        if self.tokens[self.position : self.position + 2] == ["weighted", "("]:
            self.take()
            argument: str = self.weighted()
        elif re.match(NAME, self.peek()) and self.tokens[self.position + 1] == ")":
            argument = self.take()
        else:
            raise InputError(f"{function} takes one name and no expression, in {quote(self.text)}.")
        self.expect(")")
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
        if token == _END:
            problem = 'lacks a closing ")"' if self.tokens.count("(") > self.tokens.count(")") else "ends too soon"
            return InputError(f"{quote(self.text)} {problem}.")
        if token == ",":
            hint = "Write decimals with a point, and no thousands separators."
        elif token == "=":
            hint = "Equality is written ==."
        elif token.lower() in ("and", "or", "&", "|"):
            hint = "Write both of two conditions as (a > b) * (c > d), and either as max(a > b, c > d)."
        elif token == "(" or re.match(r"\.?\w", token):
            hint = "To multiply, write *."
        else:
            hint = "An expression has numbers, names, + - * / ^, comparisons and functions."
        return InputError(f"unexpected {quote(token)} in {quote(self.text)}. {hint}")
