"""Travel routes between strata, as arrays."""

from typing import NamedTuple

from abmepi.base.arrays import Indices, Mask
from abmepi.lowering.inputs import Inputs


class Routes(NamedTuple):
    """The travel routes, sorted by origin. Those that leave stratum s are first[s] up to first[s + 1]."""

    first: Indices
    destination: Indices  # [route]: a stratum
    rate: Inputs  # [route]: journeys per person and unit time
    travels: Mask  # [compartment]: whether its people travel
