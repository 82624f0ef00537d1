"""Stays as chains of hidden stages, each left at a steady rate, which is how an ODE can have a duration.

k equal stages in a row make a gamma-distributed stay of shape k (the "linear chain trick").
"""

from collections import Counter
from collections.abc import Iterator
from functools import cached_property, reduce
from typing import Any

import numpy as np
from numpy.typing import NDArray

from abmepi.base import limits
from abmepi.expressions.graph import Expr, apply, name, number, substitute, total
from abmepi.scenario import Scenario, fault
from abmepi.scenario.flow import Flow
from abmepi.scenario.individuals import Exit
from abmepi.scenario.scenario import individuals_of
from abmepi.system.lowering import System
from abmepi.system.networks import UNREPORTED, Reaction, ReactionNetwork

_NEXT_TO_NOBODY = 1e-100  # gives a rate per person its limit in an empty compartment


class LinearChain:
    """`system` has the stages as its compartments. Without durations, it is the system that was given."""

    def __init__(self, written: System) -> None:
        self._written, self._sojourns = written, individuals_of(written.scenario).sojourns
        self.system = written.with_network(_in_stages(written.scenario, written.network)) if self._sojourns else written

    def expand(self, counts: NDArray[Any]) -> NDArray[Any]:
        """[stratum, stage], with everyone at the beginning of their stay."""
        if not self._sojourns:
            return counts
        staged = np.zeros(self.system.initial.shape, counts.dtype)
        staged[:, self.system.first_stages] = counts
        return staged

    def collapse(self, values: NDArray[Any]) -> NDArray[Any]:
        """From the chain's columns to the scenario's, along the last axis. It may hold the counts alone."""
        if not self._sojourns:
            return values
        size, starts = len(self.system.compartments), self.system.first_stages
        if values.shape[-1] == size:
            return np.add.reduceat(values, starts, axis=-1)
        reported = [each.reported_as for each in self.system.network.reactions if each.reported_as != UNREPORTED]
        firsts = size + np.searchsorted(reported, np.arange(len(self._written.transitions)))
        return np.add.reduceat(values[..., : size + len(reported)], [*starts, *firsts], axis=-1)

    @cached_property
    def caveats(self) -> list[str]:
        """A sentence for each way in which the chain is not quite the stay."""
        sentences = []
        for source, exits in self._sojourns.items():
            for distribution, stages in dict.fromkeys(
                (w.distribution, w.stages) for w in exits if w.distribution.whole_shape != w.stages
            ):
                chains, sojourns = f"{stages**-0.5:.0%}", f"{distribution.spread:.0%}"
                spreads = f"its standard deviation is {chains} of the mean, and the stay's is {sojourns}"
                sentences.append(
                    f"The stay in {source} is {distribution}, and the ODE has only a chain of {stages} "
                    f"stage{'s' * (stages > 1)} for it: "
                    f"{spreads if chains != sojourns else 'that has the same mean and spread, but another shape'}."
                )
            if source in self._written.changing_sojourns:
                sentences.append(
                    f"The mean or the share of the stay in {source} changes with time or on a journey. "
                    "People keep the stay that they began, and the ODE applies the change at once."
                )
        return sentences


def _in_stages(scenario: Scenario, averaged: ReactionNetwork) -> ReactionNetwork:
    sojourns, written = individuals_of(scenario).sojourns, {each.label: each for each in averaged.reactions}
    stages, timed = dict(averaged.stages), []
    for source, exits in sojourns.items():
        steps = [*_steps_of_sojourn(source, exits)]
        stages[source] = tuple(dict.fromkeys(stage for stage, _, _ in steps))
        timed += steps
    ending = {way.transition for exits in sojourns.values() for way in exits}

    def entering(people: Counter[str]) -> Counter[str]:
        return Counter({stages[compartment][0]: count for compartment, count in people.items()})

    reactions = []
    for stage, onward, pace in timed:
        flow, rate = Flow(Counter([stage]), Counter([onward])), pace * name(stage)
        if onward in ending:
            reactions.append(
                written[onward]._replace(flow=flow._replace(outputs=entering(written[onward].flow.outputs)), rate=rate)
            )
        else:
            reactions.append(Reaction(f"{stage} to {onward}", flow, rate, UNREPORTED))
    for reaction in (each for each in averaged.reactions if each.label not in ending):
        # Someone who is named on both sides keeps their stage.
        kept = Counter({c: n for c, n in (reaction.flow.inputs & reaction.flow.outputs).items() if c in sojourns})
        inputs, outputs = reaction.flow.inputs - kept, entering(reaction.flow.outputs - kept)
        if not (source := next((c for c in inputs if c in sojourns), "")):
            reactions.append(reaction._replace(flow=Flow(inputs, outputs)))
            continue
        people = name(source) + _NEXT_TO_NOBODY
        per_person = substitute([reaction.rate], {source: people})[0] / people
        for stage in stages[source]:
            flow = Flow(Counter({stage if c == source else c: n for c, n in inputs.items()}), outputs)
            reactions.append(reaction._replace(flow=flow, rate=per_person * name(stage)))
    network = ReactionNetwork(stages, sorted(reactions, key=lambda each: each.reported_as % (len(written) + 1)), {})
    if len(network.compartments) > limits.CHAIN_STAGES:
        raise fault(
            scenario,
            f"transitions: the durations take {len(network.compartments):,} stages in all, beyond the limit of "
            f"{limits.CHAIN_STAGES:,}. Give each fewer, as in stages = 20.",
        )
    return network


def _steps_of_sojourn(source: str, exits: tuple[Exit, ...]) -> Iterator[tuple[str, str, Expr]]:
    """(a stage, the next stage or the transition that ends the stay, the rate per person), from the first stage on.

    Exits of unequal length each have a branch. All begin with one stage, as quick as the quickest, so that no flow
    into the compartment need be split. A slow stage is a quick one, followed by another slow one with the chance
    1 − slow / quick.
    """
    branches: dict[tuple[Expr, int], list[Exit]] = {}
    for way in exits:
        branches.setdefault((way.mean, way.stages), []).append(way)
    paces, entrance = [number(stages) / mean for mean, stages in branches], f"{source} (entering)"
    quickest = reduce(lambda a, b: apply("max", a, b), paces)
    entries, steps = [], []
    for index, (ways, pace) in enumerate(zip(branches.values(), paces, strict=True), 1):
        branch = f" of branch {index}" * (len(branches) > 1)
        names = [f"{source} (stage {stage + 1}{branch})" for stage in range(ways[0].stages)]
        share = total(way.share for way in ways) if len(branches) > 1 else number(1)
        endings = [(way.transition, apply("ratio", way.share, share) if len(ways) > 1 else number(1)) for way in ways]
        onwards = [*([(following, number(1))] for following in names[1:]), endings]
        steps += [(stage, to, pace * part) for stage, each in zip(names, onwards, strict=True) for to, part in each]
        entries.append((entrance, names[0], share * (quickest - pace)))
        entries += [(entrance, to, share * pace * part) for to, part in onwards[0]]
    yield from [*entries, *steps] if len(branches) > 1 else steps
