"""Groups from a contact matrix and a population by age."""

import itertools
import math
import numbers
import unicodedata
from collections.abc import Mapping, Sized
from typing import Any

import numpy as np

from abmepi.base.errors import quote, warn
from abmepi.scenario.clock import SECONDS_IN_A_YEAR, seconds_in
from abmepi.scenario.sources.age_labels import band_names, first_ages
from abmepi.scenario.sources.ages import Population
from abmepi.scenario.sources.columns import Names
from abmepi.scenario.sources.contacts import ContactFile, usual_bands
from abmepi.scenario.sources.section import Section, refers_to_a_file
from abmepi.scenario.sources.time_table import read_time

_BAND_YEARS = 5
_MOST_YOUNG_BANDS = 12  # five-year bands that all start before old age


def read_groups(section: Section, time_keys: object) -> dict[str, Any]:
    """Return the inline `[groups]` table, with shares from `ages`, ageing from `bands`, and contacts from files."""
    groups = {key: value for key, value in section.keys.items() if key not in ("ages", "bands")}
    tables = [(section, groups)]  # each that may have contacts, and its copy in the result
    if isinstance(settings := groups.get("settings"), Mapping):
        groups["settings"] = {n: dict(each) if isinstance(each, Mapping) else each for n, each in settings.items()}
        inner = section.inner("settings")
        tables += [(inner.inner(n), each) for n, each in groups["settings"].items() if isinstance(each, dict)]
    files = [(own.inner_file("contacts"), table) for own, table in tables if refers_to_a_file(table.get("contacts"))]
    names, bands, population = _names(section), _bands(section), None
    known = Names(names or band_names(bands), "group") if bands else Names(names, "group") if names else None
    matrices = [ContactFile(file, known, _bands(file)) for file, _ in files]

    if "ages" in section.keys:
        section.refuse("shares", because='cannot be given together with "ages", which sets them.')
        bands = bands or _default_bands(section, names, matrices[0] if files else tables[-1][1].get("contacts"))
        population = Population(section.inner_file("ages"))
        people = population.in_bands(bands)
        groups["shares"] = (people / math.fsum(people)).tolist()
    if bands and names and len(names) != len(bands):
        raise section.fault("names", f"has {len(names)} names for {len(bands)} bands. Give one for each.")
    if bands and not names:
        names = groups["names"] = band_names(bands)
    if groups.get("ageing") is True:
        groups["ageing"] = _ageing_rates(section, bands, read_time(time_keys).unit)
    for contacts, (_, table) in zip(matrices, files, strict=True):
        if not names:
            raise section.fault("names", 'is missing. Give "names" and "shares", or "ages".')
        table["contacts"] = contacts.for_groups(Names(names, "group"), bands, population).tolist()
    return groups


def _ageing_rates(section: Section, bands: list[int] | None, unit: str) -> list[float]:
    """Return one over each band's width, per unit of time. The last band has no end, so nobody leaves it."""
    if not bands:
        raise section.fault(
            "ageing", "takes its rates from bands. Give the first age of each, as in bands = [0, 5, 15]."
        )
    if (seconds := seconds_in(unit)) is None:
        raise section.fault(
            "ageing", f"needs to know how long a year is, and time.unit is {quote(unit)}. Give the rates."
        )
    return [*(seconds / (SECONDS_IN_A_YEAR * (high - low)) for low, high in itertools.pairwise(bands)), 0]


def _names(section: Section) -> list[str] | None:
    if (names := section.keys.get("names")) is None:
        return None
    if not isinstance(names, list | tuple) or not names or not all(isinstance(name, str) for name in names):
        raise section.fault("names", 'should be a list of names in quotes, such as ["young", "old"].')
    if len(set(names)) < len(names):
        raise section.fault("names", f"has {quote(max(names, key=names.count))} more than once.")
    return [unicodedata.normalize("NFC", name) for name in names]


def _bands(section: Section) -> list[int] | None:
    if (bands := section.keys.get("bands")) is None:
        return None
    edges = list(bands) if isinstance(bands, list | tuple | range | np.ndarray) else []
    are_whole = all(isinstance(edge, numbers.Integral) and not isinstance(edge, bool) for edge in edges)
    if not are_whole or edges[:1] != [0] or any(high <= low for low, high in itertools.pairwise(edges)):
        raise section.fault("bands", "should be the first age of each band, rising from 0, such as [0, 18, 65].")
    return [int(edge) for edge in edges]


def _default_bands(section: Section, names: list[str] | None, contacts: object) -> list[int]:
    """Return the bands that the names or the matrix's labels spell, or else one of a usual width for each group."""
    if names and (spelt := first_ages(names)) and spelt == sorted(spelt) and not all(map(str.isdecimal, names)):
        return spelt
    if isinstance(contacts, ContactFile):
        if contacts.bands and not names:
            return sorted(contacts.bands)
        contacts = contacts.values
    count = len(names) if names else len(contacts) if isinstance(contacts, Sized) else 0
    if bands := usual_bands(count):
        return bands
    if not 0 < count <= _MOST_YOUNG_BANDS:
        raise section.fault("bands", "is missing. Give the first age of each band, such as [0, 18, 65].")
    bands = list(range(0, count * _BAND_YEARS, _BAND_YEARS))
    warn(f"groups.bands: is not given, so the bands are {', '.join(band_names(bands))}. Give it if they are not.")
    return bands
