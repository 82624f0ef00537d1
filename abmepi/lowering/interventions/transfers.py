"""What an intervention does to the counts: those in its `set`, and its `flow`."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from abmepi.base.arrays import Indices, Vector
from abmepi.lowering.interventions.allocation import Allocation
from abmepi.lowering.interventions.effects import Effects, Occasion
from abmepi.lowering.interventions.plan import InterventionPlan
from abmepi.scenario.flow import parse_flow


class Transfer(NamedTuple):
    """The people whom an intervention moves in each of `strata`, from the column `source` to the column `target`.

    A source of −1 is a birth or an arrival, and a target of −1 is a death or a departure.
    """

    event: int
    strata: Indices
    source: int
    target: int
    people: Vector


def change_counts(
    effects: Effects,
    state: Vector,
    allocation: Allocation,
    on_transfer: Callable[[Transfer], None] | None,
    t: float,
    occasion: Occasion,
) -> None:
    """Apply the counts in an intervention's `set`, and then its `flow`, to the state."""
    system, (index, places) = effects.system, occasion
    intervention, plan = system.scenario.events[index], system.derived(InterventionPlan)
    strata, key = plan.strata(index, places), f"events[{index}]"
    firsts = zip(system.network.stages.items(), system.first_stages, strict=True)
    columns = {name: slice(first, first + len(stages)) for (name, stages), first in firsts}
    shares = plan.shares[np.ix_(np.array(places), plan.groups[index])] + 1e-300
    shares /= shares.sum(axis=1, keepdims=True)

    def people(name: str, formula: float | str) -> Vector:
        return np.asarray(system.scenario.scale * effects.by_place(t, f"{key}.{name}", formula, strata))

    def present(name: str) -> Vector:
        return np.asarray(state[strata, columns[name]].sum(axis=-1))

    def move(source: str | None, target: str | None, amounts: Vector) -> None:
        if source is not None:
            stages = state[strata.ravel(), columns[source]]
            taken = allocation.some_of(stages, amounts.ravel()) if stages.shape[1] > 1 else amounts.reshape(-1, 1)
            state[strata.ravel(), columns[source]] -= taken
        if target is not None:
            state[strata, columns[target].start] += amounts
        if on_transfer is not None:
            ends = (-1 if end is None else columns[end].start for end in (source, target))
            on_transfer(Transfer(index, strata.ravel(), next(ends), next(ends), amounts.ravel()))

    for name, value in (intervention.set or {}).items():
        if name in columns:
            change = allocation.split(people(f"set.{name}", value), shares) - present(name)
            move(name, None, np.maximum(-change, 0))
            move(None, name, np.maximum(change, 0))
    for source, target in parse_flow(intervention.flow).moves() if intervention.flow else ():
        if source is None:
            amounts = allocation.split(people("count", intervention.count or 0), shares)
        elif intervention.count is not None:
            amounts = allocation.some_of(present(source), people("count", intervention.count))
        else:
            probabilities = effects.amounts(t, f"{key}.fraction", intervention.fraction or 0, strata, most=1)
            amounts = allocation.fraction_of(present(source), probabilities)
        move(source, target, amounts)
