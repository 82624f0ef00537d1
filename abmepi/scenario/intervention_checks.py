"""Checks of one intervention, an entry of `[[events]]`."""

import itertools
from collections.abc import Callable, Collection

from abmepi.base.errors import InputError, check_among, quote
from abmepi.expressions.graph import COMPARISONS, walk
from abmepi.expressions.parser import parse
from abmepi.scenario.flow import parse_flow
from abmepi.scenario.schema import Document, Intervention

# Each of these keys has a meaning only beside another.
_NEEDS = {
    "every": "at",
    "until": "every",
    "once": "when",
    "together": "when",
    "fraction": "flow",
    "count": "flow",
    "routes": "mobility",
}


def check_intervention(
    key: str,
    intervention: Intervention,
    document: Document,
    places: Collection[str],
    parameters: list[str],
    check_formula: Callable[..., None],
) -> None:
    """Refuse an intervention whose keys are missing, contradict each other, or name what does not exist.

    `check_formula(key, names, ...)` is the scenario's check of the names that a formula uses.
    """

    def given(name: str) -> bool:
        return getattr(intervention, name) not in (None, ()) and getattr(intervention, name) is not False

    if given("at") == given("when"):
        raise InputError(f'{key}: needs either a time, as in at = 30, or a condition, as in when = "I > 100".')
    if not any(map(given, ("set", "flow", "mobility"))):
        raise InputError(f"{key}: does nothing. Give it a set, a flow or a mobility.")
    for name, needed in _NEEDS.items():
        if given(name) and not given(needed):
            raise InputError(f"{key}.{name}: needs {needed} as well.")
    check_among(f"{key}.places", intervention.places, places, "place")
    check_among(f"{key}.routes", itertools.chain(*intervention.routes), places, "place")
    check_among(f"{key}.groups", intervention.groups, document.groups.names if document.groups else (), "group")
    check_among(
        f"{key}.set", intervention.set or (), [*document.compartments, *parameters], "compartment or a parameter"
    )
    if intervention.flow is not None:
        _check_flow(key, intervention, document)
    if intervention.mobility is not None:
        _check_mobility(key, intervention, document)
    if intervention.when is not None:
        if not any(node.op in COMPARISONS for node in walk([parse(intervention.when)])):
            raise InputError(f'{key}.when: should compare something that changes, as in "I > 100".')
        if any(node.op == "==" and "t" in node.names for node in walk([parse(intervention.when)])):
            raise InputError(f"{key}.when: t is equal to a time for no time at all. Use at = ..., or t >= ...")
        check_formula(f"{key}.when", parse(intervention.when).names, may_use_state=True, may_mix=False)
    for name, value in [
        *((name, getattr(intervention, name)) for name in ("fraction", "count", "mobility")),
        *((f"set.{name}", value) for name, value in (intervention.set or {}).items()),
        ("until", intervention.until),
        *(("at", time) for time in intervention.at),
    ]:
        if isinstance(value, str):
            check_formula(f"{key}.{name}", parse(value).names)


def _check_flow(key: str, intervention: Intervention, document: Document) -> None:
    flow = parse_flow(intervention.flow or "")
    check_among(f"{key}.flow", [*flow.inputs, *flow.outputs], document.compartments, "compartment")
    if max(flow.inputs.total(), flow.outputs.total()) > 1 or flow.inputs == flow.outputs:
        raise InputError(f'{key}.flow: should move people one by one, as in "S -> V", "-> I" or "I ->".')
    if (intervention.fraction is None) == (intervention.count is None):
        raise InputError(f"{key}: its flow needs either a fraction or a count.")
    if intervention.fraction is not None and not flow.inputs:
        raise InputError(f"{key}.fraction: there is nobody to take a fraction of. Give a count.")


def _check_mobility(key: str, intervention: Intervention, document: Document) -> None:
    tables = document.all_routes
    if not any(map(len, tables)):
        raise InputError(f"{key}.mobility: the scenario has no routes.")
    if intervention.groups and intervention.when is None:
        raise InputError(
            f"{key}.mobility: holds for all groups alike. For one group, set a parameter of the routes' rates."
        )
    pairs = (pair for table in tables for pair in zip(table.origins, table.destinations, strict=True))
    known = set(pairs) if intervention.routes else set()  # a country has too many routes to gather for nothing
    if unknown := [route for route in intervention.routes if route not in known]:
        raise InputError(f"{key}.routes: there is no route from {quote(unknown[0][0])} to {quote(unknown[0][1])}.")
