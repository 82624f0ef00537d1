"""A model's rates in one stratum, as functions of its counts and of coefficients, and their compiled programs.

A coefficient is a largest subexpression of a rate that has no count in it, such as (1 - fatality) * gamma. It is an
input at run time, so one compiled program serves every stratum and every value of the parameters.
"""

import itertools
from collections.abc import Collection, Sequence
from functools import reduce
from typing import NamedTuple

import numpy as np

from abmepi.base.arrays import Mask, Vector
from abmepi.expressions.derivatives import differentiate
from abmepi.expressions.graph import (
    COMPARISONS,
    Expr,
    apply,
    lift,
    name,
    number,
    substitute,
    total,
    walk,
)
from abmepi.expressions.intervals import Interval, enclose
from abmepi.expressions.linear import linear_terms
from abmepi.expressions.parser import parse
from abmepi.expressions.quantities import Quantity, couplings_among, function_of
from abmepi.jit.emitter import Program, compile_program
from abmepi.lowering.coupling import NO_COEFFICIENT
from abmepi.lowering.networks import SAME_GROUP, ReactionNetwork, key_of_rate
from abmepi.lowering.rewriting import with_coefficients_first
from abmepi.scenario import Scenario
from abmepi.scenario.parameters import names_in
from abmepi.scenario.rates import coupled_functions, rates_of_counts
from abmepi.scenario.scenario import formulas_of


class Contact(NamedTuple):
    """The part of a transition's rate that is `factor` × `mix`. An engine simulates it as contacts."""

    transition: int
    mix: Quantity  # its argument is one of the scenario's compartments, or a weighted one
    factor: Expr


class Equations:
    """A reaction network's rates and the interventions' conditions, with their coefficients lifted out.

    Attributes:
        counts: the symbol of each of the network's compartments.
        row: the symbols of a stratum's row of the state, as far as a program reads it: the counts and, if there are
            weighted sums, the events and then those sums.
        sums: each of the scenario's compartments and weighted sums, in terms of `row`.
        counted_in_n: [compartment], 1 for those that N adds up.
        population: the expression for N.
        travellers: the number of people who can travel, weighted by `travel.trait` if there is one.
        flows: each transition's flow.
        stoichiometry: [transition, compartment], the net change in each count, summed over the groups.
        to_group: [transition], the group in which its outputs land, or SAME_GROUP.
        exports: [transition, compartment], the part of `stoichiometry` that lands in `to_group`.
        driving_counts: the compartments that a transition takes from, or that a rate names other than through N.
        quantities: each mix() and total() that reads other strata. `coupled` has their symbols.
        weighted_totals: each total() in a condition that has a weight, as total(h * I) does.
        weight_of: the index of the coefficient that is the weight of each of those quantities that has one.
        ageing: the index of the coefficient that is the rate of ageing, or NO_COEFFICIENT.
        not_negative: the key, and words for it, of each coefficient that may not be negative, by its index.
        coefficients: each coefficient, in terms of the parameters and t. `coefficient_symbols` stand for them.
        key_of_coefficient: for each symbol, the key of the first rate or condition that uses it, for messages.
        rates: each transition's total rate, in terms of `row` and `inputs`.
        uncoupled_rates: the same for a stratum by itself, in which mix(I) is I / N.
        contacts: the parts of `rates` that are proportional to a mix().
        conditions: {the index of an intervention: its `when`}.
        sojourn_parameters: the network's, in terms of the coefficients.
    """

    def __init__(self, scenario: Scenario, network: ReactionNetwork) -> None:
        compartments, written = network.compartments, [reaction.rate for reaction in network.reactions]
        self.counts, self.sums = tuple(map(name, compartments)), network.sums
        not_people = {stage for compartment in scenario.roles.not_people for stage in network.stages[compartment]}
        self.counted_in_n = np.array([c not in not_people for c in compartments], float)
        self.flows = [reaction.flow for reaction in network.reactions]
        self.stoichiometry = np.zeros((len(self.flows), len(compartments)))
        position = {compartment: index for index, compartment in enumerate(compartments)}
        for row, flow in zip(self.stoichiometry, self.flows, strict=True):
            for compartment in (*flow.inputs, *flow.outputs):
                row[position[compartment]] = flow.change(compartment)
        self.to_group = np.array([reaction.to_group for reaction in network.reactions], np.int64)
        self.exports = np.zeros(self.stoichiometry.shape)
        for transition in np.flatnonzero(self.to_group != SAME_GROUP):
            self.exports[transition] = [self.flows[transition].outputs[c] for c in compartments]
        events = (name(f"@events {index}") for index in range(len(self.flows)) if network.weighted_sums)
        self.row = (*self.counts, *events, *map(name, network.weighted_sums))
        formulas, named = formulas_of(scenario), names_in(written)
        written_conditions = {
            index: formulas.variables.written_out(parse(each.when), "")
            for index, each in enumerate(scenario.events)
            if each.when is not None
        }
        couplable = couplings_among(names_in([*written, *written_conditions.values()]))
        read = [*named, *(n.argument for n in couplings_among(named))]
        self.driving_counts = {c for flow in self.flows for c in flow.inputs}.union(
            *(self.sums.get(n, name(n)).names for n in read)
        )
        travelling = [c for c in scenario.compartments if c not in scenario.travel.stay]
        by_trait = [
            label for label, (c, x) in network.weighted_sums.items() if c in travelling and x == scenario.travel.trait
        ]
        self.travellers = total(self.sums[label] for label in by_trait or travelling)
        functions = coupled_functions(bool(scenario.groups), bool(scenario.commuting))
        self.quantities = [n for n in couplings_among(named) if n.function in functions]
        self.weighted_totals = [n for n in couplings_among(names_in(written_conditions.values())) if n.weight]
        weights = {n: n.weight for n in (*self.quantities, *self.weighted_totals) if n.weight}
        self.coupled = tuple(map(name, self.quantities))
        self._totals = tuple(name(Quantity("total", c)) for c in compartments)
        state_names = {*compartments, *network.weighted_sums, *couplable, *(leaf.value for leaf in self._totals)}

        def expanded(expressions: list[Expr], coupled: Collection[str]) -> list[Expr]:
            """Write out N and the uncoupled quantities, and divide every number of people by the scale."""
            spelt_out = rates_of_counts(expressions, compartments, coupled, self.sums, not_people)
            if scenario.scale == 1:
                return spelt_out
            people = [n for n in names_in(spelt_out) if n in state_names and function_of(n) != "mix"]
            return substitute(spelt_out, {n: name(n) / scenario.scale for n in people})

        def has_no_counts(node: Expr) -> bool:
            return node.names.isdisjoint(state_names)

        over_stages: dict[str, Expr] = {
            Quantity("total", c): total(name(Quantity("total", s)) for s in stages)
            for c, stages in network.stages.items()
        }
        over_stages[Quantity("total", "N")] = total(itertools.compress(self._totals, self.counted_in_n))
        conditions = substitute(expanded([*written_conditions.values()], ["total"]), over_stages)
        rates = [rate for coupled in (functions, ()) for rate in expanded(written, coupled)]
        rates = rates if scenario.scale == 1 else [rate * scenario.scale for rate in rates]
        roots = [
            *with_coefficients_first(rates, has_no_counts),
            *conditions,
            *network.sojourn_parameters,
            *expanded([name("N")], ()),
            *weights.values(),
            *([formulas.ageing] if formulas.ageing else []),
        ]
        lifted, coefficients = lift(roots, has_no_counts)
        parts = iter(lifted)
        self.rates = [next(parts) for _ in written]
        self.uncoupled_rates = [next(parts) for _ in written]
        self.conditions = {index: next(parts) for index in written_conditions}
        self.sojourn_parameters, self.population = [next(parts) for _ in network.sojourn_parameters], next(parts)
        self.coefficient_symbols = tuple(coefficients)
        self.weight_of = {quantity: self.coefficient_symbols.index(next(parts)) for quantity in weights}
        self.ageing = self.coefficient_symbols.index(next(parts)) if formulas.ageing else NO_COEFFICIENT
        self.coefficients = tuple(coefficients.values())
        keys = [
            *(key_of_rate(scenario, reaction) for reaction in network.reactions),
            *(f"events[{i}].when" for i in written_conditions),
        ]
        keyed = [*zip(keys, [*self.rates, *self.conditions.values()], strict=True)]
        self.not_negative = {self.ageing: ("groups.ageing", "A rate of ageing")} if formulas.ageing else {}
        for key, leaf in ((key, leaf) for key, root in keyed for leaf in self.weight_of if leaf in root.names):
            inside = f"{key}, in the coefficient of {leaf.argument} inside {leaf.function}()"
            self.not_negative.setdefault(self.weight_of[leaf], (inside, "Such a coefficient"))
        keyed += [(key, self.coefficient_symbols[k]) for k, (key, _) in self.not_negative.items()]
        # In reverse, so that the first key to use a coefficient is the one that is kept.
        self.key_of_coefficient = {name(label): key for key, root in reversed(keyed) for label in root.names}
        self._split_off_contacts()

    def _split_off_contacts(self) -> None:
        """Divide each rate into its `contacts` and the rest. A rate that is not linear in mix() stays whole."""
        mixes: dict[str | None, Quantity] = {leaf: leaf for leaf in self.quantities if leaf.function == "mix"}
        self.contacts: list[Contact] = []
        self._local_rates: list[Expr] = []
        for transition, rate in enumerate(self.rates):
            parts = linear_terms(rate, [*mixes.values()], may_subtract=False) or {None: rate}
            self._local_rates.append(parts.pop(None, number(0)))
            self.contacts += [Contact(transition, mixes[mix], factor) for mix, factor in parts.items()]

    @property
    def inputs(self) -> tuple[Expr, ...]:
        """The symbols that a program reads beside the state: the coefficients, and then the coupled quantities."""
        return (*self.coefficient_symbols, *self.coupled)

    def columns_read_by(self, quantities: Sequence[Quantity]) -> Vector:
        """Return [quantity, column], with 1 for the columns of `row` that each mix() or total() adds up."""
        sums = self.sums | {"N": self.population}
        reads = [[leaf.value in sums[each.argument].names for leaf in self.row] for each in quantities]
        return np.array(reads, float).reshape(-1, len(self.row))

    def _guarded(self, rates: list[Expr], *, whole_people: bool) -> list[Expr]:
        """Return the rates with 0 where a transition lacks its reactants, and 0 in place of NaN in an empty stratum.

        The mean field lacks a reactant only at exactly zero, so that a solver's trial points, which may be negative,
        get the textbook formula. Any rates after the transitions' are the factors of `contacts`.
        """
        is_empty = apply("==", total(itertools.compress(self.counts, self.counted_in_n)), 0)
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
        """Compile (counts, inputs) → each count's time derivative, and then each transition's rate.

        The derivatives leave out travel, ageing and `exports`.
        """
        rates, local = self._guarded(self.rates, whole_people=False), self.stoichiometry - self.exports
        changes = [total(rates[j] * column[j] for j in np.flatnonzero(column)) for column in local.T]
        return compile_program((*changes, *rates), self.counts, self.inputs)

    def gradients(self, *, fixed_denominators: bool = False) -> Program:
        """Compile (counts, inputs) → each rate's derivative, by each count and coupled quantity in turn."""
        derivatives = tuple(
            derivative
            for count in (*self.counts, *self.coupled)
            for derivative in differentiate(self.rates, count, fixed_denominators=fixed_denominators)
        )
        return compile_program(derivatives, self.counts, self.inputs)

    def guarded_propensities(self) -> list[Expr]:
        """Return each transition's propensity: its rate for whole counts, or 0 if a reactant has too few people."""
        return self._guarded(self.rates, whole_people=True)

    def propensity_program(self) -> Program:
        """Compile (counts, inputs) → each transition's propensity."""
        return compile_program(tuple(self.guarded_propensities()), self.counts, self.inputs)

    @property
    def split_rates(self) -> list[Expr]:
        """Each transition's rate without its contacts, and then each contact's factor."""
        return [*self._local_rates, *(contact.factor for contact in self.contacts)]

    def guarded_split_rates(self) -> list[Expr]:
        """Return `split_rates`, with 0 where a reactant has too few people."""
        return self._guarded(self.split_rates, whole_people=True)

    def event_rates(self) -> Program:
        """Compile (row, inputs) → `guarded_split_rates`."""
        return compile_program(tuple(self.guarded_split_rates()), self.row, self.inputs)

    def event_rate_bounds(self, smooth: Collection[int], ages: Mask) -> Program:
        """Compile (row, limits) → the upper bounds that thinning needs.

        The channels are the transitions, travel, the contacts that the stratum's people make, and the ageing of the
        compartments in `ages`, if there are any. The outputs are the cumulative sums of the channels' bounds; the
        lowest bound of `split_rates`, or 0 if none is negative; and the bound on each contact's factor.

        `limits` has the coefficients' lower bounds, their upper bounds, the bound on a traveller's rate of leaving, the
        coupled quantities' lower and upper bounds, and one person's rate of each contact. Only the coefficients in
        `smooth`, and the quantities that those weigh, differ between their bounds.
        """
        highs, leaving = tuple(name(f"{leaf.value} high") for leaf in self.coefficient_symbols), name("@leaving")
        contact_rates = tuple(name(f"@contacts {index}") for index in range(len(self.contacts)))
        ranges = {self.coefficient_symbols[k]: Interval(self.coefficient_symbols[k], highs[k]) for k in smooth}
        coupled_highs = tuple(name(f"{leaf.value} high") for leaf in self.coupled)
        for leaf, high in zip(self.coupled, coupled_highs, strict=True):
            if self.weight_of.get(leaf.value) in smooth:
                ranges[leaf] = Interval(leaf, high)
        rate_bounds = self._guarded(
            [interval.high for interval in enclose(self.split_rates, ranges)], whole_people=True
        )
        lowest = reduce(lambda a, b: apply("where", apply("<", a, b), a, b), rate_bounds, number(0))
        clipped = [apply("where", apply("<", rate_bound, 0), 0, rate_bound) for rate_bound in rate_bounds]
        contacts_made = [
            (rate * highs[self.weight_of[mix]] if mix.weight else rate) * self.sums[mix.argument]
            for rate, (_, mix, _) in zip(contact_rates, self.contacts, strict=True)
        ]
        ageing = [highs[self.ageing] * total(itertools.compress(self.counts, ages))] if ages.any() else []
        totals = itertools.accumulate([*clipped[: len(self.flows)], leaving * self.travellers, *contacts_made, *ageing])
        limits = (*self.coefficient_symbols, *highs, leaving, *self.coupled, *coupled_highs, *contact_rates)
        return compile_program((*totals, lowest, *clipped[len(self.flows) :]), self.row, limits)

    def condition(self, intervention: int) -> Program:
        """Compile (counts, coefficients) → whether an intervention's condition holds.

        The counts are those of the intervention's own groups, then those of all groups, and then `weighted_totals`.
        """
        return compile_program((self.conditions[intervention],), self.watched, self.coefficient_symbols)

    @property
    def watched(self) -> tuple[Expr, ...]:
        """The symbols of the sums that a condition can read."""
        return (*self.counts, *self._totals, *map(name, self.weighted_totals))

    def margins(self, intervention: int) -> tuple[Program, int]:
        """Compile the inputs of `condition` → left − right of each comparison in it. Also return their number."""
        comparisons = [node for node in walk([self.conditions[intervention]]) if node.op in COMPARISONS]
        margins = tuple(node.args[0] - node.args[1] for node in comparisons) or (self.conditions[intervention],)
        return compile_program(margins, self.watched, self.coefficient_symbols), len(margins)
