"""Solving and simulating a scenario, and the results."""

from abmepi.runs.external.reading import read_runs
from abmepi.runs.folder import RunFolder
from abmepi.runs.recording import line_list
from abmepi.runs.results import Ensemble, Solution
from abmepi.runs.simulating import save_runs, simulate, summarize
from abmepi.runs.solving import solve
from abmepi.runs.summary import Summary

__all__ = [
    "Ensemble",
    "RunFolder",
    "Solution",
    "Summary",
    "line_list",
    "read_runs",
    "save_runs",
    "simulate",
    "solve",
    "summarize",
]
