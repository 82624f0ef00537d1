"""The faults in rates and durations that show without running the model, found by trying them at sample points."""

import itertools
import math
from collections.abc import Mapping

import numpy as np

from abmepi.base.errors import InputError, quote, warn
from abmepi.expressions.graph import STEP_TIME, Expr, evaluate, substitute, walk
from abmepi.expressions.parser import parse
from abmepi.expressions.quantities import function_of
from abmepi.scenario.flow import parse_flow
from abmepi.scenario.individuals import SHARE_TOLERANCE, Individuals, with_mean_traits
from abmepi.scenario.parameters import GROUP_INDEX, distinct
from abmepi.scenario.rates import rates_of_counts
from abmepi.scenario.routes import Route
from abmepi.scenario.schema import Document, Transition, key_path
from abmepi.scenario.strata import Stratum

_PROBES = 256  # evenly spaced times at which the rates are tried


def _uncoupled(rate: Expr, document: Document) -> Expr:
    """Return the rate in a stratum by itself, in terms of its counts."""
    return rates_of_counts([rate], document.compartments, not_people=document.roles.not_people)[0]


def route_key(index: int, route: Route) -> str:
    """Return the key of a route's rate and the route's ends, for a message."""
    return f"travel.routes[{index}].rate (from {quote(route.origin)} to {quote(route.destination)})"


def check_travel_rate(rate: float, index: int, route: Route) -> None:
    """Refuse a travel rate that is negative or not finite."""
    if not 0 <= rate < math.inf:
        problem = "negative" if rate < 0 else "not a finite number"
        raise InputError(f"{route_key(index, route)}: is {problem} ({rate:g}). A travel rate is 0 or more.")


def check_rates(
    document: Document,
    rates: Mapping[str, Expr],
    individuals: Individuals,
    strata: Mapping[str, Stratum],
    parameters: Mapping[str, Mapping[str, Expr]],
) -> None:
    """Refuse bad travel rates and durations, and any rate that is not zero when its source compartment is empty."""
    by_place = {
        place: [parameters[label] for label in labels]
        for place, labels in itertools.groupby(strata, lambda label: strata[label].place)
    }
    routes = document.travel.routes
    for index, amount in enumerate(routes.amounts):
        if isinstance(amount, str):
            for rate in (substitute([parse(amount)], values)[0] for values in by_place[routes.origins[index]]):
                check_travel_rate(rate.value if rate.op == "number" else 0, index, routes[index])
        elif amount < 0:
            check_travel_rate(amount, index, routes[index])
    for resolved in distinct(parameters.values()):
        check_sojourns(document, individuals, resolved)
        probes = _probes(document, resolved)
        for label, transition, rate in _at_mean_traits(document, rates):
            _check_vanishes(label, transition, _uncoupled(rate, document), probes)


def check_sojourns(document: Document, individuals: Individuals, parameters: Mapping[str, Expr]) -> None:
    """Refuse a mean duration that is not positive, and shares that are not probabilities with a sum of 1."""
    if not individuals.sojourns:
        return
    probes = _probes(document, parameters)

    def refuse_unless(is_valid: np.ndarray, values: np.ndarray, key: str, problem: str, advice: str = "") -> None:
        if not is_valid.all():
            first = is_valid.argmin()
            when = f" at t = {probes['t'][first]:g}" if is_valid.any() else ""
            raise InputError(f"{key}: {problem}, not {values[first]:.10g}{when}.{advice}")

    for source, exits in individuals.sojourns.items():
        total_share = np.zeros(probes["t"].shape)
        for exit_ in sorted(exits, key=lambda exit_: document.transitions[exit_.transition].share is None):
            mean, share = (np.broadcast_to(x, total_share.shape) for x in evaluate([exit_.mean, exit_.share], probes))
            key = key_path("transitions", exit_.transition)
            refuse_unless((mean > 0) & (mean < np.inf), mean, f"{key}.duration.mean", "should be greater than 0")
            if document.transitions[exit_.transition].share is not None:
                refuse_unless(
                    (share >= 0) & (share - 1 <= SHARE_TOLERANCE), share, f"{key}.share", "should be from 0 to 1"
                )
            total_share = total_share + np.maximum(share, 0)
        problem = f"the shares of the exits from {source} that have a duration should add up to 1"
        advice = " One of them may leave out its share, and then takes the rest."
        refuse_unless(np.abs(total_share - 1) < 1e-9, total_share, "transitions", problem, advice)


def _at_mean_traits(document: Document, rates: Mapping[str, Expr]) -> list[tuple[str, Transition, Expr]]:
    """Return each transition that has a `rate`, with its name, and that rate with every trait at its mean."""
    return [(n, document.transitions[n], with_mean_traits(document.traits, rate)) for n, rate in rates.items()]


def warn_of_rates_that_do_not_mix(
    document: Document, rates: Mapping[str, Expr], parameters: Mapping[str, Expr]
) -> None:
    """Warn of a rate that looks like an infection but lacks mix(), in a scenario with groups or commuting."""
    probes, has_groups = _probes(document, parameters), document.groups is not None and len(document.groups.names) > 1
    for label, transition, written in _at_mean_traits(document, rates):
        flow, names = parse_flow(transition.flow), written.names
        rate, taken = _uncoupled(written, document), flow.inputs - flow.outputs
        others = [c for c in document.compartments if c in names and c not in taken]
        mixes = any(function_of(n) in (("mix",) if document.commuting else ("mix", "total")) for n in names)
        if not (taken and flow.outputs and others) or mixes or not (has_groups or document.commuting):
            continue
        if np.any(evaluate([rate], probes)[0]) and not np.any(evaluate([rate], probes | dict.fromkeys(others, 0))[0]):
            within = "its own group" if has_groups else "its own place, and not through commuters"
            warn(
                f"{key_path('transitions', label, 'rate')} has no mix(), so it infects only within {within}. "
                f"Write mix({others[0]}) in place of {others[0]} / N."
            )


def _probes(document: Document, parameters: Mapping[str, Expr]) -> dict[str, np.ndarray]:
    """Return sample values of the time, the parameters and the counts, at which to try the rates.

    The times include every step's. The counts are log-uniform from 0.01 to 10 million, and the same at each call.
    """
    changes = [node.value[0] for node in walk(parameters.values()) if node.op in ("steps", "periodic")]
    times = np.clip(np.concatenate([np.linspace(0, document.time.end, _PROBES), *changes]), 0, document.time.end)
    time_values = {"t": times, STEP_TIME.value: times}
    counts = 10 ** np.random.default_rng(0).uniform(-2, 7, (len(document.compartments), times.size))
    values = dict(zip(parameters, evaluate(parameters.values(), time_values), strict=True))
    return time_values | values | dict(zip(document.compartments, counts, strict=True))


def _check_vanishes(label: str, transition: Transition, rate: Expr, probes: dict[str, np.ndarray]) -> None:
    """Refuse a rate that is not zero when a source is empty. It is usually a rate per person, written by mistake."""
    for source in parse_flow(transition.flow).inputs:
        (when_empty,) = evaluate([rate], probes | {source: np.zeros(())})
        # A rate that ignores its source is a mistake even while its parameters make it zero.
        ignores_source = source not in rate.names and bool(rate.names - {GROUP_INDEX})
        if ignores_source or np.any(np.abs(when_empty) > 0):
            text = str(transition.rate)
            factor = text if parse(text).op in ("number", "name", "*", "/", "^") else f"({text})"
            raise InputError(
                f"{key_path('transitions', label, 'rate')}: {quote(text)} does not vanish when {source} is empty. "
                f"A rate is the total of events per unit time, not the rate per person. "
                f"Did you mean {quote(f'{factor} * {source}')}?"
            )
