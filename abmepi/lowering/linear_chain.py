"""The linear chain trick, by which an ODE or an engine without individuals can have a duration.

A compartment is split into k hidden stages in a row, each left at the same constant rate. The time through them has an
Erlang distribution, a gamma of shape k.
"""

from collections import Counter
from functools import cached_property, reduce
from typing import Any

import numpy as np
from numpy.typing import NDArray

from abmepi.base import limits
from abmepi.expressions.graph import Expr, apply, name, number, substitute, total
from abmepi.lowering.networks import UNREPORTED, Reaction, ReactionNetwork
from abmepi.lowering.system import System
from abmepi.scenario import Scenario, fault
from abmepi.scenario.flow import Flow
from abmepi.scenario.individuals import Exit
from abmepi.scenario.scenario import individuals_of

_TINY_COUNT = 1e-100  # added to a count, so that a rate per person has its limit in an empty compartment


class LinearChain:
    """The `Expansion` whose `system` has the stages as its compartments. Without durations, it changes nothing."""

    def __init__(self, original: System) -> None:
        self._original, self._sojourns = original, individuals_of(original.scenario).sojourns
        self.system = (
            original.with_network(_in_stages(original.scenario, original.network)) if self._sojourns else original
        )

    def expand(self, counts: NDArray[Any]) -> NDArray[Any]:
        """Return counts[stratum, stage], with everyone in the first stage of their compartment."""
        if not self._sojourns:
            return counts
        staged = np.zeros(self.system.initial.shape, counts.dtype)
        staged[:, self.system.first_stages] = counts
        return staged

    def collapse(self, values: NDArray[Any]) -> NDArray[Any]:
        """Return the scenario's columns along the last axis, from the counts alone or from counts and events."""
        if not self._sojourns:
            return values
        size, starts = len(self.system.compartments), self.system.first_stages
        if values.shape[-1] == size:
            return np.add.reduceat(values, starts, axis=-1)
        reported = [each.reported_as for each in self.system.network.reactions if each.reported_as != UNREPORTED]
        firsts = size + np.searchsorted(reported, np.arange(len(self._original.transitions)))
        return np.add.reduceat(values[..., : size + len(reported)], [*starts, *firsts], axis=-1)

    @cached_property
    def caveats(self) -> list[str]:
        """A sentence for each way in which a chain only approximates its sojourn time."""
        sentences = []
        for source, exits in self._sojourns.items():
            for distribution, stages in dict.fromkeys(
                (each.distribution, each.stages) for each in exits if each.distribution.erlang_shape != each.stages
            ):
                chain_cv, sojourn_cv = f"{stages**-0.5:.0%}", f"{distribution.cv:.0%}"
                difference = (
                    f"its standard deviation is {chain_cv} of the mean, and the sojourn time's is {sojourn_cv}"
                    if chain_cv != sojourn_cv
                    else "that has the same mean and spread, but another shape"
                )
                sentences.append(
                    f"The sojourn time in {source} is {distribution}, and the ODE has only a chain of {stages} "
                    f"{'stages' if stages > 1 else 'stage'} for it: {difference}."
                )
            if source in self._original.changing_sojourns:
                sentences.append(
                    f"The mean or the share of the sojourn time in {source} changes with time, place or group. "
                    "People keep the sojourn time that they drew, and the ODE applies the change at once."
                )
        return sentences


def _in_stages(scenario: Scenario, original: ReactionNetwork) -> ReactionNetwork:
    """Return the network with a chain of stages in place of each compartment that has a duration."""
    sojourns, by_label = individuals_of(scenario).sojourns, {each.label: each for each in original.reactions}
    stages, progressions = dict(original.stages), []
    for source, exits in sojourns.items():
        steps = _steps_of_sojourn(source, exits)
        stages[source] = tuple(dict.fromkeys(stage for stage, _, _ in steps))
        progressions += steps
    exit_labels = {exit_.transition for exits in sojourns.values() for exit_ in exits}

    def entering(people: Counter[str]) -> Counter[str]:
        return Counter({stages[compartment][0]: count for compartment, count in people.items()})

    reactions = []
    for stage, target, per_capita in progressions:
        flow, rate = Flow(Counter([stage]), Counter([target])), per_capita * name(stage)
        if target in exit_labels:
            reactions.append(
                by_label[target]._replace(
                    flow=flow._replace(outputs=entering(by_label[target].flow.outputs)), rate=rate
                )
            )
        else:
            reactions.append(Reaction(f"{stage} to {target}", flow, rate, UNREPORTED))
    for reaction in (each for each in original.reactions if each.label not in exit_labels):
        # Someone who is named on both sides of the flow keeps their stage.
        on_both_sides = Counter[str]() if reaction.only_changes_group else reaction.flow.inputs & reaction.flow.outputs
        kept = Counter({c: n for c, n in on_both_sides.items() if c in sojourns})
        inputs, outputs = reaction.flow.inputs - kept, entering(reaction.flow.outputs - kept)
        if not (source := next((c for c in inputs if c in sojourns), "")):
            reactions.append(reaction._replace(flow=Flow(inputs, outputs)))
            continue
        people = name(source) + _TINY_COUNT
        per_person = substitute([reaction.rate], {source: people})[0] / people
        for stage in stages[source]:
            taken = Counter({stage if c == source else c: n for c, n in inputs.items()})
            flow = Flow(taken, taken if reaction.only_changes_group else outputs)
            reactions.append(reaction._replace(flow=flow, rate=per_person * name(stage)))
    # The modulus sorts UNREPORTED last, where `collapse` leaves it out.
    network = ReactionNetwork(stages, sorted(reactions, key=lambda each: each.reported_as % (len(by_label) + 1)), {})
    if len(network.compartments) > limits.CHAIN_STAGES:
        raise fault(
            scenario,
            f"transitions: the durations take {len(network.compartments):,} stages in all, beyond the limit of "
            f"{limits.CHAIN_STAGES:,}. Give each fewer, as in stages = 20.",
        )
    return network


def _steps_of_sojourn(source: str, exits: tuple[Exit, ...]) -> list[tuple[str, str, Expr]]:
    """Return the steps of one compartment's chain, each as (stage, next stage or exit, rate per person).

    Exits with different durations each have a branch. All branches begin with one shared stage, whose rate is the
    fastest of theirs, so that no flow into the compartment need be split. This is exact: a slow stage equals a fast one
    that is followed, with probability 1 − slow / fast, by another slow one.
    """
    branches: dict[tuple[Expr, int], list[Exit]] = {}
    for exit_ in exits:
        branches.setdefault((exit_.mean, exit_.stages), []).append(exit_)
    rates, entrance = [number(stages) / mean for mean, stages in branches], f"{source} (entering)"
    fastest = reduce(lambda a, b: apply("max", a, b), rates)
    entries, steps = [], []
    for index, (alike, rate) in enumerate(zip(branches.values(), rates, strict=True), 1):
        branch = f" of branch {index}" if len(branches) > 1 else ""
        names = [f"{source} (stage {stage + 1}{branch})" for stage in range(alike[0].stages)]
        share = total(exit_.share for exit_ in alike) if len(branches) > 1 else number(1)
        endings = [
            (exit_.transition, apply("ratio", exit_.share, share) if len(alike) > 1 else number(1)) for exit_ in alike
        ]
        targets = [*([(following, number(1))] for following in names[1:]), endings]
        steps += [(stage, to, rate * part) for stage, each in zip(names, targets, strict=True) for to, part in each]
        entries.append((entrance, names[0], share * (fastest - rate)))
        entries += [(entrance, to, share * rate * part) for to, part in targets[0]]
    return [*entries, *steps] if len(branches) > 1 else steps
