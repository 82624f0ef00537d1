"""The keys of a scenario, and the shape of each."""

import dataclasses
import json
import re
from collections.abc import Mapping
from typing import Annotated, Any

from pydantic import ConfigDict, PlainValidator, StrictBool, TypeAdapter, ValidationError

from abmepi.base.errors import InputError, suggest
from abmepi.scenario import values as kind
from abmepi.scenario.routes import Commutes, Links, Routes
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
class Distribution(_Table):
    distribution: kind.Family
    mean: kind.Formula
    shape: kind.Formula | None = None
    sd: kind.Formula | None = None


@dataclasses.dataclass(frozen=True)
class Duration(Distribution):
    stages: kind.Stages | None = None


@dataclasses.dataclass(frozen=True)
class Transition(_Table):
    flow: kind.FlowText
    rate: kind.Formula | None = None
    duration: Duration | None = None
    share: kind.Formula | None = None


@dataclasses.dataclass(frozen=True)
class Place(_Table):
    initial: kind.Counts = dataclasses.field(default_factory=FrozenMap)
    parameters: kind.Parameters = dataclasses.field(default_factory=FrozenMap)
    position: kind.Position | None = None
    shares: tuple[kind.NotNegative, ...] | None = None


@dataclasses.dataclass(frozen=True)
class Travel(_Table):
    stay: tuple[kind.Label, ...] = ()
    routes: Annotated[Routes, PlainValidator(Routes.read)] = dataclasses.field(default_factory=Routes)
    trait: kind.Label | None = None


@dataclasses.dataclass(frozen=True)
class Commuting(_Table):
    away: kind.Formula
    routes: Annotated[Commutes, PlainValidator(Commutes.read)]


@dataclasses.dataclass(frozen=True)
class Groups(_Table):
    names: tuple[kind.Label, ...]
    shares: tuple[kind.NotNegative, ...]
    contacts: tuple[tuple[kind.NotNegative, ...], ...] | None = None


@dataclasses.dataclass(frozen=True)
class Event(_Table):
    name: kind.Line = ""
    at: kind.Moments = ()
    every: kind.Positive | None = None
    until: kind.Moment | None = None
    when: kind.Condition | None = None
    once: StrictBool = False
    together: StrictBool = False
    set: Annotated[Mapping[kind.Name, kind.Formula], kind.Frozen] | None = None
    flow: kind.FlowText | None = None
    fraction: kind.Formula | None = None
    count: kind.Formula | None = None
    mobility: kind.Formula | None = None
    routes: tuple[tuple[kind.Label, kind.Label], ...] = ()
    places: tuple[kind.Label, ...] = ()
    groups: tuple[kind.Label, ...] = ()


@dataclasses.dataclass(frozen=True)
class Variant(_Table):
    description: kind.Line = ""
    parameters: kind.Parameters = dataclasses.field(default_factory=FrozenMap)
    events: tuple[Event, ...] = ()


@dataclasses.dataclass(frozen=True)
class DeclaredRoles(_Table):
    """The `[roles]` table. A role that is left out is derived; `deaths = []` says that there are none."""

    infected: tuple[kind.Label, ...] = ()
    cases: tuple[kind.Label, ...] | None = None
    deaths: tuple[kind.Label, ...] | None = None
    not_people: tuple[kind.Label, ...] = ()
    hosts: Annotated[Mapping[kind.Label, tuple[kind.Label, ...]], kind.Frozen] = dataclasses.field(
        default_factory=FrozenMap
    )


@dataclasses.dataclass(frozen=True, kw_only=True)
class Document(_Table):
    description: kind.Line = ""
    compartments: tuple[kind.Name, ...]
    infected: tuple[kind.Label, ...] = ()
    scale: kind.Positive = 1
    time: Time
    parameters: kind.Parameters = dataclasses.field(default_factory=FrozenMap)
    transitions: Annotated[Mapping[kind.Name, Transition], kind.Frozen] = dataclasses.field(default_factory=FrozenMap)
    traits: Annotated[Mapping[kind.Name, Distribution], kind.Frozen] = dataclasses.field(default_factory=FrozenMap)
    initial: kind.Counts | None = None
    places: Annotated[Mapping[kind.Label, Place], kind.Frozen] | None = None
    travel: Travel = Travel()
    commuting: Commuting | None = None
    groups: Groups | None = None
    events: tuple[Event, ...] = ()
    variants: Annotated[Mapping[kind.Label, Variant], kind.Frozen] = dataclasses.field(default_factory=FrozenMap)
    roles: DeclaredRoles = DeclaredRoles()

    @property
    def people(self) -> tuple[str, ...]:
        """The compartments that N adds up."""
        return tuple(name for name in self.compartments if name not in self.roles.not_people)

    @property
    def all_routes(self) -> list[Links[Any]]:
        return [self.travel.routes, *([self.commuting.routes] if self.commuting else [])]


_DOCUMENT = TypeAdapter(Document)
_TABLE_UNDER_KEY = {
    "time": Time,
    "transitions": Transition,
    "traits": Distribution,
    "places": Place,
    "travel": Travel,
    "commuting": Commuting,
    "groups": Groups,
    "events": Event,
    "variants": Variant,
    "roles": DeclaredRoles,
}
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
        return _DOCUMENT.validate_python(to_plain(keys, keeps_routes=True))
    except ValidationError as failure:
        # A misspelt key also makes the right one missing. The first is the cause.
        error = min(failure.errors(), key=lambda e: e["type"] != "unexpected_keyword_argument")
    path = [part for part in error["loc"] if part != "[key]"]
    if error["type"] == "value_error":
        problem = str(error["ctx"]["error"])
        path += getattr(error["ctx"]["error"], "path", ())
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
    if path[0] == "transitions" and path[2:3] == ["duration"]:
        return Duration
    return Event if path[0] == "variants" and path[2:3] == ["events"] else _TABLE_UNDER_KEY[str(path[0])]


def _keys(table: type) -> list[str]:
    return [field.name for field in dataclasses.fields(table)]


def _unknown_key(path: list[str | int]) -> str:
    if len(path) > 1 and path[-1] in _keys(Document):
        return "belongs at the top level. Move it above the first [section] heading."
    if path[0] != "roles" and path[-1] in _keys(DeclaredRoles):
        return "belongs under the heading [roles]."
    return f"is not a known key. {suggest(path[-1], _keys(_table_at(path[:-1])))}"


def to_plain(value: Any, *, keeps_routes: bool = False) -> Any:
    """The dicts and lists that the TOML file would hold, without keys that are at their default."""

    def plain(item: Any, key: Any = None) -> Any:
        return item if keeps_routes and key == "routes" else to_plain(item, keeps_routes=keeps_routes)

    if isinstance(value, Links):
        return value.to_plain()
    if isinstance(value, kind.ByGroup):
        return plain(value.values if value.names is None else dict(zip(value.names, value.values, strict=True)))
    if isinstance(value, _Table | kind.Steps) and dataclasses.is_dataclass(value):
        given = ((field, getattr(value, field.name)) for field in dataclasses.fields(value))
        return {
            field.name: plain(item[0] if field.name == "at" and len(item) == 1 else item, field.name)
            for field, item in given
            if item != (field.default_factory() if callable(field.default_factory) else field.default)
        }
    if isinstance(value, Mapping):
        return {key: plain(item, key) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [plain(item) for item in value]
    if isinstance(value, set | frozenset):
        return sorted(value, key=str)
    return value
