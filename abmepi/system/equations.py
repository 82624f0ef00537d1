"""A model's rates in one place, as functions of its counts and of coefficients.

A coefficient is a largest part of a rate with no count in it, such as (1 - fatality) * gamma. It is a
run-time input, so the compiled rates serve every place and every value of the parameters.
"""

import itertools
import operator
from collections.abc import Callable, Collection
from functools import reduce

import numpy as np

from abmepi.scenario import Scenario
from abmepi.scenario.derivatives import differentiate
from abmepi.scenario.expression import Expr, apply, fold, name, number, rebuild, substitute, total
from abmepi.scenario.flow import parse_flow
from abmepi.scenario.parser import parse
from abmepi.scenario.rates import rate_of_counts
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


class Equations:
    def __init__(self, scenario: Scenario) -> None:
        compartments = scenario.compartments
        self.counts = tuple(map(name, compartments))
        self.flows = [parse_flow(transition.flow) for transition in scenario.transitions.values()]
        changes = [[flow.change(c) for c in compartments] for flow in self.flows]
        self.changes = np.array(changes, dtype=float).reshape(-1, len(compartments))  # [transition, compartment]
        # The counts that a transition needs, or that a rate names. Through N alone, a small count has no say.
        self.driving_counts = {c for flow in self.flows for c in flow.inputs}.union(
            *(parse(transition.rate).names for transition in scenario.transitions.values())
        )
        self.travellers = total(name(c) for c in compartments if c not in scenario.travel.stay)
        rates = [rate_of_counts(transition.rate, compartments) for transition in scenario.transitions.values()]
        if scenario.scale != 1:
            shrunk = {compartment: name(compartment) / scenario.scale for compartment in compartments}
            rates = [rate * scenario.scale for rate in substitute(rates, shrunk)]

        def has_no_counts(node: Expr) -> bool:
            return node.names.isdisjoint(compartments)

        self.rates, coefficients = lift(_with_coefficients_first(rates, has_no_counts), has_no_counts)
        self.leaves = tuple(coefficients)
        self.coefficients = tuple(coefficients.values())

    def _guarded(self, rates: list[Expr], *, whole_people: bool) -> list[Expr]:
        """Zero where a transition lacks its inputs, and zero for NaN in an empty place.

        The mean field lacks an input only at exactly zero, so that the trial points of a method, which
        may be negative, get the textbook formula.
        """
        is_empty = apply("==", total(self.counts), 0)
        guarded = []
        for rate, flow in zip(rates, self.flows, strict=True):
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
        return compile_program((*changes, *rates), self.counts, self.leaves)

    def gradients(self, *, holds_divisors: bool = False) -> Program:
        """(counts, coefficients) → for each count in turn, the derivative of each transition's rate."""
        slopes = tuple(
            slope for count in self.counts for slope in differentiate(self.rates, count, holds_divisors=holds_divisors)
        )
        return compile_program(slopes, self.counts, self.leaves)

    def rates_among_whole_people(self) -> list[Expr]:
        return self._guarded(self.rates, whole_people=True)

    def event_rates(self) -> Program:
        """(counts, coefficients) → each transition's rate among whole people."""
        return compile_program(tuple(self.rates_among_whole_people()), self.counts, self.leaves)

    def event_ceilings(self, smooth: Collection[int]) -> Program:
        """(counts, limits) → running totals of the most that each channel's rate can be, then the least of those.

        The channels are the transitions and then travel. `limits` has the coefficients' lower bounds,
        their upper bounds, and the most that a traveller's rate of leaving can be. Only the coefficients
        in `smooth` differ between their bounds.
        """
        highs, leaving = tuple(name(f"{leaf.value} high") for leaf in self.leaves), name("@leaving")
        ranges = {self.leaves[k]: Interval(self.leaves[k], highs[k]) for k in smooth}
        ceilings = self._guarded([interval.high for interval in enclose(self.rates, ranges)], whole_people=True)
        least = reduce(lambda a, b: apply("where", apply("<", a, b), a, b), ceilings, number(0))
        usable = [apply("where", apply("<", ceiling, 0), 0, ceiling) for ceiling in ceilings]
        totals = itertools.accumulate([*usable, leaving * self.travellers])
        return compile_program((*totals, least), self.counts, (*self.leaves, *highs, leaving))
