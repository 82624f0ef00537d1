"""Where a scenario's equations rest."""

from dataclasses import dataclass
from typing import Any

import deterministic
from abmepi.ode.autonomous import AutonomousSystem
from abmepi.system.expansions import expansion_of
from abmepi.system.initial_state import initial_state_of

MOST_COUNTS = 600  # places × compartments; the search works on dense matrices


@dataclass(frozen=True)
class Equilibrium:
    """`counts[place][compartment]`, and the rest as in `deterministic.Equilibrium`."""

    counts: dict[str, dict[str, float]]
    eigenvalues: tuple[complex, ...]
    kind: str
    stable: bool | None
    isolated: bool
    reached: bool

    def to_dict(self) -> dict[str, Any]:
        return vars(self) | {"eigenvalues": [{"real": z.real, "imag": z.imag} for z in self.eigenvalues]}


def equilibria_of(autonomous: AutonomousSystem) -> tuple[Equilibrium, ...]:
    """`autonomous` is of the chain's system."""
    system, collapse = autonomous.system, expansion_of(autonomous.system.averaged).collapse
    found = deterministic.find_equilibria(
        autonomous.drift, initial_state_of(system).counts, jacobian=autonomous.jacobian, nonnegative=True
    )
    return tuple(
        Equilibrium(
            {
                place: dict(zip(system.scenario.compartments, counts, strict=True))
                for place, counts in zip(
                    system.strata, collapse(point.y.reshape(system.initial.shape)).tolist(), strict=True
                )
            },
            tuple(point.eigenvalues.tolist()),
            point.kind,
            point.stable,
            point.isolated,
            point.reached,
        )
        for point in found
    )
