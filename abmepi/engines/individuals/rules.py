"""A scenario's sojourn times, traits and infectors, as read-only tables that all its runs share."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from abmepi.base.arrays import Indices, Vector
from abmepi.engines.individuals.weight_tree import WEIGHT_OF_MEAN
from abmepi.engines.process import NOWHERE
from abmepi.engines.sampling import distribution_table
from abmepi.expressions.graph import Expr
from abmepi.jit.emitter import Program, compile_program
from abmepi.lowering import System, networks
from abmepi.lowering.attribution import NOBODY, UNCLEAR, split
from abmepi.roles.infectors import infectors_of, moved_infectors
from abmepi.scenario import fault
from abmepi.scenario.flow import parse_flow
from abmepi.scenario.scenario import individuals_of

NONE = -1
SOURCE, TRANSITION, MEAN, SHARE = range(4)  # the columns of Rules.exits
COMPARTMENT, TRAIT, QUANTITY = range(3)  # the columns of Rules.causes
# A slot's rows of Rules.exits and Rules.sums run from the first up to the end.
SLOT_RULES = np.dtype(
    [(field, "i8") for field in ("compartment", "stratum")]
    + [(field, "u8") for field in ("first_exit", "end_exit", "first_sum", "end_sum")]
)
SUM = np.dtype([("trait", "u8"), ("column", "u8"), ("unit", "f8")])  # the unit is what a weight of 1 stands for
_PROBES = 64  # random states, at which a rate's terms are told apart


class Rules(NamedTuple):
    """The tables that the kernel for individuals reads.

    A *part* is one of Equations.split_rates. It is a sum of *terms*, each of which picks the people who move by its
    own traits. A term is in turn a sum of *causes*, each of which picks the infector from one compartment.
    For example, `beta * S * (I + 0.2 * E) / N` has one term, with the causes I and E.
    """

    slots: Any  # SLOT_RULES records. The last is that of NOWHERE.
    sums: Any  # SUM records: the totals of traits that rates read, by compartment
    exits: Indices  # rows of (compartment, transition, coefficient of the mean, coefficient of the share)
    columns: Indices  # [compartment, trait]: where the state has that sum, or NONE
    means: Vector  # [trait]
    distributions: Any  # records for `draw`: one for each exit, and then for each trait
    travel_trait: int  # by which travellers are picked, or NONE
    moved_infector: Indices  # [channel]: which of its moves is of the infector, or NONE
    programs: Indices  # [part]: the address of a program for its terms and then their causes, or 0 if it needs none
    first_term: Indices  # [part]
    terms: Indices  # [term, compartment]: the trait by which its people are picked, or NONE
    first_cause: Indices  # [term]
    causes: Indices  # rows of (compartment, trait, the coupled quantity that leads to the stratum), each maybe NONE


class CompiledRules:
    """The `Rules` of a scenario, built from its averaged system, and the compiled programs that they point to.

    Attributes:
        system: the system that individuals run in, whose state has a column for each total of a trait.
        has_births: whether a transition or an intervention can add people.
        why_no_infectors: the reason why infectors cannot be found, or "" if they can.
    """

    def __init__(self, base_system: System) -> None:
        sojourns, traits, _ = individuals_of(base_system.scenario)
        system = self.system = (
            base_system.with_network(networks.individual_network(base_system.scenario))
            if sojourns or traits
            else base_system
        )
        self._traits, size, strata = [*traits], len(system.compartments), len(system.strata)
        all_exits = [each for exits in sojourns.values() for each in exits]
        sojourn_parameters = np.reshape(
            [system.equations.coefficient_symbols.index(leaf) for leaf in system.equations.sojourn_parameters], (-1, 2)
        )
        order = [
            (c, all_exits.index(each)) for c, name in enumerate(system.compartments) for each in sojourns.get(name, ())
        ]
        exits = _index_table(
            [(c, system.transitions.index(all_exits[i].transition), *sojourn_parameters[i]) for c, i in order], 4
        )
        distributions = [
            *(all_exits[i].distribution for _, i in order),
            *(trait.distribution for trait in traits.values()),
        ]
        columns = np.full((size, len(traits)), NONE)
        for column, label in enumerate(system.network.weighted_sums, system.state_shape[1]):
            columns[self._cause_of(label)[:2]] = column
        means = np.array([trait.mean for trait in traits.values()], float)
        summed, by = np.nonzero(columns != NONE)
        flows = [*system.equations.flows, *(parse_flow(event.flow) for event in system.scenario.events if event.flow)]
        is_set = any(label in system.compartments for event in system.scenario.events for label in event.set or ())
        self.has_births = is_set or any(flow.adds_people for flow in flows)
        self.why_no_infectors = ""
        self._programs: list[Program | None] = []  # by part; this keeps their code alive
        self.rules = Rules(
            _slot_rules(size, strata, exits[:, SOURCE], summed),
            np.array([*zip(by, columns[summed, by], means[by] / WEIGHT_OF_MEAN, strict=True)], SUM),
            exits,
            columns,
            means,
            distribution_table(distributions),
            self._traits.index(trait) if (trait := system.scenario.travel.trait) else NONE,
            np.array([*(NONE if move is None else move for move in moved_infectors(base_system)), NONE]),
            *self._selection_tables(),
        )

    def _cause_of(self, label: str) -> tuple[int, int, int]:
        """Return the row of `Rules.causes` for a compartment, a weighted one, or a mix or a total of either."""
        equations, quantity = self.system.equations, NONE
        for index, leaf in enumerate(equations.coupled):
            if leaf.value == label:
                quantity, label = index, equations.quantities[index].argument
        compartment, trait = self.system.network.weighted_sums.get(label, (label, None))
        if compartment not in self.system.compartments:
            return NONE, NONE, NONE
        return self.system.compartments.index(compartment), self._traits.index(trait) if trait else NONE, quantity

    def _selection_tables(self) -> tuple[Indices, Indices, Indices, Indices, Indices]:
        """Return the fields of `Rules` from `programs` on, and set `why_no_infectors`."""
        equations, infectors = self.system.equations, infectors_of(self.system.base_system)
        contacts = [(contact.transition, contact.mix.argument) for contact in equations.contacts]
        owners = [*((transition, None) for transition in range(len(equations.flows))), *contacts]
        probes = self._probes()
        first_term, terms, first_cause = [0], [], [0]
        causes: list[tuple[int, int, int]] = []
        for rate, (transition, carriers) in zip(equations.split_rates, owners, strict=True):
            own_terms, values = self._terms(rate, transition, probes), list[Expr]()
            for traits, term in own_terms:
                sums = [
                    n for n in ([carriers] if carriers else term.names) if self._cause_of(n)[0] in infectors[transition]
                ]
                parts = (
                    {sums[0] if sums else NOBODY: term} if carriers else split(term, sums, equations.population, probes)
                )
                if UNCLEAR in parts:
                    self.why_no_infectors = self._unclear(transition, "who infects")
                terms.append(traits)
                causes += map(self._cause_of, parts)
                first_cause.append(len(causes))
                values += parts.values()
            first_term.append(len(terms))
            outputs = (*(term for _, term in own_terms), *values)
            self._programs.append(
                compile_program(outputs, equations.row, equations.inputs) if len(values) > 1 else None
            )
        return (
            np.array([0 if program is None else program.address for program in self._programs], np.int64),
            np.array(first_term),
            _index_table(terms, len(self.system.compartments)),
            np.array(first_cause),
            _index_table(causes, 3),
        )

    def _terms(self, rate: Expr, transition: int, probes: dict[str, Vector]) -> list[tuple[list[int], Expr]]:
        """Split a rate into terms. Return each one's row of `Rules.terms`, and its expression."""
        system = self.system
        terms = [([NONE] * len(system.compartments), rate)]
        for source in dict.fromkeys(source for source, _ in system.network.reactions[transition].moves() if source):
            weighted_sums = [n for n, (compartment, _) in system.network.weighted_sums.items() if compartment == source]
            if rate.names.isdisjoint(weighted_sums):
                continue
            index, earlier, terms = system.compartments.index(source), terms, []
            for traits, term in earlier:
                for label, part in split(term, [source, *weighted_sums], system.equations.population, probes).items():
                    if label == UNCLEAR:
                        raise fault(system.scenario, self._unclear(transition, f"who leaves {source}"))
                    terms.append(([*traits[:index], self._cause_of(label)[TRAIT], *traits[index + 1 :]], part))
        return terms

    def _unclear(self, transition: int, what: str) -> str:
        """Return the message for a rate that cannot be split so as to show `what`."""
        key = networks.key_of_rate(self.system.scenario, self.system.network.reactions[transition])
        return (
            f"{key}: does not show {what}, "
            "since it multiplies or subtracts different sums of people. Write it as a sum with one in each term."
        )

    def _probes(self) -> dict[str, Vector]:
        """Return random values for every name that a rate can read."""
        system, rng = self.system, np.random.default_rng(0)
        probes = {
            leaf.value: 10 ** rng.uniform(-2, 6, _PROBES) for leaf in (*system.equations.row, *system.equations.coupled)
        }
        rows = system.parameter_sets.coefficients.copy_of((0, rng.integers(len(system.strata), size=_PROBES // 8)))
        coefficients = np.vstack([system.inputs_at(rows, t) for t in rng.uniform(0, system.times[-1], 8)])
        return probes | {
            leaf.value: column
            for leaf, column in zip(system.equations.coefficient_symbols, coefficients.T, strict=True)
        }


def _slot_rules(compartments: int, strata: int, exit_sources: Indices, summed: Indices) -> Any:
    """Return the SLOT_RULES records, given the compartment of each exit and of each sum, in rising order."""
    slots = np.zeros(compartments * strata + 1, SLOT_RULES)
    slots["stratum"], slots["compartment"] = np.divmod(np.arange(slots.size), compartments)
    slots["compartment"][NOWHERE] = NOWHERE
    for kind, owners in (("exit", exit_sources), ("sum", summed)):
        slots[f"first_{kind}"] = np.searchsorted(owners, slots["compartment"])
        slots[f"end_{kind}"] = np.searchsorted(owners, slots["compartment"], side="right")
    return slots


def _index_table(rows: Sequence[Sequence[int]], width: int) -> Indices:
    return np.array(rows, np.int64).reshape(-1, width)
