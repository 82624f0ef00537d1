"""Groups from a contact matrix and a population by age."""

import itertools
import numbers
import unicodedata
from collections.abc import Mapping, Sized
from typing import Any

import numpy as np

from abmepi.base.errors import InputError, quote, warn
from abmepi.scenario.clock import SECONDS_IN_A_YEAR, seconds_in
from abmepi.scenario.sources import matrix
from abmepi.scenario.sources.ages import band_names, read_shares
from abmepi.scenario.sources.columns import Names
from abmepi.scenario.sources.section import FILE_KEYS, Section, refers_to_a_file
from abmepi.scenario.sources.time_table import read_time

_BAND_YEARS = 5
_YOUNGEST_USUAL_LAST_BAND = 60


def read_groups(section: Section, time_keys: object) -> dict[str, Any]:
    """Return the inline `[groups]` table, with shares from `ages`, ageing from `bands`, and contacts from files."""
    groups = {key: value for key, value in section.keys.items() if key not in ("ages", "bands")}
    tables = [(section, groups)]  # each that may have contacts, and its copy in the result
    if isinstance(settings := groups.get("settings"), Mapping):
        groups["settings"] = {n: dict(each) if isinstance(each, Mapping) else each for n, each in settings.items()}
        inner = section.inner("settings")
        tables += [(inner.inner(n), each) for n, each in groups["settings"].items() if isinstance(each, dict)]
    files = [(own.inner_file("contacts"), table) for own, table in tables if refers_to_a_file(table.get("contacts"))]
    for contact_file, _ in files:
        contact_file.allow(*FILE_KEYS, "transpose")
    names, bands = _names(section), _bands(section)

    if "ages" in section.keys:
        section.refuse("shares", because='cannot be given together with "ages", which sets them.')
        inline = tables[-1][1].get("contacts")
        bands = bands or _usual_bands(section, len(names) if names else _size(files[0][0] if files else None, inline))
        groups["shares"] = read_shares(section.inner_file("ages"), bands)
    if bands and names and len(names) != len(bands):
        raise section.fault("names", f"has {len(names)} names for {len(bands)} bands. Give one for each.")
    if bands and not names:
        names = groups["names"] = band_names(bands)
    if groups.get("ageing") is True:
        groups["ageing"] = _ageing_rates(section, bands, read_time(time_keys).unit)
    for contact_file, table in files:
        if not names:
            raise section.fault("names", 'is missing. Give "names" and "shares", or "ages".')
        table["contacts"] = _read_contacts(contact_file, Names(names, "group"))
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


def _size(contact_file: Section | None, inline: object) -> int:
    """Return the number of groups in the contact matrix, or 0 if there is no matrix."""
    if contact_file is None:
        return len(inline) if isinstance(inline, Sized) else 0
    with contact_file.reading():
        table = contact_file.table()
        if matrix.is_unlabelled(table, None):
            return len(table.columns)
        return len(matrix.value_columns(contact_file, table, None)[1])


def _usual_bands(section: Section, count: int) -> list[int]:
    """Return the lower edges of `count` five-year bands, and warn if the last is implausibly young."""
    if not count:
        raise section.fault("bands", "is missing. Give the first age of each band, such as [0, 18, 65].")
    bands = list(range(0, count * _BAND_YEARS, _BAND_YEARS))
    if bands[-1] < _YOUNGEST_USUAL_LAST_BAND:
        warn(f"groups.bands: is not given, so the bands are {', '.join(band_names(bands))}. Give it if they are not.")
    return bands


def _read_contacts(section: Section, names: Names) -> list[list[float]]:
    """Return the contact matrix, with its rows and columns in the order of `names`."""
    transpose = section.flag("transpose")
    with section.reading():
        table = section.table()
        if matrix.is_unlabelled(table, names):
            cells = matrix.unlabelled(section, np.arange(len(names)), "group")
        else:
            cells = matrix.labelled(section, table, names)
        if gap := matrix.left_out(cells, names):
            raise InputError(f"{gap}. Give every group a row and a column.")
        cells.check()
    contacts = cells.values[np.ix_(np.argsort(cells.rows), np.argsort(cells.columns))]
    return list((contacts.T if transpose else contacts).tolist())
