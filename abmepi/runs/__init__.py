"""Solving and simulating a scenario, and the results."""

from abmepi.runs.result import Ensemble, Solution
from abmepi.runs.simulating import simulate
from abmepi.runs.solving import solve

__all__ = ["Ensemble", "Solution", "simulate", "solve"]
