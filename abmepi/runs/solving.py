"""Solving a scenario's mean-field ODEs."""

from dataclasses import replace
from typing import Any

import numpy as np

from abmepi.base import limits
from abmepi.base.arrays import Vector
from abmepi.base.errors import InputError, check_known, warn
from abmepi.lowering import System
from abmepi.lowering.expansions import expansion_of
from abmepi.lowering.initial_state import whole_initial_counts
from abmepi.lowering.interventions.actions import Firing
from abmepi.lowering.variable_values import variable_values
from abmepi.ode import fixed_steps
from abmepi.ode.diagnostics import advice_on_stages, advice_on_switches, warn_of_lost_counts
from abmepi.ode.linear_noise import predict_spread
from abmepi.ode.solver import solve_mean_field
from abmepi.roles import check_roles
from abmepi.runs.results import Solution
from abmepi.scenario import Scenario, fault
from abmepi.system import lower
from deterministic import FIXED_STEP_METHODS, METHODS, IntegrationError, Trajectory, step_doubling_error

# The error allowed in one step. Over a whole solution that gives 1e-6 or better.
_TOLERANCE = 1e-8


def solve(
    scenario: Scenario,
    *,
    method: str = "adaptive-rk4",
    dt: float | None = None,
    estimate_error: bool = False,
    noise: bool = False,
) -> Solution:
    """Solve the mean-field ODEs.

    Args:
        method: one of `deterministic.METHODS`. The default controls its error to 1e-6 relative or better.
        dt: the step of a fixed-step method; by default, the report step.
        estimate_error: whether to solve again for `Solution.error`: by step doubling, or for a
            method that chooses its own steps, with a thousandth of the tolerance.
        noise: whether to predict the runs' spread, as `Solution.sd`, by the linear noise approximation.

    Raises:
        InputError: if a rate goes wrong, or the method cannot give a trustworthy answer.
    """
    system = lower(scenario)
    check_roles(system)
    solution = solve_from(system, system.initial, method, dt, estimate_error=estimate_error)
    for sentence in expansion_of(system).caveats:
        warn(sentence)
    if not noise:
        return solution
    system.derived(whole_initial_counts)  # a model in fractions has no size, and so no noise
    sd, problem = predict_spread(system, system.initial, solution.times)
    if problem:
        warn(f"The linear noise band cannot be trusted here: {problem}. Simulate the runs instead.")
    return replace(solution, sd=sd)


def solve_from_whole_people(
    system: System, method: str = "adaptive-rk4", dt: float | None = None, *, times: Vector | None = None
) -> Solution:
    """Solve from the initial counts of the stochastic runs, which scaling may have rounded."""
    return solve_from(system, system.derived(whole_initial_counts).astype(float), method, dt, times=times)


def solve_from(
    system: System,
    counts: Vector,
    method: str = "adaptive-rk4",
    dt: float | None = None,
    *,
    estimate_error: bool = False,
    times: Vector | None = None,
) -> Solution:
    """Solve from the initial counts[stratum, compartment], with the options of `solve`.

    `times` replaces the scenario's report times, for a method that chooses its own steps.
    """
    check_known("method", method, METHODS)
    if method in FIXED_STEP_METHODS:
        dt = fixed_steps.checked_step(system, dt)
        times, breaks = fixed_steps.reports_on_grid(system, dt), fixed_steps.breaks_for_fixed_steps(system, dt)
        if method == "leapfrog" and breaks.size > 1 + times[-1] / dt / 4:
            warn("Leapfrog starts afresh with an Euler step at every change of a rate, which here is very often.")
    elif dt is None:
        times, breaks = system.times if times is None else times, system.compiled_forcing.tables.edges[1:]
    else:
        raise InputError(f"dt: {method} chooses its own steps. Name a method too: {', '.join(FIXED_STEP_METHODS)}.")

    def run(context: str = "", **changes: Any) -> tuple[Trajectory, tuple[Firing, ...]]:
        options: dict[str, Any] = {
            "method": method,
            "dt": dt,
            "rtol": _TOLERANCE,
            "breaks": breaks,
            "max_steps": limits.ODE_STEPS,
        }
        try:
            return solve_mean_field(system, counts, times, **options | changes)
        except IntegrationError as error:
            raise fault(
                system.scenario, f"{context}{error}.{advice_on_switches(system)}{advice_on_stages(system, dt)}"
            ) from None

    (answer, firings), error, again = run(), None, "in the second solution, for the error estimate, "
    if estimate_error and dt is None:
        error = run(again, rtol=_TOLERANCE / 1000)[0].y - answer.y
    elif estimate_error and dt is not None and fixed_steps.is_on_grid(np.append(times, breaks), 2 * dt):
        error = step_doubling_error(answer.y, run(again, dt=2 * dt)[0].y, method)
    elif estimate_error and dt is not None:
        # Steps of 2 dt would be cut short, so this solution is taken as the coarse one of the pair.
        halves = {"dt": dt / 2} if method == "leapfrog" else {"breaks": fixed_steps.with_every_step_halved(breaks, dt)}
        finer = run(again, **halves)[0].y
        error = finer + step_doubling_error(finer, answer.y, method) - answer.y
    solution = Solution(system.scenario, answer.times, answer.y, method, dt, answer.evaluations, error, firings=firings)
    if system.scenario.variables:
        solution = replace(solution, _variables=variable_values(system, times, solution.counts[None], [firings])[0])
    warn_of_lost_counts(system, solution.times, solution.counts, method, firings)
    return solution
