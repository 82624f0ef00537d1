"""Why runs leave their ODE."""

from dataclasses import replace

import numpy as np

from abmepi.analysis.causes.cause import Cause, Residue
from abmepi.analysis.causes.chance import causes_by_chance
from abmepi.analysis.causes.course import Courses, Yardstick
from abmepi.analysis.causes.further_runs import further_runs
from abmepi.analysis.wording import percent
from abmepi.runs import Solution
from abmepi.runs.solving import solve_from_whole_people

__all__ = ["Cause", "Courses", "Yardstick", "explain", "with_accurate_ode"]

_REFERENCE_RUNS = 2_000


def with_accurate_ode(yardstick: Yardstick, solution: Solution) -> Yardstick:
    """Chance is measured from the equations themselves, and not from a coarse solution of them."""
    if solution.dt is None:
        return yardstick
    accurate = solve_from_whole_people(yardstick.system, times=yardstick.times)
    return replace(yardstick, ode=accurate.counts)


def explain(
    courses: Courses, as_solved: Yardstick, solution: Solution, *, is_ours: bool, is_exact: bool
) -> tuple[Cause, ...]:
    """`is_ours` says that the runs are of the ODE's own scenario, by one of abmepi's engines."""
    causes = _solver_error(courses, as_solved, solution)
    if is_ours:
        return (*causes, *causes_by_chance(courses, courses, is_exact=is_exact))
    from abmepi.analysis.causes.reference import difference_from, resolution  # SciPy's statistics take a second to load

    ruler = courses.yardstick
    runs = further_runs(ruler.system.scenario, _REFERENCE_RUNS)
    reference = Courses(ruler, runs.counts[:, np.searchsorted(runs.times, ruler.times * (1 - 1e-12))])
    source = f"{runs.runs:,} {'exact' if runs.is_exact else 'approximate'} runs of the scenario"
    if difference := difference_from(courses, reference, source):
        return (*causes, difference)
    by_chance = list(causes_by_chance(courses, reference, is_exact=is_exact))
    if by_chance and by_chance[-1].name != "unexplained":
        first, hidden = by_chance[0], resolution(courses, reference)
        caution = f"a mistake that moves a curve by less than about {percent(hidden)} of its peak could go unseen"
        by_chance[0] = replace(
            first,
            explanation=f"These runs cannot be told from {source}, though {caution}. {first.explanation}",
            figures=first.figures | {"resolution": hidden},
        )
    return (*causes, *by_chance)


def _solver_error(courses: Courses, as_solved: Yardstick, solution: Solution) -> list[Cause]:
    ruler = courses.yardstick
    error = float(np.abs(ruler.as_part_of_peak(as_solved.ode - ruler.ode)).max())
    before, after = (Residue.of(courses.everything, yardstick) for yardstick in (as_solved, ruler))
    if error < ruler.tolerance / 2 and (after.is_open or not before.is_open):
        return []
    text = (
        f"The ODE's own step is too coarse: {solution.method} with a step of {solution.dt:g} is off by up to "
        f"{percent(error)} of a curve's peak. Against the default method, the largest gap is {percent(after.largest)}."
    )
    return [Cause("solver error", text, {"error": error, "gap_before": before.largest, "gap_after": after.largest})]
