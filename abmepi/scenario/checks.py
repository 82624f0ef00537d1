"""Checks between the keys of a scenario: that names are defined, and that sizes and routes make sense."""

from collections import Counter
from collections.abc import Mapping
from typing import Any

from abmepi.base import limits
from abmepi.base.errors import InputError, check_among, quote
from abmepi.expressions.parser import is_date
from abmepi.scenario.clock import time_of
from abmepi.scenario.flow import parse_flow
from abmepi.scenario.formula_checks import (
    check_couplings,
    check_formula,
    formulas_of_counts,
    formulas_of_time,
    interventions_in,
)
from abmepi.scenario.individuals import check_timing
from abmepi.scenario.intervention_checks import check_condition, check_intervention
from abmepi.scenario.roles import check_roles
from abmepi.scenario.routes import Commutes, Links
from abmepi.scenario.schema import Document, Place, Transition, key_path
from abmepi.scenario.strata import people_in
from abmepi.scenario.variables import Variables

_TABLE_COLUMNS = ("run", "time", "date", "place", "group")


def check_names(document: Document, places: Mapping[str, Place]) -> tuple[Variables, dict[str, float]]:
    """Refuse a name that is undefined, is defined twice, or is used where it has no meaning.

    Returns:
        The scenario's variables, and the time of each date in its formulas.
    """
    _check_sizes(document, places)
    of_time, of_counts = [*formulas_of_time(document, places)], [*formulas_of_counts(document)]
    used = {name: key for key, formula in reversed([*of_time, *of_counts]) for name in formula.names}
    local_names = _local_parameters(document, places, {*used})
    _check_namespace(document, local_names)
    parameters = dict.fromkeys([*document.parameters, *local_names])
    for key, formula in of_time:
        check_formula(key, formula, document, parameters, may_use_counts=False)
    for label, place in places.items():
        prefix = () if document.places is None else ("places", label)
        check_among(key_path(*prefix, "initial"), place.initial, document.compartments, "compartment")
    for label, transition in document.transitions.items():
        _check_transition(key_path("transitions", label), transition, document)
    for key, formula in of_counts:
        check_formula(key, formula, document, parameters, may_use_counts=True)
    variables = Variables(document)
    written_out = {key: variables.written_out(formula, key) for key, formula in of_counts}
    for key, formula in written_out.items():
        check_couplings(key, formula.names, document)
    check_among("travel.trait", filter(None, [document.travel.trait]), document.traits, "trait")
    check_among("infected", document.infected, document.compartments, "compartment")
    check_roles(document)
    check_among("travel.stay", document.travel.stay, document.compartments, "compartment")
    _check_routes("travel", document.travel.routes, places)
    if document.commuting is not None:
        check_among("commuting.stay", document.commuting.stay, document.compartments, "compartment")
        _check_routes("commuting", document.commuting.routes, places)
        _check_commuters(document.commuting.routes, places, document.roles.not_people)
    for key, intervention in interventions_in(document):
        check_intervention(key, intervention, document, places, [*parameters])
        if intervention.when is not None:
            check_condition(f"{key}.when", written_out[f"{key}.when"])
    for label, variant in document.variants.items():
        check_among(
            key_path("variants", label, "parameters"), variant.parameters, document.parameters, "shared parameter"
        )
    described = [*document.compartments, *parameters, *document.transitions, *document.variables, *document.traits]
    check_among("labels", document.labels, described, "compartment, parameter, variable, trait or transition")
    return variables, {name: time_of(document.time, name, key) for name, key in used.items() if is_date(name)}


def _check_transition(key: str, transition: Transition, document: Document) -> None:
    flow, groups = parse_flow(transition.flow), document.groups.names if document.groups else ()
    check_among(f"{key}.flow", [*flow.inputs, *flow.outputs], document.compartments, "compartment")
    check_timing(key, transition)
    if (transition.groups or transition.to_group) and not groups:
        raise InputError(f"{key}.{'groups' if transition.groups else 'to_group'}: the scenario has no [groups].")
    check_among(f"{key}.groups", transition.groups, groups, "group")
    if transition.groups and transition.duration is not None:
        raise InputError(
            f"{key}.groups: cannot limit a duration. Give its mean or its share a value for each group instead."
        )
    if transition.to_group is None:
        return
    check_among(f"{key}.to_group", [transition.to_group], groups, "group")
    if not flow.outputs:
        raise InputError(f"{key}.to_group: the flow has no output to land there.")
    if (both := flow.inputs & flow.outputs) and (flow.inputs != flow.outputs or both.total() > 1):
        name = next(iter(both))
        raise InputError(
            f"{key}.flow: has {name} on both sides, so it does not show whether they change group. Leave them out, "
            f'since the rate can still read them, or move them by a transition of their own, as "{name} -> {name}".'
        )


def _check_sizes(document: Document, places: Mapping[str, Place]) -> None:
    if not document.compartments:
        raise InputError('compartments: is empty. List them, as in ["S", "I", "R"].')
    if not places:
        raise InputError("places: is empty. Add a place, as in Town = { initial = { S = 1000 } }.")
    for key, size, limit in [
        ("compartments", len(document.compartments), limits.COMPARTMENTS),
        ("transitions", len(document.transitions), limits.TRANSITIONS),
        ("variables", len(document.variables), limits.VARIABLES),
        ("traits", len(document.traits), limits.TRAITS),
    ]:
        if size > limit:
            raise InputError(f"{key}: {size:,} is beyond the limit of {limit:,}.")
    people = document.scale * max(map(people_in, places.values()))
    if people > limits.COUNT:
        raise InputError(f"scale: gives a place {people:.3g} people, beyond the limit of {limits.COUNT:.0e}.")


def _local_parameters(document: Document, places: Mapping[str, Place], used: set[str]) -> list[str]:
    """Return the parameters that only places define. Each must be used and set everywhere, or is probably a typo."""
    defined = Counter(name for p in places.values() for name in p.parameters if name not in document.parameters)
    for name, count in defined.items():
        key = key_path("places", next(label for label, p in places.items() if name in p.parameters), "parameters")
        if name not in used:
            check_among(key, [name], [*document.parameters, *sorted(used & defined.keys())], "parameter")
        if count < len(places):
            lacking = next(label for label, place in places.items() if name not in place.parameters)
            raise InputError(f"{key}: {quote(name)} has no value in {quote(lacking)}. Give it one under [parameters].")
    return list(defined)


def _check_namespace(document: Document, local_parameters: list[str]) -> None:
    """Refuse a name that has two meanings, or that is also a column of the result tables."""
    owners: dict[str, str] = {}
    for key, names in [
        ("compartments", document.compartments),
        ("transitions", document.transitions),
        ("traits", document.traits),
        ("variables", document.variables),
        ("parameters", [*document.parameters, *local_parameters]),
    ]:
        for name in names:
            if name in owners:
                raise InputError(f"{key}: {quote(name)} is already a name in {owners[name]}. Rename one of them.")
            if name in _TABLE_COLUMNS and key in ("compartments", "transitions", "variables"):
                raise InputError(f"{key}: {quote(name)} is a column of the result tables. Choose another name.")
            owners[name] = key


def _check_routes(table: str, routes: Links[Any], places: Mapping[str, Place]) -> None:
    """Refuse a route that names an unknown place, leads back to its origin, or repeats another."""
    first_index: dict[tuple[str, str], int] = {}
    known = set(places)
    for index, ends in enumerate(zip(routes.origins, routes.destinations, strict=True)):
        (origin, destination), earlier = ends, first_index.setdefault(ends, index)
        if origin in known and destination in known and origin != destination and earlier == index:
            continue
        key = f"{table}.routes[{index}]"
        check_among(f"{key}.from", [origin], places, "place")
        check_among(f"{key}.to", [destination], places, "place")
        if origin == destination:
            raise InputError(f"{key}: leads from {quote(origin)} back to itself. Remove it.")
        raise InputError(
            f"{key}: the route from {quote(origin)} to {quote(destination)} repeats {table}.routes[{earlier}]. "
            "Keep one."
        )


def _check_commuters(routes: Commutes, places: Mapping[str, Place], not_people: tuple[str, ...]) -> None:
    """Refuse routes on which a place has more commuters than residents."""
    residents_left = {label: people_in(place, not_people) * (1 + 1e-9) for label, place in places.items()}
    for index, (origin, people) in enumerate(zip(routes.origins, routes.amounts, strict=True)):
        residents_left[origin] -= people
        if residents_left[origin] < 0:
            raise InputError(
                f"commuting.routes[{index}]: with this route, {quote(origin)} has more commuters than its "
                f"{people_in(places[origin], not_people):,.0f} residents."
            )
