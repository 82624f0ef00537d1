"""Where a scenario stands once its events at t = 0 have come."""

from typing import NamedTuple

from abmepi.system.choosers import Evenly
from abmepi.system.interventions import Firing, Interventions
from abmepi.system.lowering import System
from abmepi.system.windows import Vector


class Opening(NamedTuple):
    counts: Vector  # [stratum, compartment], as the mean field has them
    firings: tuple[Firing, ...]


def opening_of(system: System) -> Opening:
    return system.derived(_from_the_first_counts)


def opening_from(system: System, counts: Vector, events: Interventions | None = None) -> Opening:
    """Give fresh `events` to go on with them afterwards."""
    if not system.scenario.events:
        return Opening(counts, ())
    state, events = system.state_from(counts), events or Interventions(system)
    events.settle(0.0, state, Evenly())
    return Opening(state[:, : len(system.compartments)].copy(), tuple(events.firings))


def _from_the_first_counts(system: System) -> Opening:
    return opening_from(system, system.initial)
