"""Scenarios: the description of a model, its checks, and its TOML files."""

from abmepi.scenario.loading import builtin_names, builtin_text, load
from abmepi.scenario.scenario import Scenario, fault

__all__ = ["Scenario", "builtin_names", "builtin_text", "fault", "load"]
