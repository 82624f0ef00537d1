"""The places' populations and positions, for building routes before the schema has checked the places."""

import math
import unicodedata
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from abmepi.base.errors import InputError
from abmepi.scenario.schema import key_path, to_plain
from abmepi.scenario.sources.columns import Names
from abmepi.scenario.sources.section import is_amount
from abmepi.scenario.values import position


def head_count(counts: object, *path: str) -> float:
    """Return the sum of the initial counts at `path`, each of which may be given by group."""
    parts = [part for count in counts.values() for part in _by_group(count)] if isinstance(counts, Mapping) else None
    if parts is None or not all(map(is_amount, parts)):
        raise InputError(f"{key_path(*path, 'initial')}: should be counts of 0 or more, such as {{ I = 10 }}.")
    return math.fsum(parts)


def _by_group(count: Any) -> Iterable[Any]:
    if isinstance(count := to_plain(count), Mapping):
        return count.values()
    return count if isinstance(count, list | tuple | np.ndarray) else [count]


class Geography:
    """The places, sorted by name so that no sum depends on the order in which they were given.

    Attributes:
        as_written: each place's position in `names`, in the order in which they were given.
    """

    def __init__(self, places: Mapping[Any, Any]) -> None:
        by_name = {unicodedata.normalize("NFC", str(name)): place for name, place in places.items()}
        self.names = Names(sorted(by_name), "place")
        self.as_written = np.array([self.names.index(name) for name in by_name], dtype=np.intp)
        self._places = {name: by_name[name] for name in self.names.names}

    def populations(self) -> NDArray[np.float64]:
        """Return each place's initial population, before scaling."""
        return np.array([head_count(_field(p, "initial", {}), "places", name) for name, p in self._places.items()])

    def positions(self) -> NDArray[np.float64]:
        """Return longitude and latitude in degrees, shape (places, 2)."""
        positions = np.empty((len(self.names), 2))
        for n, (name, place) in enumerate(self._places.items()):
            try:
                positions[n] = position(_field(place, "position", None))
            except InputError:
                raise InputError(
                    f"{key_path('places', name, 'position')}: a mobility model needs [longitude, latitude] in degrees "
                    'for every place. A file of places gives them in columns that "longitude" and "latitude" name.'
                ) from None
        return positions


def _field(place: object, key: str, default: Any) -> Any:
    return place.get(key, default) if isinstance(place, Mapping) else getattr(place, key, None)
