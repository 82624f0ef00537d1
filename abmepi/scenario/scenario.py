"""The one description of a model that everything else is derived from."""

from __future__ import annotations

import os
import unicodedata
from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

from abmepi.base.errors import InputError, quote, suggest, warn
from abmepi.base.files import write_text
from abmepi.expressions.graph import Expr
from abmepi.scenario.checks import check_names
from abmepi.scenario.clock import check_time
from abmepi.scenario.date_warnings import date_warnings
from abmepi.scenario.graph import from_graph, to_graph
from abmepi.scenario.individuals import Individuals, resolve_individuals
from abmepi.scenario.intervention_warnings import intervention_warnings
from abmepi.scenario.parameters import GROUP_INDEX, Definitions, names_in, resolve_parameters
from abmepi.scenario.rate_checks import check_rates, check_sojourns, warn_of_rates_that_do_not_mix
from abmepi.scenario.rates import ageing_rate, written_rates
from abmepi.scenario.schema import (
    Commuting,
    DeclaredRoles,
    Distribution,
    Document,
    Groups,
    Intervention,
    Place,
    Time,
    Transition,
    Travel,
    Variant,
    read_document,
    to_plain,
)
from abmepi.scenario.series import Series
from abmepi.scenario.sources.expanding import expand
from abmepi.scenario.strata import Stratum, strata_of, warn_if_not_reciprocal
from abmepi.scenario.values import ByGroup, FrozenMap
from abmepi.scenario.variables import Variables
from abmepi.scenario.writing import to_toml

if TYPE_CHECKING:
    import networkx as nx


class Formulas(NamedTuple):
    """A scenario's formulas as expressions.

    Attributes:
        definitions: the shared parameters, the time of each date in a formula, and the group's index if it is needed.
        parameters: {stratum: each of those in terms of time alone}, before any intervention.
        rates: the rate of each transition that has one.
        ageing: the rate of ageing per person, or None.
    """

    definitions: Definitions
    parameters: dict[str, dict[str, Expr]]
    variables: Variables
    rates: dict[str, Expr]
    ageing: Expr | None


class Scenario:
    """A checked, immutable model. The keywords are the keys of a scenario file.

    Args:
        source: what messages call it, such as the file that it came from.
        graph: a networkx graph, in place of `places` and `travel.routes`. Nodes may have the
            attributes `initial`, `parameters` and `position`, and every edge needs a `rate`.

    Raises:
        InputError: naming the key at fault.
    """

    __slots__ = ("__weakref__", "_document", "_formulas", "_individuals", "_places", "_source", "_strata", "_warnings")

    def __init__(self, /, *, source: str = "", graph: nx.Graph[Any] | None = None, **keys: Any) -> None:
        self._check(source, graph, keys, may_warn=True)
        for message in self._warnings:
            warn(message)

    def _check(self, source: str, graph: nx.Graph[Any] | None, keys: Mapping[str, Any], *, may_warn: bool) -> None:
        """Read, check and store the keys. Only `__init__` and `replace` call it, on a new object."""
        self._source = source
        try:
            folder = Path(source).parent if os.path.isfile(source) else Path()  # noqa: PTH113 - it never raises
            document = self._document = read_document(
                expand(keys if graph is None else _with_graph(keys, graph), folder)
            )
            self._places = _places_of(document)
            check_time(self.time)
            self._strata = strata_of(document, self._places)
            self._formulas = _formulas_of(document, self._places, self._strata)
            _, parameters, _, rates, _ = self._formulas
            self._individuals = resolve_individuals(document, self._places, parameters.values())
            check_rates(document, rates, self._individuals, self._strata, parameters)
        except InputError as error:
            raise fault(self, str(error)) from None
        self._warnings = (
            *date_warnings(document),
            *dict.fromkeys(intervention_warnings(document, self._places, parameters)),
        )
        if may_warn and (document.groups or document.commuting):
            warn_of_rates_that_do_not_mix(document, rates, next(iter(parameters.values())))
        if may_warn and document.groups:
            warn_if_not_reciprocal(document.groups, self._strata, document.people)

    @property
    def source(self) -> str:
        """What messages call the scenario, such as its file."""
        return self._source

    @property
    def description(self) -> str:
        """One line that says what the scenario models."""
        return self._document.description

    @property
    def compartments(self) -> tuple[str, ...]:
        """The compartments' names, in the order of a result's columns."""
        return self._document.compartments

    @property
    def infected(self) -> tuple[str, ...]:
        """The compartments that the scenario names as infected. If there are none, the flows decide."""
        return self._document.infected or self.roles.infected

    @property
    def roles(self) -> DeclaredRoles:
        """The `[roles]` table as it was written. Each result's own `roles` also has those that were derived."""
        return self._document.roles

    @property
    def scale(self) -> float:
        """The factor by which every number of people is multiplied. `places` holds the numbers before scaling."""
        return self._document.scale

    @property
    def time(self) -> Time:
        """The `[time]` table: `end`, `step`, `unit` and `start`."""
        return self._document.time

    @property
    def parameters(self) -> Mapping[str, float | str | Series | ByGroup]:
        """The shared parameters as they were written. A place may have its own values."""
        return self._document.parameters

    @property
    def variables(self) -> Mapping[str, float | str]:
        """The named expressions of counts and parameters, as they were written."""
        return self._document.variables

    @property
    def labels(self) -> Mapping[str, str]:
        """The description of each name that has one."""
        return self._document.labels

    @property
    def transitions(self) -> Mapping[str, Transition]:
        """The transitions by name, in the order of a result's columns."""
        return self._document.transitions

    @property
    def traits(self) -> Mapping[str, Distribution]:
        """The distribution of each trait, a number that differs from person to person."""
        return self._document.traits

    @property
    def places(self) -> Mapping[str, Place]:
        """The places by name. A single population is the place "all"."""
        return self._places

    @property
    def travel(self) -> Travel:
        """The `[travel]` table: the routes on which people move between places."""
        return self._document.travel

    @property
    def commuting(self) -> Commuting | None:
        """The `[commuting]` table, or None if there is none."""
        return self._document.commuting

    @property
    def groups(self) -> Groups | None:
        """The `[groups]` table, or None if there is none."""
        return self._document.groups

    @property
    def strata(self) -> Mapping[str, Stratum]:
        """Each group of each place, by its label: the rows of a result. Without groups, these are the places."""
        return self._strata

    @property
    def events(self) -> tuple[Intervention, ...]:
        """The interventions, from `[[events]]`."""
        return self._document.events

    @property
    def variants(self) -> Mapping[str, Variant]:
        """The named alternatives to this scenario. `variant` returns one as a scenario."""
        return self._document.variants

    def variant(self, name: str) -> Scenario:
        """Return the scenario with a variant's parameters and further interventions, and with no variants."""
        if name not in self.variants:
            raise fault(self, f"{quote(name)} is not a variant. {suggest(name, self.variants)}")
        chosen = self.variants[name]
        changes = {"events": [*self.events, *chosen.events], "description": chosen.description or self.description}
        return self.replace(**changes, variants={}).with_parameters(chosen.parameters)

    @property
    def graph(self) -> nx.DiGraph[str]:
        """A new graph of the places, whose edges carry each route's `rate`."""
        return to_graph(self.places, self.travel.routes)

    def replace(self, /, **keys: Any) -> Scenario:
        """Return a copy with other values for whole keys, as in `replace(time={"end": 100})`."""
        current = to_plain(self._document, keeps_routes=True)
        if keys.keys() & {"initial", "places", "graph"}:
            current = {key: value for key, value in current.items() if key not in ("initial", "places")}
        if "graph" in keys:
            current.get("travel", {}).pop("routes", None)
        source, graph, copy = keys.pop("source", self.source), keys.pop("graph", None), Scenario.__new__(Scenario)
        # A copy repeats a warning only if a key that the warning is about has changed.
        copy._check(source, graph, current | keys, may_warn=bool(keys.keys() & {"groups", "commuting", "transitions"}))
        for message in (message for message in copy._warnings if message not in self._warnings):
            warn(message)
        return copy

    def with_parameters(self, values: Mapping[str, Any] | None = None, /, **more: Any) -> Scenario:
        """Return a copy with other values for shared parameters. Give a name such as "lambda" in the mapping."""
        changes = {unicodedata.normalize("NFC", name): value for name, value in {**(values or {}), **more}.items()}
        for name in changes:
            overriding = [label for label, place in self.places.items() if name in place.parameters]
            if len(overriding) == len(self.places):
                raise fault(self, f"every place has its own {quote(name)}, so a shared value would do nothing.")
            if name not in self.parameters:
                raise fault(self, f"{quote(name)} is not a parameter. {suggest(name, self.parameters)}")
            if overriding:
                others = f" and {len(overriding) - 1} more" if len(overriding) > 1 else ""
                warn(f"{quote(name)} keeps its own value in {quote(overriding[0])}{others}.")
        return self.replace(parameters={**self.parameters, **changes})

    def scaled(self, factor: float) -> Scenario:
        """Return a copy with `factor` times as many people. Each rate f(x) becomes factor · f(x / factor)."""
        return self.replace(scale=self.scale * factor)

    def to_dict(self) -> dict[str, Any]:
        """Return the keys as plain data, such that `Scenario(**scenario.to_dict()) == scenario`."""
        return dict(to_plain(self._document))

    def to_toml(self) -> str:
        """Return the text of a scenario file. Whatever was read from other files is written inline."""
        return to_toml(self.to_dict())

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the scenario to a TOML file, which `load` reads back as an equal scenario."""
        write_text(Path(path), self.to_toml(), or_beside=True)

    def __eq__(self, other: object) -> bool:
        # The order of the keys decides the rows and columns of a result, so it must match too.
        return (
            isinstance(other, Scenario)
            and self._document == other._document
            and [*self.places, *self.transitions, *self.variables, *self.roles.hosts]
            == [*other.places, *other.transitions, *other.variables, *other.roles.hosts]
        )

    def __hash__(self) -> int:
        return hash((self.compartments, self.time, self.parameters))

    def __repr__(self) -> str:
        return f"<Scenario {self.source or 'in Python'}: {' '.join(self.compartments)} in {len(self.places)} place(s)>"


def fault(scenario: Scenario, message: str) -> InputError:
    """Return an InputError whose message begins with the scenario's source, if it has one."""
    return InputError(f"{scenario.source}: {message}" if scenario.source else message)


def formulas_of(scenario: Scenario) -> Formulas:
    """Return the scenario's parameters, variables and rates as expressions."""
    return scenario._formulas


def individuals_of(scenario: Scenario) -> Individuals:
    """Return the scenario's sojourn times and traits. The result is false if it has none."""
    return scenario._individuals


def check_sojourns_with(scenario: Scenario, parameters: Mapping[str, Expr]) -> None:
    """Check the scenario's durations and shares under other parameters, such as those that an intervention sets."""
    check_sojourns(scenario._document, scenario._individuals, parameters)


def stratum_indices(scenario: Scenario, place: str | None, group: str | None = None) -> list[int]:
    """Return the indices of the strata in a place, in a group, or in both. None stands for all."""
    groups = scenario.groups.names if scenario.groups else ()
    for name, known, noun in ((place, scenario.places, "place"), (group, groups, "group")):
        if name is not None and name not in known:
            raise InputError(f"{quote(name)} is not a {noun}. {suggest(name, known)}")
    return [
        i
        for i, each in enumerate(scenario.strata.values())
        if place in (None, each.place) and group in (None, each.group)
    ]


def _formulas_of(document: Document, places: Mapping[str, Place], strata: Mapping[str, Stratum]) -> Formulas:
    """Check the scenario's names, and return its formulas as expressions."""
    variables, dates = check_names(document, places)
    rates, ageing = written_rates(document, variables), ageing_rate(document)
    definitions: dict[str, Any] = {**document.parameters, **dates}
    if document.groups and GROUP_INDEX in names_in([*rates.values(), *([ageing] if ageing else [])]):
        definitions[GROUP_INDEX] = ByGroup(None, tuple(range(len(document.groups.names))))
    return Formulas(definitions, resolve_parameters(definitions, strata), variables, rates, ageing)


def _with_graph(keys: Mapping[str, Any], graph: nx.Graph[Any]) -> dict[str, Any]:
    """Return the keys with `places` and `travel.routes` taken from a networkx graph."""
    if not hasattr(graph, "to_directed"):
        raise InputError("graph: should be a networkx graph. In a file, use places and travel.routes.")
    travel = to_plain(keys.get("travel", {}))
    if "places" in keys or not isinstance(travel, dict) or travel.get("routes"):
        raise InputError("graph: takes the place of places and travel.routes. Give one or the other.")
    places, routes = from_graph(graph)
    return {**keys, "places": places, "travel": {**travel, "routes": routes}}


def _places_of(document: Document) -> Mapping[str, Place]:
    """Return the places. A scenario that has only `initial` is the one place "all"."""
    if document.initial is not None and document.places is not None:
        raise InputError("initial: cannot be used with places. Give each place its own initial.")
    if document.initial is not None:
        return FrozenMap({"all": Place(initial=document.initial)})
    if document.places is None:
        raise InputError("initial: is missing. Give the initial counts, as in initial = { S = 999, I = 1 }, or places.")
    return document.places
