"""The compiled programs of exact batches: the rates, their bounds in a box, and whether a condition can turn."""

from collections import Counter
from collections.abc import Collection
from typing import NamedTuple

import numpy as np

from abmepi.expressions.graph import COMPARISONS, TIME, Expr, apply, lift, name, number, rebuild, total, walk
from abmepi.expressions.intervals import Interval, enclose, may_be_undefined
from abmepi.jit.emitter import Program, compile_program
from abmepi.lowering import System
from abmepi.lowering.equations import Equations

# The columns of a sum of counts, and of an input. GAIN and LOSS are how fast, or how much, a sum rises and falls.
VALUE, LOW, HIGH, GAIN, LOSS = range(5)
SUM_COLUMNS, INPUT_COLUMNS = 5, 3
NO_QUANTITY = -1


class _Sum(NamedTuple):
    """Whole multiples of counts, all over one divisor, which is how a scaled scenario writes N."""

    multiples: dict[Expr, int]
    divisor: Expr | None


class RatePrograms:
    """One stratum's rates in terms of sums of its counts.

    A sum such as N has a range of its own. Adding up those of S, I and R would overlook that N does not change.

    Attributes:
        sums: [sum, compartment], how often each adds up each count. The first are the counts themselves.
        coupled_sums: the indices of what each coupled quantity adds up, and then of N's commuters and its stayers.
        parts: [term], its index in `Equations.split_rates`. Those that are always 0 are left out.
        quantities: [term], the mix() that it is to be multiplied by, or NO_QUANTITY.
        rates: the program (sums, inputs) → each term.
        bounds: the program (sums, inputs) → each term's lower and upper bound, with its mix(). The lower one is
            negative if the term could be negative or undefined.
    """

    def __init__(self, system: System, smooth: Collection[int]) -> None:
        equations, coupling = system.equations, system.coupling
        self._counts, self._indices = equations.counts, dict[tuple[int, ...], int]()
        guarded, zero = equations.guarded_split_rates(), number(0)
        self.parts = [part for part, rate in enumerate(equations.split_rates) if rate is not zero]
        mixes = [NO_QUANTITY] * len(equations.flows) + [equations.quantities.index(c.mix) for c in equations.contacts]
        self.quantities = [mixes[part] for part in self.parts]

        for count in np.eye(len(self._counts)):
            self._index_of(count)
        populations = [coupling.commuting_in_n, coupling.staying_in_n] if equations.coupled else []
        self.coupled_sums = [self._index_of(row) for row in (*coupling.reads, *populations)]
        terms = self._in_sums([guarded[part] for part in self.parts])
        self.sums = np.array([*self._indices], float).reshape(-1, len(self._counts))

        leaves = [_sum_leaf(index) for index in range(len(self.sums))]
        varying = [*leaves, *(equations.coefficient_symbols[k] for k in smooth), *equations.coupled]
        ranges = {leaf: _range_of(leaf) for leaf in varying}
        mixed = [
            t if q == NO_QUANTITY else t * equations.coupled[q] for t, q in zip(terms, self.quantities, strict=True)
        ]
        bounds = [
            bound
            for (low, high), is_unsafe in zip(enclose(mixed, ranges), may_be_undefined(mixed, ranges), strict=True)
            for bound in (apply("where", is_unsafe, -1, low), high)
        ]
        layout = _columns(leaves, SUM_COLUMNS), _columns(equations.inputs, INPUT_COLUMNS)
        self.rates, self.bounds = compile_program(tuple(terms), *layout), compile_program(tuple(bounds), *layout)

    def _index_of(self, multiples: Collection[float]) -> int:
        return self._indices.setdefault(tuple(map(int, multiples)), len(self._indices))

    def _in_sums(self, rates: list[Expr]) -> list[Expr]:
        """Return the rates with a leaf in place of each largest sum of counts, and add those to the sums."""
        counts = {*self._counts}
        count_names = {count.value for count in counts}
        found: dict[Expr, _Sum] = {}
        for node in walk(rates):
            left, right = (
                found.get(node.args[0]) if node.args else None,
                found.get(node.args[-1]) if node.args else None,
            )
            if node in counts:
                found[node] = _Sum({node: 1}, None)
            elif node.op == "/" and left and not left.divisor and node.args[1].names.isdisjoint(count_names):
                found[node] = _Sum(left.multiples, node.args[1])
            elif node.op in ("+", "-") and left and right and left.divisor is right.divisor:
                multiples = Counter(left.multiples)
                (multiples.update if node.op == "+" else multiples.subtract)(right.multiples)
                if min(multiples.values()) >= 0:
                    found[node] = _Sum(multiples, left.divisor)
        rewritten: dict[Expr, Expr] = {}
        for node in walk(rates, enter=lambda node: node not in found):
            if (each := found.get(node)) is None:
                rewritten[node] = rebuild(node, [rewritten[arg] for arg in node.args])
                continue
            leaf = _sum_leaf(self._index_of([each.multiples.get(count, 0) for count in self._counts]))
            rewritten[node] = leaf if each.divisor is None else leaf / each.divisor
        return [rewritten[rate] for rate in rates]


def _sum_leaf(index: int) -> Expr:
    return name(f"@sum {index}")


def _range_of(leaf: Expr) -> Interval:
    return Interval(name(f"{leaf.value} low"), name(f"{leaf.value} high"))


def _columns(leaves: Collection[Expr], width: int) -> tuple[Expr, ...]:
    """Return the names along a row that has `width` columns for each leaf: VALUE, LOW, HIGH and unread ones."""
    return tuple(each for leaf in leaves for each in (leaf, *_range_of(leaf), *[name("@unread")] * (width - 3)))


def condition_program(equations: Equations, intervention: int) -> Program:
    """Compile (a trigger's lowest sums and then its highest, coefficients) → 0 if the condition is the same for all.

    Each comparison must be, even one that cannot change the whole. So variants that watch the same comparisons get the
    same boxes, whether or not they act on them.
    """
    condition, ranges = equations.conditions[intervention], {leaf: _range_of(leaf) for leaf in equations.watched}
    tests = [apply(">", condition, 0), *(node for node in walk([condition]) if node.op in COMPARISONS)]
    can_turn = total([*(high - low for low, high in enclose(tests, ranges)), *may_be_undefined(tests, ranges)])
    lows, highs = zip(*ranges.values(), strict=True)
    return compile_program((can_turn,), (*lows, *highs), equations.coefficient_symbols)


def forcing_program(term: Expr) -> Program:
    """Compile (the inputs of a forcing term's own program, [start, end]) → its lower and upper bound in that time."""
    roots, held = lift([term], lambda node: "t" not in node.names)
    times = _range_of(TIME)
    return compile_program(tuple(enclose(roots, {TIME: times})[0]), tuple(held), tuple(times))
