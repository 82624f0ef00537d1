"""What results mean."""

from abmepi.analysis.comparison import Comparison, compare
from abmepi.analysis.sweeping import Sweep, sweep
from abmepi.analysis.theory import Analysis, analyze

__all__ = ["Analysis", "Comparison", "Sweep", "analyze", "compare", "sweep"]
