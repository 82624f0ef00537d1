"""What can be worked out from a scenario alone."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from abmepi.analysis.equilibria import MOST_COUNTS, Equilibrium, equilibria_of
from abmepi.errors import InputError
from abmepi.scenario import Scenario
from abmepi.system import lower
from abmepi.system.frozen import Frozen


@dataclass(frozen=True)
class Analysis:
    """A result that does not exist is None, and `reasons` says why, under its name."""

    time: float
    rates_vary: bool  # if so, everything is for the rates as they are at `time`
    equilibria: tuple[Equilibrium, ...] | None
    reasons: dict[str, str]

    def to_dict(self) -> dict[str, Any]:
        """As `analyze --json` prints it."""
        equilibria = None if self.equilibria is None else [point.to_dict() for point in self.equilibria]
        return vars(self) | {"equilibria": equilibria}


def analyze(scenario: Scenario, *, at: float = 0) -> Analysis:
    """Find the equilibria, with rates that vary held at their values at the time `at`."""
    system = lower(scenario)
    if not 0 <= at <= scenario.time.end:
        raise InputError(f"at: should be a time from 0 to the scenario's end, {scenario.time.end:g}, not {at:g}.")
    frozen = Frozen(system, at)
    rates = frozen.rates(system.initial)
    for place, transition in np.argwhere(~np.isfinite(rates) | (rates < -1e-12 * np.abs(rates).max(initial=0)))[:1]:
        raise system.rate_fault(place, transition, rates[place, transition], at, system.initial[place])

    reasons = {}
    equilibria = equilibria_of(frozen) if system.initial.size <= MOST_COUNTS else None
    if equilibria is None:
        reasons["equilibria"] = f"The search is limited to {MOST_COUNTS} counts (places × compartments)."
    return Analysis(float(at), bool(system.timeline.signals), equilibria, reasons)
