"""The log of every move in a run, from which a line list is made.

It is kept in pages. Fresh memory is slow to get, so the entries' fields are as narrow as the scenario allows.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np

from abmepi.base import limits
from abmepi.base.arrays import Indices
from abmepi.base.errors import InputError
from abmepi.engines.individuals.rules import NONE
from abmepi.engines.individuals.store import ENTRY
from abmepi.engines.process import NOWHERE
from abmepi.jit.decorators import kernel
from abmepi.lowering import System

_FIRST_PAGE, _LARGEST_PAGE = 1 << 15, 1 << 21  # entries
_NARROW = ("channel", "source", "target", "infector_slot")


@kernel
def _copy(entries: Any, out: Any) -> None:
    """Copy entries into the start of `out`, whose fields may have other widths. NumPy would take many times as long."""
    for index in range(entries.size):
        entry, copy = entries[index], out[index]
        copy.time, copy.channel, copy.source, copy.target = entry.time, entry.channel, entry.source, entry.target
        copy.person, copy.infector, copy.infector_slot = entry.person, entry.infector, entry.infector_slot


def join_pages(pages: Sequence[Any]) -> Any:
    """Return the pages as one array of ENTRY records."""
    entries, start = np.empty(sum(map(len, pages)), ENTRY), 0
    for page in pages:
        _copy(page, entries[start:])
        start += page.size
    return entries


def latest_before(persons: Any, rows: Indices, wanted: Any, last_rows: Indices) -> Indices:
    """Return, for each wanted[i], the last j with persons[j] == wanted[i] and rows[j] <= last_rows[i], or NONE.

    `rows` are positions in a log, and `persons` are the people of those entries.
    """
    keys, sought = persons.astype(np.int64) << 32 | rows, (wanted.astype(np.int64) << 32) + last_rows
    order, by_key = np.argsort(keys), np.argsort(sought)  # searches that are in order stay in the cache
    found = np.empty(sought.size, np.int64)
    found[by_key] = np.append(order, NONE)[np.searchsorted(keys[order], sought[by_key], side="right") - 1]
    return np.where(np.append(persons, NONE)[found] == wanted, found, NONE)


class EventLog:
    """Every move of one run, in order.

    The kernel gives a dead person's number to a newborn, so the log names people by *serial* numbers, which are never
    reused. Those of the initial population are their kernel numbers, and newborns follow in order of birth.

    Attributes:
        initial_counts: [stratum, compartment]
        size: the number of entries.
        people: the number of serials given so far. `pages` brings it up to date.
    """

    def __init__(self, system: System, initial_counts: Any) -> None:
        largest = max(initial_counts.size, len(system.transitions), len(system.scenario.events)) + 2
        narrow = np.min_scalar_type(-largest)
        dtype = [(field, narrow if field in _NARROW else ENTRY[field]) for field in ENTRY.names or ()]
        self.initial_counts = initial_counts
        self.size, self.people = 0, int(initial_counts.sum())
        self.serials = np.empty(0, np.int32)  # [person number]; empty until someone is born
        self._serials_assigned = 0
        self._pages: list[Any] = []
        self._page, self._used = np.empty(_FIRST_PAGE, dtype), 0

    def append(self, entries: Any) -> None:
        """Add ENTRY records that name people by their kernel numbers."""
        if self.size + entries.size > limits.LINE_LIST_ROWS:
            raise InputError(
                f"the line list has passed the limit of {limits.LINE_LIST_ROWS:,} rows. "
                "Shorten time.end, or shrink the scenario with --scale."
            )
        if self._used + entries.size > self._page.size:
            self._pages.append(self._page[: self._used])
            size = max(entries.size, min(4 * self._page.size, _LARGEST_PAGE))
            self._page, self._used = np.empty(size, self._page.dtype), 0
        _copy(entries, self._page[self._used :])
        self._used, self.size = self._used + entries.size, self.size + entries.size

    def pages(self) -> list[Any]:
        """Return the entries so far, in order and with serials. They will not change."""
        pages, start = [*self._pages, self._page[: self._used]], 0
        for page in pages:
            self._assign_serials(page[max(self._serials_assigned - start, 0) :])
            start += page.size
        self._serials_assigned = self.size
        return pages

    def resume(self, entries: Any, serials: Any) -> None:
        """Fill a new log with a saved log's entries, which already have serials."""
        self.append(entries)
        self._serials_assigned, self.serials = entries.size, serials.copy()
        self.people += int(np.count_nonzero(entries["source"] == NOWHERE))

    def _assign_serials(self, entries: Any) -> None:
        """Replace the kernel numbers in these entries with serials, in place."""
        births = np.flatnonzero(entries["source"] == NOWHERE)
        if not births.size and not self.serials.size:
            return
        born, rows = entries["person"][births], np.arange(entries.size)
        needed = max(self.serials.size or self.people, born.max(initial=0) + 1)
        self.serials = np.append(self.serials, np.arange(self.serials.size, needed, dtype=np.int32))
        for field, last_rows in (("person", rows), ("infector", rows - 1)):
            numbers = entries[field]
            birth = latest_before(born, births, numbers, last_rows)
            entries[field] = np.where(
                birth != NONE, self.people + birth, np.where(numbers == NONE, NONE, self.serials[numbers])
            )
        self.serials[born] = 0
        np.maximum.at(self.serials, born, entries["person"][births])
        self.people += births.size
