"""Sojourn times and traits: their checks, their distributions, and the rates that they give on average."""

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
from abmepi.scenario.interventions import changed_parameters
from abmepi.scenario.parameters import distinct, formulas, names_in
from abmepi.scenario.schema import Distribution, Document, Place, Transition, key_path

SHARE_TOLERANCE = 1e-12  # the rounding error that is allowed in a share
SHAPE_IN_THE_ODE = (
    "changes the shape of a distribution, which the ODE has only as a whole number of stages, or not at all"
)


class Exit(NamedTuple):
    """A transition that ends the sojourn in a compartment after a `duration`.

    Attributes:
        mean: the mean sojourn time of those who take this exit, in terms of the parameters.
        share: the probability of taking this exit, in terms of the parameters.
        stages: the number of stages in the linear chain that the ODE has for it.
    """

    transition: str
    mean: Expr
    share: Expr
    distribution: UnitDistribution
    stages: int


class Trait(NamedTuple):
    """A number that is drawn once for each person, as `mean` times a draw from `distribution`."""

    mean: float
    distribution: UnitDistribution


class Individuals(NamedTuple):
    """A scenario's sojourn times and traits. It is false if there are none.

    Attributes:
        sojourns: the exits of each compartment that has a duration.
        shape_parameters: the parameters on which the shape of any distribution depends.
    """

    sojourns: Mapping[str, tuple[Exit, ...]]
    traits: Mapping[str, Trait]
    shape_parameters: frozenset[str]

    def __bool__(self) -> bool:
        return bool(self.sojourns or self.traits)


def weighted_sum_names(compartments: Iterable[str], traits: Iterable[str]) -> dict[str, tuple[str, str]]:
    """Return the name weighted(compartment, trait) for every pair, each with its compartment and its trait."""
    return {Quantity("weighted", c, trait): (c, trait) for c in compartments for trait in traits}


def distributions(document: Document) -> Iterator[tuple[str, Distribution]]:
    """Yield each duration and each trait, with its key."""
    for label, transition in document.transitions.items():
        if transition.duration is not None:
            yield key_path("transitions", label, "duration"), transition.duration
    for label, trait in document.traits.items():
        yield key_path("traits", label), trait


def distribution_formulas(document: Document) -> Iterator[tuple[str, float | str]]:
    """Yield every formula in a duration, a share or a trait, with its key."""
    for key, given in distributions(document):
        yield from ((f"{key}.{f}", value) for f in ("mean", "shape", "sd") if (value := getattr(given, f)) is not None)
    for label, transition in document.transitions.items():
        if transition.share is not None:
            yield key_path("transitions", label, "share"), transition.share


def check_timing(key: str, transition: Transition) -> None:
    """Refuse a transition unless it has either a rate, or a duration and a flow that moves one person."""
    if transition.rate is None and transition.duration is None:
        raise InputError(f"{key}.rate: is missing. Give a rate, or else a duration.")
    if transition.rate is not None and transition.duration is not None:
        raise InputError(f"{key}: has both a rate and a duration. For two exits, write two transitions.")
    if transition.share is not None and transition.duration is None:
        raise InputError(f"{key}.share: needs a duration. Without one, multiply the rate by the share.")
    flow = parse_flow(transition.flow)
    if transition.duration is not None and (flow.inputs.total() != 1 or flow.inputs & flow.outputs):
        raise InputError(f'{key}.flow: with a duration, it should take one person out of a compartment, as "E -> I".')


def resolve_individuals(
    document: Document, places: Mapping[str, Place], parameters: Iterable[Mapping[str, Expr]]
) -> Individuals:
    """Check the durations and traits, and return their distributions. `parameters` has an entry for each stratum."""
    constants = _Constants(document, places, distinct(parameters))
    traits = {
        label: Trait(
            constants.positive(key_path("traits", label, "mean"), parse(given.mean), is_a_shape=False),
            _distribution(key_path("traits", label), given, constants),
        )
        for label, given in document.traits.items()
    }
    if (travel_trait := document.travel.trait) is not None and not math.isclose(traits[travel_trait].mean, 1):
        raise InputError(
            f"travel.trait: {quote(travel_trait)} should have a mean of 1, "
            "so that a route's rate is the average person's."
        )
    by_source: dict[str, dict[str, Transition]] = defaultdict(dict)
    for label, transition in document.transitions.items():
        if transition.duration is not None:
            by_source[next(iter(parse_flow(transition.flow).inputs))][label] = transition
    sojourns = {source: tuple(_exits(source, exits, constants)) for source, exits in by_source.items()}
    for label, transition in document.transitions.items():
        flow = parse_flow(transition.flow)
        if any(flow.inputs[c] > 1 for c in sojourns) or sum(flow.change(c) < 0 for c in sojourns) > 1:
            raise InputError(
                f"{key_path('transitions', label, 'flow')}: takes two people from compartments that have a duration. "
                "Give those compartments rates, or take one person at a time."
            )
    return Individuals(sojourns, traits, frozenset(constants.shape_parameters))


def with_mean_traits(traits: Mapping[str, Distribution], rate: Expr) -> Expr:
    """Return the rate as it would be if everyone had each trait's mean."""
    at_means = {n: parse(traits[w.trait].mean) * name(unweighted(n)) for n in rate.names if (w := weighted_in(n))}
    return substitute([rate], at_means)[0] if at_means else rate


def steady_state_rate(source: str, exits: tuple[Exit, ...], exit_: Exit) -> Expr:
    """Return the rate of one of a compartment's exits at steady state: share × count / mean sojourn time."""
    return apply("/", exit_.share, total(each.share * each.mean for each in exits)) * name(source)


class _Constants:
    """A reader of the numbers that must be the same for everyone at all times, such as a distribution's shape."""

    def __init__(self, document: Document, places: Mapping[str, Place], parameters: list[Mapping[str, Expr]]) -> None:
        self._tables = [document.parameters, *(place.parameters for place in places.values())]
        self._parameters = parameters
        self._set_by_interventions = {
            label for each in document.events for label in changed_parameters(each, document.compartments)
        }
        self.shape_parameters: set[str] = set()

    def positive(self, key: str, expression: Expr, advice: str = "", *, is_a_shape: bool = True) -> float:
        """Return the expression's value, or refuse it unless it is one positive constant.

        With `is_a_shape`, the parameters that it depends on are added to `shape_parameters`.
        """
        needed = set(expression.names)
        while more := {*names_in(f for t in self._tables for n in needed if n in t for f in formulas(t[n]))} - needed:
            needed |= more
        self.shape_parameters |= needed if is_a_shape else set()
        values = [substitute([expression], each)[0] for each in self._parameters]
        is_constant = all(value.op == "number" for value in values) and needed.isdisjoint(self._set_by_interventions)
        if is_constant and (wrong := [value.value for value in values if not 0 < value.value < math.inf]):
            raise InputError(f"{key}: should be greater than 0, not {wrong[0]:g}.")
        if not is_constant or not all(math.isclose(value.value, values[0].value) for value in values):
            raise InputError(
                f"{key}: should be one number, the same in every place and group and at all times.{advice}"
            )
        return float(values[0].value)


def _distribution(key: str, given: Distribution, constants: _Constants) -> UnitDistribution:
    """Check a duration or a trait, and return its distribution with mean 1."""
    family, dispersion_keys = (
        given.distribution,
        [field for field in ("shape", "sd") if getattr(given, field) is not None],
    )
    if family not in SHAPES:
        if dispersion_keys:
            raise InputError(f"{key}.{dispersion_keys[0]}: has no meaning for the {family} distribution. Remove it.")
        return UnitDistribution("fixed") if family == "fixed" else UnitDistribution("gamma", 1)
    if len(dispersion_keys) != 1:
        raise InputError(f"{key}: a {family} distribution needs either a shape or an sd, beside its mean.")
    if given.shape is not None:
        distribution = UnitDistribution(family, constants.positive(f"{key}.shape", parse(given.shape)))
    else:
        cv = parse(given.sd or 0) / parse(given.mean)
        distribution = UnitDistribution.with_cv(
            family, constants.positive(f"{key}: sd / mean", cv, " Give a shape in place of sd.")
        )
    low, high = SHAPES[family]
    if not low <= distribution.shape <= high:
        raise InputError(
            f"{key}.{dispersion_keys[0]}: gives a shape of {distribution.shape:g}, "
            f"which should be from {low:g} to {high:g}."
        )
    return UnitDistribution("gamma", 1) if distribution == UnitDistribution("weibull", 1) else distribution


def _exits(source: str, transitions: Mapping[str, Transition], constants: _Constants) -> Iterator[Exit]:
    """Yield the exits of one compartment. One of them may leave out its share, and takes the remainder."""
    shares = {
        label: parse(transition.share) for label, transition in transitions.items() if transition.share is not None
    }
    lacking = [label for label in transitions if label not in shares]
    if len(lacking) > 1:
        raise InputError(
            f"{key_path('transitions', lacking[0], 'share')}: is missing. Both it and {quote(lacking[1])} end the "
            f"sojourn in {source}, so say what share of the people take each."
        )
    remainder = number(1) - total(shares.values())
    remainder *= apply(">", apply("abs", remainder), SHARE_TOLERANCE)  # or rounding could make it negative
    for label, transition in transitions.items():
        assert transition.duration is not None
        distribution = _distribution(key_path("transitions", label, "duration"), transition.duration, constants)
        yield Exit(
            label,
            parse(transition.duration.mean),
            shares.get(label, remainder),
            distribution,
            transition.duration.stages or _default_stages(distribution),
        )


def _default_stages(distribution: UnitDistribution) -> int:
    """Return the length of the linear chain whose coefficient of variation is nearest, within a limit."""
    if distribution.erlang_shape is not None and distribution.erlang_shape <= limits.STAGES:
        return distribution.erlang_shape
    return min(range(1, limits.APPROXIMATE_STAGES + 1), key=lambda stages: abs(stages**-0.5 - distribution.cv))
