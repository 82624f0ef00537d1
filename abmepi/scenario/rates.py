"""What a rate means, and the faults in one that show without running the model."""

import math
from collections.abc import Mapping

import numpy as np

from abmepi.errors import InputError, quote
from abmepi.scenario.expression import STEP_TIME, Expr, apply, evaluate, fold, name, rebuild, substitute, total, walk
from abmepi.scenario.flow import parse_flow
from abmepi.scenario.parser import parse
from abmepi.scenario.schema import Document, Route, Transition, key_path

_PROBES = 256


def rate_of_counts(rate: float | str, compartments: tuple[str, ...]) -> Expr:
    """The rate with N spelt out, and with 0 / 0 taken as 0 where counts are divided."""
    (spelt,) = substitute([parse(rate)], {"N": total(map(name, compartments))})

    def visit(node: Expr, args: list[Expr]) -> Expr:
        if node.op == "/" and not args[1].names.isdisjoint(compartments):
            return apply("ratio", *args)
        return rebuild(node, args)

    return fold([spelt], visit)[0]


def route_key(index: int, route: Route) -> str:
    return f"travel.routes[{index}].rate (from {quote(route.origin)} to {quote(route.destination)})"


def route_rate(route: Route, parameters: Mapping[str, Mapping[str, Expr]]) -> Expr:
    """The rate per person as a function of time, by the parameters of the place that it leaves."""
    rate = parse(route.rate)
    return substitute([rate], parameters[route.origin])[0] if rate.names else rate


def check_rates(document: Document, parameters: Mapping[str, Mapping[str, Expr]]) -> None:
    for index, route in enumerate(document.travel.routes):
        rate = route_rate(route, parameters)
        if rate.op == "number" and not 0 <= rate.value < math.inf:
            problem = "negative" if rate.value < 0 else "not a finite number"
            raise InputError(f"{route_key(index, route)}: is {problem} ({rate.value:g}). A travel rate is 0 or more.")
    for resolved in {id(values): values for values in parameters.values()}.values():
        probes = _probes(document, resolved)
        for label, transition in document.transitions.items():
            _check_vanishes(label, transition, document.compartments, probes)


def _probes(document: Document, parameters: Mapping[str, Expr]) -> dict[str, np.ndarray]:
    """Times, parameter values and states, of all sizes, at which to try the rates."""
    changes = [node.value[0] for node in walk(parameters.values()) if node.op == "steps"]
    times = np.clip(np.concatenate([np.linspace(0, document.time.end, _PROBES), *changes]), 0, document.time.end)
    clock = {"t": times, STEP_TIME.value: times}
    counts = 10 ** np.random.default_rng(0).uniform(-2, 7, (len(document.compartments), times.size))
    values = dict(zip(parameters, evaluate(parameters.values(), clock), strict=True))
    return clock | values | dict(zip(document.compartments, counts, strict=True))


def _check_vanishes(
    label: str, transition: Transition, compartments: tuple[str, ...], probes: dict[str, np.ndarray]
) -> None:
    rate = rate_of_counts(transition.rate, compartments)
    for source in parse_flow(transition.flow).inputs:
        (when_empty,) = evaluate([rate], probes | {source: np.zeros(())})
        # A rate that ignores its source is a mistake even while its parameters make it zero.
        ignores_source = source not in rate.names and bool(rate.names)
        if ignores_source or np.any(np.abs(when_empty) > 0):
            text = str(transition.rate)
            factor = text if parse(transition.rate).op in ("number", "name", "*", "/", "^") else f"({text})"
            raise InputError(
                f"{key_path('transitions', label, 'rate')}: {quote(text)} does not vanish when {source} is empty. "
                f"A rate is the total of events per unit time, not the rate per person. "
                f"Did you mean {quote(f'{factor} * {source}')}?"
            )
