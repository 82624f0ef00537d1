"""The leaves of an expression that are functions of a compartment or transition, such as mix(I) and total(N)."""

from collections.abc import Iterable
from typing import Any, Literal, Self, get_args

from abmepi.expressions.graph import Expr

Function = Literal["mix", "total", "weighted", "cumulative", "initial"]
FUNCTIONS: tuple[Function, ...] = get_args(Function)
# The parser leaves these as operations on a sum. A scenario then makes a `Quantity` of each term.
COUPLINGS: tuple[Function, ...] = ("mix", "total")


class Quantity(str):
    """A typed leaf. It is also its own text, so values are substituted for it as they are for any other name.

    Attributes:
        argument: a compartment, a transition, N, or the `weighted` quantity that is mixed or totalled.
        trait: the second argument of `weighted`, and otherwise "".
        weight: the c of mix(c * I), which is that of the stratum being summed, or None.
        note: what tells it from others of the same function and argument, such as the text of its weight.
        setting: for a mix(), the index of its contact matrix.
        at_home: whether a mix() is that of someone who does not commute.
    """

    function: Function
    argument: str
    trait: str
    weight: Expr | None
    note: str
    setting: int
    at_home: bool

    def __new__(
        cls,
        function: Function,
        argument: str,
        trait: str = "",
        weight: Expr | None = None,
        note: str = "",
        setting: int = 0,
        at_home: bool = False,
    ) -> Self:
        text = f"{function}({argument}, {trait})" if trait else f"{function}({argument})"
        remarks = [note, f"setting {setting}" if setting else "", "at home" if at_home else ""]
        leaf = super().__new__(cls, " ".join([text, *(f"[{remark}]" for remark in remarks if remark)]))
        leaf.function, leaf.argument, leaf.trait, leaf.weight, leaf.note = function, argument, trait, weight, note
        leaf.setting, leaf.at_home = setting, at_home
        return leaf

    def __getnewargs_ex__(self) -> tuple[tuple[()], dict[str, Any]]:
        return (), dict(vars(self))

    def changed(self, **attributes: Any) -> "Quantity":
        """Return the quantity with other values for some attributes."""
        return Quantity(**vars(self) | attributes)


def function_of(name: str) -> Function | None:
    """Return the outermost function of a leaf, or None for a plain name."""
    return name.function if isinstance(name, Quantity) else None


def couplings_among(names: Iterable[str]) -> list[Quantity]:
    """Return each mix() and total() among the names, sorted."""
    return sorted(name for name in names if isinstance(name, Quantity) and name.function in COUPLINGS)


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
    return name.changed(argument=with_innermost(name.argument, other)) if isinstance(name, Quantity) else other


def unweighted(name: str) -> str:
    """Return the leaf with a count in place of any sum of a trait: mix(I), for mix(weighted(I, spread))."""
    if not isinstance(name, Quantity):
        return name
    return name.argument if name.function == "weighted" else name.changed(argument=unweighted(name.argument))
