"""A scenario's `[variables]`, and its expressions of counts written out without them."""

import graphlib
import hashlib
from collections.abc import Iterable

import numpy as np

from abmepi.base.arrays import Vector
from abmepi.base.errors import InputError, quote
from abmepi.expressions.graph import Expr, evaluate, fold, name, number, rebuild, substitute, total, walk
from abmepi.expressions.linear import linear_terms
from abmepi.expressions.parser import parse
from abmepi.expressions.quantities import COUPLINGS, Function, Quantity, couplings_among, function_of, innermost
from abmepi.scenario.schema import Document, key_path
from abmepi.scenario.strata import contact_matrices


class Variables:
    """Writes expressions out in terms of counts, parameters and `Quantity` leaves.

    Attributes:
        expressions: each variable, written out.
    """

    def __init__(self, document: Document) -> None:
        self._document, self.expressions = document, dict[str, Expr]()
        self._factors = [*contact_matrices(document.groups)] or [number(1)]
        written = {label: parse(formula) for label, formula in document.variables.items()}
        dependencies = {label: sorted(each.names & written.keys()) for label, each in written.items()}
        try:
            order = [*graphlib.TopologicalSorter(dependencies).static_order()]
        except graphlib.CycleError as error:
            cycle = error.args[1][::-1]
            raise InputError(
                f"{key_path('variables', cycle[0])}: the definition is circular: {' -> '.join(cycle)}."
            ) from None
        for label in order:
            self.expressions[label] = self.written_out(written[label], key_path("variables", label))
        self.expressions = {label: self.expressions[label] for label in written}

    def written_out(self, expression: Expr, key: str) -> Expr:
        """Return the expression with its variables replaced, and with a leaf for each term of a mix() or total()."""

        def visit(node: Expr, args: list[Expr]) -> Expr:
            if node.op == "name":
                return self.expressions.get(node.value, node)
            function = next((each for each in COUPLINGS if each == node.op), None)
            return rebuild(node, args) if function is None else self._by_terms(function, args[0], key)

        return fold([expression], visit)[0]

    def counts_in(self, names: Iterable[str]) -> set[str]:
        """Return those of the names that are a stratum's own: its compartments, sums of traits, and N."""
        return {n for n in names if n == "N" or n in self._document.compartments or function_of(n) == "weighted"}

    def is_additive(self, label: str) -> bool:
        """Return whether a variable is a number of people or of their events, which can be added up over strata.

        Such a variable doubles when all the counts do, as H + C and beta * S * I / N do, and I / N does not.
        """
        expression, values = self.expressions[label], self._sample(label)
        counts = [*self.counts_in(values), *(leaf for leaf in values if function_of(leaf) == "total")]
        single, double = (evaluate([expression], values | {n: k * values[n] for n in counts})[0] for k in (1, 2))
        return bool(counts) and np.allclose(2 * single, double, rtol=1e-9, atol=0)

    def why_not_summed(self, label: str, *, over_groups: bool) -> str:
        """Return why a variable that `is_additive` may still have no meaning as a sum, or else ""."""
        expression = self.expressions[label]
        own, coupled = self.counts_in(expression.names), couplings_among(expression.names)
        if any(node.op == "/" and node.args[1].names.isdisjoint([*own, *coupled]) for node in walk([expression])):
            return (
                "divides by a number or a parameter, so it may be a share, which cannot be added up. Say which place "
                "or group is meant, or if it is a count, write it as a product, with the division under [parameters]."
            )
        if over_groups and np.any(evaluate([expression], self._sample(label) | dict.fromkeys(own, 1e-30))[0] > 1e-9):
            return "has a total() beside a group's own counts, and a sum would count it in each. Say which is meant."
        return ""

    def _sample(self, label: str) -> dict[str, Vector]:
        rng = np.random.default_rng(0)
        return {leaf: rng.uniform(1, 2, 16) for leaf in sorted(self.expressions[label].names)}

    def _by_terms(self, function: Function, argument: Expr, key: str) -> Expr:
        """Return mix(argument) or total(argument) as a sum with a term for each count, and for each setting."""
        if function == "mix" or argument is not name("N"):
            argument = substitute([argument], {"N": total(map(name, self._document.people))})[0]
        terms = None if couplings_among(argument.names) else linear_terms(argument, self.counts_in(argument.names))
        if terms is None or terms.pop(None, number(0)) is not number(0) or not terms:
            divides = " It already divides by the people present." if function == "mix" else ""
            raise InputError(
                f"{key}: {function} takes a sum of counts, each with any coefficient, as in {function}(I + c * A)."
                + divides
            )
        added, subtracted = list[Expr](), list[Expr]()
        for count, factor in terms.items():
            is_negative = factor.op == "neg" or (factor.op == "number" and factor.value < 0)
            size = factor.args[0] if factor.op == "neg" else -factor if is_negative else factor
            if size is not number(0):
                (subtracted if is_negative else added).extend(self._leaves(Quantity(function, count or ""), size))
        return total(added) - total(subtracted) if subtracted else total(added)

    def _leaves(self, quantity: Quantity, coefficient: Expr) -> list[Expr]:
        """Return the terms for one count. A coefficient that may differ among the strata stays inside the leaf."""
        if coefficient.op != "number":
            quantity, coefficient = quantity.changed(weight=coefficient, note=_digest(coefficient)), number(1)
        factors = self._factors if quantity.function == "mix" else [number(1)]
        leaves = ((factor, name(quantity.changed(setting=index))) for index, factor in enumerate(factors))
        return [_times(coefficient, _times(factor, leaf)) for factor, leaf in leaves]

    def with_stay(self, expression: Expr, exposed: Iterable[str], key: str) -> Expr:
        """Return the expression with each mix() taken at home, if that is where the `exposed` compartments stay.

        If none are given, they are those whose counts the expression names.
        """
        mixes = [leaf for leaf in couplings_among(expression.names) if leaf.function == "mix"]
        stay = self._document.commuting.stay if self._document.commuting else ()
        if not (mixes and stay):
            return expression
        at_home: dict[str, Expr] = {leaf: name(leaf.changed(at_home=True)) for leaf in mixes}
        named = sorted(self.counts_in(expression.names) - {"N"})
        staying = {innermost(count) in stay for count in exposed or named}
        if len(staying) < 2:
            return substitute([expression], at_home)[0] if True in staying else expression
        if exposed or (terms := linear_terms(expression, named)) is None:
            raise InputError(
                f"{key}: its mix() would be of people who commute and of people in commuting.stay at once. "
                f"Write those in {quote(next(c for c in stay if c in map(innermost, exposed or named)))} apart."
            )
        return total(
            self.with_stay(factor * name(count), [count], key) if count else factor for count, factor in terms.items()
        )


def _times(factor: Expr, other: Expr) -> Expr:
    return other if factor is number(1) else factor * other


def _digest(expression: Expr) -> str:
    """Return a short text that differs for any other expression."""

    def visit(node: Expr, args: list[str]) -> str:
        return hashlib.sha256(repr((node.op, node.value, args)).encode()).hexdigest()[:16]

    return fold([expression], visit)[0]
