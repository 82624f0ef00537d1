"""The times at which a run must stop for its interventions."""

import math
from collections.abc import Mapping

import numpy as np

from abmepi.base.arrays import Vector
from abmepi.base.errors import InputError
from abmepi.expressions.graph import Expr
from abmepi.scenario import Scenario
from abmepi.scenario.interventions import times_of_intervention
from abmepi.system.equations import Equations
from abmepi.system.forcing.compiled_forcing import ForcingTables
from abmepi.system.parameters import CONSTANT, ParameterSets


def scheduled_interventions(scenario: Scenario, shared: Mapping[str, Expr], reports: Vector) -> list[tuple[float, int]]:
    """Return (time, index) for each firing of an intervention that has an `at`, in order.

    `shared` has the parameters that are the same in every stratum, and `reports` the report times.
    """
    due = [
        (float(t), index)
        for index, intervention in enumerate(scenario.events)
        for t in times_of_intervention(f"events[{index}]", intervention, scenario.time, shared)
    ]
    # An intervention that is meant for a report's time must not miss it by rounding.
    nearest = reports[np.searchsorted((reports[:-1] + reports[1:]) / 2, [t for t, _ in due])].tolist()
    return sorted(
        (near if math.isclose(t, near, rel_tol=1e-12) else t, index)
        for (t, index), near in zip(due, nearest, strict=True)
    )


def condition_jumps(equations: Equations, parameter_sets: ParameterSets, tables: ForcingTables) -> list[float]:
    """Return the times at which a coefficient of a condition jumps. One that varies smoothly is refused.

    Between those times a condition can change only with the counts, which is what the engines watch.
    """
    jumps: list[float] = []
    for index, condition in equations.conditions.items():
        used = [k for k, symbol in enumerate(equations.coefficient_symbols) if symbol.value in condition.names]
        terms = np.setdiff1d(parameter_sets.coefficients.forcing_index[..., used], CONSTANT)
        if (tables.low[:, terms] != tables.high[:, terms]).any():
            raise InputError(
                f"events[{index}].when: compares counts with something that changes smoothly in time. "
                'Use steps, or a condition on t alone, as in "(I > 100) * (t > 30)".'
            )
        jumps += tables.edges[1:-1][np.diff(tables.low[:, terms], axis=0).any(axis=1)].tolist()
    return jumps
