"""The mean field of a set of flows: x' = stoichiometry @ rates(t, x)."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from deterministic._field import Function
from deterministic._integrate import Trajectory, integrate
from deterministic._vectors import Vector


@dataclass(frozen=True, eq=False)
class FlowTrajectory(Trajectory):
    """A `Trajectory` of counts, with the totals of the flows.

    `flows[i, j]` is how often flow j happened between reports i − 1 and i. The first row is zero.
    """

    flows: Vector


def mean_field(stoichiometry: ArrayLike, rates: Function) -> Callable[[float, Vector], Vector]:
    """Return f(t, x). `stoichiometry[i, j]` is the change in count i when flow j happens once."""
    matrix = np.asarray(stoichiometry, dtype=float)
    return lambda t, x: matrix @ np.asarray(rates(t, x), dtype=float)


def integrate_flows(
    stoichiometry: ArrayLike, rates: Function, x0: ArrayLike, times: ArrayLike, **options: Any
) -> FlowTrajectory:
    """Solve the mean field, with the `options` of `integrate`.

    The flows are integrated with the counts, by the same steps. So with every method the change in
    the counts between two reports is stoichiometry @ flows, up to rounding.
    """
    matrix, counts = np.asarray(stoichiometry, dtype=float), np.asarray(x0, dtype=float)
    if matrix.ndim != 2 or counts.shape != matrix.shape[:1]:
        raise ValueError(f"the stoichiometry has shape {matrix.shape}, and needs a row for each count in x0")
    size, flows = matrix.shape
    is_flow = np.arange(size + flows) >= size
    solution = integrate(
        mean_field(np.vstack([matrix, np.eye(flows)]), lambda t, y: rates(t, y[:size])),
        np.concatenate([counts, np.zeros(flows)]),
        times,
        nonnegative=~is_flow,
        tallies=is_flow,
        **options,
    )
    return FlowTrajectory(
        solution.times, solution.y[:, :size], solution.steps, solution.evaluations, solution.y[:, size:]
    )
