"""A series of data, tied to the quantity of the model that it measures."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace

import numpy as np

from abmepi.base.arrays import Indices, Mask, Vector
from abmepi.base.errors import InputError, quote, suggest
from abmepi.expressions.graph import Expr, evaluate
from abmepi.expressions.parser import parse
from abmepi.expressions.quantities import Quantity
from abmepi.system import System


@dataclass(frozen=True, eq=False)
class Observed:
    """Point i is `what` at times[i], with its flows since starts[i]; for differences, less `what` at starts[i]."""

    column: str
    what: str
    place: str | None  # None for all together
    group: str | None
    times: Vector = field(repr=False)
    starts: Vector = field(repr=False)
    values: Vector = field(repr=False)
    rows: Indices = field(repr=False)
    period: float
    is_cumulative: bool
    difference_sign: int = 0  # 1 or −1 where the values are a running total's rises or falls

    @property
    def label(self) -> str:
        part = f"{self.place} ({self.group})" if self.place and self.group else self.place or self.group
        return self.column if part in (None, self.column) else f"{self.column} in {part}"

    @property
    def expression(self) -> Expr:
        return parse(self.what)

    def take(self, which: Mask) -> "Observed":
        return replace(self, **{name: getattr(self, name)[which] for name in ("times", "starts", "values", "rows")})


def check_what(what: str, system: System, parameters: list[str]) -> None:
    state = [
        *system.compartments,
        *system.transitions,
        *(Quantity("cumulative", name) for name in system.transitions),
        "N",
    ]
    known = [*state, *parameters, "t", *(Quantity("initial", name) for name in system.compartments)]
    try:
        names = parse(what).names
    except InputError as error:
        raise InputError(f"observe: {error}") from None
    for name in sorted(names.difference(known))[:1]:
        raise InputError(f"observe: {quote(name)} is not defined in the scenario. {suggest(name, known)}")
    if names.isdisjoint(state):
        raise InputError(f"observe: {quote(what)} has no compartment or transition in it.")


def is_running_total(what: str, system: System) -> bool:
    """Whether it can only rise, or only fall: as D and N - S do, and N - S - R does not."""
    expression, changes = parse(what), system.equations.stoichiometry
    ways: dict[str, float] = {Quantity("cumulative", name): 1.0 for name in system.transitions}
    for name, column in zip(system.compartments, changes.T, strict=True):
        ways[name] = float((column > 0).any()) - float((column < 0).any()) or (np.nan if column.any() else 0.0)
    ways |= dict.fromkeys(system.transitions, np.nan)
    point = {name: 1 + index / 7 for index, name in enumerate(sorted(expression.names))}
    (here,) = evaluate([expression], point)
    moves = [
        evaluate([expression], point | {name: point[name] + ways[name] / 9})[0] - here for name in point.keys() & ways
    ]
    return bool(np.any(moves) and (np.all(np.array(moves) >= 0) or np.all(np.array(moves) <= 0)))


def within_the_model(series: Observed, source: str, note: Callable[[str], None]) -> Observed:
    is_early = series.starts < -1e-9
    if is_early.any():
        nonzero = np.count_nonzero(series.values[is_early])
        note(
            f"{source}: {np.count_nonzero(is_early):,} value(s) of {quote(series.label)} reach back before the "
            "scenario's "
            f"start, and are left out{f'; {nonzero:,} of them are not zero' if nonzero else ''}."
        )
    kept = series.take(~is_early)
    return replace(kept, starts=np.maximum(kept.starts, 0))


def report_falls(series: Observed, source: str, when: Callable[[float], str], note: Callable[[str], None]) -> None:
    if series.values.size < 2 or series.values[-1] < series.values[0]:
        return
    falls = np.flatnonzero(np.diff(series.values) < 0) + 1
    if falls.size:
        shown = (
            f"by {series.values[i - 1] - series.values[i]:g} at {when(series.times[i])} (row {series.rows[i]})"
            for i in falls[:5]
        )
        more = f", and {falls.size - 5} more times" * (falls.size > 5)
        note(
            f"{source}: {quote(series.label)} is a running total, yet it falls {', '.join(shown)}{more}. "
            "It is used as it is."
        )


def as_differences(series: Observed) -> Observed:
    """A blank between two totals makes one longer period."""
    if series.values.size < 2:
        return series.take(np.zeros(series.values.size, bool))
    sign = 1 if series.values[-1] >= series.values[0] else -1
    changes = {"times": series.times[1:], "starts": series.times[:-1], "rows": series.rows[1:]}
    return replace(series, **changes, values=sign * np.diff(series.values), is_cumulative=False, difference_sign=sign)  # type: ignore[arg-type]
