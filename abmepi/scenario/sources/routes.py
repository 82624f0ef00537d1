"""The routes of `travel` and `commuting`, from a file or a model."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from abmepi.base.errors import quote
from abmepi.scenario.sources import mobility
from abmepi.scenario.sources.flows import read_flows
from abmepi.scenario.sources.geography import Geography
from abmepi.scenario.sources.section import FILE_KEYS, Section

_Routes = tuple[NDArray[np.intp], NDArray[np.intp], NDArray[np.float64]]

_MOST_MODELLED_PLACES = 2_000
_INLINE_KEYS = {"travel": ("stay", "trait"), "commuting": ("away",)}
_LAYOUT_KEYS = ("from", "to", "value", "rows", "name")


def with_routes(section: Section, places: object) -> dict[str, Any]:
    """Return the inline `[travel]` or `[commuting]` table, with routes as (from, to, number) in order of name."""
    source = "file" if "file" in section.keys else "model"
    section.refuse(*sorted({"routes", "model"} - {source}), because=f"cannot be given together with a {source}.")
    if not isinstance(places, Mapping) or not places:
        raise section.fault(source, "needs places. Add a [places] table.")
    geography = Geography(places)
    is_travel = section.path == ("travel",)
    origins, destinations, values = (_from_file if source == "file" else _from_model)(section, geography, is_travel)
    names = np.array(geography.names.names, dtype=object)
    routes = list(zip(names[origins].tolist(), names[destinations].tolist(), values.tolist(), strict=True))
    return {key: value for key, value in section.keys.items() if key in _INLINE_KEYS[section.path[0]]} | {
        "routes": routes
    }


def _from_file(section: Section, geography: Geography, is_travel: bool) -> _Routes:
    """Return a file's origins, destinations and numbers: rates per person for travel, and people for commuting."""
    section.allow(*_INLINE_KEYS[section.path[0]], *FILE_KEYS, *_LAYOUT_KEYS, *(("values", "per") if is_travel else ()))
    unit = section.choice("values", ("rate", "people")) if is_travel else "people"
    if unit is None:
        raise section.fault(
            "values", 'is missing. Give "people" for counts of travellers, or "rate" for journeys per person and time.'
        )
    if unit == "rate":
        section.refuse("per", because='applies only to values = "people". A rate is per unit of the scenario\'s time.')
    if (per := section.number("per", 1)) == 0:
        raise section.fault("per", "should be greater than 0.")
    populations = geography.populations() if unit == "people" else None

    with section.reading():
        flows = read_flows(section, geography, unit)
        entries = np.flatnonzero(flows.values)
        entries = entries[np.lexsort((flows.destinations[entries], flows.origins[entries]))]
        origins, values = flows.origins[entries], flows.values[entries]
        if populations is not None:
            leaving = np.bincount(origins, values, len(populations))
            # Travellers may go more than once, so their number has no bound unless there is nobody to go.
            too_many = (leaving > 0) & (populations == 0) if is_travel else leaving > populations * (1 + 1e-12)
            if too_many.any():
                place = int(too_many.argmax())
                raise flows.fault(
                    int(entries[np.where(origins == place, values, 0).argmax()]),
                    f"{quote(geography.names.names[place])} has {populations[place]:,.12g} residents, but "
                    f"{leaving[place]:,.12g} {'travellers' if is_travel else 'commuters'}, of whom this route has the "
                    "most. Check the populations, and which end of a route is home.",
                )
            if is_travel:
                values = values / populations[origins] / per
    return origins, flows.destinations[entries], values


def _from_model(section: Section, geography: Geography, is_travel: bool) -> _Routes:
    """Return the same as `_from_file`, from the gravity or the radiation model."""
    model = section.choice("model", ("gravity", "radiation"))
    size_key = "rate" if is_travel else "share"
    powers = ("distance_power", "population_power") if model == "gravity" else ()
    section.allow(*_INLINE_KEYS[section.path[0]], "model", size_key, *powers)
    if size_key not in section.keys:
        meaning = (
            "journeys per person and unit time out of a place" if is_travel else "fraction of residents who commute"
        )
        raise section.fault(size_key, f"is missing. Give the {meaning}, such as 0.05.")
    outflow = section.number(size_key, 0, np.inf if is_travel else 1)
    if len(geography.names) > _MOST_MODELLED_PLACES:
        raise section.fault(
            "model",
            f"joins every pair of places, so it takes at most {_MOST_MODELLED_PLACES:,}, not {len(geography.names):,}. "
            "Merge places, or give the routes in a file.",
        )
    populations = geography.populations()
    inhabited = np.flatnonzero(populations)
    if len(inhabited) < 2:
        raise section.fault("model", "needs at least two places with people in them.")
    populations, km = populations[inhabited], mobility.distances(geography.positions()[inhabited])

    if model == "radiation":
        weights = mobility.radiation(populations, km)
    else:
        distance_power = section.number("distance_power", 2, 100)
        if distance_power and len(pairs := np.argwhere(np.triu(km <= mobility.SAME_DISTANCE_KM, 1))):
            first, second = (quote(geography.names.names[n]) for n in inhabited[pairs[0]])
            raise section.fault(
                "model",
                f"{first} and {second} have the same position, so gravity between them is infinite. "
                'Move one, merge them, or use "radiation".',
            )
        weights = mobility.gravity(populations, km, distance_power, section.number("population_power", 1, 100))
    values = weights / weights.sum(axis=1, keepdims=True) * (outflow if is_travel else outflow * populations[:, None])
    origins, destinations = np.nonzero(values)
    return inhabited[origins], inhabited[destinations], values[origins, destinations]
