"""The types of value that a scenario's keys take. Each validator returns the value, or raises an InputError."""

import datetime
import math
import numbers
import re
import unicodedata
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from typing import Annotated, Any, TypeVar

import numpy as np
from pydantic import AfterValidator, PlainValidator

from abmepi.base import limits
from abmepi.base.errors import InputError, quote, suggest
from abmepi.base.typed_values import number_or_text
from abmepi.expressions.parser import NAME, parse
from abmepi.scenario.distributions import FAMILIES
from abmepi.scenario.flow import parse_flow
from abmepi.scenario.series import Points, Series, Steps, check_times

V = TypeVar("V")

SERIES = "{ steps = [[time, value], ...] } or { points = [[time, value], ...] }"
_RESERVED = {"t": "the time", "N": "the number of people in a place", "pi": "the number π"}


class FrozenMap(Mapping[str, V]):
    """A mapping that cannot be changed. Unlike MappingProxyType, it can be hashed and pickled."""

    def __init__(self, items: Mapping[str, V] | None = None) -> None:
        self._items = dict(items or {})

    def __getitem__(self, key: str) -> V:
        return self._items[key]

    def __iter__(self) -> Iterator[str]:
        return iter(self._items)

    def __len__(self) -> int:
        return len(self._items)

    def __hash__(self) -> int:
        return hash(frozenset(self._items.items()))

    def __repr__(self) -> str:
        return repr(self._items)


@dataclass(frozen=True)
class ByGroup:
    """A value for each group. They are by name or, if `names` is None, in the order of the groups."""

    names: tuple[str, ...] | None
    values: tuple[Any, ...]

    def pick(self, group: str, index: int, otherwise: Any = None) -> Any:
        """Return the value for the group with this name and index, or `otherwise` if it has none."""
        if self.names is None:
            return self.values[index]
        return self.values[self.names.index(group)] if group in self.names else otherwise


def _text(value: object) -> str:
    if not isinstance(value, str):
        raise InputError(f"should be text in quotes, not {quote(value)}.")
    # "é" can be typed as one character or as two.
    return unicodedata.normalize("NFC", str(value))


def _line(value: object) -> str:
    text = _text(value)
    if any(unicodedata.category(c) in ("Cc", "Cs", "Zl", "Zp") for c in text):
        raise InputError(f"{quote(text)} should be one line, without control characters.")
    return text


def label(value: object) -> str:
    """Validate a name that may be any line of text that is not blank, such as a place's."""
    if not (text := _line(value)).strip():
        raise InputError("should not be blank.")
    return text


def _name(value: object) -> str:
    """Validate a name that an expression can use."""
    text = _text(value)
    if not re.fullmatch(NAME, text):
        raise InputError(f"{quote(text)} is not a name. Use letters, digits and _, and start with a letter.")
    if text in _RESERVED:
        raise InputError(f"{quote(text)} always means {_RESERVED[text]}. Choose another name.")
    return text


def _number(value: Any) -> float:
    """Validate a finite number. A whole number stays an int, so that it is saved as it was written."""
    if isinstance(value, bool) or not isinstance(value, numbers.Real):
        raise InputError(f"should be a number, not {quote(value)}.{_how_to_write_as_a_number(value)}")
    if isinstance(value, numbers.Integral):
        if abs(int(value)) > 10**300:
            raise InputError("is too large to be a finite number.")
        return int(value) if abs(int(value)) <= limits.COUNT else float(value)
    if not math.isfinite(value):
        raise InputError(f"should be a finite number, not {value}.")
    return float(value)


def _how_to_write_as_a_number(value: object) -> str:
    if not isinstance(value, str):
        return ""
    if not isinstance(number_or_text(value), str):
        return " Leave out the quotes."
    with suppress(InputError):
        if (constant := parse(value)).op == "number":
            return f" Write its value, {constant.value!r}."
    return ""


def _positive(value: object) -> float:
    if (amount := _number(value)) <= 0:
        raise InputError(f"should be greater than 0, not {amount}.")
    return amount


def count(value: object) -> float:
    """Validate a number of people, which need not be whole."""
    if (people := _number(value)) < 0:
        raise InputError(f"a count cannot be negative ({people}).")
    if people > limits.COUNT:
        raise InputError(f"{people:g} is beyond the limit of {limits.COUNT:.0e} people.")
    return people


def _not_negative(value: object) -> float:
    if (amount := _number(value)) < 0:
        raise InputError(f"should be 0 or more, not {amount}.")
    return amount


def _or_by_group(check: Callable[[Any], Any]) -> Callable[[Any], Any]:
    """Return a validator of one value that passes `check`, or of a list or table of such values by group."""

    def read(value: Any) -> Any:
        if (
            isinstance(value, Mapping)
            and value
            and not any(k == "steps" or isinstance(v, list | tuple | np.ndarray) for k, v in value.items())
        ):
            return ByGroup(tuple(map(label, value)), tuple(map(check, value.values())))
        is_list = isinstance(value, list | tuple | np.ndarray) and not any(isinstance(v, list | tuple) for v in value)
        return ByGroup(None, tuple(map(check, value))) if is_list else check(value)

    return read


def spells_a_date(value: object) -> bool:
    """Return whether a value is a date, or a text in the form of one."""
    return isinstance(value, datetime.date) or bool(isinstance(value, str) and re.fullmatch(r"\d{4}-\d\d-\d\d", value))


def _time_or_date(value: object) -> float | str | datetime.date:
    return date(value) if spells_a_date(value) else formula(value)


def _length_of_time(value: object) -> float | str:
    if spells_a_date(value):
        raise InputError(
            f'should be a length of time, not a date. Subtract the beginning, as in "{value} - 2020-03-01".'
        )
    return formula(value)


def _contacts(value: object) -> float:
    if isinstance(value, str) and isinstance(number_or_text(value), str):
        raise InputError(
            f"should be a number, not {quote(value)}. To scale contacts by a parameter, give them a setting with a "
            'factor, as in settings.school = { contacts = [[9]], factor = "c" }, or write c * S * mix(c * I).'
        )
    return _not_negative(value)


def _ageing(value: object) -> ByGroup | None:
    if value is False or value is None:
        return None
    if not isinstance(rates := _or_by_group(formula)(value), ByGroup):
        raise InputError(
            "should have a rate for each group, as in ageing = [0.2, 0.1, 0], or be true to take them from bands."
        )
    return rates


def _times_or_dates(value: object) -> tuple[float | str | datetime.date, ...]:
    return tuple(map(_time_or_date, value if isinstance(value, list | tuple | np.ndarray) else [value]))


def _condition(value: object) -> str:
    return str(formula(_text(value)))


def formula(value: object) -> float | str:
    """Validate a number, or the text of an expression. A date becomes its text."""
    if isinstance(value, datetime.date):
        return date(value).isoformat()
    if not isinstance(value, str):
        return _number(value)
    text = _text(value)
    parse(text)
    return text


def _pair(value: Any, layout: str) -> tuple[Any, Any]:
    """Validate a list of two items. `layout` shows them in a message."""
    if isinstance(value, str) or not isinstance(value, Sequence | np.ndarray) or len(value) != 2:
        raise InputError(f"{quote(value)} should be {layout}.")
    return value[0], value[1]


def _parameter(value: object) -> float | str | Series:
    """Validate a number, an expression or a time series."""
    if isinstance(value, Series):
        value = vars(value)
    if isinstance(value, list | tuple):
        raise InputError(f"should be a number, an expression, {SERIES}, not a list.")
    if not isinstance(value, Mapping):
        return formula(value)
    if unknown := [key for key in value if key not in ("steps", "points", "period")]:
        raise InputError(
            f"{quote(unknown[0])} is not a known key. {suggest(unknown[0], ['steps', 'points', 'period'])}"
        )
    if "steps" in value and "points" in value:
        raise InputError("has both steps and points. Keep one.")
    key = "points" if "points" in value else "steps"
    if not isinstance(rows := value.get(key), list | tuple | np.ndarray) or not len(rows):
        raise InputError(
            f"should be {{ {key} = [[time, value], ...] }}, with at least one {key[:-1]}. "
            'To read them from a table, write { file = "name.csv" }.'
        )
    pairs = [_pair(row, "[time, value]") for row in rows]
    times = [date(time) if spells_a_date(time) else _number(time) for time, _ in pairs]
    try:
        period = None if value.get("period") is None else _positive(value["period"])
    except InputError as error:
        raise InputError(f"its period {error}") from None
    series = (Points if key == "points" else Steps)(
        tuple(zip(times, (formula(level) for _, level in pairs), strict=True)), period
    )
    if len(undated := [time for time in times if not isinstance(time, datetime.date)]) == len(times):
        check_times(series, undated)
    return series


def _flow(value: object) -> str:
    text = _text(value)
    parse_flow(text)
    return text


def _family(value: object) -> str:
    if (text := _text(value).lower()) not in FAMILIES:
        raise InputError(f"{quote(value)} is not a distribution. {suggest(value, FAMILIES)}")
    return text


def _stages(value: object) -> int:
    if (amount := _number(value)) % 1 or not 1 <= amount <= limits.STAGES:
        raise InputError(f"should be a whole number from 1 to {limits.STAGES:,}, not {amount}.")
    return int(amount)


def position(value: object) -> tuple[float, float]:
    """Validate [longitude, latitude] in degrees."""
    longitude, latitude = map(_number, _pair(value, "[longitude, latitude]"))
    if abs(longitude) > 360 or abs(latitude) > 90:
        raise InputError(f"[{longitude}, {latitude}] is not on Earth. Give [longitude, latitude] in degrees.")
    return longitude, latitude


def date(value: object) -> datetime.date:
    """Validate a date, or its text."""
    if isinstance(value, str):
        with suppress(ValueError):
            value = datetime.date.fromisoformat(value)
    if isinstance(value, datetime.datetime) and value.time() == datetime.time():
        value = value.date()
    if isinstance(value, datetime.datetime) or not isinstance(value, datetime.date):
        raise InputError(f"should be a date such as 2020-01-22, not {quote(value)}.")
    return value


Line = Annotated[str, PlainValidator(_line)]
Label = Annotated[str, PlainValidator(label)]
Name = Annotated[str, PlainValidator(_name)]
Positive = Annotated[float, PlainValidator(_positive)]
Formula = Annotated[float | str, PlainValidator(formula)]
NotNegative = Annotated[float, PlainValidator(_not_negative)]
Contacts = tuple[tuple[Annotated[float, PlainValidator(_contacts)], ...], ...]
Ageing = Annotated[ByGroup | None, PlainValidator(_ageing)]
LengthOfTime = Annotated[float | str, PlainValidator(_length_of_time)]
Moment = Annotated[float | str | datetime.date, PlainValidator(_time_or_date)]
Moments = Annotated[tuple[float | str | datetime.date, ...], PlainValidator(_times_or_dates)]
Condition = Annotated[str, PlainValidator(_condition)]
FlowText = Annotated[str, PlainValidator(_flow)]
Family = Annotated[str, PlainValidator(_family)]
Stages = Annotated[int, PlainValidator(_stages)]
Position = Annotated[tuple[float, float], PlainValidator(position)]
Date = Annotated[datetime.date, PlainValidator(date)]
Frozen = AfterValidator(FrozenMap)
Formulas = Annotated[Mapping[Name, Formula], Frozen]
Counts = Annotated[Mapping[Label, Annotated[float | ByGroup, PlainValidator(_or_by_group(count))]], Frozen]
Parameters = Annotated[
    Mapping[Name, Annotated[float | str | Series | ByGroup, PlainValidator(_or_by_group(_parameter))]], Frozen
]
