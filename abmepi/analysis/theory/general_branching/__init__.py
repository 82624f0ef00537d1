"""The threshold for cases with sojourn times or traits, by the general (Crump–Mode–Jagers) branching process.

It uses each sojourn time's own distribution, and not the ODE's linear chain. A case's traits never change.
"""

from abmepi.analysis.theory.general_branching.case_types import CaseTypes, case_types_of, identical_cases
from abmepi.analysis.theory.general_branching.extinction import extinction_of_initial_cases
from abmepi.analysis.theory.general_branching.renewal import growth_rate, reproduction_number

__all__ = [
    "CaseTypes",
    "case_types_of",
    "extinction_of_initial_cases",
    "growth_rate",
    "identical_cases",
    "reproduction_number",
]
