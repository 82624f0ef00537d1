"""The threshold where cases have durations or traits: a general (Crump–Mode–Jagers) branching process.

It takes each stay's own distribution, and not the ODE's chain. A case keeps its traits all its life.
"""

from abmepi.analysis.theory.general_branching.case_types import alike_cases, kinds_of_case
from abmepi.analysis.theory.general_branching.extinction import extinction_of_first_cases
from abmepi.analysis.theory.general_branching.renewal import growth_rate, reproduction_number

__all__ = ["alike_cases", "extinction_of_first_cases", "growth_rate", "kinds_of_case", "reproduction_number"]
