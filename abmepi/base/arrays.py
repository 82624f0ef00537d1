"""Array types, and arrays that are aligned with the processor's cache."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

Vector = NDArray[np.float64]
Mask = NDArray[np.bool_]
Indices = NDArray[np.int64]
Reports = NDArray[np.int64]  # counts and events at the report times, with the last axes [time, stratum, column]

_CACHE_LINE_BYTES = 64


def aligned_zeros(rows: int, columns: int, dtype: type) -> Any:
    """Return zeros[rows, columns] that start on a cache line, and take no memory until they are written to."""
    flat: Any = np.zeros(rows * columns + _CACHE_LINE_BYTES, dtype)
    skipped = -flat.ctypes.data % _CACHE_LINE_BYTES // flat.itemsize
    return flat[skipped : skipped + rows * columns].reshape(rows, columns)
