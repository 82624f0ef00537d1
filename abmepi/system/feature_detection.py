"""Finding which features a scenario uses."""

from collections.abc import Collection, Iterator

import numpy as np

from abmepi.base.errors import quote
from abmepi.expressions.graph import number, substitute, walk
from abmepi.expressions.parser import parse
from abmepi.scenario import Scenario
from abmepi.scenario.flow import parse_flow
from abmepi.scenario.scenario import individuals_of
from abmepi.system.equations import Equations
from abmepi.system.features import Feature
from abmepi.system.forcing.timeline import ForcingTables
from abmepi.system.networks import varied_traits
from abmepi.system.parameters import ParameterSets
from abmepi.system.routes import Routes


def find_features(
    scenario: Scenario, equations: Equations, forcing: ForcingTables, changing_sojourns: Collection[str]
) -> dict[Feature, str]:
    """Return the features in use, each with words for its first use."""
    plain = {
        Feature.TRAVEL: "travel" if scenario.travel.routes else "",
        Feature.COUPLING: "mix() or total() between strata" if equations.coupled else "",
        Feature.SMOOTH_FORCING: "rates that vary smoothly" if (forcing.low != forcing.high).any() else "",
        Feature.INTERVENTIONS: "events" if scenario.events else "",
        Feature.TRIGGERS: "events with a condition" if equations.conditions else "",
    }
    found = {feature: words for feature, words in plain.items() if words}
    for feature, words in (*_exact_count_triggers(scenario), *_of_individuals(scenario, changing_sojourns)):
        found.setdefault(feature, words)
    return found


def find_changing_sojourns(scenario: Scenario, parameter_sets: ParameterSets, routes: Routes) -> Iterator[str]:
    """Yield each compartment whose sojourn has a mean or a share that can change while someone is in it."""
    distinct = {id(values): values for each in parameter_sets.parameters for values in each}
    for source, exits in individuals_of(scenario).sojourns.items():
        formulas = [part for way in exits for part in (way.mean, way.share)]
        known = {key: substitute(formulas, values) for key, values in distinct.items()}
        if any(part.op != "number" for parts in known.values() for part in parts):
            yield source
            continue
        numbers = {key: [part.value for part in parts] for key, parts in known.items()}
        table = np.array([[numbers[id(values)] for values in each] for each in parameter_sets.parameters])
        origins = np.repeat(table[0], np.diff(routes.first), axis=0)
        differs_on_a_route = source not in scenario.travel.stay and (origins != table[0, routes.destination]).any()
        if (table != table[0]).any() or differs_on_a_route:
            yield source


def _exact_count_triggers(scenario: Scenario) -> Iterator[tuple[Feature, str]]:
    """A count can stay at 0, and one that only events change can stay anywhere. Other values are passed over."""
    flows = [parse_flow(transition.flow) for transition in scenario.transitions.values()]
    steady = {c for c in scenario.compartments if not any(flow.change(c) for flow in flows)}
    steady = {*scenario.parameters, "t", *(steady & {*scenario.travel.stay} if scenario.travel.routes else steady)}
    for index, event in enumerate(scenario.events):
        for node in walk([parse(event.when or 0)]):
            if node.op in ("==", "!=") and node.names - steady and number(0) not in node.args:
                words = f"the {node.op} in events[{index}].when, {quote(event.when)} (write >= or <=)"
                yield Feature.EXACT_COUNT_TRIGGERS, words


def _of_individuals(scenario: Scenario, changing_sojourns: Collection[str]) -> Iterator[tuple[Feature, str]]:
    for trait in varied_traits(scenario):
        yield Feature.TRAITS, f"the trait {trait}, which differs from person to person"
    for source, exits in individuals_of(scenario).sojourns.items():
        sojourn = f"the stay in {source}"
        for way in exits:
            if way.distribution.whole_shape == way.stages:
                yield Feature.ERLANG_SOJOURNS, sojourn
            else:
                words = f"{sojourn}, which is {way.distribution} and so no chain of {way.stages} stage(s)"
                yield Feature.GENERAL_SOJOURNS, words
        if source in changing_sojourns:
            yield Feature.GENERAL_SOJOURNS, f"{sojourn}, whose mean or share changes with time or on a journey"
