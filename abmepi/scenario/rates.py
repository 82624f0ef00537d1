"""What a rate means, and the faults in one that show without running the model."""

import math
from collections import defaultdict
from collections.abc import Collection, Iterator, Mapping

import numpy as np

from abmepi.base.errors import InputError, quote, warn
from abmepi.expressions.graph import STEP_TIME, Expr, apply, evaluate, fold, name, rebuild, substitute, total, walk
from abmepi.expressions.parser import parse
from abmepi.expressions.quantities import Quantity, function_of
from abmepi.scenario.flow import parse_flow
from abmepi.scenario.individuals import ROUNDING, Individuals, with_mean_traits
from abmepi.scenario.parameters import names_in
from abmepi.scenario.routes import Route
from abmepi.scenario.schema import Document, Transition, key_path
from abmepi.scenario.strata import Stratum

_PROBES = 256


def couplings(sums: Collection[str]) -> list[Quantity]:
    """Return the quantities through which a rate reads these sums in other strata."""
    return [*(Quantity("mix", c) for c in sums), *(Quantity("total", c) for c in (*sums, "N"))]


def rates_of_counts(
    rates: list[Expr],
    compartments: tuple[str, ...],
    coupled: Collection[str] = (),
    sums: Mapping[str, Expr] | None = None,
    not_people: Collection[str] = (),
) -> list[Expr]:
    """The rates with N spelt out, and with 0 / 0 taken as 0 where counts are divided.

    `mix` and `total` are those of a stratum by itself, unless they are among the `coupled` functions.
    `sums` gives the meaning of each name that they can take, if those are not just the compartments.
    """
    everyone = total(name(c) for c in compartments if c not in not_people)
    sums = sums or {c: name(c) for c in compartments}
    meanings, of_state = {"N": everyone, **sums}, {*compartments, *sums}
    for leaf in (n for n in names_in(rates) if isinstance(n, Quantity) and n.function in ("mix", "total")):
        if leaf.function in coupled:
            of_state.add(leaf)
        elif leaf.argument in meanings:
            meanings[leaf] = meanings[leaf.argument] / everyone if leaf.function == "mix" else meanings[leaf.argument]

    def visit(node: Expr, args: list[Expr]) -> Expr:
        if node.op == "/" and not args[1].names.isdisjoint(of_state):
            return apply("ratio", *args)
        return rebuild(node, args)

    return fold(substitute(rates, meanings), visit)


def _alone(rate: Expr, document: Document) -> Expr:
    return rates_of_counts([rate], document.compartments, not_people=document.roles.not_people)[0]


def route_key(index: int, route: Route) -> str:
    return f"travel.routes[{index}].rate (from {quote(route.origin)} to {quote(route.destination)})"


def check_travel_rate(rate: float, index: int, route: Route) -> None:
    if not 0 <= rate < math.inf:
        problem = "negative" if rate < 0 else "not a finite number"
        raise InputError(f"{route_key(index, route)}: is {problem} ({rate:g}). A travel rate is 0 or more.")


def check_rates(
    document: Document,
    individuals: Individuals,
    strata: Mapping[str, Stratum],
    parameters: Mapping[str, Mapping[str, Expr]],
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
        check_sojourns(document, individuals, resolved)
        probes = _probes(document, resolved)
        for label, transition, rate in _written_rates(document):
            _check_vanishes(label, transition, _alone(rate, document), probes)


def check_sojourns(document: Document, individuals: Individuals, parameters: Mapping[str, Expr]) -> None:
    if not individuals.sojourns:
        return
    probes = _probes(document, parameters)

    def refuse_unless(is_sound: np.ndarray, values: np.ndarray, key: str, problem: str, advice: str = "") -> None:
        for index in np.flatnonzero(~is_sound)[:1]:
            when = f" at t = {probes['t'][index]:g}" if is_sound.any() else ""
            raise InputError(f"{key}: {problem}, not {values[index]:.10g}{when}.{advice}")

    for source, exits in individuals.sojourns.items():
        in_all = np.zeros(probes["t"].shape)
        for way in sorted(exits, key=lambda way: document.transitions[way.transition].share is None):
            mean, share = (np.broadcast_to(x, in_all.shape) for x in evaluate([way.mean, way.share], probes))
            key = key_path("transitions", way.transition)
            refuse_unless((mean > 0) & (mean < np.inf), mean, f"{key}.duration.mean", "should be greater than 0")
            if document.transitions[way.transition].share is not None:
                refuse_unless((share >= 0) & (share - 1 <= ROUNDING), share, f"{key}.share", "should be from 0 to 1")
            in_all = in_all + np.maximum(share, 0)
        problem = f"the shares of the exits from {source} that have a duration should add up to 1"
        advice = " One of them may leave out its share, and then takes the rest."
        refuse_unless(np.abs(in_all - 1) < 1e-9, in_all, "transitions", problem, advice)


def _written_rates(document: Document) -> Iterator[tuple[str, Transition, Expr]]:
    for label, transition in document.transitions.items():
        if transition.rate is not None:
            yield label, transition, with_mean_traits(document.traits, parse(transition.rate))


def warn_of_rates_that_do_not_mix(document: Document, parameters: Mapping[str, Expr]) -> None:
    probes, has_groups = _probes(document, parameters), document.groups is not None and len(document.groups.names) > 1
    for label, transition, written in _written_rates(document):
        flow, names = parse_flow(transition.flow), written.names
        rate, taken = _alone(written, document), flow.inputs - flow.outputs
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
    """Times, parameter values and states, of all sizes, at which to try the rates."""
    changes = [node.value[0] for node in walk(parameters.values()) if node.op == "steps"]
    times = np.clip(np.concatenate([np.linspace(0, document.time.end, _PROBES), *changes]), 0, document.time.end)
    clock = {"t": times, STEP_TIME.value: times}
    counts = 10 ** np.random.default_rng(0).uniform(-2, 7, (len(document.compartments), times.size))
    values = dict(zip(parameters, evaluate(parameters.values(), clock), strict=True))
    return clock | values | dict(zip(document.compartments, counts, strict=True))


def _check_vanishes(label: str, transition: Transition, rate: Expr, probes: dict[str, np.ndarray]) -> None:
    for source in parse_flow(transition.flow).inputs:
        (when_empty,) = evaluate([rate], probes | {source: np.zeros(())})
        # A rate that ignores its source is a mistake even while its parameters make it zero.
        ignores_source = source not in rate.names and bool(rate.names)
        if ignores_source or np.any(np.abs(when_empty) > 0):
            text = str(transition.rate)
            factor = text if parse(text).op in ("number", "name", "*", "/", "^") else f"({text})"
            raise InputError(
                f"{key_path('transitions', label, 'rate')}: {quote(text)} does not vanish when {source} is empty. "
                f"A rate is the total of events per unit time, not the rate per person. "
                f"Did you mean {quote(f'{factor} * {source}')}?"
            )
