"""Expressions as graphs of operations. Equal expressions are one object, so shared parts cost nothing."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping
from typing import Any, ClassVar, TypeVar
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
}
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
    # The rest are not in the users' language.
    "floor": np.floor,
    "fmin": np.fmin,  # these two pass over NaN
    "fmax": np.fmax,
    "where": lambda test, a, b: np.where(test != 0, a, b),
    "gate": lambda a, b: np.where((a == 0) | (b == 0), 0.0, a * b),  # a product in which zero always wins
    "ratio": lambda a, b: np.where(a == 0, 0.0, np.divide(a, b)),  # a quotient in which 0 / 0 is 0
}


class Expr:
    """An operation on `args`, or a leaf ("number" or "name") that holds a `value`. A name may be a `Quantity`.

    "steps" has both: its value is (times, levels), and its one argument is the time.
    """

    __slots__ = ("__weakref__", "args", "names", "op", "value")
    _existing: ClassVar[WeakValueDictionary[Any, Expr]] = WeakValueDictionary()

    op: str
    args: tuple[Expr, ...]
    value: Any
    names: frozenset[str]

    def __new__(cls, op: str, args: tuple[Expr, ...] = (), value: Any = None) -> Expr:
        key = op, args, value.hex() if op == "number" else value, type(value)
        node = cls._existing.get(key)
        if node is None:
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
    return Expr("number", value=float(value))


def name(text: str) -> Expr:
    return Expr("name", value=text)


TIME = name("t")
# The time at which step functions are read. It is kept apart from t, and cannot be typed, so that
# an expression can be bounded over an interval in which the steps hold still.
STEP_TIME = name("@t")


def steps(times: Iterable[float], levels: Iterable[float]) -> Expr:
    """The function that is levels[i] from times[i] on."""
    starts, values = tuple(map(float, times)), tuple(map(float, levels))
    return number(values[0]) if len(set(values)) == 1 else Expr("steps", (STEP_TIME,), (starts, values))


def apply(op: str, *operands: Expr | float) -> Expr:
    """The operation as a node, or its value if the operands are all numbers."""
    args = tuple(a if isinstance(a, Expr) else number(a) for a in operands)
    if all(a.op == "number" for a in args):
        with np.errstate(all="ignore"):
            return number(_OPERATIONS[op](*(np.float64(a.value) for a in args)))
    return Expr(op, args)


def total(terms: Iterable[Expr]) -> Expr:
    result = None
    for term in terms:
        result = term if result is None else result + term
    return number(0) if result is None else result


def walk(roots: Iterable[Expr], enter: Callable[[Expr], bool] = lambda _: True) -> list[Expr]:
    """Every node once, after its arguments. The arguments of a node that fails `enter` are left out."""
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
    """`node` with other arguments."""
    if node.op == "steps":
        return Expr("steps", tuple(args), node.value)
    return apply(node.op, *args) if args else node


def substitute(roots: Iterable[Expr], values: Mapping[str, Expr]) -> list[Expr]:
    return fold(roots, lambda node, args: values.get(node.value, node) if node.op == "name" else rebuild(node, args))


def evaluate(roots: Iterable[Expr], values: Mapping[str, Any]) -> list[Any]:
    """The roots' values, for names given as numbers or as arrays that broadcast together."""

    def visit(node: Expr, args: list[Any]) -> Any:
        if node.op == "number":
            return np.float64(node.value)
        if node.op == "name":
            return np.asarray(values[node.value], dtype=float)
        if node.op == "steps":
            times, levels = node.value
            return np.array(levels)[np.maximum(np.searchsorted(times, args[0], side="right") - 1, 0)]
        return _OPERATIONS[node.op](*args)

    with np.errstate(all="ignore"):
        return fold(roots, visit)
