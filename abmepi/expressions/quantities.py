"""The leaves of an expression that are functions of a compartment or transition, such as mix(I) and total(N)."""

from typing import Literal, Self, get_args

Function = Literal["mix", "total", "weighted", "cumulative", "initial"]
FUNCTIONS: tuple[Function, ...] = get_args(Function)


class Quantity(str):
    """A typed leaf. It is also its own text, so values are substituted for it as they are for any other name.

    Attributes:
        argument: a compartment, a transition, N, or the `weighted` quantity that is mixed or totalled.
        trait: the second argument of `weighted`, and otherwise "".
    """

    function: Function
    argument: str
    trait: str

    def __new__(cls, function: Function, argument: str, trait: str = "") -> Self:
        leaf = super().__new__(cls, f"{function}({argument}, {trait})" if trait else f"{function}({argument})")
        leaf.function, leaf.argument, leaf.trait = function, argument, trait
        return leaf

    def __getnewargs__(self) -> tuple[Function, str, str]:  # type: ignore[override]
        return self.function, self.argument, self.trait


def function_of(name: str) -> Function | None:
    """Return the outermost function of a leaf, or None for a plain name."""
    return name.function if isinstance(name, Quantity) else None


def weighted_in(name: str) -> Quantity | None:
    """Return the `weighted` quantity that a leaf is, or that it mixes or totals."""
    if not isinstance(name, Quantity):
        return None
    return name if name.function == "weighted" else weighted_in(name.argument)


def innermost(name: str) -> str:
    """Return the plain name within a leaf: I, for I and for mix(weighted(I, spread))."""
    return innermost(name.argument) if isinstance(name, Quantity) else name


def with_innermost(name: str, other: str) -> str:
    """Return the leaf with another plain name within it."""
    if not isinstance(name, Quantity):
        return other
    return Quantity(name.function, with_innermost(name.argument, other), name.trait)


def unweighted(name: str) -> str:
    """Return the leaf with a count in place of any sum of a trait: mix(I), for mix(weighted(I, spread))."""
    if not isinstance(name, Quantity):
        return name
    return name.argument if name.function == "weighted" else Quantity(name.function, unweighted(name.argument))
