"""What the kernel needs to know of a scenario's stays, traits and infectors: read-only tables that all runs share."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from abmepi.base.arrays import Indices, Vector
from abmepi.engines.individuals.sampling import table_of
from abmepi.engines.individuals.weights import PARTS
from abmepi.engines.process import NOWHERE
from abmepi.expressions.graph import Expr
from abmepi.jit.emitter import Program, compile_program
from abmepi.roles.infectors import infectors_of, moved_infectors
from abmepi.scenario import fault
from abmepi.scenario.flow import parse_flow
from abmepi.scenario.scenario import individuals_of
from abmepi.system import System, networks
from abmepi.system.attribution import NOBODY, UNCLEAR, split

NONE = -1
SOURCE, TRANSITION, MEAN, SHARE = range(4)  # the columns of Rules.exits
COMPARTMENT, TRAIT, QUANTITY = range(3)  # the columns of Rules.causes
# A slot's rows of Rules.exits and Rules.sums run from the first up to the end.
SLOT_RULES = np.dtype(
    [(field, "i8") for field in ("compartment", "stratum")]
    + [(field, "u8") for field in ("first_exit", "end_exit", "first_sum", "end_sum")]
)
SUM = np.dtype([("trait", "u8"), ("column", "u8"), ("unit", "f8")])  # the unit is what a weight of 1 stands for
_PROBES = 64


class Rules(NamedTuple):
    """A *part* is one of Equations.split_rates. Each of its *terms* is one way to pick the people who move, and each
    of a term's *causes* is one way to pick the infector."""

    slots: Any  # SLOT_RULES records. The last is that of NOWHERE.
    sums: Any  # SUM records
    exits: Indices  # rows of (compartment, transition, coefficient of the mean, coefficient of the share)
    columns: Indices  # [compartment, trait]: where the state has that sum, or NONE
    means: Vector  # [trait]
    distributions: Any  # for each exit, and then each trait
    travel_trait: int
    moved_infector: Indices  # [channel]: which of its moves is of the infector, or NONE
    programs: Indices  # [part]: (state, coefficients) → its terms, and then their causes
    first_term: Indices  # [part]
    terms: Indices  # [term, compartment]: the trait by which its people are picked, or NONE
    first_cause: Indices  # [term]
    causes: Indices  # rows of (compartment, trait, the coupled quantity that leads to the stratum), each maybe NONE


def _as_people(system: System) -> System:
    scenario = system.scenario
    return system.with_network(networks.of_people(scenario)) if individuals_of(scenario) else system


class Rulebook:
    """`Rules` for the scenario of an averaged system, with the `system` that they run in and its programs."""

    def __init__(self, averaged: System) -> None:
        system = self.system = averaged.derived(_as_people)
        sojourns, traits = individuals_of(system.scenario)[:2]
        self._traits, size, strata = [*traits], len(system.compartments), len(system.strata)
        ways = [way for exits in sojourns.values() for way in exits]
        clocks = np.reshape([system.equations.leaves.index(leaf) for leaf in system.equations.clocks], (-1, 2))
        order = [(c, ways.index(way)) for c, name in enumerate(system.compartments) for way in sojourns.get(name, ())]
        exits = _table([(c, system.transitions.index(ways[way].transition), *clocks[way]) for c, way in order], 4)
        distributions = [
            *(ways[way].distribution for _, way in order),
            *(trait.distribution for trait in traits.values()),
        ]
        columns = np.full((size, len(traits)), NONE)
        for column, label in enumerate(system.network.weighed, system.state_shape[1]):
            columns[self._sum(label)[:2]] = column
        means = np.array([trait.mean for trait in traits.values()], float)
        summed, by = np.nonzero(columns != NONE)
        flows = [*system.equations.flows, *(parse_flow(event.flow) for event in system.scenario.events if event.flow)]
        is_set = any(label in system.compartments for event in system.scenario.events for label in event.set or ())
        self.has_births = is_set or any(flow.adds_people for flow in flows)
        self.why_no_infectors = ""
        self._programs: list[Program] = []
        self.rules = Rules(
            _slots(size, strata, exits[:, SOURCE], summed),
            np.array([*zip(by, columns[summed, by], means[by] / PARTS, strict=True)], SUM),
            exits,
            columns,
            means,
            table_of(distributions),
            self._traits.index(trait) if (trait := system.scenario.travel.trait) else NONE,
            np.array([*(NONE if move is None else move for move in moved_infectors(averaged)), NONE]),
            *self._choices(),
        )

    def _sum(self, label: str) -> tuple[int, int, int]:
        """A compartment, a weighted one, or a mix or a total of either, as a row of `causes`."""
        equations, quantity = self.system.equations, NONE
        for index, leaf in enumerate(equations.coupled):
            if leaf.value == label:
                quantity, label = index, equations.quantities[index].argument
        compartment, trait = self.system.network.weighed.get(label, (label, None))
        if compartment not in self.system.compartments:
            return NONE, NONE, NONE
        return self.system.compartments.index(compartment), self._traits.index(trait) if trait else NONE, quantity

    def _choices(self) -> tuple[Indices, Indices, Indices, Indices, Indices]:
        equations, infectors = self.system.equations, infectors_of(self.system.averaged)
        contacts = [(contact.transition, contact.carriers) for contact in equations.contacts]
        owners = [*((transition, None) for transition in range(len(equations.flows))), *contacts]
        probes = self._probes()
        programs, first_term, terms, first_cause = [], [0], [], [0]
        causes: list[tuple[int, int, int]] = []
        for rate, (transition, carriers) in zip(equations.split_rates, owners, strict=True):
            own_terms, values = self._terms(rate, transition, probes), list[Expr]()
            for traits, term in own_terms:
                sums = [n for n in ([carriers] if carriers else term.names) if self._sum(n)[0] in infectors[transition]]
                parts = (
                    {sums[0] if sums else NOBODY: term} if carriers else split(term, sums, equations.everyone, probes)
                )
                if UNCLEAR in parts:
                    self.why_no_infectors = self._unclear(transition, "who infects")
                terms.append(traits)
                causes += map(self._sum, parts)
                first_cause.append(len(causes))
                values += parts.values()
            first_term.append(len(terms))
            if len(values) > 1:
                outputs = (*(term for _, term in own_terms), *values)
                self._programs.append(compile_program(outputs, equations.row, equations.inputs))
            programs.append(self._programs[-1].address if len(values) > 1 else 0)
        size = len(self.system.compartments)
        return (
            np.array(programs, np.int64),
            np.array(first_term),
            _table(terms, size),
            np.array(first_cause),
            _table(causes, 3),
        )

    def _terms(self, rate: Expr, transition: int, probes: dict[str, Vector]) -> list[tuple[list[int], Expr]]:
        system, flow = self.system, self.system.equations.flows[transition]
        terms = [([NONE] * len(system.compartments), rate)]
        for source in flow.inputs - flow.outputs:
            weighed = [n for n, (compartment, _) in system.network.weighed.items() if compartment == source]
            if rate.names.isdisjoint(weighed):
                continue
            index, earlier, terms = system.compartments.index(source), terms, []
            for traits, term in earlier:
                for label, part in split(term, [source, *weighed], system.equations.everyone, probes).items():
                    if label == UNCLEAR:
                        raise fault(system.scenario, self._unclear(transition, f"who leaves {source}"))
                    terms.append(([*traits[:index], self._sum(label)[TRAIT], *traits[index + 1 :]], part))
        return terms

    def _unclear(self, transition: int, what: str) -> str:
        key = networks.key_of_rate(self.system.scenario, self.system.network.reactions[transition])
        return (
            f"{key}: does not show {what}, "
            "since it multiplies or subtracts different sums of people. Write it as a sum with one in each term."
        )

    def _probes(self) -> dict[str, Vector]:
        system, rng = self.system, np.random.default_rng(0)
        probes = {
            leaf.value: 10 ** rng.uniform(-2, 6, _PROBES) for leaf in (*system.equations.row, *system.equations.coupled)
        }
        rows = system.settings.coefficients.copy_of((0, rng.integers(len(system.strata), size=_PROBES // 8)))
        coefficients = np.vstack([system.values_of(rows, t) for t in rng.uniform(0, system.times[-1], 8)])
        return probes | {
            leaf.value: column for leaf, column in zip(system.equations.leaves, coefficients.T, strict=True)
        }


def _slots(compartments: int, strata: int, left: Indices, summed: Indices) -> Any:
    """`left` has the compartment of each exit, and `summed` that of each sum."""
    slots = np.zeros(compartments * strata + 1, SLOT_RULES)
    slots["stratum"], slots["compartment"] = np.divmod(np.arange(slots.size), compartments)
    slots["compartment"][NOWHERE] = NOWHERE
    for kind, owners in (("exit", left), ("sum", summed)):
        slots[f"first_{kind}"] = np.searchsorted(owners, slots["compartment"])
        slots[f"end_{kind}"] = np.searchsorted(owners, slots["compartment"], side="right")
    return slots


def _table(rows: Sequence[Sequence[int]], width: int) -> Indices:
    return np.array(rows, np.int64).reshape(-1, width)
