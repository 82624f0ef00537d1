"""The keys of a scenario file, as a dataclass for each TOML table. Pydantic checks the type of each value."""

import dataclasses
import json
import re
from collections.abc import Mapping
from typing import Annotated, Any

from pydantic import ConfigDict, PlainValidator, StrictBool, TypeAdapter, ValidationError

from abmepi.base.errors import InputError, suggest
from abmepi.scenario import values as kind
from abmepi.scenario.routes import Commutes, Links, Routes
from abmepi.scenario.series import Series
from abmepi.scenario.values import FrozenMap


class _Table:
    """The base of the tables, which refuses unknown keys."""

    __pydantic_config__ = ConfigDict(extra="forbid")


@dataclasses.dataclass(frozen=True)
class Time(_Table):
    """The `[time]` table. Results are reported every `step` from 0 to `end`, and `start` is the date of t = 0."""

    end: kind.Positive
    step: kind.Positive = 1
    unit: kind.Label = "day"
    start: kind.Date | None = None


@dataclasses.dataclass(frozen=True)
class Distribution(_Table):
    """A trait's distribution: its family, its mean and, for some families, either `shape` or `sd`."""

    distribution: kind.Family
    mean: kind.Formula
    shape: kind.Formula | None = None
    sd: kind.Formula | None = None


@dataclasses.dataclass(frozen=True)
class Duration(Distribution):
    """The distribution of a sojourn time. `stages` sets the length of the ODE's linear chain for it."""

    stages: kind.Stages | None = None


@dataclasses.dataclass(frozen=True)
class Transition(_Table):
    """An entry of `[transitions]`: a flow, with either a total `rate` or a `duration`.

    `share` is the probability of this exit, among the compartment's exits that have a duration. It happens only in
    `groups`, if those are given, and its outputs land in `to_group`.
    """

    flow: kind.FlowText
    rate: kind.Formula | None = None
    duration: Duration | None = None
    share: kind.Formula | None = None
    groups: tuple[kind.Label, ...] = ()
    to_group: kind.Label | None = None


@dataclasses.dataclass(frozen=True)
class Place(_Table):
    """An entry of `[places]`. `position` is (longitude, latitude), and `shares` replaces `groups.shares` here."""

    initial: kind.Counts = dataclasses.field(default_factory=FrozenMap)
    parameters: kind.Parameters = dataclasses.field(default_factory=FrozenMap)
    position: kind.Position | None = None
    shares: tuple[kind.NotNegative, ...] | None = None


@dataclasses.dataclass(frozen=True)
class Travel(_Table):
    """The `[travel]` table. `stay` lists the compartments that do not travel, and `trait` scales a person's rates."""

    stay: tuple[kind.Label, ...] = ()
    routes: Annotated[Routes, PlainValidator(Routes.read)] = dataclasses.field(default_factory=Routes)
    trait: kind.Label | None = None


@dataclasses.dataclass(frozen=True)
class Commuting(_Table):
    """The `[commuting]` table. `away` is the fraction of a commuter's time that is spent at the destination.

    `stay` lists the compartments that spend all their time at home.
    """

    away: kind.Formula
    routes: Annotated[Commutes, PlainValidator(Commutes.read)]
    stay: tuple[kind.Label, ...] = ()


@dataclasses.dataclass(frozen=True)
class Setting(_Table):
    """An entry of `groups.settings`: the contacts made in one setting, such as school, and a factor on them."""

    contacts: kind.Contacts
    factor: kind.Formula = 1


@dataclasses.dataclass(frozen=True)
class Groups(_Table):
    """The `[groups]` table. `contacts[a][b]` is the contacts that one person of group a has with group b.

    `ageing` has each group's rate per person of moving to the next, and `stay` the compartments that do not age.
    """

    names: tuple[kind.Label, ...]
    shares: tuple[kind.NotNegative, ...] = ()
    contacts: kind.Contacts | None = None
    settings: Annotated[Mapping[kind.Label, Setting], kind.Frozen] = dataclasses.field(default_factory=FrozenMap)
    ageing: kind.Ageing = None
    stay: tuple[kind.Label, ...] | None = None

    @property
    def all_settings(self) -> Mapping[str, Setting]:
        """The settings, or else `contacts` as one that has no name."""
        return self.settings if self.contacts is None else {"": Setting(self.contacts)}


@dataclasses.dataclass(frozen=True)
class Intervention(_Table):
    """An entry of `[[events]]`.

    It fires either `at` given times or `when` a condition turns true. It can `set` counts and parameters, `multiply`
    parameters, move people along a `flow`, and multiply travel and commuting by `mobility`. It acts after `delay`, and
    its effect on parameters and mobility ends after `lasts`.
    """

    name: kind.Line = ""
    at: kind.Moments = ()
    every: kind.Positive | None = None
    until: kind.Moment | None = None
    when: kind.Condition | None = None
    once: StrictBool = False
    together: StrictBool = False
    set: kind.Formulas | None = None
    flow: kind.FlowText | None = None
    fraction: kind.Formula | None = None
    count: kind.Formula | None = None
    mobility: kind.Formula | None = None
    routes: tuple[tuple[kind.Label, kind.Label], ...] = ()
    places: tuple[kind.Label, ...] = ()
    groups: tuple[kind.Label, ...] = ()
    multiply: kind.Formulas | None = None
    lasts: kind.LengthOfTime | None = None
    delay: kind.LengthOfTime | None = None


@dataclasses.dataclass(frozen=True)
class Variant(_Table):
    """An entry of `[variants]`: other values for some parameters, and further interventions."""

    description: kind.Line = ""
    parameters: kind.Parameters = dataclasses.field(default_factory=FrozenMap)
    events: tuple[Intervention, ...] = ()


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
    """The top level of a scenario file. Each key is checked by itself here, and against the others by `Scenario`."""

    description: kind.Line = ""
    compartments: tuple[kind.Name, ...]
    infected: tuple[kind.Label, ...] = ()
    scale: kind.Positive = 1
    time: Time
    parameters: kind.Parameters = dataclasses.field(default_factory=FrozenMap)
    variables: kind.Formulas = dataclasses.field(default_factory=FrozenMap)
    transitions: Annotated[Mapping[kind.Name, Transition], kind.Frozen] = dataclasses.field(default_factory=FrozenMap)
    traits: Annotated[Mapping[kind.Name, Distribution], kind.Frozen] = dataclasses.field(default_factory=FrozenMap)
    initial: kind.Counts | None = None
    places: Annotated[Mapping[kind.Label, Place], kind.Frozen] | None = None
    travel: Travel = Travel()
    commuting: Commuting | None = None
    groups: Groups | None = None
    events: tuple[Intervention, ...] = ()
    variants: Annotated[Mapping[kind.Label, Variant], kind.Frozen] = dataclasses.field(default_factory=FrozenMap)
    roles: DeclaredRoles = DeclaredRoles()
    labels: Annotated[Mapping[kind.Label, kind.Label], kind.Frozen] = dataclasses.field(default_factory=FrozenMap)

    @property
    def people(self) -> tuple[str, ...]:
        """The compartments that N adds up."""
        return tuple(name for name in self.compartments if name not in self.roles.not_people)

    @property
    def all_routes(self) -> list[Links[Any]]:
        """The travel routes and, if there are any, the commuting routes."""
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
    "events": Intervention,
    "variants": Variant,
    "roles": DeclaredRoles,
}
_AGEING = "Write ageing under [groups], with each group's rate of moving to the next, as in ageing = [0.2, 0.1, 0]."
_CHANGE_OF_GROUP = 'Write groups = ["a"] for where it happens, and to_group = "b" for where its outputs land.'
_TIMING = "Write lasts = 14 for how long it is in force, and delay = 3 for the wait before that."
# Advice on a key that a table does not have: (the table, a pattern of the key, what to write).
_ADVICE = [
    (
        Intervention,
        "to_?group",
        "An event moves nobody between groups. For a class that moves up once a year, make its rate in groups.ageing "
        'a pulse, as in "-log(1 - share) * (mod(t, 365) >= 364)".',
    ),
    (object, r"\w*(ag(e?ing|e_?rates?)|maturation)\w*", _AGEING),
    (Transition, r"group|(from|in|source|target|into|dest\w*)_?groups?|to_?groups?|to|from|ages?", _CHANGE_OF_GROUP),
    (Transition, r"places?", "To limit it to some places, multiply its rate by a parameter that is 0 in the others."),
    (object, r"labels?", 'Descriptions go under the heading [labels], as in I = "Infectious".'),
    (Intervention, r"duration|length|for|days|end|ends|lag|after", _TIMING),
    (Document, r"derived|expressions|observables|outputs", "Named expressions of counts go under [variables]."),
]
_TYPE_PROBLEMS = {
    "tuple_type": "should be a list, in square brackets.",
    "dict_type": "should be a table, such as { name = value }.",
    "mapping_type": "should be a table, such as { name = value }.",
}


def key_path(*parts: str | int) -> str:
    """Return a key as TOML would spell it, such as places."New York".initial or travel.routes[0].to."""
    segments = (
        f"[{part}]"
        if isinstance(part, int)
        else "." + (part if re.fullmatch(r"[\w-]+", part) else json.dumps(part, ensure_ascii=False))
        for part in parts
    )
    return "".join(segments).removeprefix(".")


def read_document(keys: Mapping[str, Any]) -> Document:
    """Return the keys as a `Document`, or raise an InputError that names the first key at fault."""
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
    elif error["type"] == "missing" and path[:2] == ["groups", "settings"]:
        problem = "is missing. A setting is like { contacts = [[6, 1], [1, 0]], factor = 1 }."
    elif error["type"] == "missing":
        problem = "is missing."
    elif error["type"] == "dataclass_type":
        problem = f"should be a table with the keys {', '.join(_keys(_table_at(path)))}."
    else:
        problem = _TYPE_PROBLEMS.get(error["type"], f"{error['msg']}.")
    raise InputError(f"{key_path(*path)}: {problem}")


def _table_at(path: list[str | int]) -> type:
    """Return the dataclass of the table that a path of keys leads to."""
    if not path:
        return Document
    if path[0] == "transitions" and path[2:3] == ["duration"]:
        return Duration
    if path[:2] == ["groups", "settings"]:
        return Setting
    return Intervention if path[0] == "variants" and path[2:3] == ["events"] else _TABLE_UNDER_KEY[str(path[0])]


def _keys(table: type) -> list[str]:
    return [field.name for field in dataclasses.fields(table)]


def _unknown_key(path: list[str | int]) -> str:
    """Return the problem with a key that its table does not have, and where it may belong."""
    table = _table_at(path[:-1])
    for owner, pattern, advice in _ADVICE:
        if issubclass(table, owner) and re.fullmatch(pattern, str(path[-1]), re.IGNORECASE):
            return f"is not a known key. {advice}"
    if len(path) > 1 and path[-1] in _keys(Document):
        return "belongs at the top level. Move it above the first [section] heading."
    if path[0] != "roles" and path[-1] in _keys(DeclaredRoles):
        return "belongs under the heading [roles]."
    return f"is not a known key. {suggest(path[-1], _keys(table))}"


def to_plain(value: Any, *, keeps_routes: bool = False) -> Any:
    """Return the dicts and lists that a TOML file would hold, without keys that are at their default.

    With `keeps_routes`, routes are left as they are, since a large table of them is slow to convert.
    """

    def plain(item: Any, key: Any = None) -> Any:
        return item if keeps_routes and key == "routes" else to_plain(item, keeps_routes=keeps_routes)

    if isinstance(value, Links):
        return value.to_plain()
    if isinstance(value, kind.ByGroup):
        return plain(value.values if value.names is None else dict(zip(value.names, value.values, strict=True)))
    if isinstance(value, _Table | Series) and dataclasses.is_dataclass(value):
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
