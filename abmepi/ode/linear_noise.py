"""The spread of a scenario's runs, by the linear noise approximation."""

import itertools
from contextlib import suppress
from typing import Any, NamedTuple

import numpy as np

from abmepi.base.arrays import Vector
from abmepi.base.errors import InputError
from abmepi.expressions.graph import COMPARISONS, walk
from abmepi.ode.autonomous import AutonomousSystem
from abmepi.system import System
from abmepi.system.expansions import expansion_of
from abmepi.system.features import COMPARTMENTAL, Feature, Method, require
from deterministic import IntegrationError, Noise, TooManySteps, integrate_noise

ADVICE = " Simulate the runs instead."
LINEAR_NOISE = Method(
    "Linear noise",
    supports=COMPARTMENTAL - {Feature.INTERVENTIONS, Feature.TRIGGERS},
    message="the linear noise approximation does not follow {}." + ADVICE,
)
_MOST_COUNTS = 500  # places × compartments; the covariance has the square of that
_MOST_STIFF_COUNTS = 30
_STEPS_BEFORE_FALLBACK, _MOST_STEPS = 1_000, 20_000
_VALUES_AT_A_TIME = 10_000_000
_MOST_BENDING = 0.03  # of a rate's peak
_LOOKS = 60  # at the bending


class PredictedSpread(NamedTuple):
    sd: Vector  # [time, place, compartment]
    doubt: str  # why the approximation does not hold, if it does not


def predict_spread(system: System, counts: Vector, times: Vector, tolerance: float = 1e-8) -> PredictedSpread:
    require(LINEAR_NOISE, system)
    expansion, sd = expansion_of(system), np.zeros((times.size, *counts.shape))
    system, counts = expansion.system, expansion.expand(counts)
    if counts.size > _MOST_COUNTS:
        raise InputError(
            f"the linear noise approximation is limited to {_MOST_COUNTS} counts (places × compartments, "
            "or their stages)."
        )
    autonomous, strata = AutonomousSystem(system, 0), np.arange(len(counts))
    looks = np.linspace(1, times.size - 1, _LOOKS).astype(int)
    rates, bending = np.zeros((2, len(system.strata), len(system.transitions)))
    mean, covariance = counts.ravel(), np.zeros((counts.size, counts.size))
    edges = [*range(0, times.size - 1, max(1, _VALUES_AT_A_TIME // counts.size**2)), times.size - 1]
    for first, last in itertools.pairwise(edges):
        noise = _follow(autonomous, mean, covariance, times[first : last + 1], tolerance)
        mean, covariance = noise.mean[-1], noise.covariance[-1]
        within = noise.covariance.reshape(-1, *counts.shape, *counts.shape)[:, strata, :, strata].swapaxes(0, 1)
        variances = expansion.collapse(expansion.collapse(within).swapaxes(-1, -2)).diagonal(axis1=-2, axis2=-1)
        sd[first : last + 1] = np.sqrt(np.maximum(variances, 0))
        for look in np.unique(looks[(looks >= first) & (looks <= last)]) - first:
            now = autonomous.at(noise.times[look])
            rates = np.maximum(rates, now.rates(noise.mean[look]))
            bending = np.maximum(bending, _bending(now, noise.mean[look], noise.covariance[look]))
    return PredictedSpread(sd, _doubt(system, rates, bending, times[-1]))


def _follow(autonomous: AutonomousSystem, mean: Vector, covariance: Vector, times: Vector, tolerance: float) -> Noise:
    def terms(t: float, x: Vector) -> tuple[Vector, Any, Vector]:
        now = autonomous.at(t)
        return now.drift(x), now.jacobian(x), now.diffusion(x)

    breaks = autonomous.system.timeline.tables.edges[1:]
    options: dict[str, Any] = {"covariance": covariance, "breaks": breaks, "rtol": tolerance, "atol": tolerance}
    knots, has_fallback = times.size + breaks.size, mean.size <= _MOST_STIFF_COUNTS
    try:
        if has_fallback:
            with suppress(TooManySteps):
                return integrate_noise(terms, mean, times, max_steps=_STEPS_BEFORE_FALLBACK + 2 * knots, **options)
            options["method"] = "lsoda"
        return integrate_noise(terms, mean, times, max_steps=_MOST_STEPS + 4 * knots, **options)
    except TooManySteps:
        raise InputError("the linear noise equations take too many steps. Shorten time.end.") from None
    except IntegrationError as error:
        raise InputError(
            f"the linear noise approximation fails at t = {error.time:.6g}, where a rate has no finite slope "
            "or the variance overflows."
        ) from None


def _bending(autonomous: AutonomousSystem, mean: Vector, covariance: Vector) -> Vector:
    """[place, transition]: how far the mean of a rate over the predicted spread is from the rate at the mean."""
    places, compartments = autonomous.system.initial.shape
    blocks = covariance.reshape(places, compartments, places, compartments)[np.arange(places), :, np.arange(places)]
    variances, directions = np.linalg.eigh(blocks)
    steps = np.moveaxis(directions * np.sqrt(np.maximum(variances, 0))[:, None], -1, 0).reshape(compartments, -1)
    centre = autonomous.rates(mean)
    shifts = [(autonomous.rates(mean + step) + autonomous.rates(mean - step)) / 2 - centre for step in steps]
    return np.asarray(np.nan_to_num(np.abs(np.sum(shifts, axis=0)), nan=np.inf))


def _doubt(system: System, rates: Vector, bending: Vector, end: float) -> str:
    for label, rate in zip(system.transitions, system.equations.rates, strict=True):
        if any(node.op in COMPARISONS for node in walk([rate])):
            return f"the rate of {label} switches on a count"
    # A shift that is worth less than one event in the whole run does not matter.
    excess = bending / np.maximum(_MOST_BENDING * rates, 1 / end)
    if excess.max(initial=0) <= 1:
        return ""
    place, transition = np.unravel_index(excess.argmax(), excess.shape)
    return (
        f"the spread is so wide that it moves the mean rate of {system.transitions[transition]}"
        f"{system.in_place(int(place))} by more than {_MOST_BENDING:.0%} of its peak"
    )
