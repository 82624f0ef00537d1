"""A run's entries, kept in pages. Fresh memory is slow to get, so their fields are as narrow as the scenario allows."""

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
from abmepi.system import System

_FIRST_PAGE, _LARGEST_PAGE = 1 << 15, 1 << 21  # entries
_NARROW = ("channel", "source", "target", "infector_slot")


def _copy_fields(entries: Any, out: Any) -> None:
    for index in range(entries.size):
        entry, copy = entries[index], out[index]
        copy.time, copy.channel, copy.source, copy.target = entry.time, entry.channel, entry.source, entry.target
        copy.person, copy.infector, copy.infector_slot = entry.person, entry.infector, entry.infector_slot


def _copy(entries: Any, out: Any) -> None:
    """NumPy would take many times as long."""
    kernel(_copy_fields, f"{entries.itemsize}-to-{out.itemsize}")(entries, out)


def joined(pages: Sequence[Any]) -> Any:
    """As one array of ENTRY records."""
    entries, start = np.empty(sum(map(len, pages)), ENTRY), 0
    for page in pages:
        _copy(page, entries[start:])
        start += page.size
    return entries


def latest_before(persons: Any, rows: Indices, wanted: Any, last_rows: Indices) -> Indices:
    """For each wanted person, the position of their latest among these rows up to their last row, or NONE."""
    keys, sought = persons.astype(np.int64) << 32 | rows, (wanted.astype(np.int64) << 32) + last_rows
    order, by_key = np.argsort(keys), np.argsort(sought)  # searches that are in order stay in the cache
    found = np.empty(sought.size, np.int64)
    found[by_key] = np.append(order, NONE)[np.searchsorted(keys[order], sought[by_key], side="right") - 1]
    return np.where(np.append(persons, NONE)[found] == wanted, found, NONE)


class EventLog:
    """A dead person's number goes to a newborn. So here people have *serials*: the first ones' are their numbers,
    slot by slot, and the newborn follow in the order of their birth."""

    def __init__(self, system: System, first_counts: Any) -> None:
        largest = max(first_counts.size, len(system.transitions), len(system.scenario.events)) + 2
        narrow = np.min_scalar_type(-largest)
        dtype = [(field, narrow if field in _NARROW else ENTRY[field]) for field in ENTRY.names or ()]
        self.first_counts = first_counts
        self.size, self.people = 0, int(first_counts.sum())
        self.serials = np.empty(0, np.int32)  # by number; empty until someone is born
        self._renamed = 0
        self._pages: list[Any] = []
        self._page, self._used = np.empty(_FIRST_PAGE, dtype), 0

    def append(self, entries: Any) -> None:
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
        """The entries so far, in order and with serials. They never change."""
        pages, start = [*self._pages, self._page[: self._used]], 0
        for page in pages:
            self._rename(page[max(self._renamed - start, 0) :])
            start += page.size
        self._renamed = self.size
        return pages

    def resume(self, entries: Any, serials: Any) -> None:
        self.append(entries)
        self._renamed, self.serials = entries.size, serials.copy()
        self.people += int(np.count_nonzero(entries["source"] == NOWHERE))

    def _rename(self, entries: Any) -> None:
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
