"""A model's rates in one place, as functions of its counts and of coefficients.

A coefficient is a largest part of a rate with no count in it, such as (1 - fatality) * gamma. It is a
run-time input, so the compiled rates serve every place and every value of the parameters.
"""

import itertools
import operator
from collections.abc import Callable, Collection
from functools import reduce
from typing import NamedTuple

import numpy as np

from abmepi.expressions.derivatives import differentiate
from abmepi.expressions.graph import COMPARISONS, Expr, apply, fold, name, number, rebuild, substitute, total, walk
from abmepi.expressions.intervals import Interval, enclose
from abmepi.expressions.parser import parse
from abmepi.expressions.quantities import Quantity, function_of
from abmepi.jit.emitter import Program, compile_program
from abmepi.scenario import Scenario
from abmepi.scenario.parameters import names_in
from abmepi.scenario.rates import couplings, rates_of_counts
from abmepi.system.forcing.timeline import lift
from abmepi.system.networks import ReactionNetwork, key_of_rate


def _with_coefficients_first(rates: list[Expr], has_no_counts: Callable[[Expr], bool]) -> list[Expr]:
    """Gather the factors of a product that have no counts, so that S * (t > 9) * sqrt(t - 9) has one coefficient."""

    def factors(node: Expr) -> list[Expr]:
        return list(node.args) if node.op == "*" and not has_no_counts(node) and has_no_counts(node.args[0]) else [node]

    def visit(node: Expr, args: list[Expr]) -> Expr:
        if node.op != "*" or has_no_counts(node):
            return rebuild(node, args)
        parts = [*factors(args[0]), *factors(args[1])]
        groups = [part for part in parts if has_no_counts(part)], [part for part in parts if not has_no_counts(part)]
        return reduce(operator.mul, [reduce(operator.mul, group) for group in groups if group])

    return fold(rates, visit)


def _by_contact(rate: Expr, mixes: Collection[Expr]) -> dict[Expr | None, Expr] | None:
    """The rate as Σ factor × mix, with None for the part that has no mix; or None if it is no such sum."""
    names = {mix.value for mix in mixes}

    def visit(node: Expr, args: list[dict[Expr | None, Expr] | None]) -> dict[Expr | None, Expr] | None:
        if node.names.isdisjoint(names):
            return {None: node}
        if node.op == "name":
            return {node: number(1)}
        a, b = args[0], args[-1]
        if a is None or b is None:
            return None
        if node.op == "+":
            return {mix: total(part[mix] for part in (a, b) if mix in part) for mix in a | b}
        if node.op in ("*", "/", "ratio") and b.keys() == {None}:
            return {mix: apply(node.op, factor, b[None]) for mix, factor in a.items()}
        return {mix: a[None] * factor for mix, factor in b.items()} if node.op == "*" and a.keys() == {None} else None

    return fold([rate], visit)[0]


class Contact(NamedTuple):
    """The part of a transition's rate that is `factor` × mix(carriers)."""

    transition: int
    carriers: str  # a compartment of the scenario, or a weighted one
    factor: Expr


class Equations:
    def __init__(self, scenario: Scenario, network: ReactionNetwork) -> None:
        compartments, written = network.compartments, [reaction.rate for reaction in network.reactions]
        self.counts, self.sums = tuple(map(name, compartments)), network.sums
        not_people = {stage for compartment in scenario.roles.not_people for stage in network.stages[compartment]}
        self.in_n = np.array([c not in not_people for c in compartments], float)  # 1 for those that N adds up
        self.flows = [reaction.flow for reaction in network.reactions]
        self.stoichiometry = np.zeros((len(self.flows), len(compartments)))  # [transition, compartment]
        position = {compartment: index for index, compartment in enumerate(compartments)}
        for changes, flow in zip(self.stoichiometry, self.flows, strict=True):
            for compartment in (*flow.inputs, *flow.outputs):
                changes[position[compartment]] = flow.change(compartment)
        # What a run's programs read: the sums of traits come after the counts and the events.
        events = (name(f"@events {index}") for index in range(len(self.flows)) if network.weighed)
        self.row = (*self.counts, *events, *map(name, network.weighed))
        known, named = {*couplings(self.sums)}, names_in(written)
        # The counts that a transition needs, or that a rate names. Through N alone, a small count has no say.
        read = (n.argument if isinstance(n, Quantity) and n in known else n for n in named)
        self.driving_counts = {c for flow in self.flows for c in flow.inputs}.union(
            *(self.sums.get(n, name(n)).names for n in read)
        )
        roaming = [c for c in scenario.compartments if c not in scenario.travel.stay]
        by_trait = [label for label, (c, x) in network.weighed.items() if c in roaming and x == scenario.travel.trait]
        self.travellers = total(self.sums[label] for label in by_trait or roaming)
        functions = ["mix"] * bool(scenario.groups or scenario.commuting) + ["total"] * bool(scenario.groups)
        self.quantities = [n for n in named if isinstance(n, Quantity) and n in known and n.function in functions]
        self.coupled = tuple(map(name, self.quantities))
        self._totals = tuple(name(Quantity("total", c)) for c in compartments)
        of_state = {*compartments, *network.weighed, *known, *(leaf.value for leaf in self._totals)}

        def lowered(expressions: list[Expr], coupled: Collection[str]) -> list[Expr]:
            spelt_out = rates_of_counts(expressions, compartments, coupled, self.sums, not_people)
            if scenario.scale == 1:
                return spelt_out
            people = [n for n in names_in(spelt_out) if n in of_state and function_of(n) != "mix"]
            return substitute(spelt_out, {n: name(n) / scenario.scale for n in people})

        def has_no_counts(node: Expr) -> bool:
            return node.names.isdisjoint(of_state)

        whens = {index: parse(event.when) for index, event in enumerate(scenario.events) if event.when is not None}
        over_stages: dict[str, Expr] = {
            Quantity("total", c): total(name(Quantity("total", s)) for s in stages)
            for c, stages in network.stages.items()
        }
        over_stages["total(N)"] = total(itertools.compress(self._totals, self.in_n))
        conditions = substitute(lowered([*whens.values()], ["total"]), over_stages)
        rates = [rate for coupled in (functions, ()) for rate in lowered(written, coupled)]
        rates = rates if scenario.scale == 1 else [rate * scenario.scale for rate in rates]
        roots = [
            *_with_coefficients_first(rates, has_no_counts),
            *conditions,
            *network.clocks,
            *lowered([name("N")], ()),
        ]
        lifted, coefficients = lift(roots, has_no_counts)
        parts = iter(lifted)
        self.rates = [next(parts) for _ in written]
        self.rates_alone = [next(parts) for _ in written]  # as if the stratum were all that there is
        self.conditions = {index: next(parts) for index in whens}
        *self.clocks, self.everyone = parts
        self.leaves = tuple(coefficients)
        self.coefficients = tuple(coefficients.values())
        self.users: dict[Expr, str] = {}  # for messages
        keys = [
            *(key_of_rate(scenario, reaction) for reaction in network.reactions),
            *(f"events[{i}].when" for i in whens),
        ]
        for key, root in zip(keys, [*self.rates, *self.conditions.values()], strict=True):
            for label in root.names:
                self.users.setdefault(name(label), key)
        self._split_off_contacts()

    def _split_off_contacts(self) -> None:
        mixes = {name(leaf): leaf.argument for leaf in self.quantities if leaf.function == "mix"}
        self.contacts: list[Contact] = []
        self.other_rates: list[Expr] = []  # what is left of each transition's
        for transition, rate in enumerate(self.rates):
            parts = _by_contact(rate, mixes) or {None: rate}
            self.other_rates.append(parts.pop(None, number(0)))
            self.contacts += [Contact(transition, mixes[mix], h) for mix, h in parts.items() if mix]

    @property
    def inputs(self) -> tuple[Expr, ...]:
        return (*self.leaves, *self.coupled)

    def _guarded(self, rates: list[Expr], *, whole_people: bool) -> list[Expr]:
        """Zero where a transition lacks its inputs, and zero for NaN in an empty place.

        The mean field lacks an input only at exactly zero, so that the trial points of a method, which
        may be negative, get the textbook formula.
        """
        is_empty = apply("==", total(itertools.compress(self.counts, self.in_n)), 0)
        guarded = []
        flows = [*self.flows, *(self.flows[contact.transition] for contact in self.contacts)]
        for rate, flow in zip(rates, flows, strict=False):
            if not flow.inputs:
                rate = apply("where", is_empty * apply("!=", rate, rate), 0, rate)
            for source, needed in flow.inputs.items():
                present = apply(">=", name(source), needed) if whole_people else name(source)
                rate = apply("where", present, rate, 0)
            guarded.append(rate)
        return guarded

    def mean_field(self) -> Program:
        """(counts, coefficients) → the change in each count but for travel, then each transition's rate."""
        rates = self._guarded(self.rates, whole_people=False)
        changes = [total(rates[j] * column[j] for j in np.flatnonzero(column)) for column in self.stoichiometry.T]
        return compile_program((*changes, *rates), self.counts, self.inputs)

    def gradients(self, *, holds_divisors: bool = False) -> Program:
        """(counts, coefficients) → for each count and coupled quantity in turn, each rate's derivative."""
        slopes = tuple(
            slope
            for count in (*self.counts, *self.coupled)
            for slope in differentiate(self.rates, count, holds_divisors=holds_divisors)
        )
        return compile_program(slopes, self.counts, self.inputs)

    def rates_among_whole_people(self) -> list[Expr]:
        return self._guarded(self.rates, whole_people=True)

    def whole_rates(self) -> Program:
        """(counts, coefficients) → each transition's rate among whole people."""
        return compile_program(tuple(self.rates_among_whole_people()), self.counts, self.inputs)

    @property
    def split_rates(self) -> list[Expr]:
        return [*self.other_rates, *(contact.factor for contact in self.contacts)]

    def event_rates(self) -> Program:
        """(counts, coefficients) → among whole people, each rate without its contacts, then their factors."""
        return compile_program(tuple(self._guarded(self.split_rates, whole_people=True)), self.row, self.inputs)

    def event_rate_bounds(self, smooth: Collection[int]) -> Program:
        """(counts, limits) → running totals of the most that each channel's rate can be, the least of those, and
        the most that each contact's factor can be.

        The channels are the transitions, travel, and the contacts that the stratum's people make. `limits` has the
        coefficients' lower bounds, their upper bounds, the most that a traveller's rate of leaving can be, the
        coupled quantities, and one person's rate of each contact. Only the coefficients in `smooth` differ between
        their bounds.
        """
        highs, leaving = tuple(name(f"{leaf.value} high") for leaf in self.leaves), name("@leaving")
        paces = tuple(name(f"@contacts {index}") for index in range(len(self.contacts)))
        ranges = {self.leaves[k]: Interval(self.leaves[k], highs[k]) for k in smooth}
        rate_bounds = self._guarded(
            [interval.high for interval in enclose(self.split_rates, ranges)], whole_people=True
        )
        least = reduce(lambda a, b: apply("where", apply("<", a, b), a, b), rate_bounds, number(0))
        usable = [apply("where", apply("<", rate_bound, 0), 0, rate_bound) for rate_bound in rate_bounds]
        made = [pace * self.sums[contact.carriers] for pace, contact in zip(paces, self.contacts, strict=True)]
        totals = itertools.accumulate([*usable[: len(self.flows)], leaving * self.travellers, *made])
        limits = (*self.leaves, *highs, leaving, *self.coupled, *paces)
        return compile_program((*totals, least, *usable[len(self.flows) :]), self.row, limits)

    def condition(self, event: int) -> Program:
        """(the counts of the event's groups and then of all groups, coefficients) → whether it holds."""
        return compile_program((self.conditions[event],), (*self.counts, *self._totals), self.leaves)

    def margins(self, event: int) -> tuple[Program, int]:
        """With the inputs of `condition` → left side − right side of each comparison in it; and their number."""
        comparisons = [node for node in walk([self.conditions[event]]) if node.op in COMPARISONS]
        margins = tuple(node.args[0] - node.args[1] for node in comparisons) or (self.conditions[event],)
        return compile_program(margins, (*self.counts, *self._totals), self.leaves), len(margins)
