"""Keeping Python's garbage collector out of work that makes very many objects."""

import gc
from collections.abc import Iterator
from contextlib import contextmanager

_FROZEN_BY_PYTHON = 50_000  # more objects than this would mean that the program has called gc.freeze itself


@contextmanager
def gc_paused() -> Iterator[None]:
    """Pause the garbage collector, which making many objects would set off again and again, to find nothing."""
    was_enabled = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if gc.get_freeze_count() < _FROZEN_BY_PYTHON:
            # This moves everything to the oldest generation without looking at it.
            gc.freeze()
            gc.unfreeze()
        if was_enabled:
            gc.enable()
