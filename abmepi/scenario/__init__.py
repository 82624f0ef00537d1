"""The description of a model: its keys, its expressions and its files."""

from abmepi.scenario.loading import builtin_names, builtin_text, load
from abmepi.scenario.scenario import Scenario, fault

__all__ = ["Scenario", "builtin_names", "builtin_text", "fault", "load"]
