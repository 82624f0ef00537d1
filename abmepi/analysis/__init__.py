"""What results mean."""

from abmepi.analysis.comparison import Comparison, compare

__all__ = ["Comparison", "compare"]
