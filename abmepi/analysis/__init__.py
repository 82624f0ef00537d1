"""What results mean."""

from abmepi.analysis.comparison import Comparison, compare
from abmepi.analysis.sweeping import Sweep, sweep
from abmepi.analysis.theory import Analysis, analyze
from abmepi.analysis.variants import Variants, compare_variants

__all__ = ["Analysis", "Comparison", "Sweep", "Variants", "analyze", "compare", "compare_variants", "sweep"]
