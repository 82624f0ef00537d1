"""Warnings and advice on what can make an ODE solution fail or mislead."""

from collections.abc import Sequence

import numpy as np

from abmepi.base.arrays import Vector
from abmepi.base.errors import warn
from abmepi.expressions.graph import JUMPS, walk
from abmepi.lowering import System
from abmepi.lowering.interventions.actions import Firing
from abmepi.ode.autonomous import AutonomousSystem
from abmepi.ode.mean_field import SMALLEST_STIFF_COUNT
from abmepi.scenario.scenario import individuals_of
from abmepi.scenario.schema import key_path
from deterministic import STIFF_METHODS

_UNDERFLOW = 1e-290
_MAX_COUNTS = 2_000  # beyond this, the dense Jacobian costs too much


def switching_transition(system: System) -> str | None:
    """Return the first transition whose rate jumps with a count, such as `100 * (S > 0)`, or None."""
    rates = zip(system.transitions, system.equations.rates, strict=True)
    return next((label for label, rate in rates if any(node.op in JUMPS for node in walk([rate]))), None)


def advice_on_switches(system: System) -> str:
    """Return sentences to add to a solver's error if a rate is discontinuous in a count, and otherwise ""."""
    if (label := switching_transition(system)) is None:
        return ""
    return (
        f" The likely cause is {key_path('transitions', label, 'rate')}, which switches on a count: "
        "an ODE cannot follow a switch that flips back at once. "
        "Write a ramp, such as min(100, 10 * S) for 100 * (S > 0)."
    )


def advice_on_stages(system: System, dt: float | None) -> str:
    """Return a sentence to add to a solver's error if a fixed step meets a linear chain, and otherwise ""."""
    sojourns = individuals_of(system.scenario).sojourns
    if dt is None or not any(exit_.stages > 1 for exits in sojourns.values() for exit_ in exits):
        return ""
    return " A duration is a chain of stages, and a fixed step must be shorter than one stage: mean / stages."


def warn_of_lost_counts(
    system: System, times: Vector, by_stratum: Vector, method: str, firings: Sequence[Firing]
) -> None:
    """Warn if a count falls below what the method can resolve, at a time when it could grow back.

    `by_stratum` is the solution's counts, as [time, stratum, compartment].
    """
    is_stiff = method in STIFF_METHODS
    floor = 1e4 * SMALLEST_STIFF_COUNT * by_stratum[0].sum() if is_stiff else _UNDERFLOW
    if by_stratum[-1].min() >= floor and not is_stiff:
        return
    counts = by_stratum.reshape(times.size, -1)
    is_lost = (counts < floor) & (np.maximum.accumulate(counts) >= floor)
    reports = np.flatnonzero(is_lost.any(axis=1))
    if not reports.size or counts.shape[1] > _MAX_COUNTS:
        return
    for report in sorted(set(reports[np.linspace(0, reports.size - 1, 8).astype(int)].tolist())):
        small = np.flatnonzero(counts[report] < floor)
        jacobian = AutonomousSystem(system, times[report], firings).jacobian(counts[report])[np.ix_(small, small)]
        if np.isfinite(jacobian).all() and np.linalg.eigvals(jacobian).real.max() > 1e-9 * np.abs(jacobian).max():
            stratum, compartment = divmod(int(is_lost[report].argmax()), len(system.compartments))
            warn(
                f"{system.compartments[compartment]}{system.in_stratum(stratum)} falls below {floor:.0e} people, where "
                f"{method} loses track of it, and by t = {times[report]:g} it could grow again. "
                "The solution may miss or mistime that. In a stochastic run it would have died out."
            )
            return
