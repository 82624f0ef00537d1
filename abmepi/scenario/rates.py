"""What a rate means, and the faults in one that show without running the model."""

import math
from collections import defaultdict
from collections.abc import Collection, Mapping

import numpy as np

from abmepi.errors import InputError, quote, warn
from abmepi.scenario.expression import STEP_TIME, Expr, apply, evaluate, fold, name, rebuild, substitute, total, walk
from abmepi.scenario.flow import parse_flow
from abmepi.scenario.parser import parse
from abmepi.scenario.routes import Route
from abmepi.scenario.schema import Document, Transition, key_path
from abmepi.scenario.strata import Stratum

_PROBES = 256


def couplings(compartments: tuple[str, ...]) -> dict[str, tuple[str, str]]:
    """The names through which a rate reads other strata, each with its function and its argument."""
    pairs = [*(("mix", c) for c in compartments), *(("total", c) for c in (*compartments, "N"))]
    return {f"{function}({argument})": (function, argument) for function, argument in pairs}


def rate_of_counts(rate: float | str, compartments: tuple[str, ...], coupled: Collection[str] = ()) -> Expr:
    """The rate with N spelt out, and with 0 / 0 taken as 0 where counts are divided.

    `mix` and `total` are those of a stratum by itself, unless they are among the `coupled` functions.
    """
    expression, everyone = parse(rate), total(map(name, compartments))
    meanings, of_state = {"N": everyone}, {*compartments}
    for label, (function, argument) in (
        couplings(compartments).items() if any("(" in n for n in expression.names) else ()
    ):
        count = everyone if argument == "N" else name(argument)
        if function in coupled:
            of_state.add(label)
        else:
            meanings[label] = count / everyone if function == "mix" else count

    def visit(node: Expr, args: list[Expr]) -> Expr:
        if node.op == "/" and not args[1].names.isdisjoint(of_state):
            return apply("ratio", *args)
        return rebuild(node, args)

    return fold(substitute([expression], meanings), visit)[0]


def route_key(index: int, route: Route) -> str:
    return f"travel.routes[{index}].rate (from {quote(route.origin)} to {quote(route.destination)})"


def check_travel_rate(rate: float, index: int, route: Route) -> None:
    if not 0 <= rate < math.inf:
        problem = "negative" if rate < 0 else "not a finite number"
        raise InputError(f"{route_key(index, route)}: is {problem} ({rate:g}). A travel rate is 0 or more.")


def check_rates(
    document: Document, strata: Mapping[str, Stratum], parameters: Mapping[str, Mapping[str, Expr]]
) -> None:
    in_place = defaultdict(list)
    for label, stratum in strata.items():
        in_place[stratum.place].append(parameters[label])
    routes = document.travel.routes
    for index, amount in enumerate(routes.amounts):
        if isinstance(amount, str):
            for rate in (substitute([parse(amount)], values)[0] for values in in_place[routes.origins[index]]):
                check_travel_rate(rate.value if rate.op == "number" else 0, index, routes[index])
        elif amount < 0:
            check_travel_rate(amount, index, routes[index])
    for resolved in {id(values): values for values in parameters.values()}.values():
        probes = _probes(document, resolved)
        for label, transition in document.transitions.items():
            _check_vanishes(label, transition, document.compartments, probes)


def warn_of_rates_that_do_not_mix(document: Document, parameters: Mapping[str, Expr]) -> None:
    probes, has_groups = _probes(document, parameters), document.groups is not None and len(document.groups.names) > 1
    for label, transition in document.transitions.items():
        flow, names = parse_flow(transition.flow), parse(transition.rate).names
        rate, taken = rate_of_counts(transition.rate, document.compartments), flow.inputs - flow.outputs
        others = [c for c in document.compartments if c in names and c not in taken]
        mixes = any(n.startswith(("mix(", "total(") if not document.commuting else "mix(") for n in names)
        if not (taken and flow.outputs and others) or mixes or not (has_groups or document.commuting):
            continue
        if np.any(evaluate([rate], probes)[0]) and not np.any(evaluate([rate], probes | dict.fromkeys(others, 0))[0]):
            within = "its own group" if has_groups else "its own place, and not through commuters"
            warn(
                f"{key_path('transitions', label, 'rate')} has no mix(), so it infects only within {within}. "
                f"Write mix({others[0]}) in place of {others[0]} / N."
            )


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
