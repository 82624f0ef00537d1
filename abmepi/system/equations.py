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

from abmepi.scenario import Scenario
from abmepi.scenario.derivatives import differentiate
from abmepi.scenario.expression import Expr, apply, fold, name, number, rebuild, substitute, total, walk
from abmepi.scenario.flow import parse_flow
from abmepi.scenario.parameters import names_in
from abmepi.scenario.parser import parse
from abmepi.scenario.rates import couplings, rate_of_counts
from abmepi.scenario.schema import key_path
from abmepi.system.intervals import Interval, enclose
from abmepi.system.program import Program, compile_program
from abmepi.system.timeline import lift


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
    """The part of a transition's rate that is `factor` × mix(compartment)."""

    transition: int
    compartment: int
    factor: Expr


class Equations:
    def __init__(self, scenario: Scenario) -> None:
        compartments, texts = scenario.compartments, [transition.rate for transition in scenario.transitions.values()]
        self.counts = tuple(map(name, compartments))
        self.flows = [parse_flow(transition.flow) for transition in scenario.transitions.values()]
        changes = [[flow.change(c) for c in compartments] for flow in self.flows]
        self.changes = np.array(changes, dtype=float).reshape(-1, len(compartments))  # [transition, compartment]
        known, named = couplings(compartments), names_in(map(parse, texts))
        # The counts that a transition needs, or that a rate names. Through N alone, a small count has no say.
        self.driving_counts = {c for flow in self.flows for c in flow.inputs} | {
            known.get(n, ("", n))[1] for n in named
        }
        self.travellers = total(name(c) for c in compartments if c not in scenario.travel.stay)
        functions = ["mix"] * bool(scenario.groups or scenario.commuting) + ["total"] * bool(scenario.groups)
        self.quantities = [known[n] for n in named if n in known and known[n][0] in functions]
        self.coupled = tuple(name(f"{function}({argument})") for function, argument in self.quantities)
        self._totals = tuple(name(f"total({c})") for c in compartments)

        def lowered(text: float | str, coupled: Collection[str]) -> Expr:
            expression = rate_of_counts(text, compartments, coupled)
            if scenario.scale == 1:
                return expression
            people = [n for n in expression.names if n in compartments or n.startswith("total(")]
            return substitute([expression], {n: name(n) / scenario.scale for n in people})[0]

        def as_rate(text: float | str, coupled: Collection[str]) -> Expr:
            return lowered(text, coupled) if scenario.scale == 1 else lowered(text, coupled) * scenario.scale

        def has_no_counts(node: Expr) -> bool:
            return node.names.isdisjoint(compartments) and node.names.isdisjoint(known)

        whens = {index: event.when for index, event in enumerate(scenario.events) if event.when is not None}
        conditions = substitute(
            [lowered(when, ["total"]) for when in whens.values()], {"total(N)": total(self._totals)}
        )
        rates = [as_rate(text, coupled) for coupled in (functions, ()) for text in texts]
        lifted, coefficients = lift([*_with_coefficients_first(rates, has_no_counts), *conditions], has_no_counts)
        self.rates = lifted[: len(texts)]
        self.rates_alone = lifted[len(texts) : 2 * len(texts)]  # as if the stratum were all that there is
        self.conditions = dict(zip(whens, lifted[2 * len(texts) :], strict=True))
        self.leaves = tuple(coefficients)
        self.coefficients = tuple(coefficients.values())
        self.users: dict[Expr, str] = {}  # for messages
        keys = [
            *(key_path("transitions", label, "rate") for label in scenario.transitions),
            *(f"events[{i}].when" for i in whens),
        ]
        for key, root in zip(keys, [*self.rates, *self.conditions.values()], strict=True):
            self.users = dict.fromkeys(walk([root]), key) | self.users
        self._split_off_contacts(compartments)

    def _split_off_contacts(self, compartments: tuple[str, ...]) -> None:
        mixes = {
            leaf: argument
            for leaf, (function, argument) in zip(self.coupled, self.quantities, strict=True)
            if function == "mix"
        }
        self.contacts: list[Contact] = []
        self.other_rates: list[Expr] = []  # what is left of each transition's
        for transition, rate in enumerate(self.rates):
            parts = _by_contact(rate, mixes) or {None: rate}
            self.other_rates.append(parts.pop(None, number(0)))
            self.contacts += [Contact(transition, compartments.index(mixes[mix]), h) for mix, h in parts.items() if mix]

    @property
    def _inputs(self) -> tuple[Expr, ...]:
        return (*self.leaves, *self.coupled)

    def _guarded(self, rates: list[Expr], *, whole_people: bool) -> list[Expr]:
        """Zero where a transition lacks its inputs, and zero for NaN in an empty place.

        The mean field lacks an input only at exactly zero, so that the trial points of a method, which
        may be negative, get the textbook formula.
        """
        is_empty = apply("==", total(self.counts), 0)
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
        changes = [
            total(
                rate * change
                for rate, flow in zip(rates, self.flows, strict=True)
                if (change := flow.change(count.value))
            )
            for count in self.counts
        ]
        return compile_program((*changes, *rates), self.counts, self._inputs)

    def gradients(self, *, holds_divisors: bool = False) -> Program:
        """(counts, coefficients) → for each count and coupled quantity in turn, each rate's derivative."""
        slopes = tuple(
            slope
            for count in (*self.counts, *self.coupled)
            for slope in differentiate(self.rates, count, holds_divisors=holds_divisors)
        )
        return compile_program(slopes, self.counts, self._inputs)

    def rates_among_whole_people(self) -> list[Expr]:
        return self._guarded(self.rates, whole_people=True)

    def whole_rates(self) -> Program:
        """(counts, coefficients) → each transition's rate among whole people."""
        return compile_program(tuple(self.rates_among_whole_people()), self.counts, self._inputs)

    @property
    def split_rates(self) -> list[Expr]:
        return [*self.other_rates, *(contact.factor for contact in self.contacts)]

    def event_rates(self) -> Program:
        """(counts, coefficients) → among whole people, each rate without its contacts, then their factors."""
        return compile_program(tuple(self._guarded(self.split_rates, whole_people=True)), self.counts, self._inputs)

    def event_ceilings(self, smooth: Collection[int]) -> Program:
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
        ceilings = self._guarded([interval.high for interval in enclose(self.split_rates, ranges)], whole_people=True)
        least = reduce(lambda a, b: apply("where", apply("<", a, b), a, b), ceilings, number(0))
        usable = [apply("where", apply("<", ceiling, 0), 0, ceiling) for ceiling in ceilings]
        made = [pace * self.counts[contact.compartment] for pace, contact in zip(paces, self.contacts, strict=True)]
        totals = itertools.accumulate([*usable[: len(self.flows)], leaving * self.travellers, *made])
        limits = (*self.leaves, *highs, leaving, *self.coupled, *paces)
        return compile_program((*totals, least, *usable[len(self.flows) :]), self.counts, limits)

    def condition(self, event: int) -> Program:
        """(the counts of the event's groups and then of all groups, coefficients) → whether it holds."""
        return compile_program((self.conditions[event],), (*self.counts, *self._totals), self.leaves)
