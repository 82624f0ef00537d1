"""A model's rates, judged by their values at a fixed sample of states, times, strata and parameter settings."""

from collections.abc import Collection, Mapping
from typing import Any

import numpy as np

from abmepi.base.arrays import Vector
from abmepi.expressions.graph import Expr, apply, evaluate, fold, name, number, rebuild, substitute
from abmepi.lowering import System
from abmepi.lowering.inputs import CONSTANT, Inputs

_SAMPLES = 256
_SPAN = 3  # decades between the counts of one state
_ROUNDING = 1e-10  # of a rate; N - S - R is not exactly 0 where there are no others
_N, _MULTIPLE = "@N", "@multiple"


class Rates:
    """Each transition's rate in one stratum. Every method returns one value for each sampled state.

    mix() and total() also read a second stratum, whose counts are a multiple of the first's and whose coefficients
    are its own. Otherwise total(I) - I would be 0, as would births to children at the fertility of adults.

    In the transitions of `switched_on`, a coefficient that is always 0 gets a positive value, to show what the model
    would do with it.
    """

    def __init__(self, system: System, switched_on: Collection[int] = ()) -> None:
        equations, rng = system.equations, np.random.default_rng(0)
        coefficients = _sample_coefficients(system, rng)
        is_zero = ~coefficients.any(axis=0)
        self.has_zero_coefficient = bool(is_zero.any())
        written = _with_a_second_stratum(system)
        in_use = {name for transition in switched_on for name in written[transition].names}
        is_zero &= np.array([leaf.value in in_use for leaf in equations.coefficient_symbols], bool)
        coefficients[:, is_zero] = rng.uniform(0.1, 0.9, is_zero.sum())
        self._coefficients = {
            leaf.value: column for leaf, column in zip(equations.coefficient_symbols, coefficients.T, strict=True)
        }
        self._people = [c for c, weight in zip(system.compartments, equations.counted_in_n, strict=True) if weight]
        self._scale, self._size = system.scenario.scale, len(coefficients)
        self._states = [_sample_states(system, self._size, rng) for _ in range(2)]
        self._presence = dict(zip(system.compartments, rng.random((len(system.compartments), self._size)), strict=True))

        order = rng.permutation(self._size)
        self._coefficients |= {_elsewhere(label): column[order] for label, column in self._coefficients.items()}
        self._coefficients[_MULTIPLE] = rng.uniform(0.5, 2, self._size)

        def visit(node: Expr, args: list[Expr]) -> Expr:
            return name(_N) if node is equations.population and len(self._people) > 1 else rebuild(node, args)

        # As one leaf, N does not make every rate as long as the list of compartments.
        self._rates = fold(written, visit)

    def at(self, transition: int, without: Collection[str] = (), sample: int = 0) -> Vector:
        """Return the rate, with the compartments in `without` emptied. Samples 0 and 1 differ only in their counts."""
        counts = self._states[sample]
        rates = self._evaluate(transition, counts | dict.fromkeys(without, np.zeros(self._size)))
        if without:
            rates = np.where(rates > _ROUNDING * self.at(transition, sample=sample), rates, 0)
        return np.nan_to_num(rates)

    def per_person(self, transition: int, source: str, without: Collection[str] = (), sample: int = 0) -> Vector:
        return self.at(transition, without, sample) / self._states[sample][source]

    def falls_with(self, transition: int, source: str, compartments: Collection[str]) -> bool:
        """Whether the rate per person falls as these compartments grow, as it does if they are in its denominator."""
        counts = self._states[0] | {c: 2 * self._states[0][c] for c in compartments}
        doubled = self._evaluate(transition, counts) / counts[source]
        return bool((doubled < (1 - 1e-9) * self.per_person(transition, source)).any())

    def drivers(self, transition: int, source: str | None) -> frozenset[str]:
        """Return the compartments, other than `source`, that raise the rate or are needed for it to be positive."""
        names = self._rates[transition].names
        named = [c for c in self._states[0] if c in names and c != source]
        # Those that it reads only through N are alike, so the first stands for all.
        counted_in_n = [c for c in self._people if c not in names and c != source] if _N in names else []
        candidates = [*named, *counted_in_n[:1]]
        if not candidates:
            return frozenset()
        # In half of the states the source is alone. The others have some of the compartments.
        density = np.resize([0, 0.3, 0, 0.8], self._size)
        base = {c: self._states[0][c] * (self._presence[c] < density) for c in candidates}
        base |= {source: self._states[0][source]} if source else {}
        rows = dict(zip(candidates, np.eye(len(candidates), dtype=bool)[..., None], strict=True))
        before = self._evaluate(transition, base | {c: np.where(rows[c], 0, base[c]) for c in candidates})
        after = self._evaluate(transition, base | {c: np.where(rows[c], self._states[0][c], base[c]) for c in rows})
        rises = (after > before * (1 + 1e-9)) & (after > _ROUNDING * self.at(transition))
        rises &= (density == 0) | (before <= _ROUNDING * after)
        found = {c for c, row in zip(candidates, rises, strict=True) if row.any()}
        return frozenset(found | {*counted_in_n} if found.intersection(counted_in_n) else found)

    def _evaluate(self, transition: int, counts: Mapping[str, Any]) -> Vector:
        """Return the rate, never negative, and NaN where it is not finite. A compartment not in `counts` is empty."""
        rate = self._rates[transition]
        everyone = sum(counts.get(c, 0) for c in self._people) / self._scale if _N in rate.names else 0
        (values,) = evaluate([rate], {**self._coefficients, **counts, _N: everyone})
        return np.where(np.isfinite(values), np.maximum(values, 0), np.nan) * np.ones(self._size)


def are_equal(first: Vector, second: Vector) -> bool:
    """Whether two sampled rates are equal, up to rounding."""
    return bool(np.allclose(first, second, rtol=1e-7, atol=0))


def _elsewhere(coefficient: str) -> str:
    return f"{coefficient} elsewhere"


def _with_a_second_stratum(system: System) -> list[Expr]:
    """Return the rates with each mix() and total() written out over two strata."""
    equations, multiple, definitions = system.equations, name(_MULTIPLE), dict[str, Expr]()
    everyone = equations.population * system.scenario.scale
    for quantity in equations.quantities:
        own = other = number(1)
        if quantity in equations.weight_of:
            own = equations.coefficient_symbols[equations.weight_of[quantity]]
            other = name(_elsewhere(own.value))
        amount = (own + multiple * other) * (equations.sums | {"N": everyone})[quantity.argument]
        is_mix = quantity.function == "mix"
        definitions[quantity] = apply("ratio", amount, (number(1) + multiple) * everyone) if is_mix else amount
    return substitute(equations.rates, definitions)


def _sample_states(system: System, size: int, rng: np.random.Generator) -> dict[str, Vector]:
    """Return random counts of each compartment.

    Half of the states are of about a stratum's size. The rest are far smaller or larger, to reach any threshold.
    """
    people = system.initial.sum(axis=1).max() or system.scenario.scale
    decades = np.where(np.arange(size) < size // 2, rng.uniform(-2, 0.5, size), rng.uniform(-8, 8, size))
    counts = people * 10 ** (decades - rng.uniform(0, _SPAN, (len(system.compartments), size)))
    return dict(zip(system.compartments, counts, strict=True))


def _sample_coefficients(system: System, rng: np.random.Generator) -> Vector:
    """Return values[sample, coefficient], which include each coefficient's extremes, however brief or local."""
    table, compiled_forcing = system.parameter_sets.coefficients, system.compiled_forcing.tables
    shape = table.value.shape[0] * table.value.shape[1], table.value.shape[2]
    values, forcing = table.value.reshape(shape), table.forcing_index.reshape(shape)
    middles = (compiled_forcing.edges[:-1] + compiled_forcing.edges[1:]) / 2
    levels = np.abs(compiled_forcing.low) + np.abs(compiled_forcing.high)  # [bound interval, forcing term]
    points: dict[tuple[int, float], None] = {}
    for value, forcing_index in zip(values.T, forcing.T, strict=True):
        sizes = np.abs(value) * np.append(levels.max(axis=0), 1)[forcing_index]
        for row in (int(sizes.argmax()), int(sizes.argmin())):
            over_time = np.zeros(1) if forcing_index[row] == CONSTANT else levels[:, forcing_index[row]]
            points |= dict.fromkeys(
                (row, middles[bound_interval]) for bound_interval in (over_time.argmax(), over_time.argmin())
            )
    times = rng.uniform(0, system.times[-1], 32) if system.compiled_forcing.forcing else np.zeros(32)
    points |= dict.fromkeys(zip(rng.integers(len(values), size=32).tolist(), times.tolist(), strict=True))
    rows = np.array([system.inputs_at(Inputs(values[row], forcing[row]), t) for row, t in points])
    return np.asarray(rows[rng.permutation(max(_SAMPLES, 16 * len(rows))) % len(rows)])
