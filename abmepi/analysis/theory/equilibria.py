"""The equilibria of a scenario's ODE, and their stability."""

from dataclasses import dataclass
from typing import Any

import deterministic
from abmepi.analysis.theory.support import EQUILIBRIA
from abmepi.base.unavailable import Unavailable
from abmepi.lowering.expansions import expansion_of
from abmepi.lowering.features import why_unsupported
from abmepi.lowering.initial_state import initial_state_of
from abmepi.ode.autonomous import AutonomousSystem

MAX_COUNTS = 600  # strata × compartments; the search works on dense matrices


@dataclass(frozen=True)
class Equilibrium:
    """One equilibrium, at `counts[stratum][compartment]`. Other attributes are as in `deterministic.Equilibrium`."""

    counts: dict[str, dict[str, float]]
    eigenvalues: tuple[complex, ...]
    kind: str
    stable: bool | None
    isolated: bool
    reached: bool

    def to_dict(self) -> dict[str, Any]:
        """Return the attributes for JSON, with each eigenvalue as its real and imaginary parts."""
        return vars(self) | {"eigenvalues": [{"real": z.real, "imag": z.imag} for z in self.eigenvalues]}


def equilibria_of(autonomous: AutonomousSystem) -> tuple[Equilibrium, ...] | Unavailable:
    """Return the non-negative equilibria that are found. The stages of a linear chain are summed in their counts."""
    system, expansion = autonomous.system, expansion_of(autonomous.system)
    if reason := why_unsupported(EQUILIBRIA, system):
        return Unavailable(reason)
    if expansion.system.initial.size > MAX_COUNTS:
        return Unavailable(f"The search is limited to {MAX_COUNTS} counts (places × compartments, or their stages).")
    expanded = AutonomousSystem(expansion.system, autonomous.time, autonomous.firings)
    initial = initial_state_of(expansion.system).counts
    return tuple(
        Equilibrium(
            {
                stratum: dict(zip(system.scenario.compartments, counts, strict=True))
                for stratum, counts in zip(
                    system.strata, expansion.collapse(point.y.reshape(initial.shape)).tolist(), strict=True
                )
            },
            tuple(point.eigenvalues.tolist()),
            point.kind,
            point.stable,
            point.isolated,
            point.reached,
        )
        for point in deterministic.find_equilibria(
            expanded.drift, initial, jacobian=expanded.jacobian, nonnegative=True
        )
    )
