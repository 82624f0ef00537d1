"""Numerical methods for y' = f(t, y) and for the mean field of a set of flows."""

from deterministic._accuracy import Convergence, measure_convergence, step_doubling_error
from deterministic._equilibria import Equilibrium, find_equilibria
from deterministic._errors import InadmissibleState, IntegrationError, TooManySteps
from deterministic._field import CompiledField
from deterministic._flows import FlowTrajectory, integrate_flows, mean_field
from deterministic._integrate import FIXED_STEP_METHODS, METHODS, STIFF_METHODS, Trajectory, integrate
from deterministic._noise import Noise, integrate_noise, linear_noise

__all__ = [
    "FIXED_STEP_METHODS",
    "METHODS",
    "STIFF_METHODS",
    "CompiledField",
    "Convergence",
    "Equilibrium",
    "FlowTrajectory",
    "InadmissibleState",
    "IntegrationError",
    "Noise",
    "TooManySteps",
    "Trajectory",
    "find_equilibria",
    "integrate",
    "integrate_flows",
    "integrate_noise",
    "linear_noise",
    "mean_field",
    "measure_convergence",
    "step_doubling_error",
]
