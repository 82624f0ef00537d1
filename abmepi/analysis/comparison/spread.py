"""The runs' standard deviation, compared with the linear noise approximation."""

from dataclasses import dataclass
from typing import Literal

import numpy as np

from abmepi.analysis.comparison.causes.trajectories import Trajectories
from abmepi.analysis.comparison.verdict import FEWEST_RUNS_TO_AGREE, critical_value
from abmepi.base.errors import InputError
from abmepi.base.wording import amount
from abmepi.lowering.expansions import expansion_of
from abmepi.ode.linear_noise import ADVICE, predict_spread

_TOLERANCE = 0.2  # the approximation's own error, as a fraction of a curve's largest predicted standard deviation
_MAX_RELATIVE_SD = 0.3  # the largest standard deviation, as a fraction of a count's peak, for which it holds
_MAX_TIMES = 60
_MAX_COUNTS = 150  # beyond this, the covariance takes longer than the runs


@dataclass(frozen=True)
class Spread:
    """Whether the runs vary as much as the linear noise approximation predicts.

    `observed` and `predicted` are standard deviations in people, at the point where they disagree most.
    """

    verdict: Literal["consistent", "differs", "not checked"]
    explanation: str
    place: str | None = None
    compartment: str | None = None
    time: float | None = None
    observed: float | None = None
    predicted: float | None = None


def check_spread(trajectories: Trajectories) -> Spread:
    """Compare the runs' standard deviation with the linear noise approximation, where that can be trusted."""
    ode, runs = trajectories.ode, len(trajectories.counts)
    system, reports = ode.system, np.unique(np.linspace(0, ode.times.size - 1, _MAX_TIMES).astype(int))
    if runs < FEWEST_RUNS_TO_AGREE:
        return Spread("not checked", f"It takes at least {FEWEST_RUNS_TO_AGREE} runs.")
    if expansion_of(system).system.initial.size > _MAX_COUNTS:
        return Spread("not checked", f"It is limited to {_MAX_COUNTS} counts (places × compartments, or their stages).")
    try:
        predicted, problem = predict_spread(system, ode.counts[0], ode.times[reports], tolerance=1e-5)
    except InputError as error:
        reason = str(error).removeprefix(f"{system.scenario.source}: ").removesuffix(ADVICE)
        return Spread("not checked", reason[0].upper() + reason[1:])
    if not problem and trajectories.died_out.any():
        problem = "some runs died out"
    is_driving = np.isin(system.compartments, [*system.equations.driving_counts])
    if (
        not problem
        and (predicted.max(axis=0) > np.maximum(_MAX_RELATIVE_SD * ode.counts.max(axis=0), 1))[:, is_driving].any()
    ):
        problem = "a count is so small that rare, large runs make up much of its variance"
    if problem:
        return Spread("not checked", f"Linear noise is no guide here: {problem}.")

    counts = trajectories.counts[:, reports]
    squares = (counts - counts.mean(axis=0)) ** 2
    observed = np.sqrt(squares.sum(axis=0) / (runs - 1))
    # The standard error of a standard deviation: from the fourth moment, and no less than if the counts were normal.
    standard_error = np.maximum(
        squares.std(axis=0) / np.maximum(2 * observed, 1e-300), predicted / np.sqrt(2)
    ) / np.sqrt(runs)
    allowed = np.maximum(_TOLERANCE * predicted.max(axis=0), 1) + critical_value(runs, observed.size) * standard_error
    excess = np.abs(observed - predicted) / allowed
    point = time, stratum, compartment = np.unravel_index(excess.argmax(), excess.shape)
    differs, name, when = excess[point] > 1, system.compartments[compartment], float(ode.times[reports[time]])
    return Spread(
        "differs" if differs else "consistent",
        f"At worst, the standard deviation of {name}{system.in_stratum(int(stratum))} at t = {when:g} is "
        f"{amount(observed[point])}, where the linear noise approximation gives {amount(predicted[point])}.",
        system.strata[stratum],
        name,
        when,
        float(observed[point]),
        float(predicted[point]),
    )
