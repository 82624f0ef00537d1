"""Checks between the keys of a scenario: that names are defined, and that sizes and routes make sense."""

from collections import Counter
from collections.abc import Iterable, Mapping
from typing import Any

from abmepi.base import limits
from abmepi.base.errors import InputError, check_among, quote, suggest
from abmepi.expressions.parser import parse
from abmepi.expressions.quantities import Quantity, function_of, weighted_in
from abmepi.scenario.flow import parse_flow
from abmepi.scenario.individuals import check_timing, distribution_formulas, weighted_sum_names
from abmepi.scenario.intervention_checks import check_intervention
from abmepi.scenario.parameters import Definitions, formulas, names_in
from abmepi.scenario.rates import couplings
from abmepi.scenario.roles import check_roles
from abmepi.scenario.routes import Commutes, Links
from abmepi.scenario.schema import Document, Place, key_path
from abmepi.scenario.strata import people_in

_TABLE_COLUMNS = ("run", "time", "date", "place", "group")


def check_names(document: Document, places: Mapping[str, Place]) -> None:
    """Refuse a name that is undefined, is defined twice, or is used where it has no meaning."""
    _check_sizes(document, places)
    local_names = _local_parameters(document, places)
    _check_namespace(document, local_names)
    parameters = [*document.parameters, *local_names]
    time_names = dict.fromkeys([*parameters, "t"])
    sums = (*document.compartments, *weighted_sum_names(document.compartments, document.traits))
    state_names = dict.fromkeys([*sums, "N", *couplings(sums)])
    lacks_contacts = document.groups is not None and document.groups.contacts is None

    def check_formula(key: str, used: Iterable[str], *, may_use_state: bool = False, may_mix: bool = True) -> None:
        """Refuse any of the `used` names that is undefined, or that the formula at `key` may not read."""
        for name in sorted(used):
            if (function_of(name) == "mix" or weighted_in(name)) and not may_mix:
                raise InputError(f"{key}: cannot use {name}. Use counts, N and total().")
            if name in document.traits:
                raise InputError(
                    f"{key}: the trait {quote(name)} differs from person to person. "
                    f"A rate can use its sum over a compartment, as in weighted({document.compartments[0]}, {name})."
                )
            if weighted := weighted_in(name):
                check_among(key, [weighted.argument], document.compartments, "compartment")
                check_among(key, [weighted.trait], document.traits, "trait")
            if isinstance(name, Quantity) and name.function == "mix" and lacks_contacts:
                raise InputError(
                    f"{key}: {name} needs groups.contacts. For even mixing, write total({name.argument}) / total(N)."
                )
            if name in state_names and not may_use_state:
                raise InputError(
                    f"{key}: may use only parameters and t, not {quote(name)}. "
                    "Counts of people belong in a transition's rate."
                )
            if name not in time_names and name not in state_names:
                known = [*time_names, *state_names] if may_use_state else time_names
                raise InputError(f"{key}: {quote(name)} is not defined. {suggest(name, known)}")

    def check_parameters(definitions: Definitions, *path: str) -> None:
        for name, definition in definitions.items():
            check_formula(key_path(*path, "parameters", name), names_in(formulas(definition)))

    check_parameters(document.parameters)
    for label, place in places.items():
        prefix = () if document.places is None else ("places", label)
        check_among(key_path(*prefix, "initial"), place.initial, document.compartments, "compartment")
        check_parameters(place.parameters, *prefix)
    for name, transition in document.transitions.items():
        flow = parse_flow(transition.flow)
        key = key_path("transitions", name)
        check_among(f"{key}.flow", [*flow.inputs, *flow.outputs], document.compartments, "compartment")
        check_timing(key, transition)
        check_formula(f"{key}.rate", parse(transition.rate or 0).names, may_use_state=True)
    for key, formula in distribution_formulas(document):
        check_formula(key, parse(formula).names)
    check_among("travel.trait", filter(None, [document.travel.trait]), document.traits, "trait")
    check_among("infected", document.infected, document.compartments, "compartment")
    check_roles(document)
    check_among("travel.stay", document.travel.stay, document.compartments, "compartment")
    _check_routes("travel", document.travel.routes, places)
    for index, rate in enumerate(document.travel.routes.amounts):
        if isinstance(rate, str):
            check_formula(f"travel.routes[{index}].rate", parse(rate).names)
    if document.commuting is not None:
        _check_routes("commuting", document.commuting.routes, places)
        _check_commuters(document.commuting.routes, places, document.roles.not_people)
        check_formula("commuting.away", parse(document.commuting.away).names)
    for index, intervention in enumerate(document.events):
        check_intervention(f"events[{index}]", intervention, document, places, parameters, check_formula)
    for label, variant in document.variants.items():
        check_among(
            key_path("variants", label, "parameters"), variant.parameters, document.parameters, "shared parameter"
        )
        check_parameters(variant.parameters, "variants", label)
        for index, intervention in enumerate(variant.events):
            check_intervention(
                key_path("variants", label, "events", index), intervention, document, places, parameters, check_formula
            )


def _check_sizes(document: Document, places: Mapping[str, Place]) -> None:
    if not document.compartments:
        raise InputError('compartments: is empty. List them, as in ["S", "I", "R"].')
    if not places:
        raise InputError("places: is empty. Add a place, as in Town = { initial = { S = 1000 } }.")
    for key, size, limit in [
        ("compartments", len(document.compartments), limits.COMPARTMENTS),
        ("transitions", len(document.transitions), limits.TRANSITIONS),
        ("traits", len(document.traits), limits.TRAITS),
    ]:
        if size > limit:
            raise InputError(f"{key}: {size:,} is beyond the limit of {limit:,}.")
    people = document.scale * max(map(people_in, places.values()))
    if people > limits.COUNT:
        raise InputError(f"scale: gives a place {people:.3g} people, beyond the limit of {limits.COUNT:.0e}.")


def _local_parameters(document: Document, places: Mapping[str, Place]) -> list[str]:
    """Return the parameters that only places define. Each must be used and set everywhere, or is probably a typo."""
    defined = Counter(name for p in places.values() for name in p.parameters if name not in document.parameters)
    if not defined:
        return []
    definitions = [
        *document.parameters.values(),
        *(definition for place in places.values() for definition in place.parameters.values()),
        *(transition.rate or 0 for transition in document.transitions.values()),
        *(formula for _, formula in distribution_formulas(document)),
        *(rate for rate in document.travel.routes.amounts if isinstance(rate, str)),
        *(
            value
            for intervention in (
                *document.events,
                *(e for variant in document.variants.values() for e in variant.events),
            )
            for value in (
                intervention.when,
                intervention.fraction,
                intervention.count,
                intervention.mobility,
                *(intervention.set or {}).values(),
            )
            if isinstance(value, str)
        ),
    ]
    used = set(names_in(formula for each in definitions for formula in formulas(each)))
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
        ("parameters", [*document.parameters, *local_parameters]),
    ]:
        for name in names:
            if name in owners:
                raise InputError(f"{key}: {quote(name)} is already a name in {owners[name]}. Rename one of them.")
            if name in _TABLE_COLUMNS and key in ("compartments", "transitions"):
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
