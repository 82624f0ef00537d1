"""Durations and traits: what must hold of them, and what they come to in the mean."""

import math
from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping
from typing import NamedTuple

from abmepi.base import limits
from abmepi.base.errors import InputError, quote
from abmepi.expressions.graph import Expr, apply, name, number, substitute, total
from abmepi.expressions.parser import parse
from abmepi.expressions.quantities import Quantity, unweighted, weighted_in
from abmepi.scenario.distributions import SHAPES, UnitDistribution
from abmepi.scenario.flow import parse_flow
from abmepi.scenario.parameters import formulas, names_in
from abmepi.scenario.schema import Distribution, Document, Place, Transition, key_path

ROUNDING = 1e-12  # in a share
SHAPE_IN_THE_ODE = (
    "changes the shape of a distribution, which the ODE has only as a whole number of stages, or not at all"
)


class Exit(NamedTuple):
    """One way for a stay to end. `mean` and `share` are in terms of the parameters."""

    transition: str
    mean: Expr
    share: Expr
    distribution: UnitDistribution
    stages: int  # of the ODE's chain


class Trait(NamedTuple):
    mean: float
    distribution: UnitDistribution


class Individuals(NamedTuple):
    sojourns: Mapping[str, tuple[Exit, ...]]  # by compartment
    traits: Mapping[str, Trait]
    shaping: frozenset[str]  # the parameters that a distribution's shape depends on

    def __bool__(self) -> bool:
        return bool(self.sojourns or self.traits)


def weighings(compartments: Iterable[str], traits: Iterable[str]) -> dict[str, tuple[str, str]]:
    """The names through which a rate reads a trait, each with its compartment and its trait."""
    return {Quantity("weighted", c, trait): (c, trait) for c in compartments for trait in traits}


def distributions(document: Document) -> Iterator[tuple[str, Distribution]]:
    for label, transition in document.transitions.items():
        if transition.duration is not None:
            yield key_path("transitions", label, "duration"), transition.duration
    for label, trait in document.traits.items():
        yield key_path("traits", label), trait


def numbers_of(document: Document) -> Iterator[tuple[str, float | str]]:
    """Every formula in a duration, a share or a trait, with its key."""
    for key, given in distributions(document):
        yield from ((f"{key}.{f}", value) for f in ("mean", "shape", "sd") if (value := getattr(given, f)) is not None)
    for label, transition in document.transitions.items():
        if transition.share is not None:
            yield key_path("transitions", label, "share"), transition.share


def check_timing(key: str, transition: Transition) -> None:
    if transition.rate is None and transition.duration is None:
        raise InputError(f"{key}.rate: is missing. Give a rate, or else a duration.")
    if transition.rate is not None and transition.duration is not None:
        raise InputError(f"{key}: has both a rate and a duration. For two ways out, write two transitions.")
    if transition.share is not None and transition.duration is None:
        raise InputError(f"{key}.share: needs a duration. Without one, multiply the rate by the share.")
    flow = parse_flow(transition.flow)
    if transition.duration is not None and (flow.inputs.total() != 1 or flow.inputs & flow.outputs):
        raise InputError(f'{key}.flow: with a duration, it should take one person out of a compartment, as "E -> I".')


def resolve_individuals(
    document: Document, places: Mapping[str, Place], parameters: Iterable[Mapping[str, Expr]]
) -> Individuals:
    """`parameters` are each stratum's."""
    constants = _Constants(document, places, [*{id(values): values for values in parameters}.values()])
    traits = {}
    for label, given in document.traits.items():
        key = key_path("traits", label)
        traits[label] = Trait(
            constants.positive(f"{key}.mean", parse(given.mean), is_a_shape=False), _law(key, given, constants)
        )
    if (roaming := document.travel.trait) is not None and not math.isclose(traits[roaming].mean, 1):
        raise InputError(
            f"travel.trait: {quote(roaming)} should have a mean of 1, so that a route's rate is the average person's."
        )
    by_source: dict[str, dict[str, Transition]] = defaultdict(dict)
    for label, transition in document.transitions.items():
        if transition.duration is not None:
            by_source[next(iter(parse_flow(transition.flow).inputs))][label] = transition
    sojourns = {source: tuple(_exits(source, ways, constants)) for source, ways in by_source.items()}
    for label, transition in document.transitions.items() if sojourns else ():
        flow = parse_flow(transition.flow)
        if any(flow.inputs[c] > 1 for c in sojourns) or sum(flow.change(c) < 0 for c in sojourns) > 1:
            raise InputError(
                f"{key_path('transitions', label, 'flow')}: takes two people from compartments that have a duration. "
                "Give those compartments rates, or take one person at a time."
            )
    return Individuals(sojourns, traits, frozenset(constants.shaping))


def with_mean_traits(traits: Mapping[str, Distribution], rate: Expr) -> Expr:
    """The rate if everyone had each trait's mean."""
    meanings = {n: parse(traits[w.trait].mean) * name(unweighted(n)) for n in rate.names if (w := weighted_in(n))}
    return substitute([rate], meanings)[0] if meanings else rate


def steady_rate(source: str, exits: tuple[Exit, ...], way: Exit) -> Expr:
    """The rate at which a steady flow through the compartment leaves by this way."""
    return apply("/", way.share, total(each.share * each.mean for each in exits)) * name(source)


class _Constants:
    """Reads the numbers that must be the same for everyone, at all times."""

    def __init__(self, document: Document, places: Mapping[str, Place], parameters: list[Mapping[str, Expr]]) -> None:
        self._tables = [document.parameters, *(place.parameters for place in places.values())]
        self._parameters = parameters
        self._set_by_events = {label for event in document.events for label in event.set or ()}
        self.shaping: set[str] = set()

    def positive(self, key: str, expression: Expr, advice: str = "", *, is_a_shape: bool = True) -> float:
        needed = set(expression.names)
        while more := {*names_in(f for t in self._tables for n in needed if n in t for f in formulas(t[n]))} - needed:
            needed |= more
        self.shaping |= needed if is_a_shape else set()
        values = [substitute([expression], each)[0] for each in self._parameters]
        is_constant = all(value.op == "number" for value in values) and needed.isdisjoint(self._set_by_events)
        if is_constant and not all(0 < value.value < math.inf for value in values):
            wrong = next(value.value for value in values if not 0 < value.value < math.inf)
            raise InputError(f"{key}: should be greater than 0, not {wrong:g}.")
        if not is_constant or not all(math.isclose(value.value, values[0].value) for value in values):
            raise InputError(
                f"{key}: should be one number, the same in every place and group and at all times.{advice}"
            )
        return float(values[0].value)


def _law(key: str, given: Distribution, constants: _Constants) -> UnitDistribution:
    family, spreads = given.distribution, [field for field in ("shape", "sd") if getattr(given, field) is not None]
    if family not in SHAPES:
        if spreads:
            raise InputError(f"{key}.{spreads[0]}: has no meaning for the {family} distribution. Remove it.")
        return UnitDistribution("fixed") if family == "fixed" else UnitDistribution("gamma", 1)
    if len(spreads) != 1:
        raise InputError(f"{key}: a {family} distribution needs either a shape or an sd, beside its mean.")
    if given.shape is not None:
        distribution = UnitDistribution(family, constants.positive(f"{key}.shape", parse(given.shape)))
    else:
        spread = parse(given.sd or 0) / parse(given.mean)
        distribution = UnitDistribution.with_spread(
            family, constants.positive(f"{key}: sd / mean", spread, " Give a shape in place of sd.")
        )
    low, high = SHAPES[family]
    if not low <= distribution.shape <= high:
        raise InputError(
            f"{key}.{spreads[0]}: gives a shape of {distribution.shape:g}, which should be from {low:g} to {high:g}."
        )
    return UnitDistribution("gamma", 1) if distribution == UnitDistribution("weibull", 1) else distribution


def _exits(source: str, ways: Mapping[str, Transition], constants: _Constants) -> Iterator[Exit]:
    shares = {label: parse(way.share) for label, way in ways.items() if way.share is not None}
    lacking = [label for label in ways if label not in shares]
    if len(lacking) > 1:
        raise InputError(
            f"{key_path('transitions', lacking[0], 'share')}: is missing. Both it and {quote(lacking[1])} end a stay "
            f"in {source}, so say what part of the people take each."
        )
    rest = number(1) - total(shares.values())
    rest *= apply(">", apply("abs", rest), ROUNDING)  # or rounding could make it negative
    for label, way in ways.items():
        assert way.duration is not None
        distribution = _law(key_path("transitions", label, "duration"), way.duration, constants)
        yield Exit(
            label,
            parse(way.duration.mean),
            shares.get(label, rest),
            distribution,
            way.duration.stages or _stages(distribution),
        )


def _stages(distribution: UnitDistribution) -> int:
    """Of the chain whose spread is nearest, within a limit."""
    if distribution.whole_shape is not None and distribution.whole_shape <= limits.STAGES:
        return distribution.whole_shape
    return min(range(1, limits.USUAL_STAGES + 1), key=lambda stages: abs(stages**-0.5 - distribution.spread))
