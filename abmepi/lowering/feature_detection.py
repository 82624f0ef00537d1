"""Finding which features a scenario uses."""

import itertools
from collections.abc import Collection, Iterator

import numpy as np

from abmepi.base.errors import quote
from abmepi.expressions.graph import number, substitute, walk
from abmepi.expressions.parser import parse
from abmepi.lowering.equations import Equations
from abmepi.lowering.features import Feature
from abmepi.lowering.forcing.compiled_forcing import ForcingTables
from abmepi.lowering.networks import heterogeneous_traits
from abmepi.lowering.parameters import ParameterSets
from abmepi.lowering.routes import Routes
from abmepi.scenario import Scenario
from abmepi.scenario.flow import parse_flow
from abmepi.scenario.parameters import distinct
from abmepi.scenario.scenario import formulas_of, individuals_of


def find_features(
    scenario: Scenario, equations: Equations, forcing: ForcingTables, changing_sojourns: Collection[str]
) -> dict[Feature, str]:
    """Return the features in use, each with words for its first use."""
    moving = [label for label, transition in scenario.transitions.items() if transition.to_group]
    plain = {
        Feature.TRAVEL: "travel" if scenario.travel.routes else "",
        Feature.COUPLING: "mix() or total() between strata" if equations.coupled else "",
        Feature.AGEING: "ageing" if formulas_of(scenario).ageing else "",
        Feature.GROUP_CHANGES: f"the to_group of {moving[0]}" if moving else "",
        Feature.STEP_FORCING: "rates that jump in time" if (forcing.low == forcing.high).all(axis=0).any() else "",
        Feature.SMOOTH_FORCING: "rates that vary smoothly" if (forcing.low != forcing.high).any() else "",
        Feature.INTERVENTIONS: "events" if scenario.events else "",
        Feature.TRIGGERS: "events with a condition" if equations.conditions else "",
    }
    found = {feature: description for feature, description in plain.items() if description}
    for feature, description in (*_exact_count_triggers(scenario), *_of_individuals(scenario, changing_sojourns)):
        found.setdefault(feature, description)
    return found


def find_changing_sojourns(
    scenario: Scenario, parameter_sets: ParameterSets, routes: Routes, ageing: Collection[str]
) -> Iterator[str]:
    """Yield each compartment whose sojourn has a mean or a share that can change while someone is in it.

    `ageing` has the compartments whose people age.
    """
    flows = [parse_flow(each.flow) for each in scenario.transitions.values() if each.to_group]
    changing_group = {*ageing, *(c for flow in flows for c in flow.inputs & flow.outputs)}
    tables = distinct(itertools.chain(*parameter_sets.parameters))
    for source, exits in individuals_of(scenario).sojourns.items():
        formulas = [part for exit_ in exits for part in (exit_.mean, exit_.share)]
        resolved = {id(values): substitute(formulas, values) for values in tables}
        if any(part.op != "number" for parts in resolved.values() for part in parts):
            yield source
            continue
        numbers = {key: [part.value for part in parts] for key, parts in resolved.items()}
        table = np.array([[numbers[id(values)] for values in each] for each in parameter_sets.parameters])
        origins = np.repeat(table[0], np.diff(routes.first), axis=0)
        differs_on_a_route = source not in scenario.travel.stay and (origins != table[0, routes.destination]).any()
        by_place = table[0].reshape(len(scenario.places), -1, len(formulas))
        differs_by_group = source in changing_group and (by_place != by_place[:, :1]).any()
        if (table != table[0]).any() or differs_on_a_route or differs_by_group:
            yield source


def _exact_count_triggers(scenario: Scenario) -> Iterator[tuple[Feature, str]]:
    """Yield each == or != that tests a changing count, which a leap or an ODE step could pass over.

    A test against 0 is safe, since a count can rest there. So is a test of a count that only interventions change.
    """
    flows = [parse_flow(transition.flow) for transition in scenario.transitions.values()]
    formulas, changes_groups = formulas_of(scenario), any(each.to_group for each in scenario.transitions.values())
    constant = {c for c in scenario.compartments if not any(flow.change(c) for flow in flows)}
    if formulas.ageing or changes_groups:
        constant = set()
    constant = {
        *formulas.definitions,
        "t",
        *(constant & {*scenario.travel.stay} if scenario.travel.routes else constant),
    }
    for index, intervention in enumerate(scenario.events):
        for node in walk([formulas.variables.written_out(parse(intervention.when or 0), "")]):
            if node.op in ("==", "!=") and node.names - constant and number(0) not in node.args:
                description = f"the {node.op} in events[{index}].when, {quote(intervention.when)} (write >= or <=)"
                yield Feature.EXACT_COUNT_TRIGGERS, description


def _of_individuals(scenario: Scenario, changing_sojourns: Collection[str]) -> Iterator[tuple[Feature, str]]:
    """Yield the features that traits and sojourn times bring, each with words for a message."""
    for trait in heterogeneous_traits(scenario):
        yield Feature.TRAITS, f"the trait {trait}, which differs from person to person"
    for source, exits in individuals_of(scenario).sojourns.items():
        sojourn = f"the sojourn time in {source}"
        for exit_ in exits:
            if exit_.distribution.erlang_shape == exit_.stages:
                yield Feature.ERLANG_SOJOURNS, sojourn
            else:
                description = f"{sojourn}, which is {exit_.distribution} and so no chain of {exit_.stages} stage(s)"
                yield Feature.GENERAL_SOJOURNS, description
        if source in changing_sojourns:
            yield Feature.GENERAL_SOJOURNS, f"{sojourn}, whose mean or share changes with time, place or group"
