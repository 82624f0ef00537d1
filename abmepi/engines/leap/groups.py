"""Changes of group in the `leap` engine: ageing, and the outputs of transitions that land in another group.

People arrive in a stratum at once, and the strata take their turns in order and then in reverse. That symmetry makes
the error second order in the length of an interval.
"""

from typing import Any

import numpy as np

from abmepi.base.arrays import Vector
from abmepi.engines.leap.step import SparseStoichiometry, in_stratum, turnover_at
from abmepi.engines.process import NOWHERE, Process, landing_stratum, next_age
from abmepi.engines.streams import binomial
from abmepi.engines.workspace import Workspace, coefficient_at
from abmepi.jit.decorators import inline, out_of_line


@out_of_line
def ageing_rate(process: Process, workspace: Workspace, stratum: int, t: float) -> float:
    """Return the rate at which one person of the stratum moves to the next group."""
    if process.ageing_channel < 0:
        return 0.0
    return max(coefficient_at(process, workspace, stratum, process.ageing, t, workspace.scratch[0]), 0.0)


@inline
def age_people(process: Process, workspace: Workspace, rng: Any, t: float, duration: float) -> None:
    """Do all the ageing of an interval, whose middle is at t."""
    strata = len(workspace.state)
    for turn in range(2 * strata if process.ageing_channel >= 0 else 0):
        stratum = min(turn, 2 * strata - 1 - turn)
        probability = -np.expm1(-duration / 2 * ageing_rate(process, workspace, stratum, t))
        for c in range(process.compartments):
            if probability and process.ages[c] and workspace.state[stratum, c]:
                leaving = binomial(rng, int(workspace.state[stratum, c]), probability)
                workspace.state[stratum, c] -= leaving
                if next_age(process, stratum) != NOWHERE:
                    workspace.state[stratum + 1, c] += leaving


@out_of_line
def deliver_exports(process: Process, workspace: Workspace, stratum: int, events_before: Vector) -> None:
    """Add to other groups the outputs of the stratum's events since it had counted `events_before`."""
    for j in range(process.transitions):
        landing = landing_stratum(process, stratum, j)
        events = workspace.state[stratum, process.compartments + j] - events_before[j]
        for c in range(process.compartments if landing != stratum else 0):
            workspace.state[landing, c] += events * process.exports[j, c]


@out_of_line
def turnover_of_arrivals(
    process: Process, workspace: Workspace, stoichiometry: SparseStoichiometry, counts: Vector, work: Vector
) -> float:
    """Return the fastest turnover with one more of each kind of arrival, which an empty compartment does not show."""
    fastest = 0.0
    for stratum in range(len(workspace.state)):
        for c in range(process.compartments):
            counts[c] = workspace.state[stratum, c]
            for j in range(process.transitions):
                counts[c] += process.exports[j, c] * (process.to_group[j] == stratum % process.groups)
        rows = in_stratum(process, stoichiometry, stratum)
        fastest = max(fastest, turnover_at(process, workspace, rows, stratum, counts, work))
    return fastest
