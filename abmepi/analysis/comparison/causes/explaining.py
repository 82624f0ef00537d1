"""`explain`: the order in which the causes of a gap between runs and their ODE are tested."""

from dataclasses import replace

import numpy as np

from abmepi.analysis.comparison.causes.cause import Cause, Residual
from abmepi.analysis.comparison.causes.further_runs import reference_runs
from abmepi.analysis.comparison.causes.individuals import effect_of_own_code, individual_differences
from abmepi.analysis.comparison.causes.leaping import leap_approximation
from abmepi.analysis.comparison.causes.stochastic import stochastic_causes
from abmepi.analysis.comparison.causes.trajectories import ReferenceSolution, Trajectories
from abmepi.base.wording import percent
from abmepi.lowering.features import COMPARTMENTAL, INDIVIDUAL, Method, why_unsupported
from abmepi.runs import Solution
from abmepi.runs.solving import solve_from_whole_people

# If the ODE approximated any other feature, the gap from that would be put down to the wrong cause.
GAP_CAUSES = Method(
    "Causes of a gap",
    supports=COMPARTMENTAL | INDIVIDUAL,
    message="The search for the causes of a gap does not allow for {}.",
)


def with_accurate_ode(ode: ReferenceSolution, solution: Solution) -> ReferenceSolution:
    """Return the reference, solved again adaptively if it had a fixed step, whose error would pass for other causes."""
    return (
        ode if solution.dt is None else replace(ode, counts=solve_from_whole_people(ode.system, times=ode.times).counts)
    )


def explain(
    trajectories: Trajectories,
    as_solved: ReferenceSolution,
    solution: Solution,
    *,
    is_own_engine: bool,
    is_exact: bool,
    model: str = "",
) -> tuple[Cause, ...]:
    """Return the causes of the gap between the runs and the ODE.

    Args:
        as_solved: the user's own solution. `trajectories.ode` is an accurate one.
        is_own_engine: whether one of abmepi's engines made the runs, from the ODE's own scenario.
        is_exact: whether that engine is exact.
        model: the name of the class whose own code the runs also had, if any.
    """
    causes = _solver_error(trajectories, as_solved, solution)
    if reason := why_unsupported(GAP_CAUSES, trajectories.ode.system):
        return (*causes, Cause("unexplained", reason, {}))
    if is_own_engine and not model:
        approximation, reference, subject = (None, trajectories, "") if is_exact else leap_approximation(trajectories)
        if approximation:
            return (*causes, approximation, *_remaining_causes(reference, subject, "Without that approximation"))
        return (*causes, *_scenario_causes(trajectories, trajectories, "These runs", is_exact=is_exact))
    from abmepi.analysis.comparison.causes.reference import (  # SciPy's statistics take a second to load
        difference_from,
        resolution,
    )

    reference, source = reference_runs(trajectories.ode.system.scenario, trajectories)
    source += " of the scenario"
    subject = f"abmepi's own {source}"
    if is_own_engine:
        if own_code := effect_of_own_code(trajectories, reference, source, model):
            return (*causes, own_code, *_remaining_causes(reference, subject, "Without that code"))
        return (*causes, *_scenario_causes(trajectories, reference, subject, is_exact=is_exact))
    if difference := difference_from(trajectories, reference, source):
        return (*causes, difference)
    scenario_causes = _scenario_causes(trajectories, reference, subject, is_exact=is_exact)
    if scenario_causes and scenario_causes[-1].name != "unexplained":
        first, detectable = scenario_causes[0], resolution(trajectories, reference)
        scenario_causes[0] = replace(
            first,
            explanation=f"These runs cannot be told from {source}, though a mistake that moves a curve by less than "
            f"about {percent(detectable)} of its peak could go unseen. {first.explanation}",
            figures=first.figures | {"resolution": detectable},
        )
    return (*causes, *scenario_causes)


def _scenario_causes(
    trajectories: Trajectories, reference: Trajectories, subject: str, *, is_exact: bool
) -> list[Cause]:
    """Return the causes that lie in the scenario itself: individual differences and stochastic effects.

    `reference` is known to be of the scenario, and the runs cannot be told from it. `subject` names it in the text.
    """
    differences, homogeneous = individual_differences(reference, subject)
    stochastic = stochastic_causes(trajectories, homogeneous, is_exact=is_exact, explains_the_rest=differences is None)
    return [*stochastic] if differences is None else [differences, *stochastic]


def _remaining_causes(reference: Trajectories, subject: str, without: str) -> list[Cause]:
    """Return the causes that would remain without the model's own code, or without the engine's approximation."""
    found = (
        _scenario_causes(reference, reference, subject, is_exact=True)
        if Residual.of(reference.all_runs, reference.ode).exceeds_tolerance
        else []
    )
    return [replace(cause, explanation=f"{without}: {cause.explanation}") for cause in found]


def _solver_error(trajectories: Trajectories, as_solved: ReferenceSolution, solution: Solution) -> list[Cause]:
    """Return the cause if the solution's error is half the tolerance or more, or alone makes the gap significant."""
    ode = trajectories.ode
    error = float(np.abs(ode.as_fraction_of_peak(as_solved.counts - ode.counts)).max())
    before, after = (Residual.of(trajectories.all_runs, ode) for ode in (as_solved, ode))
    if error < ode.tolerance / 2 and (after.is_significant or not before.is_significant):
        return []
    text = (
        f"The ODE's own step is too coarse: {solution.method} with a step of {solution.dt:g} is off by up to "
        f"{percent(error)} of a curve's peak. Against the default method, the largest gap is {percent(after.largest)}."
    )
    return [Cause("solver error", text, {"error": error, "gap_before": before.largest, "gap_after": after.largest})]
