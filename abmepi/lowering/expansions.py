"""Expansions: larger systems with hidden compartments, by which counts alone can follow a scenario."""

from typing import Any, Protocol

from numpy.typing import NDArray

from abmepi.lowering.linear_chain import LinearChain
from abmepi.lowering.system import System


class Expansion(Protocol):
    """A system with further compartments, and the maps between its columns and the scenario's."""

    @property
    def system(self) -> System:
        """The expanded system. It is the original one if there is nothing to expand."""

    @property
    def caveats(self) -> list[str]:
        """A sentence for each way in which it only approximates the scenario."""

    def expand(self, counts: NDArray[Any]) -> NDArray[Any]:
        """Return the expanded system's initial counts, from counts[stratum, compartment]."""

    def collapse(self, values: NDArray[Any]) -> NDArray[Any]:
        """Return the scenario's columns along the last axis, from the counts alone or from counts and events."""


def expansion_of(system: System) -> Expansion:
    """Return the expansion that the ODE solves, and that engines without individuals run."""
    return system.derived(LinearChain)
