"""Expressions as directed acyclic graphs of operations.

Equal expressions are one object (hash consing), so `is` compares them and a shared subexpression is computed once.
"""

from __future__ import annotations

import operator
from collections.abc import Callable, Iterable, Mapping, Sequence
from functools import reduce
from typing import Any, ClassVar, NamedTuple, TypeVar
from weakref import WeakValueDictionary

import numpy as np

T = TypeVar("T")

COMPARISONS: dict[str, Callable[..., Any]] = {
    "<": np.less,
    "<=": np.less_equal,
    ">": np.greater,
    ">=": np.greater_equal,
    "==": np.equal,
    "!=": np.not_equal,
}
UNARY_FUNCTIONS: dict[str, Callable[..., Any]] = {
    "exp": np.exp,
    "log": np.log,
    "sqrt": np.sqrt,
    "sin": np.sin,
    "cos": np.cos,
    "abs": np.abs,
    "tanh": np.tanh,
    "floor": np.floor,
    "ceil": np.ceil,
}
_RESIDUE = 1e-13  # of a difference, as a fraction of what is subtracted
ROUNDINGS = ("floor", "ceil")
JUMPS = (*COMPARISONS, *ROUNDINGS, "mod")  # the operations that are discontinuous
KINKS = ("abs", "min", "max")  # those whose slope is
_OPERATIONS: dict[str, Callable[..., Any]] = {
    "+": np.add,
    "-": np.subtract,
    "*": np.multiply,
    "/": np.divide,
    "^": np.power,
    "neg": np.negative,
    "min": np.minimum,
    "max": np.maximum,
    **UNARY_FUNCTIONS,
    **{op: lambda a, b, test=test: test(a, b) * 1.0 for op, test in COMPARISONS.items()},
    "mod": lambda a, b: a - b * np.floor(a / b),
    "where": lambda test, a, b: np.where(test != 0, a, b),  # the users' if()
    # The rest are not in the users' language.
    "fmin": np.fmin,  # these two ignore NaN
    "fmax": np.fmax,
    "gate": lambda a, b: np.where((a == 0) | (b == 0), 0.0, a * b),  # a product in which 0 × NaN is 0
    "ratio": lambda a, b: np.where(a == 0, 0.0, np.divide(a, b)),  # a quotient in which 0 / 0 is 0
}


class Expr:
    """A node of an expression: an operation on `args`, or a leaf that holds a `value`.

    Attributes:
        op: the operation, or "number" or "name" for a leaf.
        value: a leaf's number or name. A name may be a `Quantity`. The operation "steps" has the value (times, levels),
            "periodic" has a `Cycle`, and the one argument of each is the time.
        names: every name that the expression uses.
    """

    __slots__ = ("__weakref__", "args", "names", "op", "value")
    _existing: ClassVar[WeakValueDictionary[Any, Expr]] = WeakValueDictionary()

    op: str
    args: tuple[Expr, ...]
    value: Any
    names: frozenset[str]

    def __new__(cls, op: str, args: tuple[Expr, ...] = (), value: Any = None) -> Expr:
        key = op, args, value.hex() if op == "number" else value, type(value)
        if (node := cls._existing.get(key)) is None:
            node = object.__new__(cls)
            node.op, node.args, node.value = op, args, value
            node.names = frozenset([value]) if op == "name" else frozenset().union(*(a.names for a in args))
            cls._existing[key] = node
        return node

    def __reduce__(self) -> tuple[Any, ...]:
        return Expr, (self.op, self.args, self.value)

    def __add__(self, other: Expr | float) -> Expr:
        return apply("+", self, other)

    def __sub__(self, other: Expr | float) -> Expr:
        return apply("-", self, other)

    def __mul__(self, other: Expr | float) -> Expr:
        return apply("*", self, other)

    def __truediv__(self, other: Expr | float) -> Expr:
        return apply("/", self, other)

    def __neg__(self) -> Expr:
        return apply("neg", self)


def number(value: float) -> Expr:
    """Return the leaf for a constant."""
    return Expr("number", value=float(value))


def name(text: str) -> Expr:
    """Return the leaf for a variable, such as a compartment or a parameter."""
    return Expr("name", value=text)


TIME = name("t")
# The time at which step functions are read. It is kept apart from t so that an expression can be bounded
# over an interval in which the step functions are constant. Users cannot write a name that begins with "@".
STEP_TIME = name("@t")


def steps(times: Iterable[float], levels: Iterable[float]) -> Expr:
    """Return the step function that equals levels[i] from times[i] on, or a number if all the levels are equal."""
    starts, values = tuple(map(float, times)), tuple(map(float, levels))
    return number(values[0]) if len(set(values)) == 1 else Expr("steps", (STEP_TIME,), (starts, values))


class Cycle(NamedTuple):
    """One period of a step function that repeats. Its levels go up by `rise` from each period to the next."""

    times: tuple[float, ...]
    levels: tuple[float, ...]
    period: float
    rise: float


def periodic_steps(times: Iterable[float], levels: Iterable[float], period: float, rise: float = 0) -> Expr:
    """Return the step function that repeats before and after these times, which must lie within one period."""
    cycle = Cycle(tuple(map(float, times)), tuple(map(float, levels)), float(period), float(rise))
    is_constant = len(set(cycle.levels)) == 1 and not rise
    return number(cycle.levels[0]) if is_constant else Expr("periodic", (STEP_TIME,), cycle)


def apply(op: str, *operands: Expr | float) -> Expr:
    """Return the node for an operation, or its value if the operands are all numbers (constant folding)."""
    args = tuple(a if isinstance(a, Expr) else number(a) for a in operands)
    if op == "where" and args[0].op == "number":
        return args[1] if args[0].value else args[2]
    if op in _OPERATIONS and all(a.op == "number" for a in args):
        with np.errstate(all="ignore"):
            value = _OPERATIONS[op](*(np.float64(a.value) for a in args))
        # 1 - 0.8 - 0.2 is meant to be 0, and as -6e-17 it would make a rate negative. Whole numbers have no such error.
        is_residue = op == "-" and -_RESIDUE * args[1].value < value < 0 and not value.is_integer()
        return number(0 if is_residue else value)
    return Expr(op, args)


def total(terms: Iterable[Expr]) -> Expr:
    """Return the sum of the terms, added from left to right. The sum of none is 0."""
    addends = list(terms)
    return reduce(operator.add, addends) if addends else number(0)


def walk(roots: Iterable[Expr], enter: Callable[[Expr], bool] = lambda _: True) -> list[Expr]:
    """Return every node once, after its arguments. The arguments of a node that fails `enter` are left out."""
    order: dict[Expr, None] = {}
    stack = [(root, False) for root in reversed(list(roots))]
    while stack:
        node, expanded = stack.pop()
        if node in order:
            continue
        if expanded or not node.args or not enter(node):
            order[node] = None
        else:
            stack.append((node, True))
            stack.extend((arg, False) for arg in reversed(node.args))
    return list(order)


def fold(roots: Iterable[Expr], visit: Callable[[Expr, list[T]], T]) -> list[T]:
    """Call `visit(node, results for its arguments)` from the leaves up; return the roots' results."""
    wanted = list(roots)
    results: dict[Expr, T] = {}
    for node in walk(wanted):
        results[node] = visit(node, [results[arg] for arg in node.args])
    return [results[root] for root in wanted]


def rebuild(node: Expr, args: list[Expr]) -> Expr:
    """Return `node` with other arguments."""
    if node.op in ("steps", "periodic"):
        return Expr(node.op, tuple(args), node.value)
    return apply(node.op, *args) if args else node


def substitute(roots: Iterable[Expr], values: Mapping[str, Expr]) -> list[Expr]:
    """Return the roots with each name in `values` replaced by its expression, and with constants folded."""
    return fold(roots, lambda node, args: values.get(node.value, node) if node.op == "name" else rebuild(node, args))


def lift(roots: Sequence[Expr], is_input: Callable[[Expr], bool]) -> tuple[list[Expr], dict[Expr, Expr]]:
    """Replace the largest subexpressions that satisfy `is_input` by the names @0, @1, ...

    A number that is an exponent is left in place, so that x^2 can be compiled as a product.

    Returns:
        The rewritten roots, and the subexpression that each new name stands for.
    """
    inputs: dict[Expr, Expr] = {}
    lifted: dict[Expr, Expr] = {}
    for node in walk(roots, enter=lambda node: not is_input(node)):
        if is_input(node):
            lifted[node] = name(f"@{len(inputs)}")
            inputs[lifted[node]] = node
        elif node.op == "^" and node.args[1].op == "number":
            lifted[node] = rebuild(node, [lifted[node.args[0]], node.args[1]])
        else:
            lifted[node] = rebuild(node, [lifted[arg] for arg in node.args])
    return [lifted[root] for root in roots], inputs


def evaluate(roots: Iterable[Expr], values: Mapping[str, Any]) -> list[Any]:
    """Return the roots' values, for names given as numbers or as arrays that broadcast together."""

    def visit(node: Expr, args: list[Any]) -> Any:
        if node.op == "number":
            return np.float64(node.value)
        if node.op == "name":
            return np.asarray(values[node.value], dtype=float)
        if node.op == "steps":
            times, levels = node.value
            return np.array(levels)[np.maximum(np.searchsorted(times, args[0], side="right") - 1, 0)]
        if node.op == "periodic":
            times, levels, period, rise = node.value
            cycles = np.floor((args[0] - times[0]) / period)
            step = np.maximum(np.searchsorted(times, args[0] - cycles * period, side="right") - 1, 0)
            return np.array(levels)[step] + cycles * rise
        return _OPERATIONS[node.op](*args)

    with np.errstate(all="ignore"):
        return fold(roots, visit)
