"""The agents engine as a Mesa model."""

from abmepi.abm.agents import Person
from abmepi.abm.model import EpidemicModel

__all__ = ["EpidemicModel", "Person"]
