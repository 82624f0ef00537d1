"""Write an epidemic model once, run it as agents and as equations, and see whether they agree."""

from importlib import import_module
from typing import TYPE_CHECKING

from abmepi.base.errors import AbmepiWarning, InputError
from abmepi.base.version import VERSION

if TYPE_CHECKING:
    from abmepi.abm import EpidemicModel, Person
    from abmepi.analysis import Analysis, Comparison, Sweep, Variants, analyze, compare, compare_variants, sweep
    from abmepi.fitting import Fit, fit
    from abmepi.line_lists import LineList
    from abmepi.runs import (
        Ensemble,
        RunFolder,
        Solution,
        Summary,
        line_list,
        read_runs,
        save_runs,
        simulate,
        solve,
        summarize,
    )
    from abmepi.scenario import Scenario, builtin_names, load

__version__ = VERSION
__all__ = [
    "AbmepiWarning",
    "Analysis",
    "Comparison",
    "Ensemble",
    "EpidemicModel",
    "Fit",
    "InputError",
    "LineList",
    "Person",
    "RunFolder",
    "Scenario",
    "Solution",
    "Summary",
    "Sweep",
    "Variants",
    "analyze",
    "builtin_names",
    "compare",
    "compare_variants",
    "fit",
    "line_list",
    "load",
    "read_runs",
    "save_runs",
    "simulate",
    "solve",
    "summarize",
    "sweep",
]

# Each is imported on first use: numba and Mesa take a second to load, and `abmepi --help` needs neither.
_PACKAGES = {
    "abm": ("EpidemicModel", "Person"),
    "analysis": ("Analysis", "Comparison", "Sweep", "Variants", "analyze", "compare", "compare_variants", "sweep"),
    "fitting": ("Fit", "fit"),
    "line_lists": ("LineList",),
    "runs": (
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
    ),
    "scenario": ("Scenario", "builtin_names", "load"),
}

if not TYPE_CHECKING:

    def __getattr__(name: str) -> object:
        """Import an exported name, or the module `testing` or `viz`, on its first use."""
        if name in ("testing", "viz"):
            return import_module(f"abmepi.{name}")
        for package, names in _PACKAGES.items():
            if name in names:
                return getattr(import_module(f"abmepi.{package}"), name)
        raise AttributeError(f"module 'abmepi' has no attribute {name!r}")


def __dir__() -> list[str]:
    return list(__all__)
