"""A Mesa model around one run of the `agents` engine, for hooks, spaces and saving. The simulation is in `engines`."""

from abmepi.abm.model import EpidemicModel
from abmepi.abm.person import Person

__all__ = ["EpidemicModel", "Person"]
