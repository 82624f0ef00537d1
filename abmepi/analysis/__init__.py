"""Analyses of a scenario and of its runs: theory, outcomes, comparison with the ODE, sweeps and variants."""

from abmepi.analysis.comparison.comparison import Comparison, compare
from abmepi.analysis.studies.sweeps import Sweep, sweep
from abmepi.analysis.studies.variants import Variants, compare_variants
from abmepi.analysis.theory.analysis import Analysis, analyze

__all__ = ["Analysis", "Comparison", "Sweep", "Variants", "analyze", "compare", "compare_variants", "sweep"]
