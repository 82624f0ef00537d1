"""The times at which a run must stop for its interventions."""

import math
from collections.abc import Mapping

import numpy as np

from abmepi.base.arrays import Vector
from abmepi.base.errors import InputError
from abmepi.expressions.graph import Expr
from abmepi.lowering.equations import Equations
from abmepi.lowering.forcing.compiled_forcing import ForcingTables
from abmepi.lowering.inputs import CONSTANT, Inputs
from abmepi.scenario import Scenario
from abmepi.scenario.interventions import rounded, timing_of


class Timetable:
    """When a scenario's interventions act, and when their effects end.

    Attributes:
        timings: each intervention's delay and length.
        beginnings: (time, index) for each firing of an intervention that has an `at`, in order.
        stops: the times of those, and of the ends of their effects.
    """

    def __init__(self, scenario: Scenario, shared: Mapping[str, Expr], reports: Vector) -> None:
        """`shared` has the parameters that are the same in every stratum, and `reports` the report times."""
        self.timings = [
            timing_of(f"events[{i}]", each, scenario.time, shared) for i, each in enumerate(scenario.events)
        ]
        self.beginnings: list[tuple[float, int]] = []
        self._ends: dict[tuple[float, int], float] = {}
        for index, timing in enumerate(self.timings):
            times = _on_reports(timing.times, reports)
            self.beginnings += [(t, index) for t in times]
            if timing.lasts is not None and timing.lasts < math.inf:
                ends = _on_reports([max(rounded(t + timing.lasts), t) for t in times], reports)
                following = zip(times, ends, [*times[1:], math.inf], strict=False)
                self._ends |= {(t, index): min(end, again) for t, end, again in following}
        self.beginnings.sort()
        self.stops = [*(t for t, _ in self.beginnings), *(t for t in self._ends.values() if t <= reports[-1])]

    def end_of(self, t: float, index: int) -> float | None:
        """Return when the effect that an intervention begins at t ends. None means that it is not kept track of."""
        lasts = self.timings[index].lasts
        return None if lasts is None else self._ends.get((t, index), t + lasts) if lasts else t


def _on_reports(times: list[float], reports: Vector) -> list[float]:
    """Return the times, with any that is meant for a report's time, and misses it by rounding, moved there."""
    nearest = reports[np.searchsorted((reports[:-1] + reports[1:]) / 2, times)].tolist()
    return [near if math.isclose(t, near, rel_tol=1e-12) else float(t) for t, near in zip(times, nearest, strict=True)]


def condition_jumps(equations: Equations, coefficients: Inputs, tables: ForcingTables) -> list[float]:
    """Return the times at which a coefficient of a condition jumps. One that varies smoothly is refused.

    Between those times a condition can change only with the counts, which is what the engines watch.
    """
    jumps: list[float] = []
    for index, condition in equations.conditions.items():
        used = [k for k, symbol in enumerate(equations.coefficient_symbols) if symbol.value in condition.names]
        used += [k for quantity, k in equations.weight_of.items() if quantity in condition.names]
        terms = np.setdiff1d(coefficients.forcing_index[..., used], CONSTANT)
        if (tables.low[:, terms] != tables.high[:, terms]).any():
            raise InputError(
                f"events[{index}].when: compares counts with something that changes smoothly in time. "
                'Use steps, or a condition on t alone, as in "I > 100 and t > 30".'
            )
        jumps += tables.edges[1:-1][np.diff(tables.low[:, terms], axis=0).any(axis=1)].tolist()
    return jumps
