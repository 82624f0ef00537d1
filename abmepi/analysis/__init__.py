"""What results mean."""

from abmepi.analysis.comparison import Comparison, compare
from abmepi.analysis.theory import Analysis, analyze

__all__ = ["Analysis", "Comparison", "analyze", "compare"]
