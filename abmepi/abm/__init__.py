"""The agents engine as a Mesa model."""

from abmepi.abm.model import EpidemicModel
from abmepi.abm.person import Person

__all__ = ["EpidemicModel", "Person"]
