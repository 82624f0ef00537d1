"""A contact matrix from a file, square or in long form, put in the groups' order or merged into their age bands."""

import re
from collections.abc import Sequence

import numpy as np

from abmepi.base.arrays import Vector
from abmepi.base.errors import InputError, quote, warn
from abmepi.scenario.sources import matrix
from abmepi.scenario.sources.age_labels import first_ages
from abmepi.scenario.sources.ages import Population
from abmepi.scenario.sources.columns import Names, amounts, check_amounts, find_column, first_repeat, usual_columns
from abmepi.scenario.sources.section import FILE_KEYS, Section
from abmepi.tables import Table
from abmepi.tables.names import label_key, listed, loose
from abmepi.tables.numerals import is_number
from abmepi.tables.observations import label_codes

_LONG_HEADERS = {
    "participant": (
        *("agecontactor", "participant", "participantage", "participantagegroup", "partage", "partagegroup"),
        *("agegroup", "age", "from", "agefrom", "agegroupfrom", "ego"),
    ),
    "contact": (
        *("agecotactee", "agecontactee", "contact", "contactage", "contactagegroup", "cntage", "cntagegroup"),
        *("to", "ageto", "agegroupto", "alter"),
    ),
    "value": ("meannumberofcontacts", "contacts", "meancontacts", "mean", "value", "rate"),
}
_NUMBERED_HEADER = re.compile(r"(?:x|v|var|col|column)[ _.]?(\d+)", re.IGNORECASE)
_SAYS_CONTACT = re.compile(r"(age(group)?(of)?)?(contact(ee|ed)?|cnt)(age(group)?)?")
_OLDEST_BAND = range(60, 121)  # the first ages that the last of some evenly spaced bands may have


def usual_bands(count: int) -> list[int] | None:
    """Return so many bands of five years or of one, whichever end in old age, or None if neither do."""
    return next((list(range(0, count * w, w)) for w in (5, 1) if (count - 1) * w in _OLDEST_BAND), None)


class ContactFile:
    """A file's contact matrix.

    Attributes:
        values: [participant, contact], in the order of `labels`, or else of the file.
        labels: those of the rows and columns, or None if it has none.
        bands: the first age of each row, if the labels or the key `bands` give them.
    """

    def __init__(self, section: Section, names: Names | None, bands: list[int] | None) -> None:
        section.allow(*FILE_KEYS, "transpose", "bands", *_LONG_HEADERS)
        transpose, self._section = section.flag("transpose"), section
        with section.reading():
            table = section.table()
            self._source = table.source
            self.labels, values = _long(section, table) if _is_long(section, table) else _square(section, table, names)
            if (
                _SAYS_CONTACT.fullmatch(loose(table.columns[0]))
                and len(table) == len(values)
                and "transpose" not in section.keys
            ):
                warn(
                    f"{table.source}: its rows are headed {quote(table.columns[0])}, but are taken to be those who "
                    "make the contacts. Give transpose = true if those are the columns, or else transpose = false."
                )
        self.values = values.T if transpose else values
        self.bands = bands or (first_ages(self.labels) if self.labels else None)
        if bands and len(bands) != len(values):
            raise section.fault(
                "bands", f"has {len(bands)} bands, and the file has {len(values)} rows. Give one for each."
            )

    def for_groups(self, names: Names, bands: list[int] | None, population: Population | None) -> Vector:
        """Return the contacts between the groups, which have these names and, if they are ages, these first ages."""
        with self._section.reading():
            found = [names.index(label) for label in self.labels or ()]
            if sorted(found) == [*range(len(names))]:
                return self.values[np.ix_(np.argsort(found), np.argsort(found))]
            own = self.bands or (None if self.labels else usual_bands(len(self.values)))
            if self.labels is None and self.bands is None and len(self.values) == len(names):
                return self.values
            if own and (bands := bands or first_ages(names.names)):
                return self._in_bands(own, bands, population)
            if self.labels is None:
                raise InputError(
                    f"{self._source}: has {len(self.values)} rows of {len(self.values)} numbers, but there are "
                    f"{len(names)} groups. Give a row and a column for each, or label the rows and the columns."
                    + (' To merge finer ages, give the first age of each row under its key "bands".' if bands else "")
                )
            if -1 in found:
                raise InputError(f"{self._source}: {names.unknown(self.labels[found.index(-1)])}")
            absent = next(name for index, name in enumerate(names.names) if index not in found)
            raise InputError(f"{self._source}: has no row for {quote(absent)}. Give every group a row and a column.")

    def _in_bands(self, own: Sequence[int], bands: Sequence[int], population: Population | None) -> Vector:
        """Return the matrix for bands that are each one or more of its own.

        A merged row is the mean of its rows, weighted by their people, and a merged column is the sum of its columns.
        """
        if missing := sorted({*bands} - {*own}):
            raise InputError(
                f"{self._source}: none of its bands starts at {missing[0]}, as a group does, and a band cannot be "
                f"split. Give groups.bands from among {listed(sorted(own), 20)}."
            )
        in_order = np.sort(bands)
        belongs = in_order[np.searchsorted(in_order, own, side="right") - 1] == np.array(bands)[:, None]
        if len(own) == len(bands):
            return np.asarray(belongs @ self.values @ belongs.T)
        if population is None:
            raise InputError(
                f"{self._source}: has {len(own)} age bands, and there are {len(bands)} groups. To merge them by "
                "population, give groups.ages."
            )
        people = population.in_bands(sorted(own), "the contacts' bands")[np.argsort(np.argsort(own))]
        weights = belongs * (people + 1e-300)
        return np.asarray(weights / weights.sum(axis=1, keepdims=True) @ self.values @ belongs.T)


def _is_long(section: Section, table: Table) -> bool:
    """Return whether the table has a row for each pair: two of its columns hold the same labels, each many times."""
    if not section.keys.keys().isdisjoint(_LONG_HEADERS):
        return True
    if all(usual_columns(table, headers) for headers in _LONG_HEADERS.values()):
        return True
    labels = [frozenset(table.text(n)) for n in range(len(table.columns))] if len(table) > len(table.columns) else []
    repeated = [each for each in labels if 1 < len(each) ** 2 <= len(table)]
    return len({*repeated}) < len(repeated)


def _long(section: Section, table: Table) -> tuple[list[str], Vector]:
    participant, contact, value = (find_column(section, table, key, usual) for key, usual in _LONG_HEADERS.items())
    labels = Names([*{label_key(text): text for text in table.text(participant)}.values()], "participant's group")
    cells = labels.in_column(table, participant) * len(labels) + labels.in_column(table, contact)
    if repeat := first_repeat(cells):
        pair = table.take(np.array(repeat))
        differing = [header for n, header in enumerate(table.columns) if header != value and label_codes(pair, n).any()]
        remedy = f'They differ in {listed(differing)}: pick one with "where".' if differing else "Keep one."
        raise table.fault(repeat[1], None, f"is for the same two groups as row {table.rows[repeat[0]]}. {remedy}")
    if (absent := np.setdiff1d(np.arange(len(labels) ** 2), cells)).size:
        first, second = (quote(labels.names[index]) for index in divmod(absent[0], len(labels)))
        raise InputError(
            f"{table.source}: has no row for the contacts of {first} with {second}. Add it, with 0 for none."
        )
    return labels.names, amounts(table, value)[np.argsort(cells)].reshape(len(labels), -1)


def _square(section: Section, table: Table, names: Names | None) -> tuple[list[str] | None, Vector]:
    """Return the labels and values of a matrix, which may be labelled on both sides, on top alone, or not at all."""
    size, headers = len(table), [*table.columns[-len(table) :]]
    numbered = [(n, int(found[1])) for n, h in enumerate(table.columns) if (found := _NUMBERED_HEADER.fullmatch(h))]
    numbered.sort(key=lambda pair: pair[1])
    are_names = names is not None and names.count(table.columns) >= len(names)
    if not are_names and [number for _, number in numbered] == [*range(1, size + 1)]:
        others = [n for n in range(len(table.columns)) if n not in dict(numbered)]
        row_labels = [[*table.text(n)] for n in others if not _only_counts([*table.text(n)])]
        return next((each for each in row_labels if _are_labels(each, names)), None), _checked(table, [*dict(numbered)])
    has_index = len(table.columns) == size + 1 and not is_number(table.columns[0])
    rows = [*table.text(0)] if has_index else headers
    if (has_index or len(table.columns) == size) and (
        rows == headers or (_only_counts(rows) and not _only_counts(headers))
    ):
        positions = range(has_index, has_index + size)
        if _are_labels(headers, names) and (are_names or not _only_counts(headers)):
            return headers, _checked(table, positions)
        if _only_counts(headers) or "bands" in section.keys:
            return None, _checked(table, positions)
    is_headless = len(table) + 1 == len(table.columns) and all(map(is_number, table.columns))
    if is_headless or matrix.is_unlabelled(table, names):
        size = len(names) if names and len(table) + 1 != len(table.columns) else len(table.columns)
        cells = matrix.unlabelled(section, np.arange(size), "group")
        cells.check()
        return None, cells.values
    own = [table.columns[n] for n in matrix.value_columns(section, table, None)[1]]
    if names is None or (not are_names and first_ages(own)):
        names = Names(own, "group")
    cells = matrix.labelled(section, table, names)
    if gap := matrix.left_out(cells, names):
        raise InputError(f"{gap}. Give every group a row and a column.")
    cells.check()
    return names.names, cells.values[np.ix_(np.argsort(cells.rows), np.argsort(cells.columns))]


def _only_counts(texts: Sequence[str]) -> bool:
    """Return whether the texts are 0, 1, 2 or 1, 2, 3 and so on, with which pandas and R number rows and columns."""
    return any([*texts] == [str(first + n) for n in range(len(texts))] for first in (0, 1))


def _are_labels(texts: Sequence[str], names: Names | None) -> bool:
    """Return whether the texts are each a different group's name, or are age bands."""
    are_names = names is not None and len({names.index(text) for text in texts} - {-1}) == len(texts) == len(names)
    return are_names or first_ages(texts) is not None


def _checked(table: Table, positions: Sequence[int]) -> Vector:
    check_amounts(table, [table.columns[n] for n in positions], values := table.matrix(positions))
    return values
