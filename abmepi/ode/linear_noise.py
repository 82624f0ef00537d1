"""The standard deviations of a scenario's counts with no simulation, by the linear noise approximation."""

import itertools
from contextlib import suppress
from typing import Any

import numpy as np

from abmepi.base.arrays import Vector
from abmepi.base.errors import InputError
from abmepi.lowering import System
from abmepi.lowering.expansions import expansion_of
from abmepi.lowering.features import COMPARTMENTAL, Feature, Method, require
from abmepi.ode.autonomous import AutonomousSystem
from abmepi.ode.diagnostics import switching_transition
from deterministic import IntegrationError, Noise, TooManySteps, integrate_noise

ADVICE = " Simulate the runs instead."
LINEAR_NOISE = Method(
    "Linear noise",
    supports=COMPARTMENTAL - {Feature.INTERVENTIONS, Feature.TRIGGERS},
    message="the linear noise approximation does not follow {}." + ADVICE,
)
_MAX_COUNTS = 500  # strata × compartments; the covariance has the square of that
_MAX_STIFF_COUNTS = 30  # up to this many, lsoda takes over if the default method is too slow
_STEPS_BEFORE_FALLBACK, _MAX_STEPS = 1_000, 20_000
_VALUES_AT_A_TIME = 10_000_000  # the entries of covariance matrices that are held in memory
_MAX_JENSEN_GAP = 0.03  # as a fraction of the rate's peak
_CHECKS = 60  # the number of times at which the gaps are measured


def predict_spread(system: System, counts: Vector, times: Vector, tolerance: float = 1e-8) -> tuple[Vector, str]:
    """Return the standard deviations [time, stratum, compartment], from initial counts[stratum, compartment].

    The second result is the reason that the approximation is unreliable here, or "" if it holds.
    """
    require(LINEAR_NOISE, system)
    expansion, sd = expansion_of(system), np.zeros((times.size, *counts.shape))
    system, counts = expansion.system, expansion.expand(counts)
    if counts.size > _MAX_COUNTS:
        raise InputError(
            f"the linear noise approximation is limited to {_MAX_COUNTS} counts (places × compartments, "
            "or their stages)."
        )
    autonomous, strata = AutonomousSystem(system, 0), np.arange(len(counts))
    checks = np.linspace(1, times.size - 1, _CHECKS).astype(int)
    rates, gaps = np.zeros((2, len(system.strata), len(system.transitions)))
    mean, covariance = counts.ravel(), np.zeros((counts.size, counts.size))
    edges = [*range(0, times.size - 1, max(1, _VALUES_AT_A_TIME // counts.size**2)), times.size - 1]
    for first, last in itertools.pairwise(edges):
        noise = _integrate_moments(autonomous, mean, covariance, times[first : last + 1], tolerance)
        mean, covariance = noise.mean[-1], noise.covariance[-1]
        within = noise.covariance.reshape(-1, *counts.shape, *counts.shape)[:, strata, :, strata].swapaxes(0, 1)
        variances = expansion.collapse(expansion.collapse(within).swapaxes(-1, -2)).diagonal(axis1=-2, axis2=-1)
        sd[first : last + 1] = np.sqrt(np.maximum(variances, 0))
        for check in np.unique(checks[(checks >= first) & (checks <= last)]) - first:
            now = autonomous.at(noise.times[check])
            rates = np.maximum(rates, now.rates(noise.mean[check]))
            gaps = np.maximum(gaps, _jensen_gaps(now, noise.mean[check], noise.covariance[check]))
    return sd, _why_unreliable(system, rates, gaps, times[-1])


def _integrate_moments(
    autonomous: AutonomousSystem, mean: Vector, covariance: Vector, times: Vector, tolerance: float
) -> Noise:
    """Solve for the mean and the covariance at `times`. A failure is an InputError."""

    def terms(t: float, x: Vector) -> tuple[Vector, Any, Vector]:
        now = autonomous.at(t)
        return now.drift(x), now.jacobian(x), now.diffusion(x)

    breaks = autonomous.system.compiled_forcing.tables.edges[1:]
    options: dict[str, Any] = {"covariance": covariance, "breaks": breaks, "rtol": tolerance, "atol": tolerance}
    knots, has_fallback = times.size + breaks.size, mean.size <= _MAX_STIFF_COUNTS
    try:
        if has_fallback:
            with suppress(TooManySteps):
                return integrate_noise(terms, mean, times, max_steps=_STEPS_BEFORE_FALLBACK + 2 * knots, **options)
            options["method"] = "lsoda"
        return integrate_noise(terms, mean, times, max_steps=_MAX_STEPS + 4 * knots, **options)
    except TooManySteps:
        raise InputError("the linear noise equations take too many steps. Shorten time.end.") from None
    except IntegrationError as error:
        raise InputError(
            f"the linear noise approximation fails at t = {error.time:.6g}, where a rate has no finite slope "
            "or the variance overflows."
        ) from None


def _jensen_gaps(autonomous: AutonomousSystem, mean: Vector, covariance: Vector) -> Vector:
    """Return how far each rate's mean over the predicted spread is from the rate at the mean counts.

    The shape is [stratum, transition]. The approximation takes these gaps to be zero.
    """
    strata, compartments = autonomous.system.initial.shape
    blocks = covariance.reshape(strata, compartments, strata, compartments)[np.arange(strata), :, np.arange(strata)]
    variances, directions = np.linalg.eigh(blocks)
    steps = np.moveaxis(directions * np.sqrt(np.maximum(variances, 0))[:, None], -1, 0).reshape(compartments, -1)
    centre = autonomous.rates(mean)
    shifts = [(autonomous.rates(mean + step) + autonomous.rates(mean - step)) / 2 - centre for step in steps]
    return np.asarray(np.nan_to_num(np.abs(np.sum(shifts, axis=0)), nan=np.inf))


def _why_unreliable(system: System, rates: Vector, gaps: Vector, end: float) -> str:
    """Return the reason that the approximation does not hold, or "", given the peaks of the rates and their gaps."""
    if (label := switching_transition(system)) is not None:
        return f"the rate of {label} switches on a count"
    # A shift that is worth less than one event in the whole run does not matter.
    excess = gaps / np.maximum(_MAX_JENSEN_GAP * rates, 1 / end)
    if excess.max(initial=0) <= 1:
        return ""
    stratum, transition = np.unravel_index(excess.argmax(), excess.shape)
    return (
        f"the spread is so wide that it moves the mean rate of {system.transitions[transition]}"
        f"{system.in_stratum(int(stratum))} by more than {_MAX_JENSEN_GAP:.0%} of its peak"
    )
