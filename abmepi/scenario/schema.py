"""The keys of a scenario, and the shape of each."""

import dataclasses
import json
import re
from collections.abc import Mapping
from typing import Annotated, Any

from pydantic import ConfigDict, Field, TypeAdapter, ValidationError

from abmepi.errors import InputError, suggest
from abmepi.scenario import values as kind
from abmepi.scenario.values import FrozenMap


class _Table:
    __pydantic_config__ = ConfigDict(extra="forbid")


@dataclasses.dataclass(frozen=True)
class Time(_Table):
    end: kind.Positive
    step: kind.Positive = 1
    unit: kind.Label = "day"
    start: kind.Date | None = None


@dataclasses.dataclass(frozen=True)
class Transition(_Table):
    flow: kind.FlowText
    rate: kind.Formula


@dataclasses.dataclass(frozen=True)
class Place(_Table):
    initial: kind.Counts = dataclasses.field(default_factory=FrozenMap)
    parameters: kind.Parameters = dataclasses.field(default_factory=FrozenMap)
    position: kind.Position | None = None


@dataclasses.dataclass(frozen=True)
class Route(_Table):
    origin: Annotated[kind.Label, Field(alias="from")]
    destination: Annotated[kind.Label, Field(alias="to")]
    rate: kind.Formula


@dataclasses.dataclass(frozen=True)
class Travel(_Table):
    stay: tuple[kind.Label, ...] = ()
    routes: tuple[Route, ...] = ()


@dataclasses.dataclass(frozen=True, kw_only=True)
class Document(_Table):
    description: kind.Line = ""
    compartments: tuple[kind.Name, ...]
    infected: tuple[kind.Label, ...] = ()
    scale: kind.Positive = 1
    time: Time
    parameters: kind.Parameters = dataclasses.field(default_factory=FrozenMap)
    transitions: Annotated[Mapping[kind.Name, Transition], kind.Frozen] = dataclasses.field(default_factory=FrozenMap)
    initial: kind.Counts | None = None
    places: Annotated[Mapping[kind.Label, Place], kind.Frozen] | None = None
    travel: Travel = Travel()


_DOCUMENT = TypeAdapter(Document)
_KEY_OF_FIELD = {"origin": "from", "destination": "to"}
_TABLE_UNDER_KEY = {"time": Time, "transitions": Transition, "places": Place, "travel": Travel}
_SHAPES = {
    "tuple_type": "should be a list, in square brackets.",
    "dict_type": "should be a table, such as { name = value }.",
    "mapping_type": "should be a table, such as { name = value }.",
}


def key_path(*parts: str | int) -> str:
    """A key as TOML would spell it, such as places."New York".initial or travel.routes[0].to."""
    spelt = (
        f"[{part}]"
        if isinstance(part, int)
        else "." + (part if re.fullmatch(r"[\w-]+", part) else json.dumps(part, ensure_ascii=False))
        for part in parts
    )
    return "".join(spelt).removeprefix(".")


def read_document(keys: Mapping[str, Any]) -> Document:
    try:
        return _DOCUMENT.validate_python(to_plain(keys))
    except ValidationError as failure:
        # A misspelt key also makes the right one missing. The first is the cause.
        error = min(failure.errors(), key=lambda e: e["type"] != "unexpected_keyword_argument")
    path = [part for part in error["loc"] if part != "[key]"]
    if error["type"] == "value_error":
        problem = str(error["ctx"]["error"])
    elif error["type"] == "unexpected_keyword_argument":
        problem = _unknown_key(path)
    elif error["type"] == "missing":
        problem = "is missing."
    elif error["type"] == "dataclass_type":
        problem = f"should be a table with the keys {', '.join(_keys(_table_at(path)))}."
    else:
        problem = _SHAPES.get(error["type"], f"{error['msg']}.")
    raise InputError(f"{key_path(*path)}: {problem}")


def _table_at(path: list[str | int]) -> type:
    if not path:
        return Document
    return Route if path[:2] == ["travel", "routes"] else _TABLE_UNDER_KEY[str(path[0])]


def _keys(table: type) -> list[str]:
    return [_KEY_OF_FIELD.get(field.name, field.name) for field in dataclasses.fields(table)]


def _unknown_key(path: list[str | int]) -> str:
    if len(path) > 1 and path[-1] in _keys(Document):
        return "belongs at the top level. Move it above the first [section] heading."
    return f"is not a known key. {suggest(path[-1], _keys(_table_at(path[:-1])))}"


def to_plain(value: Any) -> Any:
    """The dicts and lists that the TOML file would hold, without keys that are at their default."""
    if isinstance(value, _Table | kind.Steps) and dataclasses.is_dataclass(value):
        given = ((field, getattr(value, field.name)) for field in dataclasses.fields(value))
        return {
            _KEY_OF_FIELD.get(field.name, field.name): to_plain(item)
            for field, item in given
            if item != (field.default_factory() if callable(field.default_factory) else field.default)
        }
    if isinstance(value, Mapping):
        return {key: to_plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [to_plain(item) for item in value]
    if isinstance(value, set | frozenset):
        return sorted(value, key=str)
    return value
