"""The threshold where cases have durations or traits: a general (Crump–Mode–Jagers) branching process.

It takes each stay's own distribution, and not the ODE's chain. A case keeps its traits all its life.
"""

from abmepi.analysis.theory.general_branching.case_types import case_types_of, identical_cases
from abmepi.analysis.theory.general_branching.extinction import extinction_of_first_cases
from abmepi.analysis.theory.general_branching.renewal import growth_rate, reproduction_number

__all__ = ["case_types_of", "extinction_of_first_cases", "growth_rate", "identical_cases", "reproduction_number"]
