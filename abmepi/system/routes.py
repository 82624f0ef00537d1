"""Travel routes between strata, as arrays."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from abmepi.base.arrays import Indices
from abmepi.system.parameters import Inputs


class Routes(NamedTuple):
    """Sorted by origin. Those from place p are first[p] up to first[p + 1]."""

    first: Indices
    destination: Indices
    rate: Inputs
    travels: NDArray[np.bool_]  # [compartment]
