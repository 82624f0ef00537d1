"""A scenario's initial conditions: its counts as whole people, and its state after the interventions at t = 0."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from abmepi.base.arrays import Vector
from abmepi.base.errors import quote, warn
from abmepi.lowering.interventions.actions import Firing, Interventions
from abmepi.lowering.interventions.allocation import ProportionalAllocation
from abmepi.lowering.system import System
from abmepi.scenario import Scenario, fault
from abmepi.scenario.schema import key_path
from abmepi.scenario.values import ByGroup


class InitialState(NamedTuple):
    """The counts after the interventions at t = 0, and the firings of those interventions."""

    counts: Vector  # [stratum, compartment], which need not be whole
    firings: tuple[Firing, ...]


def initial_state_of(system: System) -> InitialState:
    """Return the mean field's state after the interventions at t = 0. It is computed once for each system."""
    return system.derived(initial_state_from)


def initial_state_from(
    system: System, counts: Vector | None = None, interventions: Interventions | None = None
) -> InitialState:
    """Return the state after applying the interventions at t = 0 to counts[stratum, compartment].

    The counts are by default the system's own. To go on from that state, pass a new `Interventions`, which is
    updated in place.
    """
    counts = system.initial if counts is None else counts
    if not system.scenario.events:
        return InitialState(counts, ())
    state, interventions = system.state_from(counts), interventions or Interventions(system)
    interventions.fire_due(0.0, state, ProportionalAllocation())
    return InitialState(state[:, : len(system.compartments)].copy(), tuple(interventions.firings))


def whole_initial_counts(system: System) -> NDArray[np.int64]:
    """Return the initial counts [stratum, compartment] as whole people.

    Counts that were scaled or split into groups are rounded so that their totals are kept. Any other count that is not
    whole is refused.
    """
    scenario, by_group = system.scenario, system.initial.reshape(len(system.places), system.group_count, -1)
    exact = by_group.sum(axis=1)
    if scenario.scale == 1:
        _check_whole(scenario)
        counts = np.round(exact).astype(np.int64)
    else:
        totals = _largest_remainder(exact.sum(axis=1), round(exact.sum()))
        counts = np.array([_largest_remainder(row, total) for row, total in zip(exact, totals, strict=True)])
    if system.group_count == 1:
        return np.asarray(counts)
    split = np.zeros(by_group.shape, np.int64)
    for place_index, compartment in np.argwhere(counts):
        split[place_index, :, compartment] = _largest_remainder(
            by_group[place_index, :, compartment], counts[place_index, compartment]
        )
    return split.reshape(system.initial.shape)


def _check_whole(scenario: Scenario) -> None:
    for label, place in scenario.places.items():
        for name, given in place.initial.items():
            if fractions := [n for n in (given.values if isinstance(given, ByGroup) else [given]) if n % 1]:
                prefix = () if [*scenario.places] == ["all"] else ("places", label)
                raise fault(
                    scenario,
                    f"{key_path(*prefix, 'initial', name)}: {fractions[0]:g} is not a whole number of people. To "
                    "simulate a model in fractions, give the population with --scale K, or scenario.scaled(K) in "
                    "Python.",
                )


def _largest_remainder(shares: Vector, total: int) -> NDArray[np.int64]:
    """Return the shares rounded to whole numbers that add up to `total`, by the largest remainder method."""
    counts = np.floor(shares).astype(np.int64)
    # 0.35 × 10 and 0.65 × 10 tie, whichever way the products were rounded.
    by_remainder = np.argsort(-np.round(shares - counts, 9), kind="stable")
    counts[by_remainder[: max(0, total - counts.sum())]] += 1
    return counts


def warn_of_vanished_counts(system: System) -> None:
    """Warn if rounding to whole people takes an initial count to zero."""
    if message := vanished_counts(system):
        warn(message)


def vanished_counts(system: System) -> str:
    """Return a sentence on the initial counts that rounding takes to zero, or "" if there are none."""
    vanished = np.argwhere((system.initial > 0) & (system.derived(whole_initial_counts) == 0))
    if not vanished.size:
        return ""
    stratum, compartment = vanished[0]
    reason = "Split into groups" if system.scenario.scale == 1 else f"At a scale of {system.scenario.scale:g}"
    others = f", as do {len(vanished) - 1} more" if len(vanished) > 1 else ""
    return (
        f"{reason}, {quote(system.compartments[compartment])}"
        f"{system.in_stratum(stratum)} rounds from {system.initial[stratum, compartment]:.3g} to nobody{others}."
    )
