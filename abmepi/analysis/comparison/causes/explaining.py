"""Why runs leave their ODE."""

from dataclasses import replace

import numpy as np

from abmepi.analysis.comparison.causes.cause import Cause, Residue
from abmepi.analysis.comparison.causes.chance import causes_by_chance
from abmepi.analysis.comparison.causes.individuals import behaviour, individual_differences, trajectories_of
from abmepi.analysis.comparison.causes.leaping import leap_approximation
from abmepi.analysis.comparison.causes.trajectories import ReferenceSolution, Trajectories
from abmepi.base.wording import percent
from abmepi.runs import Solution
from abmepi.runs.solving import solve_from_whole_people


def with_accurate_ode(ode: ReferenceSolution, solution: Solution) -> ReferenceSolution:
    """Chance is measured from the equations themselves, and not from a coarse solution of them."""
    if solution.dt is None:
        return ode
    accurate = solve_from_whole_people(ode.system, times=ode.times)
    return replace(ode, counts=accurate.counts)


def explain(
    trajectories: Trajectories,
    as_solved: ReferenceSolution,
    solution: Solution,
    *,
    is_ours: bool,
    is_exact: bool,
    model: str = "",
) -> tuple[Cause, ...]:
    """`is_ours` says that the runs are of the ODE's own scenario, by one of abmepi's engines.

    `model` names the class whose own code they also ran.
    """
    causes = _solver_error(trajectories, as_solved, solution)
    if is_ours and not model:
        approximation, reference, they = (None, trajectories, "") if is_exact else leap_approximation(trajectories)
        if approximation:
            return (*causes, approximation, *_of_the_scenario_alone(reference, they, "Without that approximation"))
        return (*causes, *_of_the_scenario(trajectories, trajectories, "These runs", is_exact=is_exact))
    from abmepi.analysis.comparison.causes.reference import (  # SciPy's statistics take a second to load
        difference_from,
        resolution,
    )

    reference, source = trajectories_of(trajectories.ode.system.scenario, trajectories)
    source += " of the scenario"
    they = f"abmepi's own {source}"
    if is_ours:
        if own_code := behaviour(trajectories, reference, source, model):
            return (*causes, own_code, *_of_the_scenario_alone(reference, they, "Without that code"))
        return (*causes, *_of_the_scenario(trajectories, reference, they, is_exact=is_exact))
    if difference := difference_from(trajectories, reference, source):
        return (*causes, difference)
    by_chance = _of_the_scenario(trajectories, reference, they, is_exact=is_exact)
    if by_chance and by_chance[-1].name != "unexplained":
        first, hidden = by_chance[0], resolution(trajectories, reference)
        caution = f"a mistake that moves a curve by less than about {percent(hidden)} of its peak could go unseen"
        by_chance[0] = replace(
            first,
            explanation=f"These runs cannot be told from {source}, though {caution}. {first.explanation}",
            figures=first.figures | {"resolution": hidden},
        )
    return (*causes, *by_chance)


def _of_the_scenario(trajectories: Trajectories, reference: Trajectories, they: str, *, is_exact: bool) -> list[Cause]:
    """`reference`, called `they`, is known to be of the scenario, and the runs cannot be told from it."""
    differences, if_alike = individual_differences(reference, they)
    if differences is None:
        return list(causes_by_chance(trajectories, if_alike, is_exact=is_exact))
    return [differences, *causes_by_chance(trajectories, if_alike, is_exact=is_exact, explains_the_rest=False)]


def _of_the_scenario_alone(reference: Trajectories, they: str, without: str) -> list[Cause]:
    """What would be left without the model's own code, or the engine's approximation."""
    found = (
        _of_the_scenario(reference, reference, they, is_exact=True)
        if Residue.of(reference.everything, reference.ode).is_certain
        else []
    )
    return [replace(cause, explanation=f"{without}: {cause.explanation}") for cause in found]


def _solver_error(trajectories: Trajectories, as_solved: ReferenceSolution, solution: Solution) -> list[Cause]:
    ode = trajectories.ode
    error = float(np.abs(ode.as_part_of_peak(as_solved.counts - ode.counts)).max())
    before, after = (Residue.of(trajectories.everything, ode) for ode in (as_solved, ode))
    if error < ode.tolerance / 2 and (after.is_open or not before.is_open):
        return []
    text = (
        f"The ODE's own step is too coarse: {solution.method} with a step of {solution.dt:g} is off by up to "
        f"{percent(error)} of a curve's peak. Against the default method, the largest gap is {percent(after.largest)}."
    )
    return [Cause("solver error", text, {"error": error, "gap_before": before.largest, "gap_after": after.largest})]
