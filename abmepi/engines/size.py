"""The whole people that a run starts from, and whether there will be too many of them."""

from typing import NamedTuple

import numpy as np

from abmepi.base import limits
from abmepi.base.arrays import Vector
from abmepi.base.errors import InputError
from abmepi.ode.autonomous import AutonomousSystem
from abmepi.ode.mean_field import integrate_mean_field
from abmepi.scenario import fault
from abmepi.scenario.schema import key_path
from abmepi.system import System
from abmepi.system.initial_state import whole_counts
from abmepi.system.parameters import CONSTANT
from deterministic import IntegrationError, TooManySteps


class SizeEstimate(NamedTuple):
    people: float
    events: float
    peaks: Vector  # [place, compartment]


def estimate_size(system: System) -> SizeEstimate:
    """Roughly the most people and the events of one run, from the mean field."""
    counts, end = system.derived(whole_counts).astype(float), system.times[-1]
    compartments, bound_interval_count = len(system.compartments), system.timeline.tables.edges.size
    people, events = counts.sum(), 0.0
    # Stiff equations defeat the first method, and the second is dear for large systems.
    for method in ("adaptive-rk4", "lsoda") if counts.size < 500 else ("adaptive-rk4",):
        try:
            states = integrate_mean_field(
                system,
                counts,
                np.linspace(0, end, 65),
                method=method,
                rtol=1e-4,
                max_steps=10_000 + 2 * bound_interval_count,
            ).y
        except IntegrationError as error:
            state = error.state.reshape(system.state_shape)[:, :compartments]
            people = max(people, np.nan_to_num(state, posinf=1e300).clip(0, 1e300).sum())
            if people > limits.COUNT:
                break
            if isinstance(error, TooManySteps):
                # The rates may yet fall, so only a hundredth of what they promise is counted.
                events = AutonomousSystem(system, error.time).rates(state).sum() * (end - error.time) / 100
        except InputError:
            break  # whether a rate goes wrong among whole people is for the run to say
        else:
            counts = states[..., :compartments]
            journeys = (counts.mean(axis=0) @ system.routes.travels)[system.route_origins] @ _route_integrals(system)
            return SizeEstimate(
                counts.sum(axis=(1, 2)).max(), states[..., compartments:].sum() + journeys, counts.max(axis=0)
            )
    return SizeEstimate(people, events, counts)


def _route_integrals(system: System) -> Vector:
    tables, rate = system.timeline.tables, system.routes.rate
    by_signal = np.append(np.diff(tables.edges) @ tables.high, 0.0)
    return np.where(rate.forcing_index == CONSTANT, rate.value * system.times[-1], by_signal[rate.forcing_index])


def check_size(system: System, most_people: int, *, counts_events: bool = True) -> None:
    """Refuse, before any memory is taken, a run that would pass the limits."""
    first = int(system.derived(whole_counts).sum(dtype=float))
    if first > most_people:
        raise fault(
            system.scenario,
            f"has {first:,} people, beyond this engine's limit of {most_people:,}. "
            "Use --engine counts or leap, or shrink it with --scale.",
        )
    expected = system.derived(estimate_size)
    if expected.people > most_people:
        raise too_many_people(system, most_people, "would grow")
    if counts_events and expected.events > limits.EVENTS:
        raise too_many_events(system, f"would take about {expected.events:.2g} events")


def too_many_people(system: System, most_people: int, how: str) -> InputError:
    flows = zip(system.transitions, system.equations.flows, strict=True)
    births = [label for label, flow in flows if flow.adds_people]
    return fault(
        system.scenario,
        f"{' and '.join(key_path('transitions', label) for label in births[:3]) or 'places'}: the population {how} "
        f"beyond this engine's limit of {most_people:,} people. Check the rate of births, or shorten time.end.",
    )


def too_many_events(system: System, how: str) -> InputError:
    return fault(
        system.scenario,
        f"transitions: one run {how}, beyond the limit of {limits.EVENTS:.0e}. "
        "Check the units of the rates, shorten time.end, shrink it with --scale, or use --engine leap.",
    )
