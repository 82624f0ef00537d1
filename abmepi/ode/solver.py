"""Solving a scenario's mean-field ODEs, with its expansion applied out of the caller's sight."""

from dataclasses import replace
from typing import Any

from abmepi.base.arrays import Vector
from abmepi.lowering import System
from abmepi.lowering.expansions import expansion_of
from abmepi.lowering.features import COMPARTMENTAL, INDIVIDUAL, Method, require
from abmepi.lowering.interventions.actions import Firing, fresh_interventions
from abmepi.ode.mean_field import integrate_mean_field
from deterministic import Trajectory

MEAN_FIELD = Method(
    "ODE",
    supports=COMPARTMENTAL | INDIVIDUAL,
    approximates=INDIVIDUAL,
    message="the ODE does not visit every count, and cannot follow {}.",
)


def solve_mean_field(
    system: System, counts: Vector, times: Vector, **options: Any
) -> tuple[Trajectory, tuple[Firing, ...]]:
    """Return the states [time, stratum, column] from counts[stratum, compartment], and the interventions that fired.

    The options are those of `deterministic.integrate`.
    """
    require(MEAN_FIELD, system)
    expansion = expansion_of(system)
    expansion.system.check_output_size(1, times.size)
    interventions = fresh_interventions(expansion.system)
    solved = integrate_mean_field(
        expansion.system, expansion.expand(counts), times, interventions=interventions, **options
    )
    return replace(solved, y=expansion.collapse(solved.y)), tuple(interventions.firings if interventions else ())
