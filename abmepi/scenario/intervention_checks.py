"""Checks of one intervention, an entry of `[[events]]`."""

import itertools
from collections.abc import Collection

from abmepi.base.errors import InputError, check_among, quote
from abmepi.expressions.graph import COMPARISONS, ROUNDINGS, TIME, Expr, walk
from abmepi.scenario.flow import parse_flow
from abmepi.scenario.interventions import changed_parameters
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
) -> None:
    """Refuse an intervention whose keys are missing, contradict each other, or name what does not exist."""

    def given(name: str) -> bool:
        return getattr(intervention, name) not in (None, ()) and getattr(intervention, name) is not False

    if given("at") == given("when"):
        raise InputError(f'{key}: needs either a time, as in at = 30, or a condition, as in when = "I > 100".')
    if not any(map(given, ("set", "multiply", "flow", "mobility"))):
        raise InputError(f"{key}: does nothing. Give it a set, a multiply, a flow or a mobility.")
    for name, needed in _NEEDS.items():
        if given(name) and not given(needed):
            hint = " For a measure that ends, give its length as lasts." if name == "until" else ""
            raise InputError(f"{key}.{name}: needs {needed} as well.{hint}")
    check_among(f"{key}.places", intervention.places, places, "place")
    check_among(f"{key}.routes", itertools.chain(*intervention.routes), places, "place")
    check_among(f"{key}.groups", intervention.groups, document.groups.names if document.groups else (), "group")
    check_among(
        f"{key}.set", intervention.set or (), [*document.compartments, *parameters], "compartment or a parameter"
    )
    if counts := [name for name in intervention.multiply or () if name in document.compartments]:
        raise InputError(f"{key}.multiply: {quote(counts[0])} is a compartment. Move a fraction of it with a flow.")
    check_among(f"{key}.multiply", intervention.multiply or (), parameters, "parameter")
    if intervention.flow is not None:
        _check_flow(key, intervention, document)
    if intervention.mobility is not None:
        _check_mobility(key, intervention, document)
    if given("lasts") and not (changed_parameters(intervention, document.compartments) or given("mobility")):
        raise InputError(
            f"{key}.lasts: ends a change of parameters or mobility, and this event only changes counts. "
            "To repeat that for a while, give it every and until."
        )


def check_condition(key: str, condition: Expr) -> None:
    """Refuse a `when` that compares nothing, or that could hold only for an instant."""
    if not any(node.op in COMPARISONS for node in walk([condition])):
        raise InputError(f'{key}: should compare something that changes, as in "I > 100".')
    for equality in (node for node in walk([condition]) if node.op == "=="):
        if TIME in walk(equality.args, enter=lambda node: node.op not in (*COMPARISONS, *ROUNDINGS)):
            raise InputError(f"{key}: t is equal to a time for no time at all. Use at = ..., or t >= ...")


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
