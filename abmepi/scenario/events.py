"""What must hold of an event, and when it comes."""

import datetime
import math
from collections.abc import Callable, Collection, Iterable, Mapping, Sequence

import numpy as np

from abmepi.base import limits
from abmepi.base.errors import InputError, quote, suggest
from abmepi.expressions.graph import COMPARISONS, Expr, substitute, walk
from abmepi.expressions.parser import parse
from abmepi.scenario.clock import times_of
from abmepi.scenario.flow import parse_flow
from abmepi.scenario.schema import Document, Event, Time

_NEEDS = {
    "every": "at",
    "until": "every",
    "once": "when",
    "together": "when",
    "fraction": "flow",
    "count": "flow",
    "routes": "mobility",
}


def check_event(
    key: str,
    event: Event,
    document: Document,
    places: Iterable[str],
    parameters: list[str],
    check_formula: Callable[..., None],
) -> None:
    def given(name: str) -> bool:
        return getattr(event, name) not in (None, ()) and getattr(event, name) is not False

    if given("at") == given("when"):
        raise InputError(f'{key}: needs either a time, as in at = 30, or a condition, as in when = "I > 100".')
    if not any(map(given, ("set", "flow", "mobility"))):
        raise InputError(f"{key}: does nothing. Give it a set, a flow or a mobility.")
    for name, needed in _NEEDS.items():
        if given(name) and not given(needed):
            raise InputError(f"{key}.{name}: needs {needed} as well.")
    groups = () if document.groups is None else document.groups.names
    ends = [end for route in event.routes for end in route]
    for name, used, known, noun in [
        ("places", event.places, [*places], "place"),
        ("routes", ends, [*places], "place"),
        ("groups", event.groups, groups, "group"),
        ("set", event.set or (), [*document.compartments, *parameters], "compartment or a parameter"),
    ]:
        for wrong in (each for each in used if each not in known):
            raise InputError(f"{key}.{name}: {quote(wrong)} is not a {noun}. {suggest(wrong, known)}")
    if event.flow is not None:
        _check_flow(key, event, document)
    if event.mobility is not None:
        _check_mobility(key, event, document)
    if event.when is not None:
        if not any(node.op in COMPARISONS for node in walk([parse(event.when)])):
            raise InputError(f'{key}.when: should compare something that changes, as in "I > 100".')
        if any(node.op == "==" and "t" in node.names for node in walk([parse(event.when)])):
            raise InputError(f"{key}.when: t is equal to a time for no time at all. Use at = ..., or t >= ...")
        check_formula(f"{key}.when", parse(event.when).names, may_use_state=True, may_mix=False)
    amounts = {"fraction": event.fraction, "count": event.count, "mobility": event.mobility}
    amounts |= {f"set.{name}": value for name, value in (event.set or {}).items()}
    moments = [("until", event.until), *(("at", moment) for moment in event.at)]
    for name, value in [*amounts.items(), *moments]:
        if isinstance(value, str):
            check_formula(f"{key}.{name}", parse(value).names)


def name_of_event(events: Sequence[Event], index: int) -> str:
    event = events[index]
    return event.name or event.flow or event.when or f"event {index + 1}"


def changed_counts(event: Event, compartments: Collection[str]) -> set[str]:
    moved = [name for move in parse_flow(event.flow).moves() for name in move] if event.flow else []
    return {name for name in compartments if name in moved or name in (event.set or {})}


def _check_flow(key: str, event: Event, document: Document) -> None:
    flow = parse_flow(event.flow or "")
    for name in (name for name in [*flow.inputs, *flow.outputs] if name not in document.compartments):
        raise InputError(f"{key}.flow: {quote(name)} is not a compartment. {suggest(name, document.compartments)}")
    if max(flow.inputs.total(), flow.outputs.total()) > 1 or flow.inputs == flow.outputs:
        raise InputError(f'{key}.flow: should move people one by one, as in "S -> V", "-> I" or "I ->".')
    if (event.fraction is None) == (event.count is None):
        raise InputError(f"{key}: its flow needs either a fraction or a count.")
    if event.fraction is not None and not flow.inputs:
        raise InputError(f"{key}.fraction: there is nobody to take a fraction of. Give a count.")


def _check_mobility(key: str, event: Event, document: Document) -> None:
    tables = document.all_routes
    if not any(map(len, tables)):
        raise InputError(f"{key}.mobility: the scenario has no routes.")
    if event.groups and event.when is None:
        raise InputError(
            f"{key}.mobility: holds for all groups alike. For one group, set a parameter of the routes' rates."
        )
    known = (
        {pair for table in tables for pair in zip(table.origins, table.destinations, strict=True)}
        if event.routes
        else set()
    )
    for origin, destination in (route for route in event.routes if route not in known):
        raise InputError(f"{key}.routes: there is no route from {quote(origin)} to {quote(destination)}.")


def times_of_event(key: str, event: Event, time: Time, parameters: Mapping[str, Expr]) -> list[float]:
    """Up to the scenario's end."""

    def moment(name: str, value: float | str | datetime.date) -> float:
        if isinstance(value, datetime.date):
            t = float(times_of(time, np.array([value], "datetime64[s]"), f"{key}.{name}")[0])
        elif (constant := substitute([parse(value)], parameters)[0]).op == "number":
            t = constant.value
        else:
            raise InputError(
                f"{key}.{name}: should be one time, the same in every place and group, not {quote(value)}."
            )
        if not 0 <= t < math.inf:
            raise InputError(f"{key}.{name}: {value} is before the scenario's start.")
        return t

    firsts = [moment("at", value) for value in event.at]
    last = min(time.end, math.inf if event.until is None else moment("until", event.until))
    if event.every is None:
        return [t for t in firsts if t <= last]
    if len(firsts) * last / event.every > limits.FIRINGS:
        raise InputError(f"{key}.every: would come more than {limits.FIRINGS:,} times.")
    # Rounding makes the third repeat of 0.1 fall on the report at 0.3.
    repeats = (
        float(f"{t + n * event.every:.13g}")
        for t in firsts
        for n in range(math.floor((last - t) / event.every + 1e-9) + 1)
    )
    return [min(t, last) for t in repeats]
