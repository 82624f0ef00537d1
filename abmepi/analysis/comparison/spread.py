"""The runs' standard deviation, set against the linear noise approximation."""

from dataclasses import dataclass
from typing import Literal

import numpy as np

from abmepi.analysis.comparison.causes.trajectories import Trajectories
from abmepi.analysis.comparison.verdict import FEWEST_RUNS_TO_AGREE, critical_value
from abmepi.base.errors import InputError
from abmepi.base.wording import amount
from abmepi.ode.linear_noise import ADVICE, predict_spread
from abmepi.system.expansions import expansion_of

_SLACK = 0.2  # of a curve's largest predicted spread; the approximation's own error
_WIDEST = 0.3  # a count's spread, as a part of its peak
_MOST_TIMES = 60
_MOST_COUNTS = 150  # beyond this, the covariance takes longer than the runs


@dataclass(frozen=True)
class Spread:
    """The sizes are standard deviations in people, at the point that tells most against the approximation."""

    verdict: Literal["consistent", "differs", "not checked"]
    explanation: str
    place: str | None = None
    compartment: str | None = None
    time: float | None = None
    observed: float | None = None
    predicted: float | None = None


def check_spread(trajectories: Trajectories) -> Spread:
    ode, runs = trajectories.ode, len(trajectories.counts)
    system, reports = ode.system, np.unique(np.linspace(0, ode.times.size - 1, _MOST_TIMES).astype(int))
    if runs < FEWEST_RUNS_TO_AGREE:
        return Spread("not checked", f"It takes at least {FEWEST_RUNS_TO_AGREE} runs.")
    if expansion_of(system).system.initial.size > _MOST_COUNTS:
        return Spread(
            "not checked", f"It is limited to {_MOST_COUNTS} counts (places × compartments, or their stages)."
        )
    try:
        predicted, doubt = predict_spread(system, ode.counts[0], ode.times[reports], tolerance=1e-5)
    except InputError as error:
        reason = str(error).removeprefix(f"{system.scenario.source}: ").removesuffix(ADVICE)
        return Spread("not checked", reason[0].upper() + reason[1:])
    if trajectories.died_out.any():
        doubt = doubt or "some runs died out"
    is_driving = np.isin(system.compartments, [*system.equations.driving_counts])
    if (predicted.max(axis=0) > np.maximum(_WIDEST * ode.counts.max(axis=0), 1))[:, is_driving].any():
        doubt = doubt or "a count is so small that rare, large runs make up much of its variance"
    if doubt:
        return Spread("not checked", f"Linear noise is no guide here: {doubt}.")

    counts = trajectories.counts[:, reports]
    squares = (counts - counts.mean(axis=0)) ** 2
    observed = np.sqrt(squares.sum(axis=0) / (runs - 1))
    # The standard error of a standard deviation: from the fourth moment, and no less than if the counts were normal.
    standard_error = np.maximum(
        squares.std(axis=0) / np.maximum(2 * observed, 1e-300), predicted / np.sqrt(2)
    ) / np.sqrt(runs)
    allowed = np.maximum(_SLACK * predicted.max(axis=0), 1) + critical_value(runs, observed.size) * standard_error
    excess = np.abs(observed - predicted) / allowed
    point = time, place, compartment = np.unravel_index(excess.argmax(), excess.shape)
    differs, name, when = excess[point] > 1, system.compartments[compartment], float(ode.times[reports[time]])
    return Spread(
        "differs" if differs else "consistent",
        f"At worst, the standard deviation of {name}{system.in_place(int(place))} at t = {when:g} is "
        f"{amount(observed[point])}, where the linear noise approximation gives {amount(predicted[point])}.",
        system.strata[place],
        name,
        when,
        float(observed[point]),
        float(predicted[point]),
    )
