"""Routes between places. A country has a hundred thousand, so they are kept as columns."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, ClassVar, Generic, NamedTuple, TypeVar, cast

from abmepi.base.errors import InputError, quote, suggest
from abmepi.scenario import values as kind

_MOST_AS_TABLES = 100  # more are written as [from, to, amount]


class Route(NamedTuple):
    """A travel route. `rate` is the journeys per person and unit time."""

    origin: str
    destination: str
    rate: float | str


class Commute(NamedTuple):
    """A commuting route. `people` is the number of the origin's residents who commute on it."""

    origin: str
    destination: str
    people: float


R = TypeVar("R", Route, Commute)


class RowError(InputError):
    """An error in one route. `path` is the route's index and, if one is at fault, its key."""

    def __init__(self, message: str, *path: int | str) -> None:
        super().__init__(message)
        self.path = path


@dataclass(frozen=True, repr=False)
class Links(Generic[R]):
    """An immutable list of routes, stored as three columns.

    A subclass sets `row`, the named tuple for one route, and `check`, the validator of its amount.
    """

    origins: tuple[str, ...] = ()
    destinations: tuple[str, ...] = ()
    amounts: tuple[Any, ...] = ()
    row: ClassVar[Any]
    check: ClassVar[Any]

    def __len__(self) -> int:
        return len(self.origins)

    def __getitem__(self, index: int) -> R:
        return cast(R, self.row(self.origins[index], self.destinations[index], self.amounts[index]))

    def __iter__(self) -> Iterator[R]:
        return map(self.row, self.origins, self.destinations, self.amounts)

    def __repr__(self) -> str:
        return f"<{len(self):,} routes>"

    def to_plain(self) -> list[Any]:
        """Return the routes as a TOML file holds them."""
        rows: Iterator[tuple[Any, ...]] = zip(self.origins, self.destinations, self.amounts, strict=True)
        if len(self) > _MOST_AS_TABLES:
            return [*map(list, rows)]
        return [dict(zip(("from", "to", self.row._fields[2]), row, strict=True)) for row in rows]

    @classmethod
    def read(cls, rows: Any) -> Any:
        """Return the checked routes, from a list of tables or of [from, to, amount]."""
        if type(rows) is cls:
            return rows
        if isinstance(rows, str | Mapping) or not isinstance(rows, Sequence):
            raise InputError("should be a list, in square brackets.")
        keys = ("from", "to", cls.row._fields[2])
        triples = [
            row if type(row) in (tuple, list) and len(row) == 3 else _triple(row, i, keys) for i, row in enumerate(rows)
        ]
        columns = zip(*triples, strict=True) if triples else ((), (), ())
        return cls(
            *(
                _checked(column, check, key)
                for column, check, key in zip(columns, (kind.label, kind.label, cls.check), keys, strict=True)
            )
        )


class Routes(Links[Route]):
    """The value of `travel.routes`."""

    row, check = Route, staticmethod(kind.formula)


class Commutes(Links[Commute]):
    """The value of `commuting.routes`."""

    row, check = Commute, staticmethod(kind.count)


def _triple(row: Any, index: int, keys: tuple[str, str, str]) -> tuple[Any, ...]:
    """Return (from, to, amount) for a route that is given as a table."""
    if isinstance(row, Route | Commute):
        return row
    if not isinstance(row, Mapping):
        raise RowError(f"should be a table with the keys {', '.join(keys)}, not {quote(row)}.", index)
    if unknown := [key for key in row if key not in keys]:
        raise RowError(f"is not a known key. {suggest(unknown[0], keys)}", index, str(unknown[0]))
    if missing := [key for key in keys if key not in row]:
        raise RowError("is missing.", index, missing[0])
    return tuple(row[key] for key in keys)


def _checked(column: tuple[Any, ...], check: Callable[[Any], Any], key: str) -> tuple[Any, ...]:
    """Return a column with `check` applied to each value. For speed, equal texts and plain amounts skip the call."""
    known: dict[str, Any] = {}
    checked, is_amount = [], check is not kind.label
    try:
        for value in column:
            if type(value) is str:
                checked.append(known.get(value) or known.setdefault(value, check(value)))
            else:
                checked.append(value if is_amount and type(value) is float and 0 <= value <= 1e15 else check(value))
    except InputError as error:
        raise RowError(str(error), len(checked), key) from None
    return tuple(checked)
