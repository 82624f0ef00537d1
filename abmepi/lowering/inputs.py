"""Coefficients and route rates as arrays, some of which vary with time."""

from typing import Any, NamedTuple

from abmepi.base.arrays import Indices, Vector

CONSTANT = -1  # the forcing index of a value that does not change with time


class Inputs(NamedTuple):
    """An array of coefficients or route rates.

    Each is its `value`, times the forcing term with its `forcing_index` unless that index is CONSTANT.
    """

    value: Vector
    forcing_index: Indices

    def copy_of(self, part: Any = ...) -> "Inputs":
        """Return a copy of both arrays at the NumPy index `part`. By default that is all of them."""
        return Inputs(self.value[part].copy(), self.forcing_index[part].copy())
