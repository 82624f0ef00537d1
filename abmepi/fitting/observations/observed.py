"""A series of data, tied to the quantity of the model that it measures."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from itertools import compress

import numpy as np

from abmepi.base.arrays import Indices, Mask, Vector
from abmepi.base.errors import InputError, quote, suggest
from abmepi.expressions.graph import Expr, evaluate, substitute, walk
from abmepi.expressions.parser import parse
from abmepi.expressions.quantities import COUPLINGS, Quantity
from abmepi.lowering import System
from abmepi.scenario.clock import describe_time
from abmepi.scenario.scenario import formulas_of
from abmepi.scenario.schema import Time


@dataclass(frozen=True, eq=False)
class Observed:
    """One series of data. values[i] measures the expression `what` at times[i].

    Attributes:
        place, group: the strata that are summed. None means all of them.
        starts: a transition in `what` stands for its events from starts[i] to times[i].
        rows: each value's row in the file.
        period: the usual time between points.
        is_cumulative: whether the values are a running total.
        difference_sign: 1 or −1 if the values are the rises or the falls of `what` since starts[i], and otherwise 0.
    """

    column: str
    what: str
    place: str | None
    group: str | None
    times: Vector = field(repr=False)
    starts: Vector = field(repr=False)
    values: Vector = field(repr=False)
    rows: Indices = field(repr=False)
    period: float
    is_cumulative: bool
    difference_sign: int = 0

    @property
    def label(self) -> str:
        """The column's name, with any place and group."""
        part = f"{self.place} ({self.group})" if self.place and self.group else self.place or self.group
        return self.column if part in (None, self.column) else f"{self.column} in {part}"

    def take(self, which: Mask) -> "Observed":
        """Return the points that the mask picks."""
        return replace(self, **{name: getattr(self, name)[which] for name in ("times", "starts", "values", "rows")})


def check_observable(what: str, system: System, parameters: list[str]) -> None:
    """Refuse an expression that has an undefined name, or that has no compartment or transition in it."""
    state = [
        *system.compartments,
        *system.transitions,
        *(Quantity("cumulative", name) for name in system.transitions),
        "N",
        *system.scenario.variables,
    ]
    known = [*state, *parameters, "t", *(Quantity("initial", name) for name in system.compartments)]
    try:
        names = parse(what).names
    except InputError as error:
        raise InputError(f"observe: {error}") from None
    if calls := [node.op for node in walk([parse(what)]) if node.op in COUPLINGS]:
        raise InputError(
            f"observe: cannot use {calls[0]}() itself. Give it a name under [variables], and observe that."
        )
    if name := min(names.difference(known), default=None):
        raise InputError(f"observe: {quote(name)} is not defined in the scenario. {suggest(name, known)}")
    if names.isdisjoint(state):
        raise InputError(f"observe: {quote(what)} has no compartment or transition in it.")


def with_plain_variables(what: str, system: System) -> Expr:
    """Return the expression with each variable written out that is made of compartments and numbers alone."""
    variables = formulas_of(system.scenario).variables.expressions
    plain = {label: each for label, each in variables.items() if each.names <= {*system.compartments, "N"}}
    return substitute([parse(what)], plain)[0]


def is_running_total(what: str, system: System) -> bool:
    """Return whether the expression can only rise, or only fall. That holds for D and N - S, but not N - S - R."""
    expression, stoichiometry = with_plain_variables(what, system), system.equations.stoichiometry
    directions: dict[str, float] = {Quantity("cumulative", name): 1.0 for name in system.transitions}
    for name, column in zip(system.compartments, stoichiometry.T, strict=True):
        directions[name] = float((column > 0).any()) - float((column < 0).any()) or (np.nan if column.any() else 0.0)
    # Those who change group both enter and leave a count that is of one group.
    moved = compress(
        system.compartments, system.ages | (system.equations.exports > np.maximum(stoichiometry, 0)).any(axis=0)
    )
    directions |= dict.fromkeys([*system.transitions, *system.scenario.variables, *moved], np.nan)
    point = {name: 1 + index / 7 for index, name in enumerate(sorted(expression.names))}
    (here,) = evaluate([expression], point)
    moves = [
        evaluate([expression], point | {name: point[name] + directions[name] / 9})[0] - here
        for name in point.keys() & directions
    ]
    return bool(np.any(moves) and (np.all(np.array(moves) >= 0) or np.all(np.array(moves) <= 0)))


def since_the_start(series: Observed, source: str, note: Callable[[str], None]) -> Observed:
    """Return the series without the points whose periods begin before t = 0, and warn of those."""
    is_early = series.starts < -1e-9
    if is_early.any():
        nonzero = np.count_nonzero(series.values[is_early])
        note(
            f"{source}: {np.count_nonzero(is_early):,} value(s) of {quote(series.label)} reach back before the "
            f"scenario's start, and are left out{f'; {nonzero:,} of them are not zero' if nonzero else ''}."
        )
    return replace(series, starts=np.maximum(series.starts, 0)).take(~is_early)


def warn_of_falls(series: Observed, source: str, time: Time, note: Callable[[str], None]) -> None:
    """Warn if a running total that rises overall also falls somewhere."""
    falls = np.flatnonzero(np.diff(series.values) < 0) + 1
    if falls.size and series.values[-1] >= series.values[0]:
        shown = (
            f"by {series.values[i - 1] - series.values[i]:g} at {describe_time(time, series.times[i])} "
            f"(row {series.rows[i]})"
            for i in falls[:5]
        )
        more = f", and {falls.size - 5} more times" if falls.size > 5 else ""
        note(
            f"{source}: {quote(series.label)} is a running total, yet it falls {', '.join(shown)}{more}. "
            "It is used as it is."
        )


def as_differences(series: Observed) -> Observed:
    """Return the changes of a running total. A blank between two totals makes one longer period."""
    if series.values.size < 2:
        return series.take(np.zeros(series.values.size, bool))
    sign = 1 if series.values[-1] >= series.values[0] else -1
    return replace(
        series,
        times=series.times[1:],
        starts=series.times[:-1],
        values=sign * np.diff(series.values),
        rows=series.rows[1:],
        is_cumulative=False,
        difference_sign=sign,
    )
