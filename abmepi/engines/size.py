"""Estimating the size of a stochastic run from the ODE, and refusing a run that would pass the limits."""

from collections.abc import Callable
from contextlib import suppress
from typing import NamedTuple

import numpy as np

from abmepi.base import limits
from abmepi.base.arrays import Vector
from abmepi.base.errors import InputError
from abmepi.lowering import System
from abmepi.lowering.initial_state import whole_initial_counts
from abmepi.lowering.inputs import CONSTANT
from abmepi.ode.autonomous import AutonomousSystem
from abmepi.ode.mean_field import integrate_mean_field
from abmepi.scenario import fault
from abmepi.scenario.schema import key_path
from deterministic import IntegrationError, TooManySteps


class SizeEstimate(NamedTuple):
    """The expected size of one run."""

    people: float  # the largest total population
    events: float  # transitions and journeys, over the whole run
    peaks: Vector  # [stratum, compartment]: the largest counts, or the initial counts if the ODE failed
    batches: float = np.inf  # about how many exact batches would each have one doubtful event


def estimate_size(system: System) -> SizeEstimate:
    """Return the rough size of one run, from a coarse solution of the mean-field ODEs."""
    counts, end = system.initial, system.times[-1]
    with suppress(InputError):  # a fitted count need not be whole
        counts = system.derived(whole_initial_counts).astype(float)
    compartments, bound_interval_count = len(system.compartments), system.compiled_forcing.tables.edges.size
    people, events = counts.sum(), 0.0
    # Stiff equations defeat the first method, and the second is slow for large systems.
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
                # The rates may yet fall, so only a hundredth of the events at these rates is counted.
                events = AutonomousSystem(system, error.time).rates(state).sum() * (end - error.time) / 100
        except InputError:
            break  # the rate may be valid at whole counts, so the run itself must report it
        else:
            counts = states[..., :compartments]
            journeys = (counts.mean(axis=0) @ system.routes.travels)[system.route_origins] @ _integrated_route_rates(
                system
            )
            events = states[..., compartments:].sum() + journeys
            return SizeEstimate(counts.sum(axis=(1, 2)).max(), events, counts.max(axis=0), _batches(system, states))
    return SizeEstimate(people, events, counts)


def _batches(system: System, states: Vector) -> float:
    """Return the integral over time of √(Σ turnover² / count), given states[time, stratum, column] at even times."""
    size, equations = len(system.compartments), system.equations
    counts = (states[1:, :, :size] + states[:-1, :, :size]) / 2
    leaving = np.bincount(system.route_origins, _integrated_route_rates(system), len(system.strata)) / len(counts)
    turnover = states[1:, :, size:] @ np.abs(equations.stoichiometry) + 2 * counts * np.outer(
        leaving, system.routes.travels
    )
    is_read = [c in equations.driving_counts for c in system.compartments]
    return float(np.sqrt((turnover**2 / (2 * np.abs(counts) + 2))[..., is_read].sum(axis=(1, 2))).sum())


def _integrated_route_rates(system: System) -> Vector:
    """Return an upper bound on each route's rate per person, integrated over the whole run."""
    tables, rate = system.compiled_forcing.tables, system.routes.rate
    by_forcing = np.append(np.diff(tables.edges) @ tables.high, 0.0)
    return np.where(rate.forcing_index == CONSTANT, rate.value * system.times[-1], by_forcing[rate.forcing_index])


def check_size(system: System, max_people: int, steps: Callable[[System], float] | None = None) -> None:
    """Raise an InputError, before any memory is taken, if a run would pass the limit on people or on events.

    `steps` gives a run's work, as in `Engine.steps`. By default that is its number of events.
    """
    initial = int(system.derived(whole_initial_counts).sum(dtype=float))
    if initial > max_people:
        raise fault(
            system.scenario,
            f"has {initial:,} people, beyond this engine's limit of {max_people:,}. "
            "Use --engine counts or leap, or shrink it with --scale.",
        )
    expected = system.derived(estimate_size)
    if expected.people > max_people:
        raise too_many_people(system, max_people, "would grow")
    work = expected.events if steps is None else steps(system)
    if work > limits.STEPS or (work and expected.events > limits.EVENTS):
        raise too_many_events(system, f"would take about {expected.events:.2g} events")


def too_many_people(system: System, max_people: int, how: str) -> InputError:
    """Return the error for a population beyond the limit. `how` is a phrase such as "would grow"."""
    flows = zip(system.transitions, system.equations.flows, strict=True)
    births = [label for label, flow in flows if flow.adds_people]
    return fault(
        system.scenario,
        f"{' and '.join(key_path('transitions', label) for label in births[:3]) or 'places'}: the population {how} "
        f"beyond this engine's limit of {max_people:,} people. Check the rate of births, or shorten time.end.",
    )


def too_many_events(system: System, how: str) -> InputError:
    """Return the error for a run beyond the limit on events. `how` is a phrase that follows "one run"."""
    return fault(
        system.scenario,
        f"transitions: one run {how}, beyond the limit of {limits.STEPS:.0e}, "
        f"or of up to {limits.EVENTS:.0e} where counts can take them in batches. "
        "Check the units of the rates, shorten time.end, shrink it with --scale, or use --engine counts or leap.",
    )
