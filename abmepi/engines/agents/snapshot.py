"""A run of agents at one of its report times, as plain data.

A snapshot may come from a file, so nothing that a kernel uses as an index is taken on trust.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from abmepi.engines.streams import Stream

BELOW_ONE = np.nextafter(1, 0)  # the largest uniform variate


def check(is_valid: Any, name: str) -> None:
    """Raise a ValueError that names a part of a snapshot, unless that part is valid."""
    if not is_valid:
        raise ValueError(name)


class Snapshot(NamedTuple):
    """What a run needs to continue exactly. Whatever can be recomputed is left out.

    Saved models store the keys of both fields, so those cannot be renamed.
    """

    values: dict[str, Any]  # as JSON can hold them
    arrays: dict[str, Any]

    def array(self, name: str, dtype: Any, shape: tuple[int | None, ...], low: Any = None, high: Any = np.inf) -> Any:
        """Return an array after checking its type, its shape (None is any length) and, given `low`, its range."""
        array = self.arrays[name]
        check(array.dtype == dtype and array.ndim == len(shape), name)
        check(all(wanted in (None, size) for wanted, size in zip(shape, array.shape, strict=True)), name)
        check(low is None or ((array >= low) & (array <= high)).all(), name)
        return array

    def restore_streams(self, name: str, streams: Sequence[Stream] | Stream) -> None:
        """Overwrite the states of these random streams with the saved ones."""
        saved = self.array(name, np.uint64, (len(streams), 4))
        check(saved.any(axis=1).all(), name)  # a stream of zeros stays so, and a draw from it might never end
        for stream, words in zip(streams, saved, strict=True):
            stream[:] = words
