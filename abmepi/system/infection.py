"""Which compartments are infected and which transitions infect, worked out from the flows.

An infection takes someone from a *source* into a chain of compartments that leads to a *driver*, which
raises the rate of that infection. The compartments on such chains are the infected ones.
"""

from collections.abc import Collection, Iterable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from abmepi.scenario.expression import STEP_TIME, evaluate
from abmepi.scenario.flow import Flow
from abmepi.scenario.parameters import resolve_parameters
from abmepi.system import System
from abmepi.system.timeline import Indices
from abmepi.system.windows import Mask, Vector

Edge = tuple[str, str]

_PROBES = 256
_NO_INFECTION = (
    "Does not apply: no transition is an infection, in which some people raise the rate that others join them."
)


@dataclass(frozen=True, eq=False)
class Infection:
    infected: Indices  # compartments
    infectious: Indices  # those of them that drive an infection
    gains: Vector  # [transition, compartment]: the new cases that one event makes
    acts_on: Mask  # [transition, compartment]: the infected people whom it takes, or else those who drive it
    sources: Mask  # [compartment, source]: where an infected compartment's people came from

    def without_cases(self, counts: Vector) -> Vector:
        """[place, compartment], with the infected returned to their sources in proportion to those."""
        healthy = counts.astype(float)
        for compartment in self.infected:
            sources = np.flatnonzero(self.sources[compartment])
            weights = counts[:, sources].astype(float)
            weights[:, :1] += weights.sum(axis=1, keepdims=True) == 0
            healthy[:, sources] += healthy[:, [compartment]] * weights / weights.sum(axis=1, keepdims=True)
            healthy[:, compartment] = 0
        return healthy


def infection_of(system: System) -> Infection | str:
    """The model's infection, or the reason why there is none to speak of."""
    return system.derived(_find_infection)


class Pathways(NamedTuple):
    """Where people can go from an infection, by the compartments' names."""

    links: list[Edge]
    infected: set[str]
    sources: set[str]
    after: set[str]  # the infected, and what they lead to before anyone is susceptible again

    @classmethod
    def of(cls, system: System, infection: Infection) -> "Pathways":
        names = np.array(system.compartments)
        links = [(a, b) for flow in system.equations.flows for a, b in flow.moves() if a and b]
        infected, sources = {*names[infection.infected].tolist()}, {*names[infection.sources.any(axis=0)].tolist()}
        return cls(links, infected, sources, reach(infected, links, avoiding=sources))

    def could_infect(self, source: str | None, target: str | None) -> bool:
        """Someone who is infected and isolated at once never counts among the infected, and is still a case."""
        if source not in self.sources or target is None or target in self.sources:
            return False
        return bool(reach([target], self.links, avoiding=self.sources) & self.after)

    def makes_a_case(self, flow: Flow) -> bool:
        """Or sheds something."""
        return any(a not in self.infected and (b in self.infected or self.could_infect(a, b)) for a, b in flow.moves())


def infectors_of(system: System) -> list[list[int]]:
    """For each transition that makes a case, the compartments whose people bring it about and stay as they are."""
    infection = infection_of(system)
    if isinstance(infection, str):
        return [[] for _ in system.transitions]
    ways = Pathways.of(system, infection)
    return [
        np.flatnonzero(acts_on).tolist()
        if ways.infected.isdisjoint(flow.inputs - flow.outputs) and ways.makes_a_case(flow)
        else []
        for flow, acts_on in zip(system.equations.flows, infection.acts_on, strict=True)
    ]


def moved_infectors(system: System) -> list[int | None]:
    """For each transition that makes a case and also moves someone infected, as S + I -> E + R does: which move."""
    infection = infection_of(system)
    if isinstance(infection, str):
        return [None for _ in system.transitions]
    ways = Pathways.of(system, infection)
    return [
        next((index for index, (source, _) in enumerate(flow.moves()) if source in ways.infected), None)
        if ways.makes_a_case(flow)
        else None
        for flow in system.equations.flows
    ]


def _find_infection(system: System) -> Infection | str:
    moves, drivers = [flow.moves() for flow in system.equations.flows], _drivers(system)
    infected = set(system.scenario.infected) or _infected_by_the_flows(moves, drivers)
    if isinstance(infected, str):
        return infected
    index = {name: position for position, name in enumerate(system.compartments)}
    entries = [
        (j, a, b) for j, event in enumerate(moves) for a, b in event if b and b in infected and a not in infected
    ]
    # A birth is a case if people can also catch that state. Otherwise it is shedding, as into water.
    catchable = {b for _, a, b in entries if a} or infected
    within = [(a, b) for event in moves for a, b in event if a and b and {a, b} <= infected]
    gains, sources = np.zeros(system.equations.changes.shape), np.zeros((len(index), len(index)), bool)
    for j, source, target in entries:
        if target in catchable:
            gains[j, index[target]] += 1
        if source and drivers[j] & infected:
            sources[[index[name] for name in reach([target], within)], index[source]] = True
    infectious = {name for j in np.flatnonzero(gains.any(axis=1)) for name in drivers[j] & infected}
    if not infectious:
        return (
            f"Does not apply: no transition makes new cases at a rate that rises with {' or '.join(sorted(infected))}."
        )
    acts_on = np.zeros(gains.shape, bool)
    for j, event in enumerate(moves):
        acts_on[j, [index[name] for name in {a for a, _ in event if a} & infected or drivers[j] & infected]] = True
    as_indices = (np.array(sorted(index[name] for name in names)) for names in (infected, infectious))
    return Infection(next(as_indices), next(as_indices), gains, acts_on, sources)


def _drivers(system: System) -> list[set[str]]:
    """For each transition, the compartments that it does not take from and whose people raise its rate."""
    equations, random = system.equations, np.random.default_rng(0)
    values = _coefficients_to_try(system, random) | dict.fromkeys(system.compartments, np.zeros(_PROBES))
    drivers = []
    for rate, flow in zip(equations.rates_alone, equations.flows, strict=True):
        taken, candidates = flow.inputs - flow.outputs, rate.names & equations.driving_counts & {*system.compartments}
        some = {name: 10 ** random.uniform(-2, 6, _PROBES) for name in system.compartments}
        base = values | {name: some[name] for name in taken}
        (alone,) = evaluate([rate], base)
        with_each = {name: evaluate([rate], base | {name: some[name]})[0] for name in candidates - taken.keys()}
        drivers.append({name for name, raised in with_each.items() if np.any(raised > alone * (1 + 1e-9))})
    return drivers


def _coefficients_to_try(system: System, random: np.random.Generator) -> dict[str, Vector]:
    """Those of the first place at any times, with a small value for each zero, which would hide a link."""

    def nonzero(value: Vector) -> Vector:
        return np.where(np.nan_to_num(value) == 0, random.uniform(0.1, 0.9, _PROBES), value)

    scenario, equations = system.scenario, system.equations
    clocks = dict.fromkeys(["t", STEP_TIME.value], random.uniform(0, scenario.time.end, _PROBES))
    (own,) = resolve_parameters(scenario.parameters, dict([next(iter(scenario.strata.items()))])).values()
    parameters = dict(zip(own, map(nonzero, evaluate(own.values(), clocks)), strict=True))
    values = evaluate(equations.coefficients, clocks | parameters)
    return {leaf.value: nonzero(value) for leaf, value in zip(equations.leaves, values, strict=True)}


def _infected_by_the_flows(moves: list[list[tuple[str | None, str | None]]], drivers: list[set[str]]) -> set[str] | str:
    events = list(zip(moves, drivers, strict=True))
    links = [(a, b) for event, causes in events for source, b in event if b for a in (source, *causes) if a]
    loops = [
        (source, target, driver)
        for event, causes in events
        for source, target in event
        for driver in causes
        if source and target and driver in reach([target], links, avoiding={source})
    ]
    if not loops:
        return _NO_INFECTION
    sources, targets, causes = map(set, zip(*loops, strict=True))
    if unclear := sources & (targets | causes):
        return (
            f"The flows do not show whether {' and '.join(sorted(unclear))} should count as infected. "
            'Name the infected compartments in the scenario, as in infected = ["E", "I"].'
        )
    return reach(targets, links, sources) & reach(causes, [(b, a) for a, b in links], sources)


def reach(starts: Iterable[str], links: Collection[Edge], avoiding: Collection[str] = ()) -> set[str]:
    found = set(starts)
    while more := {b for a, b in links if a in found and b not in found and b not in avoiding}:
        found |= more
    return found
